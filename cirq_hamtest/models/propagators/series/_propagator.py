"""The propagator that predicts each qubit's outcomes from its own Heisenberg series."""

import functools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from cirq_hamtest.models._prediction import Jacobian, Prediction, summed
from cirq_hamtest.models._quasi_static import Predict
from cirq_hamtest.models._schedule import BoundSegment, RowTime
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._propagator import Propagator, Setup
from cirq_hamtest.models.propagators.series._ends import FaultyEnds, IdealEnds, Rotations
from cirq_hamtest.models.propagators.series._expansion import PauliSeries, SiteEvolution
from cirq_hamtest.models.propagators.series._neighbourhoods import Neighbourhoods
from cirq_hamtest.models.propagators.series._strings import MAX_WINDOW, Commutators
from cirq_hamtest.paulis._local import LocalPaulis

# An error in the Jacobian moves no estimate. It changes error bars by about its square. So its
# series are cut at this share of their size, or at so many times the cut of the means.
JACOBIAN_CUT, _JACOBIAN_CUT_RATIO = 0.003, 20
# The derivatives by nuisances matter less still.
_NUISANCE_CUT = 0.006
# Preparation error is much like a change of the couplings, and its derivative must show how it
# differs. So those by the ends are cut at this share of that.
_END_CUT_SHARE = 0.2
# On a square grid, all qubits within two steps and most within three.
_WINDOW = 21
# A Jacobian is kept until the rates on some qubit have changed by this much phase, or the time by
# this share. It is then right to a few per cent.
_STALE_PHASE, _STALE_TIME = 0.04, 0.01
# Past this sum of rates on a qubit, times the time, the series takes too long. Terms below
# `_SLIGHT` are mostly noise and hardly lengthen it.
_MAX_PHASE, _SLIGHT = 3.3, 0.1
# Stands for a time of 0, by which a series cannot be scaled.
_LEAST_TIME = 1e-9

_TO_OUTCOMES = np.array([0.5, -0.5])


def is_within_reach(terms: LocalPaulis, coefficients: np.ndarray, time: float) -> bool:
    """Whether the series can follow such terms for so long."""
    sizes = np.abs(coefficients)
    largest = terms.sums_by_qubit(sizes * np.minimum(sizes / _SLIGHT, 1)).max()
    return bool(largest * time <= _MAX_PHASE)


class LocalSeries(Propagator):
    """Follows each qubit's Paulis O as O(t) = sum_k t^k L^k O / k!, within a window around it.

    Its cost grows only in proportion to the number of qubits. It takes marginals of single qubits,
    and one short evolution with at most a layer of rotations at either end. Energies should be in
    units of about the largest sum of |coefficients| on a qubit. Where the terms are past its
    reach, it predicts coin flips, which no fit moves to.

    Args:
        cut: Strings that matter less than this are dropped from the series.
        window: The most qubits that a site's series may reach.
    """

    def __init__(self, system: System, cut: float, window: int = _WINDOW) -> None:
        if set(system.dimensions) != {2} or system.max_excitations is not None:
            raise ValueError("The series follows whole qubits only. Use Spectral.")
        self._system, self.cut, self._window = system, cut, window
        self._neighbourhoods: dict[bytes, Neighbourhoods] = {}
        # A fit asks about the same point several times, and about ever nearer ones.
        self._last: SeriesPoint | None = None
        self._differentiated: SeriesPoint | None = None

    @property
    def system(self) -> System:
        return self._system

    def tightened(self) -> "LocalSeries":
        """A finer and wider series. The difference between the two is this one's error."""
        return LocalSeries(self.system, self.cut / 4, MAX_WINDOW)

    def neighbourhoods(self, generators: np.ndarray) -> Neighbourhoods:
        key = generators.tobytes()
        if key not in self._neighbourhoods:
            self._neighbourhoods[key] = Neighbourhoods(self.system, generators, self._window)
        return self._neighbourhoods[key]

    def rotation_rate(self, generators: np.ndarray, changes: np.ndarray) -> float:
        """A qubit sees only the terms on it. Times are short, so steps may be twice as long."""
        is_term = self.system.is_hamiltonian[generators]
        return self.neighbourhoods(generators).largest_turn(changes * is_term) / 2

    def compile(self, setup: Setup) -> Predict:
        return _CompiledSeries(self, setup).predict

    def point(self, around: Neighbourhoods, rates: np.ndarray, ends: IdealEnds) -> "SeriesPoint":
        point, last = SeriesPoint(around, rates, ends, self.cut), self._last
        if not (last and last.is_at(point)):
            self._last = last = point
        return last

    @property
    def latest(self) -> "SeriesPoint":
        """The point of the latest prediction."""
        assert self._last is not None
        return self._last

    def near(self, point: "SeriesPoint") -> "SeriesPoint":
        """An earlier point whose Jacobian will do for this one, or else this one."""
        if not (self._differentiated and self._differentiated.is_near(point)):
            self._differentiated = point
        return self._differentiated


