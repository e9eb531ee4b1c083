"""Samplers that return histograms, so that time and memory need not grow with the shots."""

import abc
import copy
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.gates._query import PADDING, Query

# `run` returns a row for every shot, and refuses to allocate more than this many bytes for them.
MAX_RECORD_BYTES = 2**32


@attrs.frozen
class Ticket:
    """Where a circuit's shots can be fetched.

    Attributes:
        job: Engine's name for the job.
        position: The circuit's, among that job's `circuits`.
        source: The name of what runs the job.
    """

    job: str
    position: int
    circuits: int
    shots: int
    source: str


@attrs.frozen
class Request:
    """Shots that are wanted.

    Attributes:
        label: What an error calls the circuit.
        ticket: For a job that an earlier run sent for these shots.
        on_send: The same for all requests of a call. Before a job that can be fetched is sent, this
            is given a ticket for each request in it, with that request's index.
    """

    circuit: cirq.AbstractCircuit
    shots: int
    seed: int
    label: str = ""
    ticket: Ticket | None = None
    on_send: Callable[[Sequence[tuple[int, Ticket]]], None] | None = None


@attrs.frozen
class Delivery:
    """Some or all of the shots of the request at `index`, and the name of what ran them."""

    index: int
    counts: Counts
    source: str
    warnings: tuple[str, ...] = ()


@attrs.frozen
class SweepPoint:
    """One point of a sweep: the circuit with its symbols resolved."""

    circuit: cirq.AbstractCircuit
    resolver: cirq.ParamResolver
    repetitions: int


class HistogramSource(abc.ABC):
    """What the runner draws counts from. An outcome is all measured bits, in circuit order."""

    chunk_shots: int | None = None

    @property
    def source_names(self) -> tuple[str, ...]:
        """What its deliveries may give as their source."""
        return (type(self).__name__,)

    def check(self, circuit: cirq.AbstractCircuit) -> None:  # noqa: B027
        """Raises a ValueError, before anything is spent, if the circuit cannot run."""

    def draw_seed(self) -> int:
        """A seed for a run that was given none."""
        return int(np.random.default_rng().integers(2**32))

    @abc.abstractmethod
    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        """Yields counts as soon as they exist, until each request has all its shots."""


