"""Pauli strings as text labels, and as rows of codes x + 2z, one code a qubit."""

from collections.abc import Mapping, Sequence

import cirq
import numpy as np

LETTERS = "IXZY"
GATES = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}

# In a longer label a letter's place is hard to count, and more factors crowd a printed line.
_LONGEST_LABEL, _MOST_FACTORS = 12, 6

_CODE_OF_BYTE = np.zeros(256, np.uint8)
_BYTE_OF_CODE = np.frombuffer(LETTERS.encode(), np.uint8)
_CODE_OF_BYTE[_BYTE_OF_CODE] = range(4)


def check_length(label: str, num_qubits: int, owner: str) -> None:
    """Refuses a label that has not one letter for each qubit of `owner`, such as "the box"."""
    if len(label) != num_qubits:
        letters = "1 letter" if len(label) == 1 else f"{len(label)} letters"
        raise ValueError(
            f"The label {label!r} has {letters}, but it needs {num_qubits}: one for each qubit of "
            f"{owner}. Write I for a qubit that the term leaves alone."
        )


def to_codes(labels: Sequence[str], num_qubits: int) -> np.ndarray:
    text = np.frombuffer("".join(labels).encode(), np.uint8)
    return _CODE_OF_BYTE[text].reshape(len(labels), num_qubits)


def to_labels(codes: np.ndarray) -> list[str]:
    return [row.tobytes().decode() for row in _BYTE_OF_CODE[codes]]


def codes_to_bits(codes: np.ndarray) -> np.ndarray:
    """All x bits, then all z bits: the outcome that a Pauli gives in Bell sampling."""
    return np.concatenate([codes & 1, codes >> 1], axis=-1)


def bits_to_codes(bits: np.ndarray) -> np.ndarray:
    x, z = np.split(bits, 2, axis=-1)
    return x + 2 * z


def all_codes(num_qubits: int) -> np.ndarray:
    """Every Pauli, ordered by its Bell outcome read as a binary number."""
    return bits_to_codes(to_bits(np.arange(4**num_qubits), 2 * num_qubits))


def to_bits(numbers: np.ndarray, width: int) -> np.ndarray:
    """Binary digits, the most significant first, as Cirq orders qubits."""
    size = -(-width // 8)
    octets = np.asarray(numbers).astype(">u8").view(np.uint8).reshape(-1, 8)[:, 8 - size :]
    return np.unpackbits(octets, axis=1)[:, 8 * size - width :]


def to_numbers(bits: np.ndarray) -> np.ndarray:
    return bits @ (1 << np.arange(bits.shape[-1] - 1, -1, -1))


def weights(codes: np.ndarray) -> np.ndarray:
    return np.count_nonzero(codes, axis=-1)


def to_pauli_string(label: str, qubits: Sequence[cirq.Qid]) -> cirq.PauliString:
    factors = {q: GATES[letter] for q, letter in zip(qubits, label, strict=True) if letter != "I"}
    return cirq.PauliString(qubit_pauli_map=factors)


def to_label(pauli: cirq.PauliString, qubits: Sequence[cirq.Qid]) -> str:
    return "".join(str(pauli.get(qubit, "I")) for qubit in qubits)


def short_label(label: str) -> str:
    """The label itself if it is short, and otherwise its factors by position."""
    if len(label) <= _LONGEST_LABEL:
        return label
    factors = [f"{letter}{i}" for i, letter in enumerate(label) if letter != "I"]
    if len(factors) > _MOST_FACTORS:
        factors = [*factors[:3], "...", *factors[-2:]]
    return " ".join(factors)


def written_sum(weights: Mapping[str, float]) -> str:
    """Such as "IX - 0.5 ZX"."""
    parts = []
    for label, weight in weights.items():
        size = f"{abs(weight):.3g}"
        parts += ["-" if weight < 0 else "+", label if size == "1" else f"{size} {label}"]
    return " ".join(parts).removeprefix("+ ")