@attrs.frozen(eq=False, slots=False)
class SeriesPoint:
    """Every qubit's series at one value of the coefficients, and the rows in which it is read."""

    around: Neighbourhoods
    rates: np.ndarray
    ends: IdealEnds
    cut: float
    _means: dict[tuple[int, bool], np.ndarray] = attrs.field(factory=dict, init=False)
    _jacobians: dict[int, tuple[np.ndarray, np.ndarray]] = attrs.field(factory=dict, init=False)
    _by_ends: dict[int, list[Jacobian]] = attrs.field(factory=dict, init=False)
    _curvatures: dict[tuple[int, bytes], np.ndarray] = attrs.field(factory=dict, init=False)

    @property
    def time(self) -> float:
        return float(self.ends.times.max())

    def _is_like(self, other: "SeriesPoint") -> bool:
        return other.around is self.around and other.ends.settings is self.ends.settings

    def is_at(self, other: "SeriesPoint") -> bool:
        if not self._is_like(other) or self.ends.distance(other.ends):
            return False
        return other.time == self.time and np.array_equal(other.rates, self.rates)

    def is_near(self, other: "SeriesPoint") -> bool:
        if not self._is_like(other) or self.ends.distance(other.ends) > _STALE_PHASE:
            return False
        turn = self.around.largest_turn(self.rates * self.time - other.rates * other.time)
        return math.isclose(self.time, other.time, rel_tol=_STALE_TIME) and turn <= _STALE_PHASE

    @functools.cached_property
    def evolutions(self) -> list[SiteEvolution]:
        sites, time = range(len(self.around.sites)), self.time or _LEAST_TIME
        return [self.around.evolution(site, self.rates, time, self.cut) for site in sites]

    @functools.cached_property
    def series(self) -> list[PauliSeries]:
        return [evolution.series() for evolution in self.evolutions]

    def means(self, site: int, by_time: bool = False) -> np.ndarray:
        """A site's mean outcomes, or their derivatives by the time: shape (rows, 1)."""
        if (site, by_time) not in self._means:
            series = self.series[site].rate() if by_time else self.series[site]
            self._means[site, by_time] = self.ends.read(series, self.around.sites[site].window)
        return self._means[site, by_time]

    def by_ends(self, site: int) -> list[Jacobian]:
        """The derivatives of a site's mean by the errors of the ends."""
        if site not in self._by_ends:
            window, cut = self.around.sites[site].window, _END_CUT_SHARE * _NUISANCE_CUT
            self._by_ends[site] = self.ends.jacobians(self.series[site], window, cut)
        return self._by_ends[site]

    def curvatures(self, site: int, words: np.ndarray) -> np.ndarray:
        """Half the second derivatives of a site's mean, by the coefficients of these Paulis."""
        key, evolution = (site, words.tobytes()), self.evolutions[site]
        if key not in self._curvatures:
            series = evolution.curvatures(Commutators(words), _NUISANCE_CUT)
            self._curvatures[key] = self.ends.read(series, evolution.window)
        return self._curvatures[key]

    def jacobian(self, site: int) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of a site's mean, shape (rows, members), and those members' places."""
        if site not in self._jacobians:
            moves, evolution, ends = self.around.sites[site], self.evolutions[site], self.ends
            cut = _JACOBIAN_CUT_RATIO * self.cut
            by_terms = evolution.derivatives(moves.commutators, max(JACOBIAN_CUT, cut))
            by_parts = evolution.derivatives(moves.replacements, max(_NUISANCE_CUT, cut))
            dissipators, owners = np.unique(moves.dissipators, return_inverse=True)
            shares = moves.weights[:, None] * np.eye(len(dissipators))[owners]
            by_dissipators = ends.read(by_parts, moves.window) @ shares
            values = np.hstack([ends.read(by_terms, moves.window), by_dissipators])
            matters = values.any(axis=0)
            self._jacobians[site] = values[:, matters], np.r_[moves.terms, dissipators][matters]
        return self._jacobians[site]


class _CompiledSeries:
    def __init__(self, propagator: LocalSeries, setup: Setup) -> None:
        self._propagator, self._setup = propagator, setup
        self._before, self._segment, self._after = _segments(setup)
        self._settings = setup.marginals[0].settings
        steps = setup.steps[0]
        self._has_steps = np.array([bool(each) for each in steps.distinct])[steps.of_rows]
        bound = self._segment.map
        is_varied = np.zeros(len(bound.generators), bool)
        if len(setup.second_order):
            if bound.at(np.zeros(bound.columns.max() + 1)).jacobian is not None:
                raise ValueError("The series expands noise only of untied parameters.")
            is_varied = np.isin(bound.columns, setup.second_order)
        self._steady, self._varied = np.flatnonzero(~is_varied), np.flatnonzero(is_varied)
        self._around = propagator.neighbourhoods(bound.generators[self._steady])

    def _ends(self, vector: np.ndarray, times: np.ndarray) -> IdealEnds:
        columns, system = self._setup.preparation, self._propagator.system
        if not (len(columns) or self._before or self._after):
            return IdealEnds(self._settings, times)
        errors = vector[columns] if len(columns) else np.zeros(system.num_sites)
        before, after = (Rotations.of(system, each, vector) for each in (self._before, self._after))
        return FaultyEnds(self._settings, times, errors, columns, before, after, self._has_steps)

    def predict(self, vector: np.ndarray, with_jacobian: bool) -> Iterator[Prediction]:
        around, segment, marginals = self._around, self._segment, self._setup.marginals
        coefficients = segment.map.at(vector)
        rates = coefficients.values[self._steady]
        times, by_offset = segment.durations(vector, self._settings.times)
        times, by_offset = times * self._has_steps, by_offset * self._has_steps
        longest = float(times.max())
        if not with_jacobian and not is_within_reach(around.terms, rates[around.is_term], longest):
            yield from [Prediction(np.full((len(times), 2), 0.5))] * len(marginals)
            return
        point = self._propagator.point(around, rates, self._ends(vector, times))
        differentiated = self._propagator.near(point) if with_jacobian else point
        for marginal in marginals:
            (site,) = marginal.qubits
            probabilities = 0.5 + point.means(site) * _TO_OUTCOMES
            if not with_jacobian:
                yield Prediction(probabilities)
                continue
            by_members, members = differentiated.jacobian(site)
            parts = [coefficients.chain(by_members, self._steady[members])]
            parts += differentiated.by_ends(site)
            if len(segment.offset):
                by_time = point.means(site, by_time=True)
                parts.append(Jacobian(segment.offset, by_time * by_offset[:, None]))
            if len(self._varied):
                parts.append(self._curvatures(point, site))
            total = summed(parts)
            if total is not None:
                total = Jacobian(total.columns, total.values[:, None] * _TO_OUTCOMES[:, None])
            yield Prediction(probabilities, total)

    @functools.cached_property
    def _varied_terms(self) -> LocalPaulis:
        return self._propagator.system.paulis(self._segment.map.generators[self._varied])

    def _curvatures(self, point: SeriesPoint, site: int) -> Jacobian:
        window = self._around.sites[site].window
        held = window.holds(self._varied_terms)
        values = point.curvatures(site, window.words(self._varied_terms[held]))
        matters = values.any(axis=0)
        return Jacobian(self._segment.map.columns[self._varied[held][matters]], values[:, matters])


def _segments(setup: Setup) -> tuple[BoundSegment | None, BoundSegment, BoundSegment | None]:
    """The rotations before, the evolution, and the rotations after."""
    if len(set(setup.steps)) > 1 or any(len(each.qubits) > 1 for each in setup.marginals):
        raise ValueError("The series predicts single qubits, all in the same rows. Use Spectral.")
    steps, *others = sorted(setup.steps[0].distinct, key=len, reverse=True)
    bound = [step for step in steps if isinstance(step, BoundSegment)]
    timed = [place for place, step in enumerate(bound) if isinstance(step.duration, RowTime)]
    is_plain = not any(others) and len(bound) == len(steps) and len(timed) == 1
    if not is_plain or timed[0] > 1 or len(bound) > timed[0] + 2:
        raise ValueError(
            "The series follows one evolution, the same in every row that has any step, with at "
            "most one segment of rotations at either end. Use Spectral or Products."
        )
    padded = [None, *bound, None]
    return padded[timed[0]], bound[timed[0]], padded[timed[0] + 2]
