"""The schedule: what happens between preparation and measurement in each row of the counts."""

from collections.abc import Callable, Iterator, Sequence
from typing import Union

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.models._parameter_map import BoundMap, ParameterMap
from cirq_hamtest.models._parameters import Group, Parameters
from cirq_hamtest.models._system import System

# An evolution of length t > 0 acts for t plus this.
OFFSET = "time offset"


def offset_group(reach: float) -> Group:
    return Group(OFFSET, ("",), low=-reach, high=reach, spread=reach)


@attrs.frozen
class RowTime:
    """A duration that is each row's own time, plus the time offset if the model has one.

    Attributes:
        offset_at_zero: Whether the offset also acts at time 0, as when a pulse's edges remain.
        offset: If given, the offset is this factor times the parameter with this label.
    """

    offset_at_zero: bool = False
    offset: tuple[float, str] | None = None


@attrs.frozen(eq=False)
class Segment:
    """Evolution under constant coefficients c: exp(duration sum_k c_k G_k)."""

    coefficients: ParameterMap
    duration: float | RowTime = 1.0


@attrs.frozen(eq=False)
class FixedGate:
    """A known channel on the whole system. A unitary has one Kraus operator."""

    kraus: tuple[np.ndarray, ...]


@attrs.frozen(eq=False)
class Repeat:
    """Some steps, `count` times over."""

    steps: tuple["Step", ...]
    count: int


@attrs.frozen(eq=False, kw_only=True)
class Train:
    """A long sequence that differs from row to row and need not repeat, written as a table.

    Each step is one of a few channels. Before each step, and after the last, every level of the
    system takes a phase. That serves for all that is diagonal: Z gates, the axis of a pulse, the
    qubits' frames, detuning and drift.

    Attributes:
        channels: The steps of each.
        slots: Shape (slots, rows): an index into the channels for each row.
        order: Shape (steps,): the slot of each step.
        gaps: Shape (steps + 1, rows): the kind of each gap, which sets its phases.
        angles: Shape (kinds, levels): each level is multiplied by exp(-i angle).
        phases: Segments of diagonal terms, each with its duration in each kind of gap.
    """

    channels: tuple["Steps", ...]
    slots: np.ndarray
    order: np.ndarray
    gaps: np.ndarray
    angles: np.ndarray
    phases: tuple[tuple[Union[Segment, "BoundSegment"], np.ndarray], ...]

    @classmethod
    def of(
        cls,
        channels: Sequence["Steps"],
        slots: np.ndarray,
        order: np.ndarray,
        angles: np.ndarray,
        phases: Sequence[tuple[Segment, np.ndarray]],
    ) -> "Train":
        """From angles and durations for each gap and row. Those that are alike become one kind."""
        columns = [*np.moveaxis(angles, -1, 0), *(durations for _, durations in phases)]
        # Rows of numbers are slow to sort, and no two have the same sum under random weights.
        weights = np.random.default_rng(0).uniform(1, 2, len(columns))
        keys = sum(weight * column for weight, column in zip(weights, columns, strict=True))
        _, examples, kinds = np.unique(np.ravel(keys), return_index=True, return_inverse=True)
        return cls(
            channels=tuple(channels),
            slots=slots,
            order=order,
            gaps=kinds.reshape(angles.shape[:2]),
            angles=angles.reshape(-1, angles.shape[2])[examples],
            phases=tuple((segment, durations.ravel()[examples]) for segment, durations in phases),
        )


Step = Union[Segment, FixedGate, Repeat, Train, "BoundSegment"]
Steps = tuple[Step, ...]
# The steps of every row, or a function that lists those of each row. Rows that run the same
# segments and gates should share those objects, which are then worked out once.
Schedule = Steps | Callable[[Settings], Sequence[Steps]]


