"""An in-process stand-in for the service behind cirq-google's own client. It opens no connection.

Everything above the gRPC stub is the library's: `Engine`, `EngineProcessor`, `ProcessorSampler`,
the stream manager, the serialiser, and so every exception that our code sees.
"""

import asyncio
import collections
import functools
import itertools

import attrs
import cirq
import cirq_google
import numpy as np
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import engine_client, engine_validator, util, virtual_engine_factory
from cirq_google.engine.asyncio_executor import AsyncioExecutor
from cirq_google.engine.engine import EngineContext
from google.api_core import exceptions

import cirq_hamtest as ht
from cirq_hamtest.counts._counts import Counts

DEVICE = virtual_engine_factory.create_device_from_processor_id("willow_pink")
SPECIFICATION = util.pack_any(DEVICE.to_proto())
State, Failure = quantum.ExecutionStatus.State, quantum.ExecutionStatus.Failure
StreamCode = quantum.StreamError.Code

# What can befall a job, besides "ok", "held" (it ends on `release`) and any failure's code.
PASSING = (
    "SYSTEM_ERROR",
    "SCHEDULING_EXPIRED",
    "short",  # Half of the shots come back.
    "empty",
    "throttled",  # The stream breaks with 429, and the job is never made.
    "deadline",  # The stream breaks with 504, and the job goes on.
    "unavailable",  # The same with 503, from which the library recovers by itself.
    "stream error",  # The job goes on, and the library polls for it.
    "timeout",  # The same, and the first polling runs out of time.
    "lost",  # The stream breaks with 504 before the job is made.
    "late",  # The same, but the job is made just after it was looked for.
)
# The stream neither answers nor breaks, from then on: with the job made, or without.
SILENT = ("silent", "swallowed")
LASTING = ("INVALID_PROGRAM", "INVALID_RUN_CONTEXT", "CANCELLED", "forbidden")


@attrs.define
class Job:
    """`paid` holds the counts of each circuit, if the job is to succeed."""

    name: str
    fate: str
    selector: object
    circuits: list
    shots: int
    status: object
    result: object = None
    paid: list = attrs.Factory(list)
    is_held: bool = False


