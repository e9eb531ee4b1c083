"""What to say of units when a box's bound is too large for its shortest time."""

import math

from cirq_hamtest.boxes._box import Box
from cirq_hamtest.boxes._circuit_box import IdleBox

_RADIANS_A_NANOSECOND_IN_ONE_MHZ = 2 * math.pi / 1_000


def units_advice(box: Box, name: str = "norm_bound") -> str:
    """Sentences to end a refusal with, after a space. `name` is the bound that the protocol uses.

    A bound given as a frequency is the likeliest cause of such a refusal.
    """
    if not isinstance(box, IdleBox):
        return (
            f" Check the units too: {name} and epsilon are in radians for each unit of the box's "
            f"time. If that unit is a nanosecond, 1 MHz is {_RADIANS_A_NANOSECOND_IN_ONE_MHZ:.3g}."
        )
    bound = getattr(box, name)
    return (
        f" Check the units too: an IdleBox takes {name} and epsilon in radians a nanosecond. If "
        f"{name}={bound:g} is in MHz, multiply both by 2π / 1000, which gives "
        f"{name}={bound * _RADIANS_A_NANOSECOND_IN_ONE_MHZ:.3g}."
    )
