"""The ways to a processor: through any sampler, or to Engine, whose jobs have names."""

import copy
import enum
import threading
import uuid
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any, cast

import cirq
import cirq_google
import duet
import numpy as np
from cirq_google.cloud import quantum
from cirq_google.engine import AbstractProcessor, EngineException, EngineProcessor
from cirq_google.engine.engine_validator import MAX_TOTAL_REPETITIONS

from cirq_hamtest.samplers._base import reseeded
from cirq_hamtest.samplers.devices.sending._failures import FailureKind, kind_of

# Engine limits a job's bytes and shots, and not its circuits. This bounds what one failure takes.
ENGINE_CIRCUITS = 500
# Enough to keep a processor's queue fed, and it bounds what an interrupted run leaves under way.
_CONCURRENT_JOBS = 10
_FAILED_STATES = (quantum.ExecutionStatus.State.FAILURE, quantum.ExecutionStatus.State.CANCELLED)
_ENDED_STATES = (*_FAILED_STATES, quantum.ExecutionStatus.State.SUCCESS)
# Seconds of silence on the result stream before Engine is asked about a job. Each further wait is
# twice as long, up to the longest. Without its stream, Cirq's client asks every second.
FIRST_LOOK, _LONGEST_SILENCE = 5.0, 60.0


class JobStatus(enum.Enum):
    ABSENT = "Engine has no such job."
    FAILED = "It has failed, or was cancelled."
    ALIVE = "It waits, runs, or has succeeded."


class QualifiedResult(cirq.ResultDict):
    """A result, with what the user should know about its shots."""

    def __init__(self, records: dict[str, np.ndarray], warnings: tuple[str, ...]) -> None:
        super().__init__(records=records)
        self.warnings = warnings


class Link:
    """Sends a job in one call of a sampler, after which it cannot be found again.

    Attributes:
        circuits_per_job: The most that share a job.
        concurrent_jobs: The most that are under way at once.
        max_shots: The most that a job may ask of one circuit.
    """

    can_fetch = False
    max_shots = MAX_TOTAL_REPETITIONS

    def __init__(self, sampler: cirq.Sampler, circuits_per_job: int) -> None:
        self._sampler = sampler
        self.circuits_per_job = circuits_per_job
        allowed = getattr(sampler, "max_concurrent_jobs", _CONCURRENT_JOBS)
        self.concurrent_jobs = min(_CONCURRENT_JOBS, allowed)

    def new_name(self) -> str:
        return ""

    async def send(
        self, name: str, circuits: list[cirq.Circuit], shots: int, seed: int
    ) -> Sequence[cirq.Result]:
        if isinstance(self._sampler, cirq_google.ProcessorSampler):
            circuits = list(map(_with_moment_tags, circuits))
        results = await reseeded(self._sampler, seed).run_batch_async(circuits, None, shots)
        return [result for sweep in results for result in sweep]

    async def fetch(self, name: str) -> Sequence[cirq.Result] | None:
        """Waits for a job that may have been sent. None if there is no such job."""
        return None

    async def status(self, name: str) -> JobStatus:
        return JobStatus.ABSENT

    def can_send_as(self, name: str) -> bool:
        return False

    def kind_of(self, error: Exception) -> FailureKind:
        return kind_of(error)


class EngineLink(Link):
    """Chooses each job's name before it is sent, so that Engine never runs it twice."""

    can_fetch = True

    def __init__(self, sampler: cirq_google.ProcessorSampler, circuits_per_job: int) -> None:
        super().__init__(sampler, circuits_per_job)
        self._processor = cast(EngineProcessor, sampler.processor)
        self._configuration = _configuration(sampler)

    def new_name(self) -> str:
        unique = f"hamtest-{uuid.uuid4().hex}"
        return f"projects/{self._processor.project_id}/programs/{unique}/jobs/{unique}"

    async def send(
        self, name: str, circuits: list[cirq.Circuit], shots: int, seed: int
    ) -> Sequence[cirq.Result]:
        _, program_id, job_id = _ids(name)
        programs = list(map(_with_moment_tags, circuits))
        job = await self._processor.run_sweep_async(
            programs if len(programs) > 1 else programs[0],
            program_id=program_id,
            job_id=job_id,
            repetitions=shots,
            **self._configuration,
        )
        stream = cast(cirq_google.EngineJob, job)._job_result_future
        if stream is not None and not await self._watch(stream, name):
            results = await self.fetch(name)
            if not stream.done():
                self._leave_the_stream()
            if results is None:
                raise ConnectionError("The result stream is silent, and Engine has no such job.")
            return results
        return await job.results_async()

    async def _watch(self, stream: duet.AwaitableFuture[Any], name: str) -> bool:
        """Waits for the stream's answer. False if the job has ended or is absent without one.

        Cirq's client would wait for ever, whatever its time-out. To cancel its wait cancels the
        job, so that is done only when the run is abandoned.
        """
        silence, was_absent = min(FIRST_LOOK, self._processor.context.timeout or FIRST_LOOK), False
        try:
            while not await _is_done_within(stream, silence):
                state = await self._state(name)
                # At the first look, a large job may still be on its way.
                if state in _ENDED_STATES or (state is None and was_absent):
                    return stream.done()
                silence, was_absent = min(2 * silence, _LONGEST_SILENCE), state is None
        except BaseException as error:
            if not isinstance(error, Exception):
                stream.cancel()
            raise
        return True

    def _leave_the_stream(self) -> None:
        """Later jobs are sent and polled one by one. The user's own client is left as it is."""
        self._processor = copy.copy(self._processor)
        self._processor.context = copy.copy(self._processor.context)
        self._processor.context.enable_streaming = False

    async def fetch(self, name: str) -> Sequence[cirq.Result] | None:
        try:
            return await cirq_google.EngineJob(*_ids(name), self._processor.context).results_async()
        except EngineException as error:
            if error.code == HTTPStatus.NOT_FOUND:
                return None
            raise

    async def status(self, name: str) -> JobStatus:
        state = await self._state(name)
        if state is None:
            return JobStatus.ABSENT
        return JobStatus.FAILED if state in _FAILED_STATES else JobStatus.ALIVE

    async def _state(self, name: str) -> quantum.ExecutionStatus.State | None:
        """None if there is no such job."""
        try:
            job = await self._processor.context.client.get_job_async(*_ids(name), False)
        except EngineException as error:
            if error.code == HTTPStatus.NOT_FOUND:
                return None
            raise
        return job.execution_status.state

    def can_send_as(self, name: str) -> bool:
        project, _, _ = _ids(name)
        return project == self._processor.project_id


