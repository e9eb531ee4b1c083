"""Writes a circuit as OpenQASM, with barriers that keep another compiler out of the box.

`cirq.qasm` writes no barriers, and drops waits.
"""

from collections.abc import Callable, Iterator

import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.samplers._base import measurements, with_top_level_measurements
from cirq_hamtest.samplers._fusion import matrix_of
from cirq_hamtest.samplers.devices._compiler import Compiler
from cirq_hamtest.samplers.devices._gate_choice import NativeGates
from cirq_hamtest.samplers.devices._inspection import Inspector, distinct
from cirq_hamtest.samplers.devices._rules import Rules

_BARRIER = cirq.Moment(tags=("cirq_hamtest.barrier",))
# Both versions' standard libraries have these. Swap is left out: Qiskit would replace it by a
# renaming of the qubits.
_NAMES: dict[cirq.Gate, str] = {
    cirq.I: "id",
    cirq.X: "x",
    cirq.Y: "y",
    cirq.Z: "z",
    cirq.H: "h",
    cirq.S: "s",
    cirq.T: "t",
    cirq.CZ: "cz",
    cirq.CNOT: "cx",
    cirq.ResetChannel(): "reset",
}
_ROTATIONS = {cirq.XPowGate: "rx", cirq.YPowGate: "ry", cirq.ZPowGate: "rz"}
_HEADERS = {
    "2.0": 'OPENQASM 2.0;\ninclude "qelib1.inc";\n{names}\nqreg q[{qubits}];\ncreg m[{bits}];',
    "3.0": 'OPENQASM 3.0;\ninclude "stdgates.inc";\n{names}\nqubit[{qubits}] q;\nbit[{bits}] m;',
}


def to_qasm(circuit: cirq.AbstractCircuit, version: str) -> str:
    version = _checks.one_of(*_HEADERS)("version", version)
    symbols = sorted(cirq.parameter_names(circuit))
    if symbols:
        raise ValueError(f"The symbols {_checks.listing(symbols)} have no value. Resolve them.")
    circuit = with_top_level_measurements(circuit)
    qubits = _checks.distinct_qubits("The circuit", sorted(circuit.all_qubits()))
    names = (f"// q[{index}] is {str(qubit)!a}" for index, qubit in enumerate(qubits))
    bits = sum(len(operation.qubits) for operation in measurements(circuit))
    header = _HEADERS[version].format(names="\n".join(names), qubits=len(qubits), bits=bits)

    compiler = _Fencing(
        Inspector(cirq.UNCONSTRAINED_DEVICE, _QasmRules()),
        NativeGates.of(cirq.CZTargetGateset()),
        layout=None,
        places={qubit: qubit for qubit in qubits},
        ideal=False,
    )
    registers = {qubit: f"q[{index}]" for index, qubit in enumerate(qubits)}
    body = _Writer(version, registers).lines(compiler.compile(circuit))
    return "\n".join([header, *body, ""])


class _QasmRules(Rules):
    name = "OpenQASM"
    # Barriers count, and each repeat is written out. This is a text of some 20 MB.
    max_moments = 2_000_000

    def check_operation(self, operation: cirq.Operation) -> None:
        """What has a matrix and no name is compiled. The writer refuses what has neither."""
        is_kept = isinstance(operation.gate, cirq.WaitGate) or _gate_name(operation, "3.0")
        if not is_kept and cirq.has_unitary(operation):
            raise ValueError("it has no name in OpenQASM")


class _Fencing(Compiler):
    """Puts a barrier wherever the compiler itself stops merging, and around each repeat."""

    def _append(self, *moments: cirq.Moment) -> None:
        super()._append(_BARRIER, *(part for moment in moments for part in (moment, _BARRIER)))

    def _repeat(self, add_pass: Callable[[], None], times: int) -> None:
        def add_fenced_pass() -> None:
            add_pass()
            self._append()

        if times > 1:
            self._append()
        super()._repeat(add_fenced_pass if times > 1 else add_pass, times)


class _Writer:
    def __init__(self, version: str, registers: dict[cirq.Qid, str]) -> None:
        self._version, self._registers = version, registers
        self._bits = 0

    def lines(self, circuit: cirq.Circuit) -> list[str]:
        # A measurement writes other bits each time, and all else is written once for its repeats.
        known = {
            id(moment): [line for operation in moment for line in self._lines(operation)]
            for moment in distinct(circuit)
            if not cirq.is_measurement(moment)
        }
        known[id(_BARRIER)] = barrier = ["barrier q;"]
        lines: list[str] = []
        for moment in circuit:
            if id(moment) not in known:
                lines += [line for operation in moment for line in self._lines(operation)]
            elif moment is not _BARRIER or lines[-1:] != barrier:
                lines += known[id(moment)]
        return lines[:-1] if lines[-1:] == barrier else lines

    def _lines(self, operation: cirq.Operation) -> Iterator[str]:
        gate, targets = operation.gate, [self._registers[qubit] for qubit in operation.qubits]
        if isinstance(gate, cirq.MeasurementGate):
            for target, is_inverted in zip(targets, gate.full_invert_mask(), strict=True):
                flip = [f"x {target};"] if is_inverted else []
                yield from (*flip, self._measurement(target), *flip)
        elif isinstance(gate, cirq.WaitGate):
            yield from (self._delay(gate, target) for target in targets if gate.duration)
        elif name := _gate_name(operation, self._version):
            yield f"{name} {', '.join(targets)};"
        else:
            raise ValueError(
                f"The circuit holds {operation}, which OpenQASM cannot express. Build the box from "
                "unitary gates and waits, or run it on a Cirq sampler."
            )

    def _measurement(self, target: str) -> str:
        bit, self._bits = f"m[{self._bits}]", self._bits + 1
        if self._version == "2.0":
            return f"measure {target} -> {bit};"
        return f"{bit} = measure {target};"

    def _delay(self, gate: cirq.WaitGate, target: str) -> str:
        nanos = float(gate.duration.total_nanos())
        if self._version == "2.0":
            raise ValueError(
                f"The circuit waits for {nanos:g} ns, and OpenQASM 2 has no delay. Without the "
                'wait there would be nothing to learn. Pass version="3.0".'
            )
        return f"delay[{_number(nanos)}ns] {target};"


def _gate_name(operation: cirq.Operation, version: str) -> str:
    """With its angles; empty if the standard library has no one gate for the operation."""
    gate = operation.gate
    if gate is None:
        return ""
    name = next((name for known, name in _NAMES.items() if gate == known), "")
    if name:
        return name
    if isinstance(gate, cirq.CZPowGate):
        return f"{'cu1' if version == '2.0' else 'cp'}({_number(np.pi * gate.exponent)})"
    for kind, rotation in _ROTATIONS.items():
        if isinstance(gate, kind):
            return f"{rotation}({_number(np.pi * gate.exponent)})"
    matrix = matrix_of(operation) if len(operation.qubits) == 1 else None
    if matrix is None:
        return ""
    first, middle, last = cirq.deconstruct_single_qubit_matrix_into_angles(matrix)
    return f"u3({_number(middle)}, {_number(last)}, {_number(first)})"


def _number(value: float) -> str:
    """With every digit, and no exponent: version 2 takes none without a decimal point."""
    return np.format_float_positional(float(value), trim="-")
