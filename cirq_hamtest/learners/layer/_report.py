"""Turns the fits of a layer's gates into its result."""

import math
from collections.abc import Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.counts._cost import amount
from cirq_hamtest.learners.layer._chip import Chip
from cirq_hamtest.learners.layer._exchange import LABELS
from cirq_hamtest.learners.layer._figures import figures_of
from cirq_hamtest.learners.layer._gate_fit import FAR_ERROR, GateFit
from cirq_hamtest.learners.layer._interleaved import is_nearly_diagonal
from cirq_hamtest.learners.layer._misfit import cause_of_misfit
from cirq_hamtest.learners.layer._planning import Precision
from cirq_hamtest.results._gate_angles import angle_errors
from cirq_hamtest.results._gate_estimate import Flag, GateEstimate
from cirq_hamtest.results._layer_result import LayerResult

# More names than this would bury a warning. The table has them all.
_NAMED_GATES = 4
# The chance that a steady layer is said to drift: between its stages, and along the run.
_FALSE_DRIFT, _FALSE_STEADY_DRIFT = 1e-4, 1e-3


@attrs.frozen
class Report:
    """A settled chip, with the names of its parts.

    Attributes:
        operations: For each of the chip's gates.
        shortfall: Sentences on why the run ended, for error bars that could have reached epsilon.
    """

    chip: Chip
    precision: Precision
    qubits: Sequence[cirq.Qid]
    operations: Sequence[cirq.Operation]
    shortfall: str

    def result(self) -> LayerResult:
        terms, undetermined = self._terms()
        exchange = self.precision.exchange
        strays = sorted({*self.chip.strays, *(exchange.keys() - self.chip.couplings.keys())})
        labels = sorted(terms)
        estimates = [self._estimate(index) for index in range(len(self.operations))]
        return LayerResult(
            qubits=self.qubits,
            labels=labels,
            coefficients=[terms[label][0] for label in labels],
            error_bars=[terms[label][1] for label in labels],
            delta=self.precision.delta,
            diagnostics=self._diagnostics(),
            warnings=[*self._flag_warnings(estimates), *self._precision_warnings(estimates)],
            strays=[(self.qubits[a], self.qubits[b]) for a, b in strays],
            undetermined=sorted(undetermined),
            estimates=estimates,
        )

    def _label(self, letters: str, places: Sequence[int]) -> str:
        on = dict(zip(places, letters, strict=True))
        return "".join(on.get(place, "I") for place in range(len(self.qubits)))

    def _terms(self) -> tuple[dict[str, tuple[float, float]], list[str]]:
        """Each determined term's value and error bar, and the labels of the others."""
        terms, undetermined = {}, []
        for index, (gate, fitted) in enumerate(zip(self.chip.gates, self.chip.fits, strict=True)):
            error_bars = self._error_bars(index)
            for place, letters in enumerate(gate.algebra.labels):
                label = self._label(letters, gate.qubits)
                if fitted and place in error_bars:
                    terms[label] = fitted.terms[place], error_bars[place]
                else:
                    undetermined.append(label)
        pair_error_bars = self.precision.pair_error_bars()
        for pair, coupling in self.chip.couplings.items():
            if pair in pair_error_bars:
                terms[self._label("ZZ", pair)] = coupling.strength, pair_error_bars[pair]
            else:
                undetermined.append(self._label("ZZ", pair))
        for pair, found in self.precision.exchange.items():
            between = self.precision.quantile * found.standard_errors
            for letters, *figures in zip(LABELS, found.terms, between, strict=True):
                terms[self._label(letters, pair)] = figures[0], figures[1]
        return terms, undetermined

    def _error_bars(self, index: int) -> dict[int, float]:
        """A term that drifts has the standard deviation of its values over the run added."""
        error_bars, fitted = self.precision.term_error_bars(index), self.chip.fits[index]
        if fitted is None or not self._steady_drift(fitted):
            return error_bars
        spreads = np.abs(fitted.drift) / math.sqrt(12)
        return {place: error_bar + spreads[place] for place, error_bar in error_bars.items()}

    def _estimate(self, index: int) -> GateEstimate:
        gate, fitted = self.chip.gates[index], self.chip.fits[index]
        qubits = [self.qubits[place] for place in gate.qubits]
        operation = _storable(self.operations[index])
        if fitted is None:
            return GateEstimate(operation=operation, qubits=qubits, flag=Flag.DEAD)
        largest_bar = max(self._error_bars(index).values(), default=np.pi)
        angle_bars = np.zeros(0)
        if len(qubits) == 2:
            errors = angle_errors(fitted.terms, self._covariance(index, fitted), gate.unitary)
            angle_bars = np.minimum(self.precision.quantile * errors, np.pi)
        return GateEstimate(
            operation=operation,
            qubits=qubits,
            flag=self._flag(fitted, largest_bar),
            terms=fitted.terms,
            largest_bar=largest_bar,
            angle_bars=angle_bars,
            decay=fitted.decay,
            decay_bar=self.precision.quantile * fitted.decay_standard_error(),
            decay_rates=fitted.decay_rates,
            readout_errors=fitted.readout_errors(),
            dispersion=fitted.fit.goodness.decisive_chi_square,
            has_fixed_frames=not (fitted.effects.frames.are_turning or fitted.effects.is_z_virtual),
            **figures_of(self.precision, index),
        )

    def _covariance(self, index: int, fitted: GateFit) -> np.ndarray:
        """Of the terms, with what their error bars have beyond the fit's."""
        covariance = fitted.covariance()
        for place, error_bar in self._error_bars(index).items():
            variance = (error_bar / self.precision.quantile) ** 2
            covariance[place, place] = max(covariance[place, place], variance)
        return covariance

    def _flag(self, fitted: GateFit, largest_bar: float) -> Flag:
        if fitted.decays_fast:
            return Flag.FADED
        if fitted.is_far:
            return Flag.FAR
        # What the model of a gate that is not diagonal lacks may pass for drift.
        if self._steady_drift(fitted) and (fitted.data.gate.is_diagonal or not fitted.is_poor):
            return Flag.DRIFT
        if fitted.is_poor:
            return Flag.POOR
        if self._jump(fitted):
            return Flag.DRIFT
        return Flag.IMPRECISE if largest_bar > self.precision.epsilon else Flag.NONE

    def _steady_drift(self, fitted: GateFit) -> float:
        """The largest change of a term over the run, if it is clear and matters; or else 0."""
        comparisons = sum(len(gate.unitary) - 1 for gate in self.chip.gates)
        change = float(np.abs(fitted.drift).max())
        is_clear = fitted.drift_significance > normal_quantile(
            _FALSE_STEADY_DRIFT / 2 / comparisons
        )
        return change if is_clear and change > self.precision.epsilon / 2 else 0.0

    def _jump(self, fitted: GateFit) -> float:
        """The same for a difference between stages."""
        comparisons = sum(len(f.terms) * len(f.data.batches) for f in self.chip.fits if f)
        jump = fitted.largest_jump(normal_quantile(_FALSE_DRIFT / 2 / comparisons))
        return jump if jump > self.precision.epsilon else 0.0

    def _flag_warnings(self, estimates: Sequence[GateEstimate]) -> list[str]:
        warnings = []
        by_flag = {flag: [each for each in estimates if each.flag == flag] for flag in Flag}
        if self.chip.dead:
            dead = _checks.listing([self.qubits[place] for place in self.chip.dead])
            warnings.append(
                f"Dead qubits: {dead}. Their outcomes hardly follow the states that they were "
                f"given, so the terms of {_names(by_flag[Flag.DEAD])} are undetermined. Check "
                "their readout and their single-qubit gates."
            )
        if by_flag[Flag.FADED]:
            worst = max(each.decay for each in by_flag[Flag.FADED])
            warnings.append(
                f"Fast decay leaves too little to see of {_names(by_flag[Flag.FADED])}: up to "
                f"{worst:.0%} of incoherent error in one layer. Check those gates."
                f"{_uncovered(by_flag[Flag.FADED])}"
            )
        if by_flag[Flag.FAR]:
            worst = max(each.size for each in by_flag[Flag.FAR])
            warnings.append(
                f"Far from ideal: {_names(by_flag[Flag.FAR])}, with errors of up to {worst:.2g} "
                f"rad. Past {FAR_ERROR} the circuits do not suit a gate, so its terms are "
                "unreliable. Recalibrate it, or put the gate that it really is in the layer."
                f"{_uncovered(by_flag[Flag.FAR])}"
            )
        if by_flag[Flag.POOR]:
            warnings.append(self._misfit(estimates, by_flag[Flag.POOR]))
        if by_flag[Flag.DRIFT]:
            warnings.append(self._drift_warning(estimates, by_flag[Flag.DRIFT]))
        return warnings

    def _drift_warning(self, every: Sequence[GateEstimate], own: Sequence[GateEstimate]) -> str:
        fits = [self.chip.fitted()[every.index(estimate)] for estimate in own]
        steady, jump = (max(map(size, fits)) for size in (self._steady_drift, self._jump))
        if steady and any(fitted.is_poor for fitted in fits):
            return (
                f"The terms of {_names(own)} drifted during the run, by about {steady:.2g}. A "
                "steady drift cannot explain the counts, so the error bars are widened and may not "
                "hold."
            )
        if jump:
            return (
                f"The terms of {_names(own)} differ between depths, by up to {jump:.2g}: they "
                "drifted during the run, or change along a circuit. The answer is an average, in "
                "which the deepest circuits count most. Run again to see which."
            )
        return (
            f"The terms of {_names(own)} drifted during the run, by up to {steady:.2g}. The answer "
            "is the run's mean, and its error bars allow for the drift, so they may pass epsilon."
        )

    def _misfit(self, estimates: Sequence[GateEstimate], poor: Sequence[GateEstimate]) -> str:
        worst = max(poor, key=lambda each: each.dispersion)
        fitted = self.chip.fits[estimates.index(worst)]
        assert fitted is not None
        which = f" The worst is {worst.name}." if len(poor) > 1 else ""
        cause = cause_of_misfit(fitted, self.chip.clocks)
        return (
            f"The model cannot explain the counts of {_names(poor)} (chi-square up to "
            f"{worst.dispersion:.3g} for each degree of freedom), so their error bars are widened "
            f"and may not hold.{which} {cause}{_uncovered(poor)}"
        )

    def _precision_warnings(self, estimates: Sequence[GateEstimate]) -> list[str]:
        warnings, precision = [], self.precision
        hidden = [
            estimates[index]
            for index in precision.sound_gates()
            if len(precision.term_error_bars(index)) < len(estimates[index].terms)
        ]
        if hidden:
            warnings.append(
                f"No interleaved gate separates some terms of {_names(hidden)} from other "
                "errors. They are listed in `undetermined`."
            )
        needs, hopeless = precision.needs(), precision.hopeless()
        if hopeless:
            gates = [estimates[index] for index in hopeless]
            readout = max(max(map(max, each.readout_errors)) for each in gates)
            warnings.append(
                f"{self._reached(hopeless, gates)} With decay of up to "
                f"{max(each.decay for each in gates):.1%} a layer and readout error of up to "
                f"{readout:.0%}, that would take {max(needs.values()):,.0f} times the shots, far "
                "more than the rest need. Learn them in a layer of their own."
            )
        if precision.survey and self.chip.fitted() and not self.chip.has_gaps:
            warnings.append(
                "The run ended before its pilot, so rotating frames, flux tails, leakage and "
                f"exchange were not looked for. {self.shortfall}"
            )
        wanting = precision.wanting()
        if wanting:
            gates = [estimates[index] for index in wanting]
            warnings.append(f"{self._reached(wanting, gates)} {self.shortfall}")
        return warnings

    def _reached(self, indices: Sequence[int], gates: Sequence[GateEstimate]) -> str:
        needs, epsilon = self.precision.needs(), self.precision.epsilon
        error_bar = epsilon * max(needs[index] for index in indices) ** 0.5
        return (
            f"The error bars of {_names(gates)} reached {error_bar:.2g}, not epsilon={epsilon:g}."
        )

    def _diagnostics(self) -> dict[str, float]:
        fits = [fitted for fitted in self.chip.fits if fitted]
        if not fits:
            return {}
        figures = {
            "reduced_chi_square": float(
                np.mean([each.fit.goodness.reduced_chi_square for each in fits])
            ),
            "readout_error": float(np.mean([each.readout_errors().mean() for each in fits])),
            "depth": float(max(each.depth for each in fits)),
        }
        if self.chip.stray_bound:
            figures["stray_bound"] = self.chip.stray_bound
        survey = self.precision.survey
        if survey and survey.exchange_bound:
            figures["exchange_bound"] = survey.exchange_bound
        if survey and survey.turning_bounds:
            figures["turning_bound"] = survey.largest_unseen()
        return figures


def _uncovered(estimates: Sequence[GateEstimate]) -> str:
    if all(len(each.qubits) < 2 or is_nearly_diagonal(each.ideal) for each in estimates):
        return ""
    return (
        " For a gate that is not diagonal, the cause may be rotating frames, virtual Z gates that "
        "change the phase of its swap, or leakage or exchange that add up in its circuits."
    )


def _names(estimates: Sequence[GateEstimate]) -> str:
    if len(estimates) > _NAMED_GATES:
        return f"{estimates[0].name} and {amount(len(estimates) - 1, 'other gate')}"
    return " and ".join(estimate.name for estimate in estimates)


def _storable(operation: cirq.Operation) -> cirq.Operation:
    """Users' gates may have no JSON form, and are then kept as their matrix."""
    bare = operation.untagged
    try:
        if cirq.read_json(json_text=cirq.to_json(bare)) == bare:
            return bare
    except (TypeError, ValueError):
        pass
    return cirq.MatrixGate(cirq.unitary(bare)).on(*bare.qubits)
