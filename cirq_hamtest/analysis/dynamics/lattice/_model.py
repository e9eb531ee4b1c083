"""Predicts each qubit's outcomes from its own Heisenberg series."""

import functools
import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.dynamics import _nuisances
from cirq_hamtest.analysis.dynamics._model import Model, Prediction
from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, OFFSET, WANDER
from cirq_hamtest.analysis.dynamics._parameters import TERMS, Group, Parameters, Values
from cirq_hamtest.analysis.dynamics.lattice._geometry import LocalPaulis, nearest
from cirq_hamtest.analysis.dynamics.lattice._series import Flow, Series, SiteEvolution
from cirq_hamtest.analysis.dynamics.lattice._strings import MAX_WINDOW, Decays, Turns, Window, Z
from cirq_hamtest.counts._table import CountsTable, Marginal, Settings

# The rates at which each qubit's X, Z and Y fade, and at which its Z drifts towards +1. Relaxation,
# dephasing, bit flips and depolarising are all sums of these. In the order of `Decays.within`.
X_FADING, Z_FADING, Y_FADING, DRIFT = DECAYS = ("X fading", "Z fading", "Y fading", "Z drift")

# The most qubits that one may share terms with.
MAX_DEGREE = 18
# Counts and predictions are both shrunk by this, as if by readout error. It caps the weight of
# outcomes that are nearly certain, at which the least error of the series would dominate a fit.
SHRINKAGE = 0.98
# An error in the derivatives moves no estimate. It changes error bars by about its square.
DERIVATIVE_CUT = 0.003

_DECAY_CUT = 0.006
_WINDOW = 21
# Derivatives are kept until the rates on some qubit have changed by this much phase, or the time
# by this share.
_STALE_PHASE, _STALE_TIME = 0.04, 0.01
# Past this sum of rates on a qubit, times the time, the series takes too long. Terms below
# `_SLIGHT` are mostly noise and hardly lengthen it.
_MAX_PHASE, _SLIGHT = 3.3, 0.1
MAX_DECAY_EXPONENT = 1.2


@attrs.frozen(eq=False)
class Response:
    """One qubit's mean outcome in each row, with its derivatives as a `Prediction` has them."""

    means: np.ndarray
    slopes: dict[str, np.ndarray] = attrs.field(factory=dict)
    members: dict[str, np.ndarray] = attrs.field(factory=dict)

    def joined(self, more: "Response") -> "Response":
        """With the derivatives of both."""
        return Response(self.means, self.slopes | more.slopes, self.members | more.members)


@attrs.frozen(eq=False)
class _Point:
    """The series at one set of values, and what they predict of one set of circuits."""

    values: Values
    settings: Settings
    times: np.ndarray
    evolutions: list[SiteEvolution]
    series: list[Series]
    ideal_means: list[np.ndarray]

    def is_at(self, values: Values, settings: Settings) -> bool:
        is_same = all(np.array_equal(values[name], own) for name, own in self.values.items())
        return is_same and settings is self.settings


