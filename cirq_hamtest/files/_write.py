"""Writing a Hamiltonian to a file."""

import json
import os
import uuid
from pathlib import Path

import cirq

from cirq_hamtest.paulis._terms import HamiltonianLike, Terms


def write_hamiltonian(hamiltonian: HamiltonianLike, path: str | os.PathLike[str]) -> None:
    """Writes a Hamiltonian so that `read_hamiltonian` gives back exactly the same one.

    The suffix picks the format: .json, .csv, .tsv, .data for OpenFermion, and otherwise a text
    table. Qubits other than `cirq.LineQubit` 0, 1, 2, ... are written as Cirq's JSON whatever the
    suffix, as nothing else keeps them. A failed write leaves an existing file as it was.

    Raises:
        ValueError: The operator is not Hermitian, not finite or symbolic.
    """
    write_safely(_text(*Terms.of(hamiltonian), Path(path).suffix.lower()).encode(), path)


def write_safely(content: bytes, path: str | os.PathLike[str]) -> None:
    """Replaces a file in one step, so that a failure leaves it as it was."""
    path = Path(path)
    if path.exists() and not path.is_file():
        path.write_bytes(content)
        return
    target = path.resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _text(terms: Terms, qubits: tuple[cirq.Qid, ...], suffix: str) -> str:
    if list(qubits) != cirq.LineQubit.range(len(qubits)):
        return cirq.to_json(terms.pauli_sum(qubits)) + "\n"
    rows = terms.as_dict()
    if suffix == ".json":
        lists = {"num_qubits": len(qubits), "paulis": list(rows), "coeffs": list(rows.values())}
        return json.dumps(lists, indent=1) + "\n"
    if suffix == ".data":
        if all(label.endswith("I") for label in rows):
            # OpenFermion has no qubit count, so a zero term marks the last qubit.
            rows["Z".rjust(len(qubits), "I")] = 0.0
        factors = (" ".join(f"{p}{i}" for i, p in enumerate(label) if p != "I") for label in rows)
        lines = (f"{value!r} [{text}]" for value, text in zip(rows.values(), factors, strict=True))
        return "QubitOperator:\n" + " +\n".join(lines) + "\n"
    gap = {".csv": ",", ".tsv": "\t"}.get(suffix, " ")
    return f"pauli{gap}coefficient\n" + "".join(
        f"{label}{gap}{value!r}\n" for label, value in rows.items()
    )
