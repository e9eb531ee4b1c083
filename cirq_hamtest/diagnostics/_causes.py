"""The ways in which a box breaks its promise, and what to tell the user of each."""

import enum
from collections.abc import Sequence


class Cause(enum.Enum):
    RAMPS = enum.auto()
    BOUND = enum.auto()
    DECAY = enum.auto()
    DETUNING = enum.auto()


def bound_advice(bound: float, is_cycle: bool = False) -> str:
    advice = (
        f"The norm bound {bound:g} is too small. If it is a frequency, in cycles, multiply "
        "norm_bound by 2π."
    )
    if is_cycle:
        advice += " A cycle must be near the identity: LayerLearner takes a bare layer of gates."
    return advice


def explanation(
    causes: Sequence[Cause], bound: float, *, is_cycle: bool, has_min_time: bool, for_decay: str
) -> str:
    """Each cause with its remedy, the likeliest first. `for_decay` is the protocol's own remedy."""
    for_ramps = "Raise min_time" if has_min_time else "Give the box a min_time"
    texts = {
        Cause.RAMPS: (
            "Short pulses do not act in proportion to their length, as when they have ramps. "
            f"{for_ramps}, of at least two ramps; QuenchLearner then fits the lost time."
        ),
        Cause.BOUND: bound_advice(bound, is_cycle),
        Cause.DECAY: f"The box shows decay: it decoheres while it evolves. {for_decay}",
        Cause.DETUNING: (
            "H is wandering from shot to shot, as when a qubit's frequency jumps, so the box has "
            "no single Hamiltonian. Steady it, or raise epsilon above the wandering."
        ),
    }
    return " Or else: ".join(texts[cause] for cause in causes)
