"""Running on a processor."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import cirq
import cirq_google

from cirq_hamtest import _checks
from cirq_hamtest.samplers._base import (
    Delivery,
    HistogramSampler,
    HistogramSource,
    Request,
    SweepPoint,
    sweep_points,
)
from cirq_hamtest.samplers.devices import _default_service
from cirq_hamtest.samplers.devices._default_service import MAX_DURATION
from cirq_hamtest.samplers.devices._processor import Processor
from cirq_hamtest.samplers.devices._virtual import VirtualEngine
from cirq_hamtest.samplers.devices.sending import _links
from cirq_hamtest.samplers.devices.sending._pending_jobs import RetryPolicy
from cirq_hamtest.samplers.devices.sending._service import Options
from cirq_hamtest.samplers.devices.vendors._detection import vendor_of


class DeviceSampler(HistogramSampler):
    """Runs circuits on a device through its sampler, leaving the box's operations as they are.

    Our own gates are compiled to native ones, each ancilla is placed beside its partner, and
    distant gates are routed so that every qubit is back in place for the box. An operation of the
    box that the device accepts passes untouched, with its tags; any other, such as a simulated
    evolution, is compiled on its own. Circuits are validated and timed before anything is sent, and
    share jobs within the service's limits. A job that times out on Engine is fetched by its name.
    Failed, throttled and short jobs are retried for just the missing shots, if that can help.

    Args:
        sampler: The device's sampler: any `cirq.Sampler`.
        device: The `cirq.Device` that it runs. The samplers of Engine, AQT, IonQ and Pasqal need
            none. On Engine, only the qubits and couplers of the sampler's configuration are used.
        gateset: What to compile to. By default the device's first target gateset; if it names
            none, gates that it is found to accept.
        retries: How often in a row a job may fail before the run stops.
        backoff: Seconds before the first retry. Each further one waits twice as long, up to 60.
        max_duration: The longest that a circuit may last, by the device's gate durations: a
            `cirq.Duration`, nanoseconds, or None for no limit. A longer circuit is refused; but if
            this is left out and the sampler is a simulator, it runs with a warning. The default
            is Google's, and holds for no device that lists no durations or has a longer gate.
        circuits_per_job: The most that share a job. By default the sampler's `jobs_per_batch`; if
            that is 1, then 500 on Engine. A job of AQT, IonQ or Pasqal always holds one.
        max_repetitions: The most shots that a job asks of one circuit. By default the service's
            own limit.
        name: The processor's, for results and journals. A `ProcessorSampler` knows its own.
    """

    chunk_shots: int = 1_000_000

    def __init__(
        self,
        sampler: cirq.Sampler,
        device: cirq.Device | None = None,
        *,
        gateset: cirq.CompilationTargetGateset | None = None,
        retries: int = 5,
        backoff: float = 1.0,
        max_duration: cirq.Duration | float | None = MAX_DURATION,
        circuits_per_job: int | None = None,
        max_repetitions: int | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(sampler, cirq.Sampler) or not isinstance(device, cirq.Device | None):
            raise TypeError(
                f"Got a {type(sampler).__name__} and a {type(device).__name__}. Pass a "
                "cirq.Sampler and a cirq.Device: processor.get_sampler() and "
                "processor.get_device()."
            )
        if not isinstance(name, str | None):
            raise TypeError(f"name is {name!r}, which is not text. Pass the processor's name.")
        if circuits_per_job is not None:
            circuits_per_job = _checks.counting("circuits_per_job", circuits_per_job)
        options = Options(
            device=device, gateset=gateset, circuits_per_job=circuits_per_job, name=name
        )
        service = (vendor_of(sampler) or _default_service.service)(sampler, options)
        if max_repetitions is not None:
            most = _checks.counting("max_repetitions", max_repetitions)
            service.link.max_shots = min(most, _links.Link.max_shots)
        if service.link.max_shots < self.chunk_shots:
            # The runner then gives every circuit its first job before any gets its second.
            self.chunk_shots = service.link.max_shots
        if max_duration is MAX_DURATION and not service.is_like_googles:
            max_duration = None
        super().__init__(service.seed)
        self._processor = Processor(
            sampler=sampler,
            link=service.link,
            target=service.target,
            name=service.name,
            description=service.description,
            retry_policy=RetryPolicy(
                _checks.whole("retries", retries), _checks.non_negative("backoff", backoff)
            ),
            max_nanos=_nanos(max_duration),
            is_limit_soft=max_duration is MAX_DURATION and _is_simulator(sampler),
        )

    @classmethod
    def virtual(
        cls,
        name: str,
        seed: int | None = None,
        ideal_evolution: bool = False,
        *,
        max_duration: cirq.Duration | float | None = MAX_DURATION,
    ) -> "DeviceSampler":
        """Returns a sampler for Google's virtual engine, with the processor's published noise.

        Args:
            name: "willow_pink", "weber" or "rainbow".
            seed: Makes the shots repeatable.
            ideal_evolution: Keeps each evolution, the box's and our `EvolutionGate`s, as one
                noiseless gate that stands for an analog block, and takes no time. Preparation and
                readout stay noisy.
            max_duration: A longer circuit is refused. If this is left out, a protocol keeps within
                40 us where it can, and any longer circuit runs with a warning.
        """
        engine = VirtualEngine(name, seed, bool(ideal_evolution))
        return cls(
            engine, engine.device, gateset=engine.gateset, retries=0, max_duration=max_duration
        )

    @property
    def source_names(self) -> tuple[str, ...]:
        return (self._processor.description,)

    @property
    def device(self) -> cirq.Device:
        """The device that circuits are compiled for."""
        return self._processor.target.device

    def compile(self, circuit: cirq.AbstractCircuit) -> cirq.Circuit:
        """Returns the validated circuit that would be sent.

        Raises:
            ValueError: The circuit does not fit the device, the service's limits or `max_duration`.
        """
        return self._processor.compile(circuit).circuit.copy()

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        self._processor.check(circuit)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """Samples the circuit at each point of the sweep. The shots come in random order."""
        return self._run_together(list(sweep_points(program, params, repetitions)))

    def run_batch(self, programs: Any, params_list: Any = None, repetitions: Any = 1) -> Any:
        """As for any sampler, but checks every circuit first, and lets them share jobs."""
        sweeps = self._sweeps(programs, params_list, repetitions)
        return _regrouped(self._run_together(list(itertools.chain(*sweeps))), sweeps)

    async def run_sweep_async(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        """As `run_sweep`. Other tasks run while its jobs are under way."""
        return await self._run_together_async(list(sweep_points(program, params, repetitions)))

    async def run_batch_async(
        self, programs: Any, params_list: Any = None, repetitions: Any = 1
    ) -> Any:
        """As `run_batch`. Other tasks run while its jobs are under way."""
        sweeps = self._sweeps(programs, params_list, repetitions)
        return _regrouped(await self._run_together_async(list(itertools.chain(*sweeps))), sweeps)

    def _sweeps(self, programs: Any, params_list: Any, repetitions: Any) -> list[list[SweepPoint]]:
        params_list, repetitions = self._normalize_batch_args(programs, params_list, repetitions)
        return [list(points) for points in map(sweep_points, programs, params_list, repetitions)]

    async def _run_together_async(self, points: list[SweepPoint]) -> list[cirq.Result]:
        deliveries = await self._processor.collect(self._requests(points), self._seed_of)
        return self._results(points, deliveries)

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        return self._processor.deliver(requests, self._seed_of)

    def _seed_of(self, request: Request) -> int:
        return int(self._generator(request).integers(2**62))


def knows_its_device(sampler: cirq.Sampler) -> bool:
    return isinstance(sampler, cirq_google.ProcessorSampler) or vendor_of(sampler) is not None


def processor_of(source: HistogramSource) -> Processor | None:
    return source._processor if isinstance(source, DeviceSampler) else None


def _regrouped(results: list[cirq.Result], sweeps: list[list[SweepPoint]]) -> list[Any]:
    remaining = iter(results)
    return [[next(remaining) for _ in sweep] for sweep in sweeps]


def _is_simulator(sampler: cirq.Sampler) -> bool:
    """A sampler of unknown kind may lead to hardware."""
    if isinstance(sampler, DeviceSampler):
        return _is_simulator(sampler._processor.sampler)
    is_local = isinstance(sampler, VirtualEngine | HistogramSampler | cirq.SimulatesSamples)
    return is_local or _links.is_simulated(sampler)


def _nanos(duration: cirq.Duration | float | None) -> float:
    if duration is None or duration == math.inf:
        return math.inf
    nanos = duration.total_nanos() if isinstance(duration, cirq.Duration) else duration
    return _checks.positive("max_duration", nanos)