class LatticeModel(Model):
    """Each qubit's outcomes after a short evolution. Energies are in units of the local bound.

    Args:
        terms: The candidate terms.
        cut: Strings that matter less than this are dropped from the series.
        offset_reach: If not 0, a time offset of up to this size is fitted.
        window: The most qubits that a site's series may reach.
    """

    shares_shots = True

    def __init__(
        self, terms: LocalPaulis, cut: float, offset_reach: float = 0.0, window: int = _WINDOW
    ) -> None:
        self.terms, self.cut, self.offset_reach = terms, cut, offset_reach
        self.num_qubits = size = terms.num_qubits
        self.windows = [Window(nearest(terms.graph, q, window), size) for q in range(size)]
        self._held = [np.flatnonzero(window.holds(terms)) for window in self.windows]
        pairs = zip(self.windows, self._held, strict=True)
        self._turns = [Turns(window.words(terms[held])) for window, held in pairs]
        # A fit asks about the same point several times, and about ever nearer ones.
        self._last: _Point | None = None
        self._kept: tuple[_Point, list[Response]] | None = None

    @functools.cached_property
    def tightened(self) -> "LatticeModel":
        """The same model with a finer and wider series. The difference is this one's error."""
        return LatticeModel(self.terms, self.cut / 4, self.offset_reach, MAX_WINDOW)

    def parameters(self, settings: Settings) -> Parameters:
        """Nuisances may be a little negative, so that their estimates stay normal around 0."""
        qubits = _nuisances.qubit_labels(self.num_qubits)
        fastest = MAX_DECAY_EXPONENT / settings.times.max()
        flips = _nuisances.readout_groups(self.num_qubits)
        groups = [
            Group(TERMS, self.terms.labels, spread=2.0),
            *(attrs.evolve(group, low=(SHRINKAGE - 1) / 4) for group in flips),
            *(Group(name, qubits, low=-fastest, high=fastest) for name in DECAYS),
        ]
        if self.offset_reach:
            groups.append(_nuisances.offset_group(self.offset_reach))
        return Parameters(tuple(groups))

    def marginals(self, table: CountsTable) -> list[Marginal]:
        return site_marginals(table, SHRINKAGE)

    def rotation_rate(self, change: np.ndarray) -> float:
        return float(np.sqrt(self.terms.sums_by_qubit(change**2).max())) / 2

    def predict(
        self, values: Values, marginals: Sequence[Marginal], derivatives: bool
    ) -> Iterator[Prediction]:
        signs = np.array([0.5, -0.5])[:, None] * SHRINKAGE
        for response in self.responses(values, marginals[0].settings, derivatives):
            slopes = {name: slope[:, None] * signs for name, slope in response.slopes.items()}
            yield Prediction(probabilities(SHRINKAGE * response.means), slopes, response.members)

    def can_reach(self, values: Values, settings: Settings) -> bool:
        """Whether the series can follow such terms for so long."""
        sizes = np.abs(values[TERMS])
        largest = self.terms.sums_by_qubit(sizes * np.minimum(sizes / _SLIGHT, 1)).max()
        return bool(largest * acting_times(settings, values).max() <= _MAX_PHASE)

    def responses(
        self, values: Values, settings: Settings, derivatives: bool = False
    ) -> Iterator[Response]:
        """For each qubit in turn. Terms past the series' reach predict nothing: all means are 0."""
        if not derivatives and not self.can_reach(values, settings):
            yield from [Response(np.zeros(len(settings)))] * self.num_qubits
            return
        point = self._point(values, settings)
        by_rates = self._by_rates(point) if derivatives else []
        for site, ideal in enumerate(point.ideal_means):
            up, down = values[FLIPS_UP][site], values[FLIPS_DOWN][site]
            contrast = 1 - up - down
            means = contrast * ideal + down - up
            if not derivatives:
                yield Response(means)
                continue
            slopes = {name: contrast * slope for name, slope in by_rates[site].slopes.items()}
            slopes[FLIPS_UP], slopes[FLIPS_DOWN] = -1 - ideal[:, None], 1 - ideal[:, None]
            if self.offset_reach:
                by_time = self._read(site, point.series[site].rate(), settings, point.times)
                slopes[OFFSET] = np.where(point.times[:, None] > 0, contrast * by_time, 0)
            own = dict.fromkeys([FLIPS_UP, FLIPS_DOWN], np.array([site]))
            yield Response(means, slopes, {**by_rates[site].members, **own})

    def evolution(self, site: int, values: Values, time: float) -> SiteEvolution:
        window = self.windows[site]
        decay_rates = np.concatenate([values[name][window.qubits] for name in DECAYS])
        flows = [
            Flow.of(self._turns[site], values[TERMS][self._held[site]]),
            Flow.of(Decays.within(window), decay_rates),
        ]
        return SiteEvolution(window, flows, time, self.cut)

    def wandering(self, values: Values, settings: Settings) -> Iterator[Response]:
        """For each qubit, the derivatives by the variance of each Z coefficient between shots."""
        point = self._point(values, settings)
        for site, evolution in enumerate(point.evolutions):
            window = self.windows[site]
            series = evolution.curvatures(Turns(window.each_qubit(Z)), _DECAY_CUT)
            contrast = 1 - values[FLIPS_UP][site] - values[FLIPS_DOWN][site]
            slopes = contrast * self._read(site, series, settings, point.times)
            matters = slopes.any(axis=0)
            members = {WANDER: window.qubits[matters]}
            yield Response(point.ideal_means[site], {WANDER: slopes[:, matters]}, members)

    def _read(self, site: int, series: Series, settings: Settings, times: np.ndarray) -> np.ndarray:
        states = self.windows[site].states(settings)
        return series.expectations(states, settings.axes[:, site], times)

    def _point(self, values: Values, settings: Settings) -> _Point:
        point = self._last
        if point is None or not point.is_at(values, settings):
            times, sites = acting_times(settings, values), range(self.num_qubits)
            evolutions = [self.evolution(site, values, times.max() or 1e-9) for site in sites]
            series = [evolution.series() for evolution in evolutions]
            means = [self._read(site, series[site], settings, times)[:, 0] for site in sites]
            self._last = point = _Point(values, settings, times, evolutions, series, means)
        return point

    def _by_rates(self, point: _Point) -> list[Response]:
        """Each site's derivatives before readout, from an earlier point if that is near enough."""
        kept = self._kept
        if kept is None or not self._is_near(kept[0], point):
            kept = point, [self._derivatives(site, point) for site in range(self.num_qubits)]
            self._kept = kept
        return kept[1]

    def _is_near(self, first: _Point, second: _Point) -> bool:
        def change(name: str) -> np.ndarray:
            return first.values[name] * first.times.max() - second.values[name] * second.times.max()

        squares = self.terms.sums_by_qubit(change(TERMS) ** 2)
        squares += sum(change(name) ** 2 for name in DECAYS) / 4
        is_as_long = math.isclose(first.times.max(), second.times.max(), rel_tol=_STALE_TIME)
        return first.settings is second.settings and is_as_long and squares.max() <= _STALE_PHASE**2

    def _derivatives(self, site: int, point: _Point) -> Response:
        evolution, window = point.evolutions[site], self.windows[site]
        by_terms = evolution.derivatives(self._turns[site], max(DERIVATIVE_CUT, 20 * self.cut))
        by_decays = evolution.derivatives(Decays.within(window), max(_DECAY_CUT, 20 * self.cut))
        columns = self._read(site, by_decays, point.settings, point.times)
        slopes = dict(zip(DECAYS, np.split(columns, len(DECAYS), axis=1), strict=True))
        slopes[TERMS] = self._read(site, by_terms, point.settings, point.times)
        members = {**dict.fromkeys(DECAYS, window.qubits), TERMS: self._held[site]}
        matters = {name: slope.any(axis=0) for name, slope in slopes.items()}
        return Response(
            point.ideal_means[site],
            {name: slope[:, matters[name]] for name, slope in slopes.items()},
            {name: indices[matters[name]] for name, indices in members.items()},
        )


def acting_times(settings: Settings, values: Values) -> np.ndarray:
    times = [_nuisances.acting_time(time, values) for time in settings.times.tolist()]
    return np.maximum(times, 0)


def probabilities(means: np.ndarray) -> np.ndarray:
    """Of the outcomes 0 and 1, by row."""
    return (1 + np.clip(means, -1, 1)[:, None] * [1, -1]) / 2


def site_means(table: CountsTable) -> np.ndarray:
    """The mean outcome, +1 or -1, by row and qubit."""
    ones = [row.frequencies.astype(float) @ row.bits / row.shots for row in table.counts]
    return 1 - 2 * np.array(ones)


def row_shots(table: CountsTable) -> np.ndarray:
    return np.array([row.shots for row in table.counts], float)


def site_marginals(table: CountsTable, shrinkage: float) -> list[Marginal]:
    rows, shots = np.arange(len(table)), row_shots(table)[:, None]
    return [
        Marginal(rows, (site,), table.settings, shots * probabilities(shrinkage * means))
        for site, means in enumerate(site_means(table).T)
    ]
