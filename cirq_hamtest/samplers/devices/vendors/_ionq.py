"""IonQ's ion traps, through cirq-ionq.

The service optimises a circuit unless all its gates are native. It answers with probabilities,
which on a QPU are averages over variants of the circuit unless debiasing is switched off.
"""

import contextlib
import copy
import math
import numbers
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import cirq
import duet
import numpy as np

from cirq_hamtest.samplers.devices._target import Target
from cirq_hamtest.samplers.devices.sending._failures import FailureKind
from cirq_hamtest.samplers.devices.sending._links import Link, QualifiedResult
from cirq_hamtest.samplers.devices.sending._service import Options, Service
from cirq_hamtest.samplers.devices.vendors import _ions

if TYPE_CHECKING:
    import cirq_ionq

# cirq-ionq states no limit. This is a QPU's in IonQ's own package, qiskit-ionq 1.1.
_MAX_SHOTS = 10_000
# By a word in the target's name. The bare "qpu" may be any, so it gets the most.
_IONS = {"simulator": 29, "aria": 25, "": 36}
# Seconds, as in the client.
_POLL_EVERY = 1.0
# Probabilities with six decimals give each of 10,000 shots' counts to within 0.005.
_WHOLE_WITHIN = 0.02

_MAY_MERGE = (
    "IonQ's compiler may merge or cancel the box's gates, and the result would then describe other "
    "gates than the box's. It leaves only native gates alone: name an Aria as the target, or pass "
    "DeviceSampler(sampler, gateset=...) the QPU's AriaNativeGateset() or ForteNativeGateset()."
)
_CONSEQUENCE = "Error bars and error rates assume raw shots, and may not hold."
_NOT_SHOTS = (
    "IonQ returned probabilities that are not whole numbers of shots, so they were mitigated or "
    f"rescaled. Shots were drawn from them. {_CONSEQUENCE}"
)
_DEBIASED = (
    "The service's job_settings ask for error mitigation, so IonQ's counts are averaged over "
    f"variants of each circuit, which hides coherent errors. {_CONSEQUENCE} Set debiasing to False."
)
_MAY_BE_DEBIASED = (
    "IonQ debiases a job of 500 shots or more by default, which hides coherent errors, and that "
    f"cannot be switched off through a class of your own. {_CONSEQUENCE} Give the service "
    "job_settings={'error_mitigation': {'debiasing': False}}."
)


def service(sampler: "cirq_ionq.Sampler", options: Options) -> Service:
    import cirq_ionq

    target = _target(sampler)
    device, gateset = options.device, options.gateset
    # The client writes the angle of Forte's ZZ in another field than IonQ's own packages do, so
    # those gates are used only on request.
    if device is None and gateset is None and "aria" in target:
        gateset = cirq_ionq.AriaNativeGateset()
    if device is None:
        device = cirq_ionq.IonQAPIDevice(next(_IONS[word] for word in _IONS if word in target))
    is_native = gateset is not None and cirq_ionq.GPIGate(phi=0.1) in gateset
    if is_native and type(device) is cirq_ionq.IonQAPIDevice:
        # That device refuses native gates.
        device = copy.copy(device)
        vars(device)["gateset"] = gateset

    is_qpu = target.startswith("qpu")
    description = f"IonQ {target}"
    if not is_qpu:
        description += " (shots drawn here from its probabilities)"
    is_plain = type(sampler) is cirq_ionq.Sampler and type(sampler._service) is cirq_ionq.Service
    link = _JobLink if is_plain and is_qpu else _SamplerLink
    return Service(
        target=Target(device, gateset, rules=_IonQRules(is_native, is_qpu)),
        link=link(sampler, circuits_per_job=1),
        name=options.name or (description if is_qpu else ""),
        description=options.name or description,
        seed=int(sampler._seed) if isinstance(sampler._seed, numbers.Integral) else None,
    )


def _target(sampler: Any) -> str:
    client = getattr(sampler._service, "_client", None)
    target = sampler._target or getattr(client, "default_target", None)
    if not isinstance(target, str):
        raise ValueError(
            "The IonQ sampler has no target. Nothing was sent. Name one, as in "
            "service.sampler(target='simulator')."
        )
    return target


