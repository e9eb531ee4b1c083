"""The ways in which a laboratory breaks a protocol's assumptions, and what to say of each."""

import enum
from collections.abc import Sequence

# Opens a reason or a warning, which goes on to name the cause.
FAILED_CHECK = "The box failed a check."
_OR_ELSE = " Or else: "


class Cause(enum.Enum):
    """Each value completes the phrase "allowing for"."""

    RAMPS = "a time offset"
    BOUND = "a larger norm"
    DECAY = "decoherence"
    DETUNING = "quasi-static detuning"
    UNMODELLED_TERM = "further terms"
    TROTTER_ERROR = "Trotter error"
    IGNORED_TIME = "an evolution that ignores its time"
    DRIFT = "terms that change between depths"
    OUTLIERS = "outlying rows"
    EXTRA_NOISE = "noise that is independent between rows"
    ROTATIONS = "rotations at preparation and readout"


def bound_advice(bound: float, is_cycle: bool = False) -> str:
    advice = (
        f"The norm bound {bound:g} is too small. If it is a frequency, in cycles, multiply "
        "norm_bound by 2π."
    )
    if is_cycle:
        advice += (
            " A cycle must be near the identity: LayerLearner takes a bare layer of gates, and "
            "CircuitLearner a circuit of several moments."
        )
    return advice


def explanation(
    causes: Sequence[Cause], bound: float, *, is_cycle: bool, has_min_time: bool, for_decay: str
) -> str:
    """Each fault of a box with its remedy, the likeliest first.

    Args:
        for_decay: The protocol's own remedy for decay.
    """
    for_ramps = "Raise min_time" if has_min_time else "Give the box a min_time"
    texts = {
        Cause.RAMPS: (
            "Short pulses do not act in proportion to their length, as when they have ramps. "
            f"{for_ramps}, of at least two ramps; QuenchLearner then fits the lost time."
        ),
        Cause.BOUND: bound_advice(bound, is_cycle),
        Cause.DECAY: f"The box shows decay: it decoheres while it evolves. {for_decay}",
        Cause.DETUNING: (
            "The box shows quasi-static detuning: H changes from shot to shot, so there is no "
            "single Hamiltonian. Steady it, or raise epsilon above the detuning."
        ),
        Cause.TROTTER_ERROR: (
            "The box shows Trotter error: one long evolution differs from several short ones in a "
            "row, which agree with each other. So it is exp(-iHt) for no single H, and the "
            "commutators of its parts pass for terms. Give one short Trotter step to "
            "CycleBox(step, duration=...), which repeats it. An H that changes during the "
            "evolution, or from pulse to pulse, looks the same."
        ),
        Cause.IGNORED_TIME: (
            "The box's evolve ignores its time: a short evolution does the same as a long one. "
            "Make the operations depend on the time. For a fixed circuit use CycleBox, which "
            "repeats it."
        ),
    }
    return _OR_ELSE.join(texts[cause] for cause in causes)


def rank_of_detuning(message: str) -> int | None:
    """How many causes a message names before quasi-static detuning. None if it does not name it."""
    parts = enumerate(message.split(_OR_ELSE))
    return next((rank for rank, part in parts if Cause.DETUNING.value in part), None)
