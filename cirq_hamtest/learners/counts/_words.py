"""What a user must know of a fit to counts: its warnings, and its notes."""

from collections.abc import Iterator

import attrs
import numpy as np
import pandas as pd

from cirq_hamtest._checks import listing
from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, OFFSET
from cirq_hamtest.analysis.dynamics.scans import _signals
from cirq_hamtest.analysis.dynamics.scans._analysis import Analysis, is_misfit
from cirq_hamtest.analysis.dynamics.scans._missing import Missing
from cirq_hamtest.analysis.dynamics.scans._pure import PureModel
from cirq_hamtest.paulis._labels import to_labels

_SPARE_OUTCOMES = 3
_LEAST_CONTRAST, _INVERTED = 0.2, -0.3
# Residuals of neighbouring times count as independent below this correlation, plus its noise.
_WHITE, _LEAST_NEIGHBOURS = 0.15, 30
# The exponent of decay in the longest time from which decay after the evolution is too rough.
_NOTABLE_DECAY = 0.1


@attrs.frozen(eq=False)
class Words:
    """Describes an analysis.

    Attributes:
        signals: Its `points`.
        unit: The time that it counts as 1.
    """

    analysis: Analysis
    signals: pd.DataFrame
    unit: float

    def warnings(self) -> Iterator[str]:
        fitted, missing = self.analysis.fitted, self.analysis.missing
        goodness, is_poor = fitted.goodness, is_misfit(fitted)
        if is_poor:
            yield (
                f"The fit is poor (chi-square {goodness.dispersion:.3g} for each degree of "
                f"freedom, p = {goodness.p_value:.1g}), so its error bars are widened and may "
                f"still not hold. {self._cause()}"
            )
        elif missing and self.analysis.models.wanders:
            yield (
                "The fit has frequencies that jump from shot to shot, but a term missing from the "
                f"support explains the counts as well: {self._added(missing)}. Add it, and compare."
            )
        # An offset of half a turn may fit inverted outcomes well.
        inversion = "" if is_poor else self._start(_INVERTED)
        if inversion:
            yield inversion
        if self.analysis.rivals:
            yield self._ambiguity()
        fixed = len(self.analysis.valleys.error_bars)
        if fixed and goodness.cells < fitted.seen_directions.shape[1] + _SPARE_OUTCOMES:
            yield (
                f"The table has {goodness.cells} independent outcomes with enough shots, too few "
                "to test the fit, so a wrong support or optimum would go unnoticed. Add shots, "
                "times, states or bases."
            )
        if not fixed:
            yield "The counts fix no term of the support. Add times, states or bases."
        if not is_poor:
            yield from self._limits()

    def notes(self) -> Iterator[str]:
        analysis = self.analysis
        if analysis.valleys.entangled:
            yield (
                f"The counts fix a combination of {listing(analysis.valleys.entangled, 12)} that "
                "is not a sum, such as the length of a field whose direction they cannot see."
            )
        if analysis.models.wanders:
            yield "Frequencies jump from shot to shot; the fit has each qubit's Z at two values."
        if self._has_rough_decay():
            yield "On so many qubits, decay is taken to act after the evolution, not during it."
        if analysis.models.offset_at_zero:
            yield "The time offset also acts at time 0, as a pulse's edges would."
        if OFFSET not in analysis.fitted.values:
            yield "A single time cannot show a time offset, so the fit takes it to be 0."
        if analysis.step:
            step = analysis.step * self.unit
            yield (
                f"The times lie on a grid of {step:.4g}, so energies that differ by multiples of "
                f"{2 * np.pi / step:.4g} are aliases. Much faster ones are not listed."
            )

    def _ambiguity(self) -> str:
        fixed = self.analysis.valleys
        terms, bars = fixed.values(self.analysis.fitted), fixed.error_bars
        labels, others = np.array(fixed.names), np.array([*map(fixed.values, self.analysis.rivals)])
        differs = np.abs(others - terms) > 2 * bars
        is_mirrored = np.abs(others + terms) <= 2 * bars
        names = listing(labels[differs.any(axis=0)].tolist(), 12)
        pairs = zip(labels[differs[0]], others[0, differs[0]] / self.unit, strict=True)
        example = listing([f"{label} = {value:.4g}" for label, value in pairs])
        if np.all(is_mirrored | ~differs):
            what, remedy = f"Other signs of {names}", "Prepare or measure along another axis"
        else:
            what = f"Aliases or other values of {names}"
            remedy = "Add short times off the grid, or other states and bases"
        return (
            f"{what} fit equally well, such as {example}; `alternatives` lists those found, and "
            f"the error bars do not cover them. {remedy}, or choose with `guess`."
        )

    def _limits(self) -> Iterator[str]:
        """Nuisances that ended at a bound of the model."""
        values, parameters = self.analysis.fitted.values, self.analysis.fitted.parameters
        deviations = self.analysis.fitted.deviations
        names = {FLIPS_UP: "readout error", FLIPS_DOWN: "readout error", OFFSET: "time offset"}
        for name, what in names.items():
            if name in values:
                group = parameters[name]
                is_seen = deviations(name) < group.spread / 4
                if np.any(is_seen & (np.abs(values[name]) >= group.high)):
                    yield (
                        f"The {what} is at the largest value that the fit allows, so the terms "
                        "may be off. Check the table's times, and that 0 is the eigenvalue +1."
                    )
                    return

    def _added(self, missing: Missing) -> str:
        terms = missing.fitted.terms
        named = " and ".join(f"{x} (about {terms[x] / self.unit:.3g})" for x in missing.labels)
        if missing.substitutes:
            return f"{named}, or else {listing(missing.substitutes, 4)}"
        return named

    def _cause(self) -> str:
        analysis = self.analysis
        missing, excess = analysis.missing, analysis.fitted.goodness.dispersion - 1
        if missing and not missing.fitted.goodness.is_poor:
            return self._missing(missing)
        found = self._start(_LEAST_CONTRAST) or self._outliers()
        if found:
            return found
        if missing and missing.fitted.goodness.dispersion - 1 < excess / 2:
            return f"{self._missing(missing)} Something else is amiss as well."
        if self._is_white():
            return (
                "The residuals follow no curve, so the likely cause is scatter beyond shot noise: "
                "drift between the rows, or counts that were scaled or corrected."
            )
        if self._has_rough_decay():
            return (
                "The likely cause is strong decay, which on so many qubits is only approximated: "
                "fit the shorter times. Terms may also be missing from the support."
            )
        return (
            "No single cause stands out. Several terms may be missing from the support, H may "
            "change in time or leak, or the times may be too long or sparse for the search: try a "
            "larger support, or pass a guess."
        )

    def _missing(self, missing: Missing) -> str:
        return (
            f"The likely cause is a term missing from the support: with {self._added(missing)}, "
            f"chi-square falls to {missing.fitted.goodness.dispersion:.3g}."
        )

    def _outliers(self) -> str:
        worst = _signals.outliers(self.analysis)
        if not len(worst):
            return ""
        settings = self.analysis.models.table.settings.select(worst)
        rows = zip(settings.times, settings.state_labels(), to_labels(settings.axes), strict=True)
        named = [f"({time * self.unit:.6g}, {state}, {axes})" for time, state, axes in rows]
        return f"The likely cause is a few bad rows: check {listing(named, 3)}."

    def _has_rough_decay(self) -> bool:
        steady, values = self.analysis.priced.steady, self.analysis.fitted.values
        return isinstance(steady, PureModel) and steady.decay_rate(values) > _NOTABLE_DECAY

    def _start(self, least: float) -> str:
        """At time 0, a qubit that is read along its own axis should show the sign that it got."""
        for point in self.signals[self.signals.time == 0].itertuples():
            axis = point.observable.strip("I")
            qubit = point.observable.index(axis)
            prepared, sign = point.prepare[2 * qubit : 2 * qubit + 2]
            agreement = point.measured if sign == "+" else -point.measured
            if axis == prepared and agreement + 4 / np.sqrt(point.shots) < least:
                return (
                    f"At time 0, {point.observable} in the state {point.prepare} has the mean "
                    f"{point.measured:.2f}. So the likely cause is in the labels: check the qubit "
                    "order of states and outcomes, and that 0 is the eigenvalue +1."
                )
        return ""

    def _is_white(self) -> bool:
        now = _signals.residuals(self.signals)
        before = now.groupby([self.signals[name] for name in _signals.SERIES]).shift()
        if before.count() < _LEAST_NEIGHBOURS:
            return False
        # A wrong fit to coarse times may look white too, but it leaves the signal unexplained.
        unexplained = np.var(self.signals.measured - self.signals.fitted)
        is_small = unexplained < 0.1 * np.var(self.signals.measured)
        return bool(is_small and now.corr(before) < _WHITE + 2 / np.sqrt(before.count()))
