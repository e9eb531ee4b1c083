"""Errors of state preparation and measurement (SPAM), for every propagator."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cirq_hamtest.models._parameter_map import Linear, ParameterMap
from cirq_hamtest.models._parameters import Group, Parameters, Values, site_labels
from cirq_hamtest.models._readout import (
    LevelReadout,
    Readout,
    SignalReadout,
    SiteReadout,
    confusions,
)
from cirq_hamtest.models._schedule import Segment, Steps
from cirq_hamtest.models._system import FIELDS, System
from cirq_hamtest.paulis._labels import LETTERS

# The chance that a site's 0 is read as 1, and that its 1 is read as 0.
READ_1_FOR_0, READ_0_FOR_1 = "p(1|0)", "p(0|1)"
# The same for every pair of outcomes that has one above 1.
LEVEL_ERRORS = "readout errors of higher levels"
# An averaged signal is the offset, plus the scale times the site's mean outcome.
SIGNAL_OFFSET, SIGNAL_SCALE = "signal offset", "signal scale"
# The chance that a site starts in the state opposite to the intended one.
PREPARATION = "preparation error"
# The coefficient h of each `Rotation`.
ROTATIONS = "rotations"

# Above 0, so that an outcome that the ideal evolution forbids keeps a finite log-likelihood.
LEAST_ERROR = 1e-6
# Short of 1/2, where an outcome says nothing of the state.
_MOST_ERROR = 0.4
# A typical device's error of readout, or of preparation.
_TYPICAL_ERROR = 0.02
# A quarter turn of the Bloch vector.
_ROTATION_SPREAD = math.pi / 4
# Signals are given in units of their range. Their scale is larger if no row shows a full swing.
_SIGNAL_SPREAD = 10.0


class Rotation(NamedTuple):
    """exp(-i h P) on one site, after its preparation or before its measurement.

    Attributes:
        axis: The code of the Pauli P.
    """

    is_at_readout: bool
    site: int
    axis: int

    def __str__(self) -> str:
        end = "readout" if self.is_at_readout else "preparation"
        return f"{end}_rotation_{LETTERS[self.axis].lower()}[{self.site}]"


@attrs.frozen(kw_only=True)
class Spam:
    """Which errors of preparation and measurement a model has, on each site.

    In order: the site starts in the opposite state with some chance; it is rotated; the schedule
    runs; it is rotated again; it is measured along its axis; and the outcome is misread with a
    chance that depends on its value.

    Attributes:
        readout_start: Where the fit of each readout error starts.
        readout_bounds: Its lowest and highest value.
        has_preparation_error: Whether that is a parameter.
        rotations: Those that are parameters.
        is_signal: Whether an averaged signal is recorded. Its scale and offset then take the place
            of the readout errors.
    """

    readout_start: float = _TYPICAL_ERROR
    readout_bounds: tuple[float, float] = LEAST_ERROR, _MOST_ERROR
    has_preparation_error: bool = False
    rotations: tuple[Rotation, ...] = ()
    is_signal: bool = False

    def groups(self, system: System) -> list[Group]:
        sites = site_labels(system.num_sites)
        groups = self._readout_groups(system)
        if self.has_preparation_error:
            groups.append(Group(PREPARATION, sites, low=0, high=_MOST_ERROR, spread=_TYPICAL_ERROR))
        if self.rotations:
            groups.append(Group(ROTATIONS, map(str, self.rotations), spread=_ROTATION_SPREAD))
        return groups

    def _readout_groups(self, system: System) -> list[Group]:
        sites, (low, high) = site_labels(system.num_sites), self.readout_bounds
        if self.is_signal:
            return [
                Group(SIGNAL_OFFSET, sites, spread=_SIGNAL_SPREAD),
                Group(SIGNAL_SCALE, sites, start=1.0, spread=_SIGNAL_SPREAD),
            ]
        # A bound below 0 only keeps an estimate normal. No true error lies there.
        spread = (high - max(low, LEAST_ERROR)) / 4
        labels = {READ_1_FOR_0: sites, READ_0_FOR_1: sites, LEVEL_ERRORS: level_errors(system)}
        return [
            Group(name, own, start=self.readout_start, low=low, high=high, spread=spread)
            for name, own in labels.items()
            if own
        ]

    def rotation_steps(self, num_sites: int) -> tuple[Steps, Steps]:
        """The segments before the schedule, and after it."""
        ends = []
        for is_at_readout in False, True:
            weights: dict[str, np.ndarray] = {}
            for member, rotation in enumerate(self.rotations):
                if rotation.is_at_readout == is_at_readout:
                    zeros = np.zeros((num_sites, len(self.rotations)))
                    weights.setdefault(FIELDS[rotation.axis], zeros)[rotation.site, member] = 1
            sources = {name: Linear(ROTATIONS, own) for name, own in weights.items()}
            ends.append((Segment(ParameterMap(sources)),) if sources else ())
        return ends[0], ends[1]

    def readout(
        self, system: System, parameters: Parameters, sites: Sequence[int]
    ) -> Callable[[np.ndarray], Readout]:
        """Of these sites, as a function of the packed vector."""
        if self.is_signal:
            (site,) = sites
            own = np.array([parameters.indices(x)[site] for x in (SIGNAL_OFFSET, SIGNAL_SCALE)])
            return lambda vector: SignalReadout(vector, own)
        binary = np.array([parameters.indices(READ_1_FOR_0), parameters.indices(READ_0_FOR_1)])
        outcomes = [system.outcomes[site] for site in sites]
        if max(outcomes) == 2:
            return lambda vector: SiteReadout(vector, binary, sites)
        owners = np.repeat(range(system.num_sites), [n * (n - 1) - 2 for n in system.outcomes])
        higher = parameters.indices(LEVEL_ERRORS)
        columns = [np.r_[binary[:, site], higher[owners == site]] for site in sites]
        return lambda vector: LevelReadout(vector, columns, outcomes)


def level_errors(system: System) -> tuple[str, ...]:
    """The labels of the `LEVEL_ERRORS`."""
    return tuple(
        f"readout_{true}_as_{read}[{site}]"
        for site, outcomes in enumerate(system.outcomes)
        for read, true in confusions(outcomes)[2:]
    )


def mean_readout_error(values: Values) -> float:
    return float(np.mean([values[READ_1_FOR_0], values[READ_0_FOR_1]]))


def contrasts(values: Values) -> np.ndarray:
    """For each site, the factor by which readout error shrinks a change of its mean outcome."""
    return 1 - values[READ_1_FOR_0] - values[READ_0_FOR_1]