class Service:
    """Gives each new job the next of `fates`, and "ok" once they run out.

    Attributes:
        on_call: Is called with the name of each step that a client asks for.
        configurations: The device of each name, or None if it is missing. Others have the chip.
    """

    def __init__(self, fates=(), seed=0, simulate=True):
        self.fates = itertools.chain(fates, itertools.repeat("ok"))
        self.jobs, self.arrivals, self.cancelled = {}, 0, []
        self.on_call = lambda step: None
        self.configurations, self.asked_configurations = {}, []
        self._programs, self._late, self._stubs = {}, {}, []
        self._seed, self._simulate = seed, simulate

    def engine(self, **options):
        self._stubs.append(_Stub(self))
        context = EngineContext(client=_Client(self._stubs[-1]), **options)
        return cirq_google.Engine("project", context=context)

    def processor_sampler(self, processor="chip", configuration=None, **options):
        return self.engine(**options).get_processor(processor).get_sampler(configuration)

    def sampler(self, processor="chip", configuration=None, engine=None, **options):
        sampler = self.processor_sampler(processor, configuration, **(engine or {}))
        return ht.DeviceSampler(sampler, DEVICE, **{"backoff": 0, **options})

    def disconnect(self):
        """No client so far can reach the service any more, as if their process had died."""
        for stub in self._stubs:
            stub.is_connected = False

    def __enter__(self):
        return self

    def __exit__(self, *_):
        """Ends the streams, which the library keeps open for good."""

        async def close():
            await asyncio.sleep(0.02)
            tasks = [task for stub in self._stubs for task in stub.tasks]
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        self.disconnect()
        AsyncioExecutor.instance().submit(close).result()

    def release(self):
        for job in list(self.jobs.values()):
            job.is_held = False

    @property
    def paid_shots(self):
        return sum(counts.shots for job in self.jobs.values() for counts in job.paid)

    def paid_outcomes(self):
        total = collections.Counter()
        for job in self.jobs.values():
            for counts in job.paid:
                total.update(counts.as_mapping())
        return total

    def make(self, program, request, fate):
        assert program.ByteSize() <= engine_validator.MAX_MESSAGE_SIZE
        circuits = _circuits(program.value)
        context = v2.run_context_pb2.RunContext.FromString(request.run_context.value)
        (shots,) = (sweep.repetitions for sweep in context.parameter_sweeps)
        engine_validator.validate_for_engine(circuits, [{}] * len(circuits), shots)
        selector = request.scheduling_config.processor_selector
        job = Job(request.name, fate, selector, circuits, shots, _status(fate))
        job.is_held = fate == "held"
        if job.status.state == State.SUCCESS:
            self._run(job)
        self._programs[job.name.split("/jobs/")[0]] = program
        self.jobs[job.name] = job

    def _run(self, job):
        shots = {"short": (job.shots + 1) // 2, "empty": 0}.get(job.fate, job.shots)
        rng = np.random.default_rng([self._seed, len(self.jobs)])
        message = v2.result_pb2.Result()
        for circuit in job.circuits:
            measured = v2.find_measurements(circuit)
            if self._simulate:
                result = ht.QsimSampler(int(rng.integers(2**31))).run(circuit, repetitions=shots)
            else:
                records = {m.key: rng.integers(2, size=(shots, 1, len(m.qubits))) for m in measured}
                result = cirq.ResultDict(records=records)
            v2.results_to_proto([[result]], measured, out=message)
            if shots:
                bits = np.hstack([result.measurements[m.key] for m in measured])
                job.paid.append(Counts.of(bits.astype(np.uint8)))
        job.result = quantum.QuantumResult(parent=job.name, result=util.pack_any(message))


@functools.lru_cache(maxsize=256)
def _circuits(code):
    program = v2.program_pb2.Program.FromString(code)
    if not program.keyed_circuits:
        return [cirq_google.CIRCUIT_SERIALIZER.deserialize(program)]
    return [each[2] for each in cirq_google.CIRCUIT_SERIALIZER.deserialize_multi_program(program)]


def _status(fate):
    if fate == "CANCELLED":
        return quantum.ExecutionStatus(state=State.CANCELLED)
    if fate.isupper():
        failure = Failure(error_code=Failure.Code[fate], error_message="as scripted")
        return quantum.ExecutionStatus(state=State.FAILURE, failure=failure)
    return quantum.ExecutionStatus(state=State.SUCCESS)


class _Client(engine_client.EngineClient):
    """The library's client, which can never build a gRPC channel."""

    def __init__(self, stub):
        super().__init__(verbose=False)
        self._stub = stub

    @property
    def grpc_client(self):
        return self._stub


class _Stub:
    """What one client sees of the service."""

    def __init__(self, service):
        self._service, self.is_connected, self.tasks = service, True, set()
        self._is_silent = False

    def _step(self, name):
        if self.is_connected:
            self._service.on_call(name)
        if not self.is_connected:
            raise exceptions.Unauthenticated("This client's process has died.")

    async def get_quantum_processor(self, request):
        key = quantum.DeviceConfigKey(run="current", config_alias="default")
        return quantum.QuantumProcessor(
            name=request.name, device_spec=SPECIFICATION, default_device_config_key=key
        )

    async def get_quantum_processor_config(self, request):
        self._service.asked_configurations.append(request.name)
        device = self._service.configurations.get(request.name.split("/")[-1], DEVICE)
        if device is None:
            raise exceptions.NotFound(request.name)
        return quantum.QuantumProcessorConfig(
            name=request.name,
            device_specification=SPECIFICATION
            if device is DEVICE
            else util.pack_any(device.to_proto()),
            characterization=util.pack_any(v2.metrics_pb2.MetricsSnapshot()),
        )

    async def create_quantum_program(self, request):
        self._step("create program")
        program = request.quantum_program
        if program.name in self._service._programs:
            raise exceptions.AlreadyExists(program.name)
        self._service._programs[program.name] = program.code
        return program

    async def create_quantum_job(self, request):
        job = request.quantum_job
        if job.name in self._service.jobs:
            raise exceptions.AlreadyExists(job.name)
        self._arrive(self._service._programs[request.parent], job)
        return quantum.QuantumJob(name=job.name)

    def _arrive(self, program, request):
        service = self._service
        self._step("before the job is made")
        service.arrivals += 1
        fate = next(service.fates)
        self._is_silent |= fate in SILENT
        if fate == "swallowed":
            raise exceptions.DeadlineExceeded("The stream does not pass this on.")
        if fate == "throttled":
            raise exceptions.ResourceExhausted("Too many jobs.")
        if fate == "forbidden":
            raise exceptions.PermissionDenied("No access.")
        if fate == "late":
            service._late[request.name] = program, request
        if fate in ("lost", "late"):
            raise exceptions.DeadlineExceeded("The request got no answer.")
        service.make(program, request, fate)
        self._step("after the job is made")
        if fate == "deadline":
            raise exceptions.DeadlineExceeded("The stream broke.")
        if fate == "unavailable":
            raise exceptions.ServiceUnavailable("The stream broke.")

    def _job(self, name):
        service = self._service
        if name not in service.jobs:
            if name in service._late:
                service.make(*service._late.pop(name), "ok")
            raise exceptions.NotFound(name)
        return service.jobs[name]

    async def _ended(self, job):
        while job.is_held and self.is_connected:
            await asyncio.sleep(0.005)
        self._step("answer")
        return quantum.QuantumJob(name=job.name, execution_status=job.status)

    async def get_quantum_job(self, request):
        self._step("get job")
        job = self._job(request.name)
        if job.fate == "timeout":
            job.fate = "ok"
            raise TimeoutError
        if job.is_held:
            running = quantum.ExecutionStatus(state=State.RUNNING)
            return quantum.QuantumJob(name=job.name, execution_status=running)
        return await self._ended(job)

    async def get_quantum_result(self, request):
        self._step("get result")
        return self._job(request.parent).result

    async def cancel_quantum_job(self, request):
        self._step("cancel")
        job = self._job(request.name)
        self._service.cancelled.append(job.name)
        if job.is_held:
            job.status, job.paid, job.is_held = _status("CANCELLED"), [], False

    async def quantum_run_stream(self, requests, timeout):
        answers = asyncio.Queue()

        async def answer(request):
            try:
                fields = await self._answer(request)
                response = quantum.QuantumRunStreamResponse(message_id=request.message_id, **fields)
                answers.put_nowait(response)
            except Exception as error:
                answers.put_nowait(error)

        async def listen():
            async for request in requests:
                if not self._is_silent:
                    self.tasks.add(asyncio.create_task(answer(request)))

        async def responses():
            while True:
                response = await answers.get()
                if self._is_silent:
                    continue
                if isinstance(response, Exception):
                    raise response
                yield response

        self.tasks |= {asyncio.current_task(), asyncio.create_task(listen())}
        return responses()

    async def _answer(self, request):
        service = self._service

        def error(code):
            return {"error": quantum.StreamError(code=code, message=code.name)}

        if "get_quantum_result" in request:
            name = request.get_quantum_result.parent
            if name not in service.jobs:
                return error(StreamCode.JOB_DOES_NOT_EXIST)
        elif "create_quantum_job" in request:
            wanted = request.create_quantum_job
            name = wanted.quantum_job.name
            if wanted.parent not in service._programs:
                return error(StreamCode.PROGRAM_DOES_NOT_EXIST)
            if name in service.jobs:
                return error(StreamCode.JOB_ALREADY_EXISTS)
            self._arrive(service._programs[wanted.parent], wanted.quantum_job)
        else:
            wanted = request.create_quantum_program_and_job
            name = wanted.quantum_job.name
            if wanted.quantum_program.name in service._programs:
                return error(StreamCode.PROGRAM_ALREADY_EXISTS)
            self._arrive(wanted.quantum_program.code, wanted.quantum_job)
        job = service.jobs[name]
        if job.fate in ("stream error", "timeout"):
            return error(StreamCode.INTERNAL)
        ended = await self._ended(job)
        return {"result": job.result} if job.status.state == State.SUCCESS else {"job": ended}
