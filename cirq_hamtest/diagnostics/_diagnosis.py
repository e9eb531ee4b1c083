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
        scope: What was tried, if that is less than the cause's own name says.
        beyond: A sentence on what lay beyond that scope.
    """

    cause: Cause
    evidence: float
    share_left: float = 0.0
    fit: Fit | None = None
    detail: str = ""
    scope: str = ""
    beyond: str = ""

    @classmethod
    def of_refit(
        cls, cause: Cause, smaller: Fit, larger: Fit, choices: float = 1, detail: str = ""
    ) -> "Explanation":
        """By the likelihood ratio. The larger model is the best of so many `choices`."""
        added = len(larger.parameters) - len(smaller.parameters)
        evidence = evidence_of(larger.gain_over(smaller), added, choices)
        return cls(cause, evidence, share_left(smaller.goodness, larger.goodness), larger, detail)

    @classmethod
    def of_estimate(
        cls, cause: Cause, standard_errors: float, larger: Goodness, choices: float = 1
    ) -> "Explanation":
        """By Wald's test, for a parameter that was fitted so many standard errors from 0."""
        removed, left = standard_errors**2 * larger.variance_factor, larger.excess * larger.cells
        share = left / (left + removed) if larger.is_poor and left else float(larger.is_poor)
        return cls(cause, evidence_of(standard_errors**2, 1, choices), share)

    @classmethod
    def ruled_out(cls, cause: Cause) -> "Explanation":
        """For a larger model that was fitted, and did not help. One that was not is left out."""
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
        tried: All that were compared.
    """

    likeliest: tuple[Explanation, ...]
    tried: tuple[Explanation, ...]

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
        beyond = dict.fromkeys(each.beyond for each in self.tried if each.beyond)
        if self.likeliest:
            return " ".join(["Something else is amiss as well.", *beyond])
        if not self.tried:
            return "Its cause is not known."
        *first, last = dict.fromkeys(each.scope or each.cause.value for each in self.tried)
        names = f"{', '.join(first)} or {last}" if first else last
        unknown = f"Allowing for {names} does not explain the misfit, so its cause is not known."
        return " ".join([unknown, *beyond])


def diagnose(explanations: Sequence[Explanation], significant: float = SIGNIFICANT) -> Diagnosis:
    """Picks the larger model that removes the misfit, or else one that removes most of it.

    Args:
        explanations: The likelier beforehand, the earlier. Each place back costs `_TIE`.
        significant: The evidence that shows a cause. Less will do once a check has failed.
    """
    complete = [each for each in explanations if not each.share_left]
    partial = [each for each in explanations if 0 < each.share_left < _MOST_LEFT]
    for able in complete, partial:
        merits = {each: each.evidence - _TIE * rank for rank, each in enumerate(able)}
        ranked = sorted(able, key=merits.__getitem__, reverse=True)
        best = next((each for each in ranked if each.evidence > significant), None)
        if best:
            close = [e for e in ranked if e is not best and merits[e] >= merits[best] - _TIE]
            return Diagnosis((best, *close), tuple(explanations))
    return Diagnosis((), tuple(explanations))
