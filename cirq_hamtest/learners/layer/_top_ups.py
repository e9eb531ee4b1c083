"""Where further shots help most. Every choice is coarse, so that a replay makes the same."""

import collections
import itertools
import math
from collections.abc import Mapping

import numpy as np

from cirq_hamtest.learners.layer._gate_fit import GateFit
from cirq_hamtest.learners.layer._planning import Precision
from cirq_hamtest.learners.layer._stages import SHALLOW, Family, Kind
from cirq_hamtest.learners.layer._surroundings import CROSSTALK

# Shots are added for a need of this, at most so many times those so far, in steps of this factor.
_AIM, _MOST_BOOST, _RUNG = 0.88, 30, 2**0.25
# Only so many of the neediest gates are forecast. What serves them serves the rest.
_FORECAST_GATES = 12


def at_depths(precision: Precision, shots: Mapping[Family, int]) -> dict[Family, float]:
    """Equal shots at the one set of depths that is cheapest, if all circuits are of one kind."""
    families = sorted(shots)
    options = [*itertools.pairwise(families[1:]), *zip(families[1:]), tuple(families[-4:])]
    options = [option for option in options if option[-1][0] >= families[-1][0] / 32]
    forecasts, total = _forecasts(precision, shots), sum(shots.values())
    added = 2.0 ** math.floor(math.log2(total / 10))
    while True:
        plans = [dict.fromkeys(option, added / len(option)) for option in options]
        left = [max(forecast.needs(plan).max() for forecast in forecasts) for plan in plans]
        if min(left) <= _AIM or added > _MOST_BOOST * total:
            best = options[int(np.argmin(left))]
            return dict.fromkeys(best, round(added) / len(best))
        added *= _RUNG ** max(1, int(math.log(min(left), _RUNG)))


def by_kinds(precision: Precision, shots: Mapping[Family, int]) -> dict[Family, float]:
    """Each kind of circuit serves other terms, so each step goes where it lowers the needs most.

    It at most doubles the shots. A forecast takes new circuits to be like the old, and under drift
    late ones may be worth far more.
    """
    forecasts, total = _forecasts(precision, shots), sum(shots.values())
    deepest = {kind: depth for depth, kind in sorted(shots)}
    kinds = Kind.INTERLEAVED, Kind.RAMSEY, Kind.ECHO
    families = [(d, kind) for d, kind in sorted(shots) if kind in kinds and 64 * d >= deepest[kind]]

    if deepest[Kind.RAMSEY] > SHALLOW:
        # The shallow circuits' model is the least exact, which many shots would show.
        families = [family for family in families if family[0] > SHALLOW]

    def excess(plan: Mapping[Family, float]) -> float:
        needs = np.concatenate([forecast.needs(plan) for forecast in forecasts])
        return float(np.log(np.maximum(needs / _AIM, 1)).sum())

    plan: collections.Counter[Family] = collections.Counter()
    left = excess(plan)
    while left and plan.total() < total:
        step = 2 ** math.floor(math.log2(max(total / 24, plan.total() / 4)))
        options = [plan + collections.Counter({family: step}) for family in families]
        plan = min(options, key=excess)
        left = excess(plan)
    return dict(plan)


def _forecasts(precision: Precision, shots: Mapping[Family, int]) -> list["_NeedForecast"]:
    needs, fits = precision.needs(), precision.sound_gates()
    neediest = sorted(precision.wanting(), key=needs.__getitem__, reverse=True)[:_FORECAST_GATES]
    return [_NeedForecast(precision, index, fits[index], shots) for index in neediest]


class _NeedForecast:
    """A gate's needs after more shots, in circuits like those that it has."""

    def __init__(
        self, precision: Precision, index: int, fitted: GateFit, shots: Mapping[Family, int]
    ) -> None:
        self._fit, self._shots = fitted.fit, shots
        self._families = [batch.stage.family for batch in fitted.data.batches]
        parameters, pair_error_bars = fitted.fit.parameters, precision.pair_error_bars()
        error_bars = precision.fitted_error_bars(index)
        for place, pair in enumerate(fitted.pairs):
            error_bars[int(parameters.indices(CROSSTALK)[place])] = pair_error_bars.get(pair, 0)
        # The terms come first among the parameters.
        self._watched = list(error_bars)
        needs = (np.array(list(error_bars.values())) / precision.epsilon) ** 2
        self._need_per_variance = needs / self._variances({})
        self._needs_of_echoes = [
            ((error_bar / precision.epsilon) ** 2 * self._echo_layers({}, deepest), deepest)
            for error_bar, deepest in precision.echo_error_bars(index)
        ]
        self._known: dict[tuple[float, ...], np.ndarray] = {}

    def needs(self, added: Mapping[Family, float]) -> np.ndarray:
        key = tuple(added.get(family, 0) for family in self._families)
        if key not in self._known:
            needs = self._need_per_variance * self._variances(added)
            others = [need / self._echo_layers(added, x) for need, x in self._needs_of_echoes]
            self._known[key] = np.append(needs, others)
        return self._known[key]

    def _variances(self, added: Mapping[Family, float]) -> np.ndarray:
        multiples = [1 + added.get(each, 0) / self._shots[each] for each in self._families]
        return self._fit.forecast(np.array(multiples))[self._watched] ** 2

    def _echo_layers(self, added: Mapping[Family, float], deepest: float) -> float:
        """What the echoes say of a term that turns is about in proportion to this."""
        echoes = {each for each in self._families if each[1] is Kind.ECHO and each[0] <= deepest}
        return 1 + sum(
            each[0] * (self._shots[each] + added.get(each, 0)) for each in sorted(echoes)
        )