class _IonQRules(_ions.IonRules):
    name = "IonQ"

    def __init__(self, is_native: bool, is_qpu: bool) -> None:
        self._is_native = is_native
        # The simulator is noiseless, so merging changes nothing there.
        self.merging_warning = _MAY_MERGE if is_qpu and not is_native else ""

    def check_operation(self, operation: cirq.Operation) -> None:
        import cirq_ionq

        super().check_operation(operation)
        if isinstance(operation.gate, cirq.MeasurementGate):
            return
        native = cirq_ionq.GPIGate | cirq_ionq.GPI2Gate | cirq_ionq.MSGate | cirq_ionq.ZZGate
        if not operation.qubits or isinstance(operation.gate, native) != self._is_native:
            raise ValueError(f"IonQ cannot run {operation} among this circuit's other gates")
        cirq_ionq.Serializer().serialize_single_circuit(cirq.Circuit(operation))


def _program(circuit: cirq.Circuit) -> cirq.Circuit:
    gates = (op for op in circuit.all_operations() if not isinstance(op.gate, cirq.MeasurementGate))
    readout = cirq.Moment(cirq.measure(*_ions.ions(circuit), key=_ions.KEY))
    return cirq.Circuit(gates) + readout


def _mitigation(sampler: Any) -> dict[str, Any]:
    """What the user has asked for."""
    settings = getattr(sampler._service, "job_settings", None)
    return dict(settings.get("error_mitigation") or {}) if isinstance(settings, dict) else {}


class _SamplerLink(Link):
    """Calls the sampler itself: for the simulator, and for classes that may do more than send."""

    max_shots = _MAX_SHOTS

    async def send(
        self, name: str, circuits: list[cirq.Circuit], shots: int, seed: int
    ) -> Sequence[cirq.Result]:
        (circuit,) = circuits
        bits, warnings = await self._sample(_program(circuit), shots, seed)
        if any(_mitigation(self._sampler).values()) and _target(self._sampler).startswith("qpu"):
            warnings = (_DEBIASED,)
        return [QualifiedResult(_ions.records(circuit, bits), warnings)]

    async def _sample(
        self, program: cirq.Circuit, shots: int, seed: int
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        """A row of all ions' bits for each shot, and the warnings about them."""
        sampler: Any = copy.copy(self._sampler)
        # With a whole number as its seed, the client draws every job from the same random numbers.
        sampler._seed = np.random.RandomState(np.random.MT19937(seed))
        bits = sampler.run(program, repetitions=shots).measurements[_ions.KEY]
        if not _target(sampler).startswith("qpu"):
            return bits, ()
        if len(bits) not in (0, shots):
            return np.random.default_rng(seed).choice(bits, shots), (_NOT_SHOTS,)
        return bits, () if "debiasing" in _mitigation(sampler) else (_MAY_BE_DEBIASED,)

    def kind_of(self, error: Exception) -> FailureKind:
        if str(error).endswith(("status: canceled", "status: deleted")):
            return FailureKind.LASTING
        return super().kind_of(error)


class _JobLink(_SamplerLink):
    """Makes a QPU's jobs itself, so that they are raw, queue side by side, and are waited for."""

    async def _sample(
        self, program: cirq.Circuit, shots: int, seed: int
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        sampler: Any = self._sampler
        # The client writes each job's settings into the service's own.
        service = copy.copy(sampler._service)
        service.job_settings = dict(service.job_settings)
        mitigation = {"debiasing": False, **_mitigation(sampler)}
        job = service.create_job(
            program, repetitions=shots, target=sampler._target, error_mitigation=mitigation
        )
        await _wait(job, sampler._timeout_seconds or math.inf)
        # This raises a failed job's error. Its counts are rounded, which would hide mitigation.
        job.results()
        probabilities = service._client.get_results(job_id=job.job_id())

        # The first ion is an outcome's lowest bit.
        outcomes = np.array([int(outcome) for outcome in probabilities])
        bits = outcomes[:, None] >> np.arange(len(program.all_qubits())) & 1
        expected = shots * np.array([float(each) for each in probabilities.values()])
        counts = np.rint(expected).astype(int)
        if counts.sum() == shots and np.abs(expected - counts).max() < _WHOLE_WITHIN:
            return np.repeat(bits, counts, axis=0), ()
        drawn = np.random.default_rng(seed).multinomial(shots, expected / expected.sum())
        return np.repeat(bits, drawn, axis=0), (_NOT_SHOTS,)


async def _wait(job: "cirq_ionq.Job", seconds: float) -> None:
    """Waits for the job's end. One that is given up is cancelled, as it could not be collected."""
    deadline = time.monotonic() + seconds
    try:
        while job.status() not in job.TERMINAL_STATES:
            if time.monotonic() > deadline:
                raise TimeoutError(f"IonQ's job {job.job_id()} timed out after {seconds:g} s.")
            await duet.sleep(_POLL_EVERY)
    except BaseException:
        with contextlib.suppress(Exception):
            job.cancel()
        raise
