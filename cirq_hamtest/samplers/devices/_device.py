"""Running on a processor."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import cirq

from cirq_hamtest import _checks
from cirq_hamtest.samplers._base import (
    Delivery,
    HistogramSampler,
    HistogramSource,
    Request,
    sweep_points,
)
from cirq_hamtest.samplers.devices._processor import Processor
from cirq_hamtest.samplers.devices._target import Target
from cirq_hamtest.samplers.devices._virtual import PROCESSORS, VirtualEngine
from cirq_hamtest.samplers.devices.sending import _links
from cirq_hamtest.samplers.devices.sending._pending_jobs import RetryPolicy

# Google's guide to its devices gives about this much. This very object marks the default, so that
# a limit of 40 us that the user sets is told apart from it.
MAX_DURATION = cirq.Duration(micros=40)


class DeviceSampler(HistogramSampler):
    """Runs circuits on a device through its sampler, leaving the box's operations as they are.

    Our own gates are compiled to native ones, each ancilla is placed beside its partner, and
    distant gates are routed so that every qubit is back in place for the box. An operation of the
    box that the device accepts passes untouched, with its tags; any other, such as a simulated
    evolution, is compiled on its own. Circuits are validated and timed before anything is sent, and
    share jobs within Engine's limits. A job that times out on Engine is fetched by its name.
    Failed, throttled and short jobs are retried for just the missing shots, if that can help.

    Args:
        sampler: The device's sampler, such as a `cirq_google.ProcessorSampler`.
        device: The `cirq.Device` that it runs.
        gateset: What to compile to. By default the device's first target gateset, or CZ.
        retries: How often in a row a job may fail before the run stops.
        backoff: Seconds before the first retry. Each further one waits twice as long, up to 60.
        max_duration: The longest that a circuit may last, by the device's gate durations: a
            `cirq.Duration`, nanoseconds, or None for no limit. A longer circuit is refused; but if
            this is left out and the sampler is a simulator, it runs with a warning.
        circuits_per_job: The most that share a job. By default the sampler's `jobs_per_batch`; if
            that is 1, then 500 on Engine.
        name: The processor's, for results and journals. A `ProcessorSampler` knows its own.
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
        max_duration: cirq.Duration | float | None = MAX_DURATION,
        circuits_per_job: int | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(sampler, cirq.Sampler) or not isinstance(device, cirq.Device):
            raise TypeError(
                f"Got a {type(sampler).__name__} and a {type(device).__name__}. Pass a "
                "cirq.Sampler and a cirq.Device: processor.get_sampler() and "
                "processor.get_device()."
            )
        if not isinstance(name, str | None):
            raise TypeError(f"name is {name!r}, which is not text. Pass the processor's name.")
        if circuits_per_job is not None:
            circuits_per_job = _checks.counting("circuits_per_job", circuits_per_job)
        name = name or _links.processor_id(sampler)
        if isinstance(sampler, VirtualEngine):
            seed, description = sampler.seed, sampler.description
            (model,) = set(description.split()).intersection(PROCESSORS)
            target = Target(device, gateset, sampler.ideal_evolution, model)
            # It stands for Engine in a forecast of the jobs.
            circuits_per_job = _links.ENGINE_CIRCUITS
        else:
            seed, description = None, _links.description(sampler, name)
            model = _links.processor_id(sampler) if _links.is_simulated(sampler) else ""
            target = Target(device, gateset, model=model)
        super().__init__(seed)
        self._processor = Processor(
            sampler=sampler,
            link=_links.link_to(sampler, circuits_per_job),
            target=target,
            name=name,
            description=description,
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
            ValueError: The circuit does not fit the device, Engine's limits or `max_duration`.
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
        params_list, repetitions = self._normalize_batch_args(programs, params_list, repetitions)
        sweeps = [list(points) for points in map(sweep_points, programs, params_list, repetitions)]
        results = iter(self._run_together(list(itertools.chain(*sweeps))))
        return [[next(results) for _ in sweep] for sweep in sweeps]

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        return self._processor.deliver(requests, self._seed_of)

    def _seed_of(self, request: Request) -> int:
        return int(self._generator(request).integers(2**62))


def processor_of(source: HistogramSource) -> Processor | None:
    return source._processor if isinstance(source, DeviceSampler) else None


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
