"""What a test concludes about one property."""

import enum
import math
from typing import Any

import attrs

from cirq_hamtest._json import Serializable
from cirq_hamtest.paulis._labels import short_label
from cirq_hamtest.properties._supports import Property


class Verdict(enum.StrEnum):
    """A tester's answer. Each compares equal to its string.

    Attributes:
        CLOSE: A distance of epsilon or more is ruled out.
        FAR: A distance of the tolerance or less is ruled out.
        INCONCLUSIVE: Neither is. The finding gives the reason.
    """

    CLOSE = "close"
    FAR = "far"
    INCONCLUSIVE = "inconclusive"

    def __repr__(self) -> str:
        return repr(self.value)


def _pairs(rows: Any) -> tuple[tuple[str, float], ...]:
    return tuple((x, float(size) if isinstance(size, float) else int(size)) for x, size in rows)


def _interval(ends: Any) -> tuple[float, float]:
    return float(ends[0]), math.inf if ends[1] is None else float(ends[1])


@attrs.frozen(kw_only=True)
class Finding(Serializable):
    """What a test concludes about one property.

    Attributes:
        property: What was tested.
        verdict: "close", "far" or "inconclusive". The first two are wrong with probability at most
            `delta`.
        distance: An interval that holds the true distance with probability 1 - `delta`. Each end
            has half of `delta`, so it can reach a little past what the verdict rules out.
            It is (0, inf) when the counts contradict the norm bound.
        violations: The labels of the Paulis that broke the property most often, with their shots.
            From a tester that estimates terms, the largest, with their coefficients.
        reason: Why the verdict is inconclusive; otherwise empty.
        shots_needed: About how many shots would settle an inconclusive verdict, if any would.
        epsilon: The distance that "close" rules out.
        tolerance: The distance that "far" rules out.
        delta: The error probability of this finding.
    """

    property: Property
    verdict: Verdict = attrs.field(converter=Verdict)
    distance: tuple[float, float] = attrs.field(converter=_interval)
    violations: tuple[tuple[str, float], ...] = attrs.field(default=(), converter=_pairs)
    reason: str = ""
    shots_needed: int | None = None
    epsilon: float
    tolerance: float
    delta: float

    def _json_dict_(self) -> dict[str, Any]:
        # JSON has no infinity.
        ends = [end if end < math.inf else None for end in self.distance]
        return {**super()._json_dict_(), "distance": ends}

    def __str__(self) -> str:
        lines = [f"{self.property}: {self.verdict}"]
        if self.verdict == Verdict.CLOSE:
            lines.append(f"A distance of {self.epsilon:g} or more is ruled out.")
        elif self.verdict == Verdict.FAR:
            ruled_out = f"{self.tolerance:g} or less" if self.tolerance else "0"
            lines.append(f"A distance of {ruled_out} is ruled out.")
        else:
            lines.append(self.reason)
        if self.shots_needed:
            lines.append(f"About {self.shots_needed:.2g} shots would settle it.")
        low, high = self.distance
        confidence = f"{100 * (1 - self.delta):.6g}% confidence"
        if (self.verdict == Verdict.CLOSE and high > self.epsilon) or (
            self.verdict == Verdict.FAR and low <= self.tolerance
        ):
            confidence += "; two-sided, so wider than the verdict's one-sided limit"
        if high < math.inf:
            lines.append(f"The distance is between {low:.3g} and {high:.3g} ({confidence}).")
        if any(isinstance(size, float) for _, size in self.violations):
            seen = ", ".join(f"{short_label(x)} ({size:+.3g})" for x, size in self.violations)
            lines.append(f"The largest violating terms are {seen}.")
        elif self.violations:
            seen = ", ".join(f"{short_label(x)} ({count:,})" for x, count in self.violations)
            lines.append(f"Violated most often by {seen}.")
        return "\n  ".join(lines)


@attrs.frozen
class Ruling:
    """A finding before it has units or names."""

    verdict: Verdict
    distance: tuple[float, float]
    reason: str = ""
    shots_needed: int | None = None


def choose(can_close: bool, can_far: bool, looks_close: bool) -> Verdict:
    """Inside the gap both sides may be ruled out. Either verdict is then true: take the nearer."""
    if can_close and (looks_close or not can_far):
        return Verdict.CLOSE
    return Verdict.FAR if can_far else Verdict.INCONCLUSIVE


def contradicted(norm_bound: float, changed: float, allowed: float) -> Ruling:
    """For a share of changed shots that is above what the bound allows."""
    reason = (
        f"The counts contradict the norm bound {norm_bound:g}: {changed:.2%} of the shots changed, "
        f"and it allows {allowed:.2%}. Raise norm_bound, by 2π if it is in cycles, or pass "
        "calibrate=True if there is noise or decay."
    )
    return Ruling(Verdict.INCONCLUSIVE, (0.0, math.inf), reason)
