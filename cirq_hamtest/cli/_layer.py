"""hamtest layer"""

import itertools
from pathlib import Path
from typing import Any

import cirq
import cirq_google
import networkx as nx

from cirq_hamtest.cli._output import note, plain_errors
from cirq_hamtest.cli._running import execute, given, load_circuit, refuse_unused
from cirq_hamtest.counts._cost import amount
from cirq_hamtest.files.tables._write import write_table
from cirq_hamtest.learners.circuit._learner import CircuitLearner
from cirq_hamtest.learners.layer._learner import LayerLearner
from cirq_hamtest.results._blocks import block_of, joins_qubits
from cirq_hamtest.samplers.devices._virtual import VirtualEngine

# The four layers of Google's random circuits, which between them use every coupler once.
_STANDARD = dict(zip("ABCD", cirq.experiments.GRID_STAGGERED_PATTERN, strict=False))
_GATES = {"cz": cirq.CZ, "sqrt-iswap": cirq.SQRT_ISWAP, "sycamore": cirq_google.SYC}
# Those that each processor's published noise covers. The first is the default.
_NOISY_GATES = {
    "willow_pink": ("cz",),
    "weber": ("sqrt-iswap", "sycamore"),
    "rainbow": ("sqrt-iswap", "sycamore"),
}
# The options of other commands that `execute` reads, and that this one lacks.
_UNSET = ("sampler", "ideal_evolution")


@plain_errors
def run(**options: Any) -> None:
    file, compensated = options["file"], options.get("compensated")
    for name in ("table", "plot", "journal", "compensated"):
        if file and options.get(name) and options[name].resolve() == file.resolve():
            raise ValueError(f"--{name} would overwrite the input {file}. Choose another path.")
    if file:
        refuse_unused(options, "FILE", "standard", "gate", "gates")
        circuit = load_circuit(file)
    else:
        circuit = cirq.Circuit(_standard_layer(options))
    result = execute(_learner(circuit, options), options | dict.fromkeys(_UNSET))
    if result is None:
        return
    if options["table"]:
        table = result.table()
        table["qubits"] = [" ".join(map(str, qubits)) for qubits in table["qubits"]]
        write_table(table, options["table"], "gates")
    if compensated:
        cirq.to_json(result.compensate(circuit), compensated)


def _learner(
    circuit: cirq.AbstractCircuit, options: dict[str, Any]
) -> LayerLearner | CircuitLearner:
    is_whole = options["moment"] is None and (len(circuit) > 1 or _has_blocks(circuit))
    moment = None if is_whole else _moment(circuit, options["moment"] or 0, options["file"])
    arguments = given(options, "epsilon", "delta", "max_shots", "max_depth")
    if options["crosstalk"]:
        qubits = circuit.all_qubits() if moment is None else moment.qubits
        arguments["crosstalk"] = _neighbours(qubits, options["processor"])
    if moment is not None:
        return LayerLearner(moment, **arguments)
    if not any(map(joins_qubits, circuit.all_operations())):
        raise ValueError(
            f"{options['file']} has no two-qubit gate. To learn one-qubit gates, choose their "
            f"moment with --moment, from 0 to {len(circuit) - 1}."
        )
    learner = CircuitLearner(circuit, **arguments)
    note(f"{options['file']} has {amount(len(learner.layers), 'distinct layer')}.")
    return learner


def _has_blocks(circuit: cirq.AbstractCircuit) -> bool:
    return any(map(block_of, circuit.all_operations()))


def _moment(circuit: cirq.AbstractCircuit, index: int, path: Path) -> cirq.Moment:
    if not 0 <= index < len(circuit):
        raise ValueError(
            f"{path} has {amount(len(circuit), 'moment')}, so there is no moment {index}. "
            "They are counted from 0."
        )
    return circuit[index]


def _standard_layer(options: dict[str, Any]) -> cirq.Moment:
    name = options["processor"]
    if not name:
        raise ValueError("No layer was given. Name a FILE, or add --processor willow_pink.")
    refuse_unused(options, "a standard layer", "moment")
    gate, letter = options["gate"] or _NOISY_GATES[name][0], options["standard"] or "A"
    if gate not in _NOISY_GATES[name]:
        raise ValueError(
            f"The published noise of {name} does not cover {gate}. Choose --gate "
            f"{' or '.join(_NOISY_GATES[name])}."
        )
    couplers = sorted(tuple(sorted(edge)) for edge in _couplers(name).edges)
    pairs = [pair for pair in couplers if pair in _STANDARD[letter]][: options["gates"]]
    note(f"Layer {letter} of {name}: {amount(len(pairs), f'{gate} gate')}.")
    return cirq.Moment(_GATES[gate](*pair) for pair in pairs)


def _couplers(processor: str) -> nx.Graph:
    return VirtualEngine(processor).device.metadata.nx_graph


def _neighbours(
    used: frozenset[cirq.Qid], processor: str | None
) -> list[tuple[cirq.Qid, cirq.Qid]]:
    qubits: list[Any] = sorted(used)
    kinds = {type(qubit) for qubit in qubits}
    if len(kinds) > 1 or not kinds <= {cirq.GridQubit, cirq.LineQubit}:
        raise ValueError(
            "--crosstalk needs qubits on one grid or line, to know their neighbours. Leave it out: "
            "every pair is scanned for ZZ anyway."
        )
    pairs = [(a, b) for a, b in itertools.combinations(qubits, 2) if a.is_adjacent(b)]
    if processor and cirq.GridQubit in kinds:
        couplers = _couplers(processor)
        return [pair for pair in pairs if couplers.has_edge(*pair)]
    return pairs
