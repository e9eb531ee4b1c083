"""AQT's ion traps, through cirq-aqt.

The client checks none of the service's limits. They are those of the request models in AQT's own
package, aqt-connector 0.5.
"""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import cirq
import numpy as np

from cirq_hamtest.samplers.devices._target import Target
from cirq_hamtest.samplers.devices.sending._failures import FailureKind
from cirq_hamtest.samplers.devices.sending._links import Link
from cirq_hamtest.samplers.devices.sending._service import Options, Service
from cirq_hamtest.samplers.devices.vendors import _ions
from cirq_hamtest.samplers.simulators._qsim import check_width

if TYPE_CHECKING:
    import cirq_aqt

_MAX_SHOTS = 2_000
_MAX_OPERATIONS = 2_000
_MAX_IONS = 31
_GATES = cirq.PhasedXPowGate | cirq.ZPowGate | cirq.XXPowGate | cirq.MeasurementGate

_NUMPYS_GENERATOR = threading.Lock()


def service(sampler: "cirq_aqt.AQTSampler", options: Options) -> Service:
    import cirq_aqt

    device = options.device or cirq_aqt.aqt_device.get_aqt_device(_MAX_IONS)[0]
    rules = _AqtRules()
    if isinstance(sampler, cirq_aqt.AQTSamplerLocalSimulator):
        name, rules = "", _LocalRules(sampler.simulate_ideal)
        description = f"AQT's local simulator ({'ideal' if sampler.simulate_ideal else 'noisy'})"
    else:
        name = description = f"AQT {sampler.resource}"
    return Service(
        target=Target(device, options.gateset, rules=rules),
        link=_AqtLink(sampler, circuits_per_job=1),
        name=options.name or name,
        description=options.name or description,
    )


class _AqtRules(_ions.IonRules):
    name = "AQT"
    max_moments = _MAX_OPERATIONS

    def check_operation(self, operation: cirq.Operation) -> None:
        super().check_operation(operation)
        if not isinstance(operation.gate, _GATES):
            raise ValueError(f"AQT has powers of PhasedX, Z and XX, and not {operation}")

    def rewritten(self, operation: cirq.Operation) -> list[cirq.Operation]:
        """The service takes powers of PhasedX from 0 to 1, and of XX from 0 to 1/2."""
        gate, qubits = operation.gate, operation.qubits
        if isinstance(gate, cirq.PhasedXPowGate) and not 0 <= gate.exponent <= 1:
            half_turns, phase = gate.exponent % 2, gate.phase_exponent
            if half_turns > 1:
                half_turns, phase = 2 - half_turns, phase + 1
            return [cirq.PhasedXPowGate(exponent=half_turns, phase_exponent=phase).on(*qubits)]
        if not isinstance(gate, cirq.XXPowGate) or 0 <= gate.exponent <= 0.5:
            return [operation]
        whole = round(float(gate.exponent))
        rest = float(gate.exponent) - whole
        # XX itself is an X on each ion, and a Z on either side turns a power of XX round.
        flips = cirq.PhasedXPowGate(phase_exponent=0).on_each(qubits) if whole % 2 else []
        turn = [cirq.Z(qubits[0])] if rest < 0 else []
        return [*flips, *turn, cirq.XX(*qubits) ** abs(rest), *turn]

    def check_circuit(self, circuit: cirq.AbstractCircuit) -> None:
        super().check_circuit(circuit)
        # The client adds the measurement, which counts as one.
        if len(_operations(circuit)) + 1 > _MAX_OPERATIONS:
            raise self.too_deep(f"{_MAX_OPERATIONS:,} operations")


class _LocalRules(_AqtRules):
    """The local simulator holds a density matrix for each group of ions that gates join."""

    def __init__(self, is_ideal: bool) -> None:
        self._is_ideal = is_ideal

    def check_circuit(self, circuit: cirq.AbstractCircuit) -> None:
        super().check_circuit(circuit)
        if self._is_ideal:
            width = max(map(len, circuit[:-1].get_independent_qubit_sets()), default=1)
        else:
            # Its crosstalk joins each gate to its neighbours.
            width = len(circuit.all_qubits())
        check_width(width, copies=2)


def _operations(circuit: cirq.AbstractCircuit) -> list[cirq.Operation]:
    """The gates to send. The client counts the ions that have one, so an idle ion gets Z**0."""
    gates = [op for op in circuit.all_operations() if not isinstance(op.gate, cirq.MeasurementGate)]
    busy = {qubit for operation in gates for qubit in operation.qubits}
    return [*(cirq.Z(ion) ** 0 for ion in _ions.ions(circuit) if ion not in busy), *gates]


class _Pulse(cirq.PhasedXPowGate):
    """Cirq keeps a phase between -1 and 1, and the service takes one between 0 and 2."""

    @property
    def phase_exponent(self) -> float:
        return float(super().phase_exponent) % 2


def _as_sent(operation: cirq.Operation) -> cirq.Operation:
    gate = operation.gate
    if not isinstance(gate, cirq.PhasedXPowGate) or gate.phase_exponent >= 0:
        return operation
    return _Pulse(exponent=gate.exponent, phase_exponent=gate.phase_exponent).on(*operation.qubits)


class _AqtLink(Link):
    max_shots = _MAX_SHOTS

    async def send(
        self, name: str, circuits: list[cirq.Circuit], shots: int, seed: int
    ) -> Sequence[cirq.Result]:
        import cirq_aqt

        (circuit,) = circuits
        program = cirq.Circuit(map(_as_sent, _operations(circuit)))
        is_local = isinstance(self._sampler, cirq_aqt.AQTSamplerLocalSimulator)
        with _numpy_seeded(seed) if is_local else contextlib.nullcontext():
            result = self._sampler.run(program, repetitions=shots)
        return [cirq.ResultDict(records=_ions.records(circuit, result.measurements[_ions.KEY]))]

    def kind_of(self, error: Exception) -> FailureKind:
        """The client drops the HTTP status, and words its errors by how far the job had come."""
        text = str(error)
        if text.startswith("Got unexpected return data from server"):
            return FailureKind.LASTING
        if text.startswith("Got unexpected return data from AQT") and "'error'" not in text:
            return FailureKind.UNKNOWN
        return super().kind_of(error)


@contextlib.contextmanager
def _numpy_seeded(seed: int) -> Iterator[None]:
    """The local simulator draws from NumPy's global generator, which forked workers all copy."""
    with _NUMPYS_GENERATOR:
        state = np.random.get_state()
        np.random.seed(np.random.SeedSequence(seed).generate_state(4))
        try:
            yield
        finally:
            np.random.set_state(state)
