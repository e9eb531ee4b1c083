"""Reading a Hamiltonian from a file of any supported format."""

import os
import re

import attrs
import cirq

from cirq_hamtest import _checks
from cirq_hamtest.files import _listing, _source
from cirq_hamtest.files._listing import Listing
from cirq_hamtest.files._source import FormatError

_QISKIT_CALL = re.compile(
    r"""\b(?:SparsePauliOp(?:\.from_list)?|PauliSumOp|PauliList)\(|\bPauli\(['"]"""
)
_QISKIT = re.compile(r"qiskit|sparsepauliop|paulisumop")
# Beside Qiskit's name, these leave it open whether the labels are still in its order.
_DOUBT = re.compile(
    r"\b(?:not|unlike|opposite|convert\w*|revers\w*|flipp\w*|mirror\w*|reorder\w*|left\w*|big"
    r"|cirq|pennylane|openfermion)\b"
)


class _Default(str):
    """An argument that the caller left out, and that the file may therefore decide."""


_LEFT = _Default("left")


@attrs.frozen
class Reading:
    """A file's Hamiltonian, and how its labels were read.

    Attributes:
        hamiltonian: The sum.
        has_labels: Whether `qubit_order` decided which qubit is which.
        qubit_order: The end of a label that was taken for qubit 0.
        reason: Why the file decided that, as in "it names Qiskit". Empty if it did not.
    """

    hamiltonian: cirq.PauliSum
    has_labels: bool
    qubit_order: str
    reason: str


def read_hamiltonian(path: str | os.PathLike[str], *, qubit_order: str = _LEFT) -> cirq.PauliSum:
    """Reads a Hamiltonian, recognising the format from the content.

    It reads typed sums; tables of labels and coefficients (text, CSV, TSV); JSON, pandas' and
    Cirq's included; Python's lists and dicts; and what OpenFermion, Cirq, Qiskit, PennyLane, qulacs
    and pytket print. Repeated terms add. Whatever else could change the meaning is used or refused.
    The sum's `qubits` include the idle ones that the file states.

    Args:
        path: The file, of at most 32 MiB, 200,000 terms and 4,096 qubits.
        qubit_order: Which end of a label such as "XIZ" is qubit 0: "left", or "right" as in Qiskit.
            If it is left out, a file that states its order or names Qiskit decides. It does not
            affect terms that name their qubits.

    Raises:
        ValueError: The file is malformed, ambiguous, not Hermitian or past a limit, or it
            contradicts `qubit_order`. The message has the file, the line and the cause.
        OSError: The file cannot be opened.
    """
    return read(path, None if qubit_order is _LEFT else _checked(qubit_order)).hamiltonian


def read(path: str | os.PathLike[str], qubit_order: str | None) -> Reading:
    """Reads a file. Without a `qubit_order` the file decides, and failing that it is "left"."""
    # Only now, so that importing the package does not pay for compiling the readers' patterns.
    from cirq_hamtest.files import _text

    if qubit_order is not None:
        _checked(qubit_order)
    try:
        text = _source.read_text(path)
        listing = _text.read_listing(text)
        labels = [entry.pauli for entry in listing.entries if isinstance(entry.pauli, str)]
        order, reason = qubit_order or "left", ""
        if any(len(label) > 1 for label in labels):
            order, reason = _order(text, listing, qubit_order)
        return Reading(_listing.pauli_sum(listing, order), bool(labels), order, reason)
    except FormatError as error:
        place = f", line {error.line}" if error.line else ""
        raise ValueError(f"{os.fspath(path)}{place}: {error}") from None


def _checked(qubit_order: str) -> str:
    _checks.one_of("left", "right")("qubit_order", qubit_order)
    return qubit_order


def _order(text: str, listing: Listing, asked: str | None) -> tuple[str, str]:
    """The end of a label that is qubit 0, and the reason if the file decides it."""
    lowered = text.lower()
    mention = _QISKIT.search(lowered)
    if listing.qubit_order is not None:
        return _agreed(listing.qubit_order, "it says so", asked)
    if "Pauli" in text and _QISKIT_CALL.search(re.sub(r"#.*", "", text)):
        return _agreed("right", "it is one of Qiskit's operators", asked)
    if asked is not None or mention is None:
        return asked or "left", ""
    doubt = _DOUBT.search(lowered.replace("right to left", "").replace("right-to-left", ""))
    if doubt:
        raise FormatError(
            lowered.count("\n", 0, mention.start()) + 1,
            f"it names Qiskit, whose labels run right to left, but also says {doubt[0]!r}. Give "
            "the qubit order, 'left' or 'right'.",
        )
    return "right", "it names Qiskit"


def _agreed(order: str, reason: str, asked: str | None) -> tuple[str, str]:
    if asked not in (None, order):
        raise FormatError(
            None,
            f"the qubit order {asked!r} was given, but qubit 0 is the {order}most letter, as "
            f"{reason}. Leave the qubit order out.",
        )
    return order, reason
