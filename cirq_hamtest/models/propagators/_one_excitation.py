"""The propagator of one excitation on a lattice, whose cost is polynomial in the sites."""

import functools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.models._operators import Dissipator, Generator, Operator
from cirq_hamtest.models._prediction import Jacobian, Prediction, summed
from cirq_hamtest.models._quasi_static import Predict
from cirq_hamtest.models._schedule import BoundSegment, RowTime
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._excitation_steps import Element, Hold, Ramp, Step
from cirq_hamtest.models.propagators._propagator import Propagator, Setup
from cirq_hamtest.paulis._sites import X, Y, Z

_OUTCOME_SIGNS = np.array([0.5, -0.5], np.float32)


@attrs.frozen(eq=False, slots=False)
class OneExcitation(Propagator):
    """Follows the coherence between the vacuum and the states of one excitation.

    A row starts one site s, its source, along X or Y, and all others in |0>. If the steps conserve
    excitations and act on the one-excitation states as the n x n matrix u, a source in |+> gives

        <X_j> + i <Y_j> = u_js

    at each site j. Relaxation and dephasing only damp that coherence, so they are exact too. A
    preparation error flips the source; those of other sites, which add excitations, are left out.

    Each marginal is one site, read along X or Y. All share their rows and their steps, of which
    one lasts for the row's time.
    """

    _system: System

    @property
    def system(self) -> System:
        return self._system

    @functools.cached_property
    def _elements(self) -> dict[int, list[Element]]:
        return {}

    def step(self, generators: np.ndarray) -> Step:
        for index in set(generators.tolist()) - self._elements.keys():
            self._elements[index] = _elements(self._system.generator(index))
        own = [self._elements[index] for index in generators.tolist()]
        return Step.of(own, self._system.num_sites)

    def compile(self, setup: Setup) -> Predict:
        marginals, (steps, *others) = setup.marginals, setup.steps[0].distinct
        segments = [step for step in steps if isinstance(step, BoundSegment)]
        holds = [at for at, each in enumerate(segments) if isinstance(each.duration, RowTime)]
        shares_rows = all(each.settings is marginals[0].settings for each in marginals)
        if (
            self._system.max_excitations != 1
            or others
            or len(segments) < len(steps)
            or len(holds) != 1
            or len(setup.second_order)
            or not shares_rows
            or any(len(marginal.qubits) != 1 for marginal in marginals)
        ):
            raise ValueError(
                "The propagator of one excitation takes a system with max_excitations=1, single "
                "sites that share their rows, and one sequence of segments of which one lasts for "
                "the row's time. Use Spectral."
            )
        return _Compiled(
            rows=_Rows.of(marginals[0].settings),
            sites=[marginal.qubits[0] for marginal in marginals],
            segments=[(each, self.step(each.map.generators)) for each in segments],
            hold=holds[0],
            preparation=setup.preparation,
        )

    def rotation_rate(self, generators: np.ndarray, changes: np.ndarray) -> float:
        """For a typical source. Half, since a Pauli's coefficient is half a frequency."""
        changes = np.where(self._system.is_hamiltonian[generators], changes, 0)
        matrix = self.step(generators).matrix(changes)
        return float(np.linalg.norm(matrix)) / math.sqrt(len(matrix)) / 2


def _elements(generator: Generator) -> list[Element]:
    """Of G in du/dt = G u, with the vacuum's energy taken as 0."""
    if isinstance(generator, Dissipator):
        return [(generator.site, generator.site, complex(generator.generator[X, X]))]
    if not isinstance(generator, Operator):
        raise ValueError(f"{generator} does not keep to one excitation. Use Spectral.")
    totals: dict[tuple[int, int], complex] = {}
    for product in generator.products:
        vacuum = math.prod(matrix[0, 0] for matrix in product.values())
        for to in product:
            for source in product:
                factors = (m[int(site == to), int(site == source)] for site, m in product.items())
                energy = math.prod(factors) - (vacuum if to == source else 0)
                totals[to, source] = totals.get((to, source), 0) - 1j * energy
    return [(to, source, value) for (to, source), value in totals.items() if value]


