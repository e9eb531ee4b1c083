"""What a user must know of a fit to a scan: its warnings, and its notes."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from cirq_hamtest._checks import listing
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.learners.scans._analysis import Analysis
from cirq_hamtest.learners.scans._labels import is_far_fetched
from cirq_hamtest.learners.scans._misfit import cause_of_misfit
from cirq_hamtest.learners.scans._presentation import Presentation
from cirq_hamtest.learners.scans._rotations import Rotated
from cirq_hamtest.models._decay import RELAXATION, decay_rates
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import READ_0_FOR_1, READ_1_FOR_0, ROTATIONS

# With fewer degrees of freedom, a wrong optimum fits well too often.
_SPARE_OUTCOMES = 3
# The exponent of decay in the longest time from which decay after the evolution is too rough.
_NOTABLE_DECAY = 0.1
_OTHER_SETTINGS = "times, states or bases"


@attrs.frozen(eq=False)
class Messages:
    """Describes an analysis."""

    shown: Presentation

    @property
    def _analysis(self) -> Analysis:
        return self.shown.analysis

    def warnings(self) -> Iterator[str]:
        analysis, noun = self._analysis, self.shown.noun
        fitted, unmodelled = analysis.fitted, analysis.unmodelled
        goodness, is_poor = fitted.goodness, fitted.goodness.is_poor
        if analysis.relabelled:
            # All else that is amiss follows from that.
            yield self._relabelling()
            return
        if is_poor:
            yield self._misfit()
        elif unmodelled and analysis.problem.has_detuning:
            yield (
                "The fit includes parity switching, but a term that is missing from the "
                f"support explains the counts as well: {unmodelled.named(1 / self.shown.time_unit)}"
                ". Add it, and compare."
            )
        if not fitted.is_converged and not is_poor:
            yield "The fit did not converge, so its error bars may not hold. Pass a `guess`."
        if not is_poor and self.shown.contradiction():
            yield self.shown.contradiction()
        is_unguessed = analysis.problem.guessed() is None and not analysis.degenerate
        if is_unguessed and not is_poor and is_far_fetched(fitted, analysis.problem):
            yield (
                "The result turns a state by over half a turn in each step of the times, and needs "
                "a long time offset. It may be the alias of a slower evolution that the search "
                "missed. Add times off the grid, or pass a `guess`."
            )
        if analysis.faster:
            yield self._faster_alias()
        if analysis.degenerate and not self._is_settled_by_guess():
            yield self._ambiguity()
        fixed = len(analysis.determined.error_bars)
        if fixed and goodness.cells < fitted.seen_directions.shape[1] + _SPARE_OUTCOMES:
            yield (
                f"The table has {goodness.cells} independent outcomes with enough shots, too few "
                "to test the fit, so a wrong model or optimum would go unnoticed. Add shots, "
                f"{_OTHER_SETTINGS}."
            )
        if not fixed and self.shown.has_terms:
            yield f"The counts fix no {noun} by itself. Add {_OTHER_SETTINGS}."
        if not is_poor:
            yield from self._limits()

    def notes(self) -> Iterator[str]:
        analysis = self._analysis
        if len(analysis.determined.entangled) > 1:
            yield (
                f"The counts fix a combination of {listing(analysis.determined.entangled, 12)} "
                "that is not a sum, such as the length of a field whose direction they cannot see."
            )
        if analysis.degenerate and self._is_settled_by_guess():
            names = listing(self._differing(), 12)
            yield f"Other signs of {names} fit equally well. The guess chose these."
        if analysis.problem.has_detuning:
            yield (
                "Frequencies change from shot to shot, as under parity switching; the fit has each "
                "qubit's Z at two values."
            )
        if analysis.rotated and analysis.covered and analysis.rotated.explanation.is_significant:
            yield self._rotations(analysis.rotated)
        if self._has_rough_decay():
            yield "On so many qubits, decay is taken to act after the evolution, not during it."
        lengths = analysis.problem.table.settings.lengths
        if analysis.problem.offset_at_zero:
            yield "The time offset also acts at time 0, as a pulse's edges would."
        if analysis.step and (np.ptp(lengths) or not analysis.fitted.parameters[TERMS].units):
            yield self.shown.grid_note(analysis.step)

    def _rotations(self, rotated: Rotated) -> str:
        values, labels = rotated.fit.values[ROTATIONS], rotated.fit.parameters[ROTATIONS].labels
        clearest = np.argmax(np.abs(values) / rotated.fit.shot_noise(ROTATIONS))
        found = f"{labels[clearest]} is {2 * values[clearest]:.2g} radians"
        if rotated.other_frame:
            found += ", or else the preparation is rotated as much"
        if not self._analysis.problem.rotations:
            ending = "The values take the pulses as exact, and the error bars allow for it."
        elif rotated.other_frame:
            ending = "The values take the preparation as exact, and the error bars allow for both."
        else:
            ending = "The fit allows for it."
        return f"The pulses that prepare or measure seem to be off: {found}. {ending}"

    def _misfit(self) -> str:
        cause = cause_of_misfit(self.shown, self._has_rough_decay())
        return (
            f"The fit is poor ({self._analysis.fitted.goodness}), so its error bars are widened "
            f"and may still not hold. {cause}"
        )

    def _listed(self, fit: Fit, names: list[str] | None = None) -> str:
        """The terms of another fit, or these figures of it."""
        values = self.shown.figures(fit)
        if names is None:
            values = dict(zip(fit.parameters[TERMS].labels, self.shown.terms(fit), strict=True))
        shown = []
        for name in names or values:
            # Enough digits to tell it from a value that lies a few error bars away.
            ratio = abs(values[name]) / (self.shown.error_bars.get(name) or math.inf)
            digits = max(4, math.ceil(math.log10(ratio + 1)))
            shown.append(f"{name} = {values[name]:.{digits}g}")
        return listing(shown, 8)

    def _relabelling(self) -> str:
        found, goodness = self._analysis.relabelled, self._analysis.fitted.goodness
        assert found is not None
        if found.is_better:
            lead = f"The fit is poor ({goodness}). " if goodness.is_poor else ""
            how = f"{lead}The likely cause is that {found.fault}. Read that way, they fit"
        else:
            how = (
                f"It may be that {found.fault}: as they stand, they need a fast alias or a long "
                "time offset. Read the other way, they fit as well"
            )
        parts = [
            f"{how} ({found.fit.goodness}), with {self._listed(found.fit)}.",
            self.shown.contradiction(),
            f"The values shown are for the table as it stands. {found.remedy}",
        ]
        return " ".join(filter(None, parts))

    def _faster_alias(self) -> str:
        analysis, faster = self._analysis, self._analysis.faster[0]
        is_better = faster.log_likelihood > analysis.fitted.log_likelihood + 1
        how = "fits better" if is_better else "fits as well, and needs no time offset"
        return (
            f"The result may be the slow alias of a faster evolution: {self._listed(faster)} {how}"
            ". The error bars do not cover it. Add times off the grid, or choose with `guess`."
        )

    def _differences(self) -> tuple[np.ndarray, np.ndarray]:
        """By degenerate solution and figure: whether it differs, and whether only in sign."""
        shown = self.shown
        own, error_bars = (
            list(x.values()) for x in (shown.figures(self._analysis.fitted), shown.error_bars)
        )
        others = np.array([list(shown.figures(x).values()) for x in self._analysis.degenerate])
        allowed = 2 * np.array(error_bars)
        return np.abs(others - own) > allowed, np.abs(others + own) <= allowed

    def _differing(self) -> list[str]:
        differs, _ = self._differences()
        return np.array(list(self.shown.error_bars))[differs.any(axis=0)].tolist()

    def _is_settled_by_guess(self) -> bool:
        """Whether only signs are open, each of which the user gave. A Hamiltonian's still warn."""
        guess, labels = self._analysis.problem.guessed(), self._analysis.determined.labels
        if guess is None or not self._analysis.fitted.parameters[TERMS].units:
            return False
        differs, is_mirrored = self._differences()
        named = {label for label, value in zip(labels, guess, strict=True) if not np.isnan(value)}
        return bool(np.all(is_mirrored | ~differs)) and named.issuperset(self._differing())

    def _ambiguity(self) -> str:
        differs, is_mirrored = self._differences()
        names = listing(self._differing(), 12)
        first = np.array(list(self.shown.error_bars))[differs[0]].tolist()
        example = self._listed(self._analysis.degenerate[0], first)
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
        """Parameters that ended at a bound."""
        fitted = self._analysis.fitted
        terms, group = fitted.values[TERMS], fitted.parameters[TERMS]
        is_bounded = (terms <= group.each("low")) | (terms >= group.each("high"))
        if is_bounded.any():
            names = listing(np.array(group.labels)[is_bounded].tolist())
            yield f"The fit ended at the bounds of {names}, and may lie beyond. Widen `bounds`."
        names_of = {
            READ_1_FOR_0: "readout error",
            READ_0_FOR_1: "readout error",
            OFFSET: "time offset",
        }
        for name in filter(fitted.parameters.has, names_of):
            if name == OFFSET and self._analysis.problem.rotations:
                # A rotation takes up what the offset cannot.
                continue
            group = fitted.parameters[name]
            is_seen = fitted.shot_noise(name) < group.each("spread") / 4
            if np.any(is_seen & (np.abs(fitted.values[name]) >= group.each("high"))):
                yield (
                    f"The {names_of[name]} is at the largest value that the fit allows, so the "
                    f"{self.shown.noun}s may be off. Check the table's times, and that 0 is the "
                    "eigenvalue +1."
                )
                return

    def _has_rough_decay(self) -> bool:
        values = self._analysis.fitted.values
        if not self._analysis.priced.approximates_decay or RELAXATION not in values:
            return False
        return bool(decay_rates(values).mean() > _NOTABLE_DECAY)
