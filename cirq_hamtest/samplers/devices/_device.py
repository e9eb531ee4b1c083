"""Running on a processor."""

import itertools
import time
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import cirq
import cirq_google
import duet
from cirq_google.engine import engine_validator

from cirq_hamtest import _checks
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.samplers._base import Delivery, HistogramSampler, Request, reseeded, tally
from cirq_hamtest.samplers.devices import _virtual
from cirq_hamtest.samplers.devices._target import Compiled, Target

_CONCURRENT_JOBS = 10
_LONGEST_WAIT = 60.0
_TRANSIENT_CODES = (408, 429, 500, 502, 503, 504)


@attrs.define
class _Order:
    """A request that is still short of shots."""

    index: int
    request: Request
    compiled: Compiled
    missing: int
    failures: int = 0

    @property
    def shots(self) -> int:
        return min(self.missing, engine_validator.MAX_TOTAL_REPETITIONS)


class DeviceSampler(HistogramSampler):
    """Runs circuits on a device through its sampler, leaving the box's operations as they are.

    Our own gates are compiled to native ones, each ancilla is placed beside its partner, and
    distant gates are routed so that every qubit is back in place for the box. An operation of the
    box that the device accepts passes untouched; any other, such as a simulated evolution, is
    compiled on its own. Circuits are validated before anything is sent, and split within Engine's
    limits. Failed, throttled and short jobs are retried for just the missing shots.

    Args:
        sampler: The device's sampler, such as a `cirq_google.ProcessorSampler`. Circuits share a
            job up to its `jobs_per_batch`.
        device: The `cirq.Device` that it runs.
        gateset: What to compile to. By default the device's first target gateset, or CZ.
        retries: How often in a row a job may fail before the run stops.
        backoff: Seconds before the first retry. Each further one waits twice as long, up to 60.
    """

    chunk_shots = 1_000_000

    def __init__(
        self,
        sampler: cirq.Sampler,
        device: cirq.Device,
        *,
        gateset: cirq.CompilationTargetGateset | None = None,
        retries: int = 5,
        backoff: float = 1.0,
    ) -> None:
        if not isinstance(sampler, cirq.Sampler) or not isinstance(device, cirq.Device):
            raise TypeError(
                f"Got a {type(sampler).__name__} and a {type(device).__name__}. Pass a "
                "cirq.Sampler and a cirq.Device: processor.get_sampler() and "
                "processor.get_device()."
            )
        virtual = sampler if isinstance(sampler, _virtual.VirtualEngine) else None
        super().__init__(virtual.seed if virtual else None)
        self._sampler = sampler
        self._name = virtual.description if virtual else f"DeviceSampler({type(sampler).__name__})"
        self._target = Target(device, gateset, ideal=bool(virtual and virtual.ideal_evolution))
        self._retries = _checks.whole("retries", retries)
        self._backoff = _checks.non_negative("backoff", backoff)

    @classmethod
    def virtual(
        cls, name: str, seed: int | None = None, ideal_evolution: bool = False
    ) -> "DeviceSampler":
        """Returns a sampler for Google's virtual engine, with the processor's published noise.

        Args:
            name: "willow_pink", "weber" or "rainbow".
            seed: Makes the shots repeatable.
            ideal_evolution: Keeps each evolution, the box's and our `EvolutionGate`s, as one
                noiseless gate that stands for an analog block. Preparation and readout stay noisy.
        """
        engine = _virtual.VirtualEngine(name, seed, bool(ideal_evolution))
        return cls(engine, engine.device, gateset=engine.gateset, retries=0)

    @property
    def source_names(self) -> tuple[str, ...]:
        return (self._name,)

    @property
    def device(self) -> cirq.Device:
        """The device that circuits are compiled for."""
        return self._target.device

    def compile(self, circuit: cirq.AbstractCircuit) -> cirq.Circuit:
        """Returns the validated circuit that would be sent.

        Raises:
            ValueError: The circuit does not fit the device, or Engine's limits.
        """
        return self._target.compile(circuit).circuit.copy()

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        compiled = self._target.compile(circuit).circuit
        if isinstance(self._sampler, _virtual.VirtualEngine):
            self._sampler.check(compiled)

    def run_batch(self, programs: Any, params_list: Any = None, repetitions: Any = 1) -> Any:
        """As for any sampler, but checks every circuit before sending the first."""
        for circuit in programs:
            if not cirq.is_parameterized(circuit):
                self.check(circuit)
        return super().run_batch(programs, params_list, repetitions)

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        orders = [
            _Order(i, r, self._target.compile(r.circuit), r.shots) for i, r in enumerate(requests)
        ]
        while orders:
            jobs = list(itertools.islice(self._jobs(orders), _CONCURRENT_JOBS))
            # Each job catches its own error, or one failure would lose the others' shots.
            outcomes = duet.run(duet.pmap_async, self._attempt, jobs)
            errors: list[tuple[_Order, Exception]] = []
            for job, outcome in zip(jobs, outcomes, strict=True):
                for order, counts in zip(job, outcome, strict=True):
                    if isinstance(counts, Exception):
                        order.failures += 1
                        errors.append((order, counts))
                    else:
                        order.missing, order.failures = order.missing - counts.shots, 0
                        yield Delivery(order.index, counts, self._name)
            if errors:
                self._wait_or_stop(errors)
            orders = [order for order in orders if order.missing]

    def _jobs(self, orders: Sequence[_Order]) -> Iterator[list[_Order]]:
        """Groups circuits into calls that the sampler sends as one job, within Engine's limits."""
        most = getattr(self._sampler, "_jobs_per_batch", 1)
        job: list[_Order] = []
        for order in orders:
            if job and not (
                len(job) < most
                and order.shots == job[0].shots
                and order.shots * (len(job) + 1) <= engine_validator.MAX_TOTAL_REPETITIONS
                and order.compiled.size + sum(o.compiled.size for o in job)
                <= engine_validator.MAX_MESSAGE_SIZE
            ):
                yield job
                job = []
            job.append(order)
        yield job

    async def _attempt(self, job: list[_Order]) -> Sequence[Counts | Exception]:
        seed = int(self._generator(job[0].request).integers(2**62)) + job[0].missing
        circuits = [order.compiled.circuit for order in job]
        try:
            results = await reseeded(self._sampler, seed).run_batch_async(
                circuits, None, job[0].shots
            )
            if len(results) != len(job) or not all(results):
                raise ConnectionError(f"results are missing for a job of {len(job)} circuits")
            return [_received(order, result[0]) for order, result in zip(job, results, strict=True)]
        except Exception as error:
            return [error] * len(job)

    def _wait_or_stop(self, errors: Sequence[tuple[_Order, Exception]]) -> None:
        for order, error in errors:
            if not _is_transient(error):
                raise error
            if order.failures > self._retries:
                raise RuntimeError(
                    f"A job failed {order.failures} times in a row, so the retries ran out. The "
                    f"last error was: {error}. With a journal, running again buys only the missing "
                    "shots."
                ) from error
        failures = max(order.failures for order, _ in errors)
        time.sleep(min(self._backoff * 2 ** min(failures - 1, 20), _LONGEST_WAIT))


def _received(order: _Order, result: cirq.Result) -> Counts | Exception:
    """A short result is kept. An empty or overlong one counts as a failure."""
    if not 0 < result.repetitions <= order.shots:
        return ConnectionError(f"a job for {order.shots:,} shots returned {result.repetitions:,}")
    return tally(order.request.circuit, result)


def _is_transient(error: Exception) -> bool:
    """Engine raises a bare RuntimeError for a failed job, and gives other errors an HTTP code."""
    code = getattr(error, "code", None)
    if code is not None:
        return code in _TRANSIENT_CODES
    kinds = cirq_google.engine.EngineException | ConnectionError | TimeoutError
    return type(error) is RuntimeError or isinstance(error, kinds)
