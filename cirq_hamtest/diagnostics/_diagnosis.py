"""Names the cause of a misfit, by comparing a model with larger ones in which it is nested.

Each larger model lifts one assumption. It is a cause if it lowers chi-square by more than chance
would, and removes the misfit. If none does, the cause is not known, and the user is told just that.
"""

from collections.abc import Sequence

import attrs
from scipy import special

from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.fitting._fit import Fit
from cirq_hamtest.fitting._goodness import Goodness

# The chance that a sound box is given a cause, by one larger model. A run tries a few.
FALSE_CAUSE = 1e-4
# In chi-square, for one parameter: what chance exceeds so rarely, and what separates two causes. A
# lead of 3 makes one 4.5 times as likely as the other.
SIGNIFICANT, _TIE = float(special.chdtri(1, FALSE_CAUSE)), 3.0
# Any larger model soaks up a little of any misfit. One that leaves less than this share has a part.
_MOST_LEFT = 0.5


@attrs.frozen(eq=False)
class Explanation:
    """What one larger model makes of the counts.

    Attributes:
        evidence: The fall in chi-square, less what its parameters beyond one would gain by chance.
        share_left: Of the misfit; 0 if the larger model fits.
        fit: The larger model's, if it was fitted.
        detail: What it found, in words.
    """

    cause: Cause
    evidence: float
    share_left: float = 0.0
    fit: Fit | None = None
    detail: str = ""

    @classmethod
    def of_refit(
        cls, cause: Cause, smaller: Fit, larger: Fit, choices: float = 1, detail: str = ""
    ) -> "Explanation":
        """By the likelihood ratio. The larger model is the best of so many `choices`."""
        added = len(larger.parameters) - len(smaller.parameters)
        evidence = evidence_of(larger.gain_over(smaller), added, choices)
        return cls(cause, evidence, share_left(smaller.goodness, larger.goodness), larger, detail)

    @classmethod
    def of_estimate(cls, cause: Cause, standard_errors: float, choices: float = 1) -> "Explanation":
        """By Wald's test, for a parameter that was fitted so many standard errors from 0."""
        return cls(cause, evidence_of(standard_errors**2, 1, choices))

    @classmethod
    def ruled_out(cls, cause: Cause) -> "Explanation":
        return cls(cause, evidence=0.0, share_left=1.0)

    @property
    def is_significant(self) -> bool:
        return self.evidence > SIGNIFICANT


def evidence_of(gain: float, parameters: int, choices: float = 1) -> float:
    """A fall in chi-square, shifted so that it is significant from `SIGNIFICANT` on."""
    return gain - float(special.chdtri(max(parameters, 1), FALSE_CAUSE / choices)) + SIGNIFICANT


def share_left(smaller: Goodness, larger: Goodness) -> float:
    if not larger.is_poor:
        return 0.0
    return larger.excess / smaller.excess if smaller.excess else 1.0


@attrs.frozen(eq=False)
class Diagnosis:
    """The outcome of comparing some larger models.

    Attributes:
        likeliest: The best explanation, and then those that the counts cannot tell from it.
        tried: The causes that were compared.
    """

    likeliest: tuple[Explanation, ...]
    tried: tuple[Cause, ...]

    @property
    def best(self) -> Explanation | None:
        return self.likeliest[0] if self.likeliest else None

    @property
    def causes(self) -> tuple[Cause, ...]:
        return tuple(each.cause for each in self.likeliest)

    @property
    def is_complete(self) -> bool:
        """Whether the best explanation removes all of the misfit."""
        return self.best is not None and not self.best.share_left

    def __str__(self) -> str:
        details = " Or else: ".join(each.detail for each in self.likeliest if each.detail)
        return f"{details} {self.remainder()}".strip()

    def remainder(self) -> str:
        """A sentence on what no explanation accounts for; empty if there is nothing."""
        if self.is_complete:
            return ""
        if self.likeliest:
            return "Something else is amiss as well."
        if not self.tried:
            return "Its cause is not known."
        *first, last = (cause.value for cause in self.tried)
        names = f"{', '.join(first)} or {last}" if first else last
        return f"Allowing for {names} does not remove the misfit, so its cause is not known."


def diagnose(explanations: Sequence[Explanation], significant: float = SIGNIFICANT) -> Diagnosis:
    """Picks the larger model that removes the misfit, or else one that removes most of it.

    Args:
        explanations: The likelier beforehand, the earlier. A near tie goes to the earlier.
        significant: The evidence that shows a cause. Less will do once a check has failed.
    """
    tried = tuple(dict.fromkeys(each.cause for each in explanations))
    complete = [each for each in explanations if not each.share_left]
    partial = [each for each in explanations if 0 < each.share_left < _MOST_LEFT]
    for able in complete, partial:
        if any(each.evidence > significant for each in able):
            merits = {each: each.evidence - _TIE * rank for rank, each in enumerate(able)}
            ranked = sorted(able, key=merits.__getitem__, reverse=True)
            tied = [each for each in ranked if merits[each] >= merits[ranked[0]] - _TIE]
            return Diagnosis(tuple(tied), tried)
    return Diagnosis((), tried)
