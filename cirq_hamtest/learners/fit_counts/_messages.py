"""What a user must know of a fit to counts: its warnings, and its notes."""

from collections.abc import Iterator

import attrs
import numpy as np
import pandas as pd

from cirq_hamtest._checks import listing
from cirq_hamtest.learners.fit_counts._analysis import Analysis
from cirq_hamtest.learners.fit_counts._misfit import cause_of_misfit, swapped_labels
from cirq_hamtest.models._decay import decay_rates
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import READ_0_FOR_1, READ_1_FOR_0

# With fewer degrees of freedom, a wrong optimum fits well too often.
_SPARE_OUTCOMES = 3
# A contrast at time 0 that no readout error gives.
_INVERTED = -0.3
# The exponent of decay in the longest time from which decay after the evolution is too rough.
_NOTABLE_DECAY = 0.1


@attrs.frozen(eq=False)
class Messages:
    """Describes an analysis.

    Attributes:
        signals: Its `points`.
        unit: The time that it counts as 1.
    """

    analysis: Analysis
    signals: pd.DataFrame
    unit: float

    def warnings(self) -> Iterator[str]:
        fitted, unmodelled = self.analysis.fitted, self.analysis.unmodelled
        goodness, is_poor = fitted.goodness, fitted.goodness.is_poor
        if is_poor:
            yield self._misfit()
        elif unmodelled and self.analysis.choice.has_detuning:
            yield (
                "The fit has frequencies that jump from shot to shot, but a term missing from the "
                f"support explains the counts as well: {unmodelled.named(1 / self.unit)}. Add it, "
                "and compare."
            )
        if not fitted.is_converged and not is_poor:
            yield "The fit did not converge, so its error bars may not hold. Pass a `guess`."
        # An offset of half a turn may fit inverted outcomes well.
        inversion = "" if is_poor else swapped_labels(self.signals, _INVERTED)
        if inversion:
            yield inversion
        if self.analysis.degenerate:
            yield self._ambiguity()
        fixed = len(self.analysis.determined.error_bars)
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
        if analysis.determined.entangled:
            yield (
                f"The counts fix a combination of {listing(analysis.determined.entangled, 12)} "
                "that is not a sum, such as the length of a field whose direction they cannot see."
            )
        if analysis.choice.has_detuning:
            yield (
                "Frequencies jump from shot to shot, as under parity switching; the fit has each "
                "qubit's Z at two values."
            )
        if self._has_rough_decay():
            yield "On so many qubits, decay is taken to act after the evolution, not during it."
        if analysis.choice.offset_at_zero:
            yield "The time offset also acts at time 0, as a pulse's edges would."
        if OFFSET not in analysis.fitted.values:
            yield "A single time cannot show a time offset, so the fit takes it to be 0."
        if analysis.step:
            step = analysis.step * self.unit
            yield (
                f"The times lie on a grid of {step:.4g}, so energies that differ by multiples of "
                f"{2 * np.pi / step:.4g} are aliases. Much faster ones are not listed."
            )

    def _misfit(self) -> str:
        cause = cause_of_misfit(self.analysis, self.signals, self.unit)
        if self._has_rough_decay():
            cause += " The decay is strong, and on so many qubits it is only approximated."
        return (
            f"The fit is poor ({self.analysis.fitted.goodness}), so its error bars are widened and "
            f"may still not hold. {cause}"
        )

    def _ambiguity(self) -> str:
        fixed = self.analysis.determined
        terms, error_bars = fixed.values(self.analysis.fitted), fixed.error_bars
        labels, others = (
            np.array(fixed.names),
            np.array([*map(fixed.values, self.analysis.degenerate)]),
        )
        differs = np.abs(others - terms) > 2 * error_bars
        is_mirrored = np.abs(others + terms) <= 2 * error_bars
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
        names = {
            READ_1_FOR_0: "readout error",
            READ_0_FOR_1: "readout error",
            OFFSET: "time offset",
        }
        for name, what in names.items():
            if name in values:
                group = parameters[name]
                is_seen = self.analysis.fitted.shot_noise(name) < group.spread / 4
                if np.any(is_seen & (np.abs(values[name]) >= group.high)):
                    yield (
                        f"The {what} is at the largest value that the fit allows, so the terms "
                        "may be off. Check the table's times, and that 0 is the eigenvalue +1."
                    )
                    return

    def _has_rough_decay(self) -> bool:
        rate = decay_rates(self.analysis.fitted.values).mean()
        return bool(self.analysis.priced.approximates_decay and rate > _NOTABLE_DECAY)