@attrs.frozen(eq=False)
class BoundSegment:
    """A segment for one model, and one value of each control.

    Attributes:
        offset: The column of the time offset; empty if there is none.
        offset_units: The offset is the first of these, plus the second times that column's value.
    """

    map: BoundMap
    duration: float | RowTime
    offset: np.ndarray
    offset_units: tuple[float, float] = (0.0, 1.0)

    def durations(self, vector: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How long it acts in rows of these times, and the derivative of that by the offset."""
        if not isinstance(self.duration, RowTime):
            return np.full(len(times), self.duration), np.zeros(len(times))
        if not len(self.offset):
            return times, np.zeros(len(times))
        origin, unit = self.offset_units
        shifted = times + (origin + unit * vector[self.offset])
        is_shifted = (shifted > 0) & ((times > 0) | self.duration.offset_at_zero)
        return shifted * is_shifted, unit * is_shifted


def segments(steps: Steps, count: int = 1) -> Iterator[tuple[BoundSegment, int]]:
    """Each segment among the steps, and how often it runs."""
    for step in steps:
        if isinstance(step, Repeat):
            yield from segments(step.steps, count * step.count)
        elif isinstance(step, BoundSegment):
            yield step, count


@attrs.frozen(eq=False)
class RowSteps:
    """A bound schedule for some rows.

    Attributes:
        distinct: The distinct sequences of steps.
        of_rows: Shape (rows,): the index of each row's sequence.
    """

    distinct: list[Steps]
    of_rows: np.ndarray


class Binder:
    """Binds a schedule to a model's parameters, and to the controls of each row.

    A control is a column of the settings that a parameter map names, such as a pulse's amplitude,
    or when the row was measured.

    Args:
        before: Steps that precede every row's own, but for fixed gates that prepare its state.
        after: Steps that follow them, but for fixed gates that choose the measured basis.

    Attributes:
        segments: All that were bound so far.
    """

    def __init__(
        self,
        schedule: Schedule,
        system: System,
        parameters: Parameters,
        before: Steps,
        after: Steps,
    ) -> None:
        self._schedule, self._before, self._after = schedule, before, after
        self._system, self._parameters = system, parameters
        self.segments: dict[tuple[Segment, tuple[float, ...]], BoundSegment] = {}
        self._controls: dict[Segment, list[str]] = {}
        self._known: dict[tuple[Steps, tuple[tuple[str, float], ...]], Steps] = {}

    def bind(self, settings: Settings) -> RowSteps:
        if callable(self._schedule):
            numbers: dict[Steps, int] = {}
            kinds = np.array(
                [numbers.setdefault(s, len(numbers)) for s in self._schedule(settings)]
            )
            unbound = list(numbers)
        else:
            kinds, unbound = np.zeros(len(settings), int), [self._schedule]
        whole = list(map(self._with_ends, unbound))
        names = sorted({name for steps in whole for name in self._controls_in(steps)})
        if not names:
            return RowSteps([self._bound(steps, {}) for steps in whole], kinds)
        keys = np.c_[kinds, np.transpose([_control(settings, name) for name in names])]
        distinct, of_rows = np.unique(keys, axis=0, return_inverse=True)
        sequences = [
            self._bound(whole[int(kind)], dict(zip(names, values, strict=True)))
            for kind, *values in distinct.tolist()
        ]
        return RowSteps(sequences, of_rows.ravel())

    def _with_ends(self, steps: Steps) -> Steps:
        if not self._before and not self._after:
            return steps
        inner = [place for place, step in enumerate(steps) if not isinstance(step, FixedGate)]
        start, end = (inner[0], inner[-1] + 1) if inner else (0, len(steps))
        return (*steps[:start], *self._before, *steps[start:end], *self._after, *steps[end:])

    def _controls_in(self, steps: Steps) -> Iterator[str]:
        for step in steps:
            if isinstance(step, Repeat):
                yield from self._controls_in(step.steps)
            elif isinstance(step, Train):
                for own in *step.channels, tuple(segment for segment, _ in step.phases):
                    yield from self._controls_in(own)
            elif isinstance(step, Segment):
                if step not in self._controls:
                    self._controls[step] = step.coefficients.controls(self._parameters)
                yield from self._controls[step]

    def _bound(self, steps: Steps, controls: dict[str, float]) -> Steps:
        key = steps, tuple(controls.items())
        if key not in self._known:
            self._known[key] = self._newly_bound(steps, controls)
        return self._known[key]

    def _newly_bound(self, steps: Steps, controls: dict[str, float]) -> Steps:
        found: list[Step] = []
        for step in steps:
            if isinstance(step, Repeat):
                step = Repeat(self._bound(step.steps, controls), step.count)
            elif isinstance(step, Train):
                step = self._train(step, controls)
            elif isinstance(step, Segment):
                step = self._segment(step, controls)
            found.append(step)
        return tuple(found)

    def _train(self, train: Train, controls: dict[str, float]) -> Train:
        channels = tuple(self._bound(steps, controls) for steps in train.channels)
        phases = tuple(
            (self._segment(segment, controls), durations)
            for segment, durations in train.phases
            if isinstance(segment, Segment)
        )
        return attrs.evolve(train, channels=channels, phases=phases)

    def _segment(self, segment: Segment, controls: dict[str, float]) -> BoundSegment:
        key = segment, tuple(controls[name] for name in self._controls[segment])
        if key not in self.segments:
            bound = segment.coefficients.bind(self._system, self._parameters, controls)
            self.segments[key] = BoundSegment(bound, segment.duration, *self._offset(segment))
        return self.segments[key]

    def _offset(self, segment: Segment) -> tuple[np.ndarray, tuple[float, float]]:
        duration, parameters = segment.duration, self._parameters
        if isinstance(duration, RowTime) and duration.offset:
            factor, label = duration.offset
            found = parameters.find(label)
            assert found is not None
            column, origin, unit = found
            return np.array([column]), (factor * origin, factor * unit)
        if isinstance(duration, RowTime) and parameters.has(OFFSET):
            return parameters.indices(OFFSET), (0.0, 1.0)
        return np.zeros(0, int), (0.0, 1.0)


def _control(settings: Settings, name: str) -> np.ndarray:
    if name not in settings.controls:
        raise ValueError(
            f"The symbol {name!r} is neither a parameter of the model nor a control of the counts. "
            "Add it to one of them."
        )
    return settings.controls[name]