async def _is_done_within(future: duet.AwaitableFuture[Any], seconds: float) -> bool:
    """The future is cancelled if the caller is, but not when the time is up."""
    woken: duet.AwaitableFuture[None] = duet.AwaitableFuture()
    future.add_done_callback(lambda _: woken.try_set_result(None))
    timer = threading.Timer(seconds, woken.try_set_result, [None])
    timer.daemon = True
    timer.start()
    try:
        await woken
    finally:
        timer.cancel()
        if woken.cancelled():
            future.cancel()
    return future.done()


def link_to(sampler: cirq.Sampler, circuits_per_job: int | None) -> Link:
    own_batch = getattr(sampler, "_jobs_per_batch", 1)
    if not isinstance(sampler, cirq_google.ProcessorSampler):
        return Link(sampler, circuits_per_job or own_batch)
    if type(sampler) is not cirq_google.ProcessorSampler:
        # A subclass may do more than send, so it is not bypassed. It would split a larger batch
        # into jobs whose shots are all lost if one fails.
        return Link(sampler, min(circuits_per_job or own_batch, own_batch))
    # `get_sampler` offers no `jobs_per_batch`, so its 1 is nobody's choice.
    is_unchosen = own_batch == 1 and isinstance(sampler.processor, AbstractProcessor)
    circuits = circuits_per_job or (ENGINE_CIRCUITS if is_unchosen else own_batch)
    if isinstance(sampler.processor, EngineProcessor):
        return EngineLink(sampler, circuits)
    batching = cirq_google.ProcessorSampler(
        processor=sampler.processor,
        max_concurrent_jobs=sampler.max_concurrent_jobs,
        jobs_per_batch=circuits,
        **_configuration(sampler),
    )
    return Link(batching, circuits)


def processor_id(sampler: cirq.Sampler) -> str:
    """Empty if the sampler does not say."""
    if not isinstance(sampler, cirq_google.ProcessorSampler):
        return ""
    return str(getattr(sampler.processor, "processor_id", ""))


def description(sampler: cirq.Sampler, name: str) -> str:
    """The processor of that name, and the configuration in which the sampler runs it."""
    if not name:
        return f"DeviceSampler({type(sampler).__name__})"
    if not isinstance(sampler, cirq_google.ProcessorSampler):
        return name
    details = []
    if sampler.device_config_name:
        details.append(f"configuration {sampler.device_config_name}")
    if sampler.snapshot_id:
        details.append(f"snapshot {sampler.snapshot_id}")
    elif sampler.run_name:
        details.append(f"run {sampler.run_name}")
    kind = "simulated processor" if is_simulated(sampler) else "Engine processor"
    return f"{kind} {name} ({', '.join(details) or 'default configuration'})"


def is_simulated(sampler: cirq.Sampler) -> bool:
    processor = getattr(sampler, "processor", None)
    return isinstance(processor, cirq_google.engine.SimulatedLocalProcessor)


def _configuration(sampler: cirq_google.ProcessorSampler) -> dict[str, Any]:
    return {
        "run_name": sampler.run_name,
        "snapshot_id": sampler.snapshot_id,
        "device_config_name": sampler.device_config_name,
    }


def _ids(name: str) -> tuple[str, str, str]:
    _, project, _, program, _, job = name.split("/")
    return project, program, job


class _TaggedMoment(cirq.Moment):
    """The serialiser writes equal moments once, and Cirq's are equal whatever their tags."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, cirq.Moment):
            return NotImplemented
        return (self.operations, self.tags) == (other.operations, other.tags)

    def __hash__(self) -> int:
        return hash((self.operations, self.tags))


def _with_moment_tags(circuit: cirq.Circuit) -> cirq.Circuit:
    if not any(moment.tags for moment in circuit):
        return circuit
    moments = (_TaggedMoment(m.operations, tags=m.tags) if m.tags else m for m in circuit)
    return cirq.Circuit.from_moments(*moments, tags=circuit.tags)
