"""A hopping fit in the user's units, and the words for what it leaves open."""

import math
from collections.abc import Sequence

import attrs
import cirq
import networkx as nx
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.learners.hopping._fit import HoppingFit
from cirq_hamtest.learners.hopping._model import STRAYS, Hop
from cirq_hamtest.learners.hopping._strays import is_widespread, threshold
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import ROTATIONS
from cirq_hamtest.results._hopping_result import HoppingResult, site_signs
from cirq_hamtest.results._lattice_results import Stray

# A pulse without ramps whose phases are all within this many radians of 0 is taken to have none.
_NO_PHASE = 0.5
# A combination lists the terms that move by at least this share of the one that moves most.
_LEAST_SHARE = 0.1
# The most terms of a combination, and pairs of strays, that a warning names.
_NAMED = 6


@attrs.frozen(eq=False, kw_only=True)
class Report:
    """Words and numbers for one estimate.

    Attributes:
        unit: The energy that the fit counts as 1.
        epsilon: In the user's units.
    """

    estimate: HoppingFit
    qubits: Sequence[cirq.Qid]
    unit: float
    epsilon: float
    delta: float

    def result(self, warnings: Sequence[str], is_weak: bool) -> HoppingResult:
        """`is_weak` says that the ramps keep some error bars above epsilon."""
        estimate, family, signs = self.estimate, self.estimate.family, self._signs()
        factors = (
            self.unit * np.r_[np.ones(family.size), [signs[i] * signs[j] for i, j in family.edges]]
        )
        errors = estimate.errors()
        shifts: list[np.ndarray] = []
        values = self._by_label(estimate.values[TERMS] * factors)
        bars = self._by_label(errors.bars(self.delta) * self.unit)
        warnings = list(warnings)
        if is_weak:
            shifts, rest = errors.split(self.delta, self.epsilon / self.unit)
            shifts = [shift * factors for shift in shifts]
            shifts = [np.where(abs(x) < _LEAST_SHARE * abs(x).max(), 0, x) for x in shifts]
            shifts = [shift * np.sign(shift[np.argmax(abs(shift))]) for shift in shifts]
            warnings.append(self._weakness(shifts, float(rest.bars(self.delta).max()) * self.unit))
        return HoppingResult(
            qubits=self.qubits,
            labels=list(values),
            coefficients=values.values(),
            error_bars=bars.values(),
            delta=self.delta,
            strays=[stray for hop in self._clear_hops().items() for stray in self._strays(*hop)],
            weak_combinations=[
                {label: x for label, x in self._by_label(shift).items() if x} for shift in shifts
            ],
            diagnostics=self._diagnostics(),
            warnings=warnings,
        )

    def _label(self, letters: str, *sites: int) -> str:
        factors = dict(zip(sites, letters, strict=True))
        return "".join(factors.get(site, "I") for site in range(len(self.qubits)))

    def _by_label(self, values: np.ndarray) -> dict[str, float]:
        family = self.estimate.family
        terms = {self._label("Z", site): values[site] for site in range(family.size)}
        for edge, value in zip(family.edges, values[family.size :], strict=True):
            terms[self._label("XX", *edge)] = terms[self._label("YY", *edge)] = value
        return {label: float(terms[label]) for label in sorted(terms)}

    def _signs(self) -> np.ndarray:
        """A phase of pi on one site, before and after, changes the sign of its couplings.

        So the signs are those that leave the pulse no phases, or else make most couplings positive.
        """
        estimate, family = self.estimate, self.estimate.family
        first, last = np.exp(2j * estimate.values[ROTATIONS]).reshape(2, -1)
        signs = np.ones(family.size)
        phases = [np.angle(first * last)]
        for sites in map(list, nx.connected_components(family.graph)):
            relative = last[sites] * last[sites[0]].conj()
            signs[sites] = np.where(relative.real < 0, -1, 1)
            phases.append(np.angle(relative * signs[sites]))
        if not family.ramp_time and np.abs(np.concatenate(phases)).max() < _NO_PHASE:
            return signs
        chosen = site_signs(dict(zip(family.edges, estimate.couplings, strict=True)))
        return np.array([chosen.get(site, 1) for site in range(family.size)])

    def _clear_hops(self) -> dict[Hop, tuple[float, float]]:
        """The value and error bar of each stray that is clearly not 0, the largest first."""
        estimate, family, signs = self.estimate, self.estimate.family, self._signs()
        if not family.strays:
            return {}
        bars = threshold(family) * estimate.fit.standard_errors(STRAYS)
        rows = zip(family.strays, estimate.values[STRAYS], bars, strict=True)
        return {
            hop: (float(value * signs[hop[0]] * signs[hop[1]] * self.unit), float(bar * self.unit))
            for hop, value, bar in sorted(rows, key=lambda row: -abs(row[1]))
            if abs(value) > bar
        }

    def _strays(self, hop: Hop, estimate: tuple[float, float]) -> list[Stray]:
        (first, second, is_imaginary), (value, bar) = hop, estimate
        terms = {"XY": value, "YX": -value} if is_imaginary else {"XX": value, "YY": value}
        return [Stray(self._label(letters, first, second), x, bar) for letters, x in terms.items()]

    def _diagnostics(self) -> dict[str, float]:
        estimate, goodness = self.estimate, self.estimate.fit.goodness
        diagnostics = {
            "reduced_chi_square": goodness.reduced_chi_square,
            "p_value": goodness.p_value,
            "contrast": estimate.contrast,
            "decay_rate": estimate.decay_rate * self.unit,
            "time_offset": float(estimate.values.get(OFFSET, np.zeros(1))[0]) / self.unit,
        }
        if estimate.family.has_detuning:
            diagnostics["detuning"] = math.sqrt(estimate.values[DETUNING_VARIANCE][0]) * self.unit
        return diagnostics

    def _pair(self, first: int, second: int) -> str:
        return f"{self.qubits[first]}-{self.qubits[second]}"

    def stray_warning(self) -> str:
        hops, sentences = self._clear_hops(), []
        named = {
            is_imaginary: [
                f"{self._pair(*hop[:2])} ({value:+.3g} +/- {bar:.2g})"
                for hop, (value, bar) in hops.items()
                if hop[2] == is_imaginary
            ]
            for is_imaginary in (False, True)
        }
        if is_widespread(self.estimate.family):
            sentences.append(
                "H has hopping between many next neighbours. All such pairs were fitted, which "
                "widens the error bars: ramps can mimic some of it."
            )
        if named[False]:
            pairs = _checks.listing(named[False], _NAMED)
            sentences.append(
                f"H has hopping outside the graph: XX + YY on {pairs}. It was fitted too, and is "
                "in result.strays. Add those pairs to the graph."
            )
        if named[True]:
            sentences.append(
                f"H has complex hopping: XY - YX on {_checks.listing(named[True], _NAMED)}. It was "
                "fitted too, and is in result.strays. Only the phase around each loop is fixed, so "
                "it may as well lie on other edges of those loops."
            )
        return " ".join(sentences)

    def _weakness(self, shifts: Sequence[np.ndarray], rest: float) -> str:
        family = self.estimate.family
        names = [f"Z on {qubit}" for qubit in self.qubits]
        names += [f"XX + YY on {self._pair(*edge)}" for edge in family.edges]
        order = np.argsort(-np.abs(shifts[0]), kind="stable")[: np.count_nonzero(shifts[0])]
        moves = _checks.listing([f"{names[k]} by {shifts[0][k]:+.2g}" for k in order], _NAMED)
        widest = self.estimate.errors().bars(self.delta).max() * self.unit
        advice = "learn these qubits within a grid whose couplings are unequal"
        if not nx.is_forest(family.graph):
            advice = "set more unequal couplings for the run, since equal ones fix no grid's rim"
        count = "one combination" if len(shifts) == 1 else f"{len(shifts)} combinations"
        return (
            f"The error bars reached {widest:.3g}, not epsilon={self.epsilon:g}. On this graph, "
            f"the ramps' rotations can mimic a change of H, so the counts fix {count} of terms "
            "only weakly. The error bars allow for that, and the run stopped where more shots "
            f"would do little. The weakest moves {moves}, or the reverse; "
            "result.weak_combinations has them all. Apart from those, every term is fixed to "
            f"{rest:.2g}. To fix them, {advice}. Shorter ramps help too: if each is below "
            f"{family.ramp_time / self.unit:.3g}, pass its length as ramp_time."
        )
