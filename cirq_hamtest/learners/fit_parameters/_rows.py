"""Gathers a sweep's lines into rows: one for each setting and each measurement that was read."""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest.counts._dataset import Kind
from cirq_hamtest.counts._lines import Lines
from cirq_hamtest.files.tables._sweep import SweepTable
from cirq_hamtest.learners.fit_parameters._experiments import Experiments
from cirq_hamtest.learners.fit_parameters._operations import Measurement

_KINDS = {"count": Kind.COUNTS, "probability": Kind.PROBABILITIES, "signal": Kind.SIGNAL}
# The outcomes of all rows: 160 MB.
MAX_OUTCOMES = 20_000_000


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Rows:
    """A sweep's data by row.

    Attributes:
        pairs: For each setting of the `lines`, the number of its experiment and what it read.
        outcomes: For each site, how many outcomes its measurement has.
        signal_units: For each site, the user's signal that counts as 0, and the change for 1.
    """

    lines: Lines
    pairs: list[tuple[int, Measurement]]
    outcomes: tuple[int, ...]
    signal_units: np.ndarray

    @functools.cached_property
    def experiments(self) -> np.ndarray:
        """For each row."""
        return np.array([experiment for experiment, _ in self.pairs])[self.lines.row_settings]

    @functools.cached_property
    def reads(self) -> list[Measurement]:
        """For each row."""
        return [self.pairs[setting][1] for setting in self.lines.row_settings]


def rows_of(data: SweepTable, found: Experiments) -> Rows:
    frame = pd.DataFrame({"experiment": found.of_lines, "key": data.keys or ""})
    settings = frame.groupby(["experiment", "key"]).ngroup().to_numpy()
    first = np.unique(settings, return_index=True)[1].tolist()
    pairs = [(int(found.of_lines[line]), _read(data, found, line)) for line in first]
    reads = [pairs[setting][1] for setting in settings]
    dimensions = [qid.dimension for qid in found.qids]
    values, errors = data.values.astype(float), data.errors
    units = np.tile([0.0, 1.0], (len(dimensions), 1))
    if data.kind == "signal":
        _check_signal(data, reads)
        sites = np.array([read.sites[0] for read in reads])
        for site in np.unique(sites):
            units[site] = values[sites == site].min(), np.ptp(values[sites == site]) or 1
        values = (values - units[sites, 0]) / units[sites, 1]
        errors = None if errors is None else errors / units[sites, 1]
        outcomes, numbers, widths = dimensions, [0] * len(reads), [1] * len(pairs)
    else:
        levels = data.levels([tuple(dimensions[site] for site in read.sites) for read in reads])
        levels = list(map(_as_measured, levels, reads))
        outcomes = _outcomes(levels, reads, dimensions)
        widths = [math.prod(outcomes[site] for site in read.sites) for _, read in pairs]
        _check_size(sum(widths))
        number = functools.cache(lambda own, sites: _number(own, [outcomes[s] for s in sites]))
        numbers = [number(own, read.sites) for own, read in zip(levels, reads, strict=True)]
    # A setting whose counts are all 0 took no shots.
    is_kept = values > 0 if data.kind == "count" else np.ones(len(values), bool)
    lines = Lines(
        kind=_KINDS[data.kind],
        settings=settings[is_kept],
        outcomes=np.array(numbers)[is_kept],
        widths=np.array(widths),
        values=values[is_kept],
        errors=None if data.kind == "count" else errors,
        shots=None if data.kind == "count" else data.shots,
    )
    return Rows(lines=lines, pairs=pairs, outcomes=tuple(outcomes), signal_units=units)


def _read(data: SweepTable, found: Experiments, line: int) -> Measurement:
    """The measurements that a line is about, as one."""
    every = found.measurements[found.of_lines[line]]
    keys = [data.keys[line]] if data.keys else data.measured or dict.fromkeys(m.key for m in every)
    own = [each for key in keys for each in every if each.key == key]
    if not data.keys and not data.measured:
        own = list(every)
    missing = sorted(set(keys) - {each.key for each in every})
    if missing:
        raise ValueError(
            f"{data.place(line)}: the circuit has no measurement with the key {missing[0]!r}. Its "
            f"keys are {_checks.listing([repr(each.key) for each in every])}: use one of those."
        )
    sites = tuple(site for each in own for site in each.sites)
    inverted = tuple(flag for each in own for flag in each.inverted)
    return Measurement(data.keys[line] if data.keys else "", sites, inverted)


def _check_signal(data: SweepTable, reads: Sequence[Measurement]) -> None:
    for line, read in enumerate(reads):
        if len(read.sites) > 1:
            raise ValueError(
                f"{data.place(line)}: a signal is of one site, but the circuit measures "
                f"{len(read.sites)}. Measure it alone, or name its measurement in a column key."
            )
    if not np.ptp(data.values):
        raise ValueError(f"Every signal is {data.values[0]}, so there is nothing to fit.")


def _as_measured(levels: tuple[int, ...], read: Measurement) -> tuple[int, ...]:
    """Before the measurement's `invert_mask`, which exchanges 0 and 1."""
    if not any(read.inverted):
        return levels
    pairs = zip(levels, read.inverted, strict=True)
    return tuple(level ^ (is_inverted and level < 2) for level, is_inverted in pairs)


def _outcomes(
    levels: Sequence[tuple[int, ...]], reads: Sequence[Measurement], dimensions: Sequence[int]
) -> list[int]:
    """A laboratory that never records a level is taken not to tell it from the one below."""
    outcomes = [2] * len(dimensions)
    for own, read in set(zip(levels, reads, strict=True)):
        for level, site in zip(own, read.sites, strict=True):
            outcomes[site] = max(outcomes[site], level + 1)
    return outcomes


def _number(levels: tuple[int, ...], outcomes: Sequence[int]) -> int:
    return int(np.ravel_multi_index(levels, tuple(outcomes)))


def _check_size(outcomes: int) -> None:
    if outcomes > MAX_OUTCOMES:
        raise ValueError(
            f"The data's settings have {outcomes:,} possible outcomes, past the limit of "
            f"{MAX_OUTCOMES:,}. Keep fewer settings."
        )
