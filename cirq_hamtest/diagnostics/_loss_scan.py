"""Finds the cause, once a check has shown that a box breaks an assumption."""

import math
from collections.abc import Sequence

import numpy as np

from cirq_hamtest.diagnostics._allowed_times import AllowedTimes
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._frames import Frame, syndromes
from cirq_hamtest.diagnostics._growth import Loss
from cirq_hamtest.diagnostics._loss_curve import causes_of_loss
from cirq_hamtest.execution._rounds import Rounds, as_check

# Results store this text in `skipped_checks`.
CAUSE = "the cause of a broken promise"
# Enough to name any cause that can mislead a learner.
MOST_SHOTS = 200_000
# In units of 1 / norm bound: from where ramps show, to where a sound loss is still rising.
_TIMES = 9
_SHORTEST, _LONGEST = 0.01, 1.3
# More than would give this many changed shots at the shortest time sharpen nothing.
_ENOUGH_EVENTS = 300
_GUESSES = {
    Cause.RAMPS: "ramps (give the box a min_time)",
    Cause.BOUND: "a norm bound that is too small (by 2π, if it is in cycles)",
    Cause.DECAY: "decay",
    # Not "quasi-static detuning", which `rank_of_detuning` would take for a named cause.
    Cause.DETUNING: "an H that changes from shot to shot",
}


def no_cause_shown(suspects: Sequence[Cause]) -> str:
    """What to say of a failed check whose diagnosis found nothing."""
    guesses = ", ".join(_GUESSES[cause] for cause in suspects)
    return (
        f"No cause was shown. The check may have failed because of {guesses}, or a fault that "
        "the diagnosis does not model, such as drift or leakage."
    )


def find_causes(
    clock: AllowedTimes,
    frames: Sequence[Frame],
    tau: float,
    shots: int,
    suspects: Sequence[Cause],
    *,
    allows_decay: bool = False,
) -> Rounds[tuple[Cause, ...]]:
    """Measures the bare box at many times around `tau`. Returns the causes that this shows."""
    # At the norm bound, a tenth of the shots then show about one change.
    shortest = min(max(3 / math.sqrt(max(shots, 1)), _SHORTEST), 5 * _SHORTEST, tau / 6)
    wanted = np.geomspace(shortest, min(_LONGEST, 40 * tau), _TIMES)
    taus = np.unique([clock.at_most(time) for time in wanted])
    # Short times change few shots, so they get more.
    weights = np.r_[taus[len(taus) // 2], taus] ** -0.25
    total = min(shots, _ENOUGH_EVENTS / taus[0] ** 2 * weights.sum() / weights[1])
    each = (total * weights / weights.sum() / len(frames)).astype(int)
    if not each.all():
        return ()
    evolutions = [[clock.box.evolve(clock.time(time))] for time in (0, *taus)]
    batches = yield from as_check("cause", CAUSE, syndromes(frames, evolutions, each.tolist()))
    if batches is None:
        return ()
    reference, *losses = map(Loss, (0, *taus), batches)
    return causes_of_loss(losses, reference, suspects, allows_decay)
