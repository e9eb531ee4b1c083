"""The kinds of circuit that repeat a layer, and the columns that describe each circuit."""

import enum
from typing import NamedTuple

import attrs

# Controls of shape (rows,): whether any qubit has a pulse that prepares it, and whether any has an
# interleaved gate. A moment that one qubit needs makes all of them wait.
IS_PREPARED, IS_INTERLEAVED = "is prepared", "is interleaved"
# A control of shape (rows, qubits, pulses): the azimuth of each π pulse's axis, in radians.
AZIMUTHS = "azimuths"
# Two clocks, of shape (rows,): the circuits, and the shots, that ran before the middle of each.
CLOCKS = "circuits before", "shots before"

# Up to this depth no error of a fair gate has wrapped, and no weak term has added up.
SHALLOW = 2


class Kind(enum.IntEnum):
    """What comes between the layers."""

    # The same known gates each time, under which errors add up. This is the most sensitive.
    INTERLEAVED = enum.auto()
    # Nothing, so that only the layer's own decay shows.
    BARE = enum.auto()
    # π pulses about X or Y at random, on states and axes that show phases.
    RAMSEY = enum.auto()
    # The same pulses, from states along Z to axes across it, which shows every flip.
    ECHO = enum.auto()
    # Two π pulses whose axes differ by a swept angle, from |11>.
    LEAKAGE = enum.auto()


# A depth and a kind. The stages of one family get more shots together.
Family = tuple[int, Kind]


class Stage(NamedTuple):
    """Circuits that differ only in their states, their axes and their interleaved gates.

    Attributes:
        depth: How often the layer runs.
        layers: How many of those run in a cycle.
        pulses: How many moments of π pulses a cycle has.
    """

    depth: int
    kind: Kind = Kind.INTERLEAVED
    layers: int = 1
    pulses: int = 0

    @property
    def gaps(self) -> tuple[int, ...]:
        """The moments of pulses after each of a cycle's one or two layers."""
        if self.layers == 1:
            return (self.pulses,)
        return (self.pulses - 1, 1) if self.is_echoed else (0, self.pulses)

    @property
    def is_periodic(self) -> bool:
        """Whether all its cycles are alike, so that a resonant term adds up without limit."""
        return not self.pulses

    @property
    def may_resonate(self) -> bool:
        """Whether it is also deep enough for such a term to matter."""
        return self.is_periodic and self.depth > SHALLOW

    @property
    def is_echoed(self) -> bool:
        """Whether each cycle flips the qubits, so that a steady detuning cancels."""
        return self.pulses % 2 == 1

    @property
    def shows_phases(self) -> bool:
        """Whether a Z term changes its outcomes to first order."""
        return self.depth > 0 and self.kind not in (Kind.ECHO, Kind.LEAKAGE)

    @property
    def family(self) -> Family:
        return self.depth, self.kind


@attrs.frozen
class Portion:
    """So many new circuits of one stage, with so many shots each."""

    stage: Stage
    rows: int
    shots: int

    @property
    def total(self) -> int:
        return self.rows * self.shots
