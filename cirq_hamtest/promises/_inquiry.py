"""Finds the cause, once counts have shown that a box breaks its promise."""

from collections.abc import Sequence

import numpy as np

from cirq_hamtest.analysis.promises._causes import Cause
from cirq_hamtest.analysis.promises._diagnosis import diagnose
from cirq_hamtest.analysis.promises._growth import Loss
from cirq_hamtest.execution._rounds import Rounds, as_check
from cirq_hamtest.promises._clock import Clock
from cirq_hamtest.promises._frames import Frame, syndromes

CAUSE = "the cause of a broken promise"
_TIMES = 9
_SHORTEST, _LONGEST = 0.01, 1.3
# More than would give this many changed shots at the shortest time sharpen nothing.
_ENOUGH_EVENTS = 300


def inquire(
    clock: Clock,
    frames: Sequence[Frame],
    tau: float,
    shots: int,
    suspects: Sequence[Cause],
    *,
    allows_decay: bool = False,
) -> Rounds[tuple[Cause, ...]]:
    """Measures the bare box at many times around `tau`. Returns the causes that this shows."""
    wanted = np.geomspace(min(_SHORTEST, tau / 6), min(_LONGEST, 40 * tau), _TIMES)
    taus = np.unique([clock.at_most(time) for time in wanted])
    # Short times change few shots, and the reference is subtracted from them all.
    weights = np.r_[taus[0], taus] ** -0.5
    total = min(shots, _ENOUGH_EVENTS / taus[0] ** 2 * weights.sum() / weights[0])
    each = (total * weights / weights.sum() / len(frames)).astype(int)
    if not each.all():
        return ()
    evolutions = [[clock.box.evolve(clock.time(time))] for time in (0, *taus)]
    batches = yield from as_check("cause", CAUSE, syndromes(frames, evolutions, each.tolist()))
    if batches is None:
        return ()
    reference, *losses = map(Loss, (0, *taus), batches)
    return diagnose(losses, reference, suspects, allows_decay)