@attrs.frozen(eq=False)
class _Rows:
    """Rows of one source and one time share a run.

    Attributes:
        times: The distinct ones.
        run_times: Shape (runs,): indices into `times`, ascending.
        run_sources: Shape (runs,).
        runs: Shape (rows,).
        phases: Shape (rows, sites). A site's mean outcome is Re(phase u_js).
    """

    times: np.ndarray
    run_times: np.ndarray
    run_sources: np.ndarray
    runs: np.ndarray
    phases: np.ndarray

    @classmethod
    def of(cls, settings: Settings) -> "_Rows":
        is_source = settings.inputs != Z
        if (
            (is_source.sum(axis=1) != 1).any()
            or settings.minus[~is_source].any()
            or not np.isin(settings.axes, (X, Y)).all()
        ):
            raise ValueError(
                "The propagator of one excitation needs one site along X or Y and the others in "
                "|0>, with all read along X or Y. Use Spectral."
            )
        signs = 1 - 2 * settings.minus[is_source]
        prepared = np.where(settings.inputs[is_source] == Y, 1j, 1) * signs
        phases = prepared[:, None] * np.where(settings.axes == Y, -1j, 1)
        times, of_rows = np.unique(settings.times, return_inverse=True)
        size = settings.num_qubits
        keys, runs = np.unique(of_rows * size + is_source.argmax(axis=1), return_inverse=True)
        return cls(times, keys // size, keys % size, runs, phases.astype(np.complex64))


@attrs.frozen(eq=False, kw_only=True)
class _Compiled:
    rows: _Rows
    sites: Sequence[int]
    segments: Sequence[tuple[BoundSegment, Step]]
    hold: int
    preparation: np.ndarray

    def __call__(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        rows, size = self.rows, self.rows.phases.shape[1]
        before = Ramp.of(self.segments[: self.hold], vector, size)
        after = Ramp.of(self.segments[self.hold + 1 :], vector, size)
        hold = Hold.of(*self.segments[self.hold], vector, rows.times)
        held = hold.matrices @ before.matrix
        held = held[rows.run_times, :, rows.run_sources]
        amplitudes = (held @ after.matrix.T)[rows.runs]
        sources = rows.run_sources[rows.runs]
        ideal_means = (rows.phases * amplitudes).real
        contrasts = np.ones(len(sources))
        if len(self.preparation):
            contrasts -= 2 * vector[self.preparation[sources]]
        means = contrasts[:, None] * ideal_means
        probabilities = 0.5 + means[..., None] * _OUTCOME_SIGNS
        if not with_jacobian:
            yield from (Prediction(probabilities[:, site]) for site in self.sites)
            return

        of_hold = hold.derivatives(after.matrix, before.matrix, rows.run_times, rows.run_sources)
        of_before = _SourceDerivatives.of(before, after.matrix @ hold.matrices, rows)
        of_after, held = after.derivatives(), held.astype(np.complex64)
        for site in self.sites:
            phases = (contrasts * rows.phases[:, site]).astype(np.complex64)[:, None]
            by_hold = (phases * of_hold.values[rows.runs, site]).real
            parts = [Jacobian(of_hold.columns, by_hold), of_before.at(site, rows.runs, phases)]
            if len(self.preparation):
                by_flips = np.zeros((len(sources), size), np.float32)
                by_flips[range(len(sources)), sources] = -2 * ideal_means[:, site]
                parts.append(Jacobian(self.preparation, by_flips))
            # The parameters that only this site has come last: see `PenalizedLikelihood`.
            near = _notable(of_after.values[:, site])
            by_after = (phases * (held @ of_after.values[near, site].T)[rows.runs]).real
            total = summed([*parts, Jacobian(of_after.columns[near], by_after)])
            if total is not None:
                total = Jacobian(total.columns, total.values[:, None] * _OUTCOME_SIGNS[:, None])
            yield Prediction(probabilities[:, site], total)


# A ramp's parameter acts near its own sites, with a derivative of about 1. Smaller ones than this
# are left out of the Jacobian, which keeps it narrow on a wide lattice.
_NEGLIGIBLE = 1e-3
# Up to so many sites, leaving them out would save little.
_NARROW_SITES = 25


def _notable(derivatives: np.ndarray) -> np.ndarray:
    """The parameters that matter to one row or column, from an array (parameters, sites)."""
    least = _NEGLIGIBLE if derivatives.shape[1] > _NARROW_SITES else 0
    return np.flatnonzero(np.abs(derivatives).max(axis=1) > least)


@attrs.frozen(eq=False)
class _SourceDerivatives:
    """By the parameters of the steps before the hold. Each run depends on those near its source.

    Attributes:
        places: Shape (runs, most parameters of a run): in `columns`, padded with one past the end.
        values: Shape (sites, runs, most parameters of a run).
    """

    columns: np.ndarray
    places: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, before: Ramp, later: np.ndarray, rows: _Rows) -> "_SourceDerivatives":
        """`later` has all that follows those steps, for each time."""
        columns, derivatives = before.derivatives()
        size, later = len(before.matrix), later.astype(np.complex64)
        near = {source: _notable(derivatives[..., source]) for source in set(rows.run_sources)}
        shape = len(rows.run_sources), max(map(len, near.values()))
        places, values = np.full(shape, len(columns)), np.zeros((size, *shape), np.complex64)
        for source, own in near.items():
            runs = np.flatnonzero(rows.run_sources == source)
            places[runs, : len(own)] = own
            moved = later[rows.run_times[runs]] @ derivatives[own, :, source].T
            values[:, runs, : len(own)] = moved.swapaxes(0, 1)
        return cls(columns, places, values)

    def at(self, site: int, runs: np.ndarray, phases: np.ndarray) -> Jacobian:
        """Of one site's mean outcome in each row."""
        spread = np.zeros((len(runs), len(self.columns) + 1), np.float32)
        np.put_along_axis(spread, self.places[runs], (phases * self.values[site, runs]).real, 1)
        return Jacobian(self.columns, spread[:, :-1])