class HistogramSampler(HistogramSource, cirq.Sampler):
    """A histogram source that is also an ordinary, seedable `cirq.Sampler`."""

    def __init__(self, seed: int | None) -> None:
        self._seed = _checks.seed(seed)
        self._rng = np.random.default_rng(self._seed)

    def draw_seed(self) -> int:
        return int(self._rng.integers(2**32))

    def _generator(self, request: Request) -> np.random.Generator:
        return np.random.default_rng([request.seed, 0 if self._seed is None else self._seed + 1])

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Samples the circuit at each point of the sweep. The shots come in random order."""
        points = sweep_points(program, params, repetitions)
        return [result for point in points for result in self._run_together([point])]

    def _run_together(self, points: Sequence[SweepPoint]) -> list[cirq.Result]:
        """Checks all the circuits, and then asks for them in one call."""
        requests = self._requests(points)
        return self._results(points, self.deliver(requests) if requests else ())

    def _requests(self, points: Sequence[SweepPoint]) -> list[Request]:
        """One for each point that has any repetitions."""
        requests = []
        for number, point in enumerate(points):
            if point.repetitions:
                self.check(point.circuit)
                seed = int(self._rng.integers(2**63))
                requests.append(Request(point.circuit, point.repetitions, seed, str(number)))
        return requests

    def _results(
        self, points: Sequence[SweepPoint], deliveries: Iterable[Delivery]
    ) -> list[cirq.Result]:
        wanted = [number for number, point in enumerate(points) if point.repetitions]
        parts: list[list[Counts]] = [[] for _ in points]
        warnings: dict[str, None] = {}
        for delivery in deliveries:
            parts[wanted[delivery.index]].append(delivery.counts)
            warnings.update(dict.fromkeys(delivery.warnings))
        for message in warnings:
            _checks.warn(message)
        return list(map(self._shuffled, points, parts))

    def _shuffled(self, point: SweepPoint, parts: Sequence[Counts]) -> cirq.Result:
        measured = measurements(point.circuit)
        rows = np.zeros((0, sum(len(operation.qubits) for operation in measured)), np.uint8)
        if parts:
            counts = Counts.total(parts)
            order = np.repeat(np.arange(len(counts.keys)), counts.frequencies)
            self._rng.shuffle(order)
            rows = counts.bits.take(order, axis=0)
        return cirq.ResultDict(params=point.resolver, records=records_of(measured, rows))


def sweep_points(
    program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int
) -> Iterator[SweepPoint]:
    repetitions = _checks.whole("repetitions", repetitions)
    _checks.only_qubits(program)
    for resolver in cirq.to_resolvers(params):
        circuit = cirq.resolve_parameters(program, resolver)
        names = sorted(cirq.parameter_names(circuit))
        if names:
            raise ValueError(f"The symbols {_checks.listing(names)} have no value. Sweep them.")
        circuit = with_top_level_measurements(circuit)
        width = sum(len(operation.qubits) for operation in measurements(circuit))
        if repetitions * (width + 8) > MAX_RECORD_BYTES:
            raise ValueError(
                f"Records of {repetitions:,} shots would pass the limit of 4 GiB. Run fewer at "
                "a time. Protocols are not bound by this, as they use histograms."
            )
        yield SweepPoint(circuit, resolver, repetitions)


def records_of(measured: Sequence[cirq.Operation], rows: np.ndarray) -> dict[str, np.ndarray]:
    columns: dict[str, list[np.ndarray]] = {}
    start = 0
    for operation in measured:
        part = rows[:, start : start + len(operation.qubits)]
        start += len(operation.qubits)
        columns.setdefault(cirq.measurement_key_name(operation), []).append(part.view(np.int8))
    return {key: np.stack(parts, axis=1) for key, parts in columns.items()}


def measurements(circuit: cirq.AbstractCircuit) -> list[cirq.Operation]:
    found = [op for op in circuit.all_operations() if isinstance(op.gate, cirq.MeasurementGate)]
    if not found:
        raise ValueError("The circuit measures nothing. Add cirq.measure.")
    return found


def users_tags(operation: cirq.Operation) -> tuple[Hashable, ...]:
    """All tags but our own marks. Engine is sent them all, so any may change what it does."""
    return tuple(tag for tag in operation.tags if not isinstance(tag, Query) and tag != PADDING)


def with_top_level_measurements(circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
    """Unpacks the operations that hide a measurement, which qsim would silently drop."""

    def is_plain(operation: cirq.Operation) -> bool:
        is_bare = isinstance(operation.gate, cirq.MeasurementGate)
        return is_bare or not cirq.is_measurement(operation)

    if all(map(is_plain, circuit.all_operations())):
        return circuit
    return cirq.Circuit(cirq.decompose(circuit, keep=is_plain))


def tally(circuit: cirq.AbstractCircuit, result: cirq.Result) -> Counts:
    """Turns a plain Cirq result into counts.

    Raises:
        ValueError: The result is not one of this circuit.
    """
    used: dict[str, int] = {}
    columns = []
    for operation in measurements(circuit):
        key = cirq.measurement_key_name(operation)
        used[key] = instance = used.get(key, -1) + 1
        records = result.records.get(key)
        if (
            records is None
            or records.shape[1] <= instance
            or records.shape[2] != len(operation.qubits)
        ):
            raise ValueError(
                f"The result has no measurement {key!r} of {len(operation.qubits)} qubits. "
                "Hand back each circuit's own result, in the order of the circuits."
            )
        columns.append(records[:, instance])
    bits = np.concatenate(columns, axis=1)
    if bits.size and (bits.min() < 0 or bits.max() > 1):
        raise ValueError(
            "The result has outcomes other than 0 and 1. Classify them as qubits first."
        )
    return Counts.of(bits.astype(np.uint8, copy=False))


def reseeded(sampler: cirq.Sampler, seed: int) -> cirq.Sampler:
    """A copy of a Cirq or qsim simulator with its own random stream; other samplers as they are.

    Copies of one simulator in several processes would otherwise all return the same shots.
    """
    if not hasattr(sampler, "_prng"):
        return sampler
    sampler = copy.copy(sampler)
    vars(sampler)["_prng"] = np.random.RandomState(np.random.MT19937(seed))
    return sampler
