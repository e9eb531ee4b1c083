"""Reading a Hamiltonian from a file of any supported format."""

import os
import re

import attrs
import cirq

from cirq_hamtest import _checks
from cirq_hamtest.files import _listing, _source, _warnings
from cirq_hamtest.files._listing import Listing
from cirq_hamtest.files._source import FormatError

_QISKIT = re.compile(r"""qiskit|sparsepauliop|paulisumop|\bpauli(?:list)?\(['"\[]""")
# A file can have a warning for each of its rows, and more than a few would go unread.
_MAX_WARNINGS = 5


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
        reason: Why the file decided that, as in "it says so". Empty if it did not.
    """

    hamiltonian: cirq.PauliSum
    has_labels: bool
    qubit_order: str
    reason: str


def read_hamiltonian(path: str | os.PathLike[str], *, qubit_order: str = _LEFT) -> cirq.PauliSum:
    """Reads a Hamiltonian, recognising the format from the content.

    It reads typed sums; tables of labels and coefficients (text, CSV, TSV); JSON, pandas' and
    Cirq's included; Python's lists and dicts; and what OpenFermion, Cirq, Qiskit, PennyLane, qulacs
    and pytket print. Repeated terms add. Whatever else could change the meaning is used, refused,
    or named in a `HamtestWarning`. The sum's `qubits` include the idle ones that the file states.

    Args:
        path: The file, of at most 32 MiB, 200,000 terms and 4,096 qubits.
        qubit_order: Which end of a label such as "XIZ" is qubit 0: "left", or "right" as in Qiskit.
            If it is left out, a file that states its order or is a Qiskit operator decides; a mere
            mention of Qiskit does not. It does not affect terms that name their qubits.

    Raises:
        ValueError: The file is malformed, ambiguous, not Hermitian or past a limit, or it
            contradicts `qubit_order`. The message has the file, the line and the cause.
        OSError: The file cannot be opened.
    """
    return read(path, None if qubit_order is _LEFT else _checked(qubit_order)).hamiltonian


def read(path: str | os.PathLike[str], qubit_order: str | None) -> Reading:
    """Reads a file. Without a `qubit_order` the file decides, and failing that it is "left"."""
    if qubit_order is not None:
        _checked(qubit_order)
    try:
        with _warnings.collected() as warnings:
            reading = _reading(_source.read_text(path), qubit_order)
    except FormatError as error:
        raise ValueError(f"{_place(path, error.line)}: {error}") from None
    distinct = list(dict.fromkeys(warnings))
    for line, cause in distinct[:_MAX_WARNINGS]:
        _checks.warn(f"{_place(path, line)}: {cause}")
    if len(distinct) > _MAX_WARNINGS:
        _checks.warn(
            f"{os.fspath(path)}: it has {len(distinct):,} warnings, of which {_MAX_WARNINGS} are "
            "shown. Mend those to see the rest."
        )
    return reading


def _reading(text: str, qubit_order: str | None) -> Reading:
    # Only now, so that importing the package does not pay for compiling the readers' patterns.
    from cirq_hamtest.files import _text

    listing = _text.read_listing(text)
    labels = [entry.pauli for entry in listing.entries if isinstance(entry.pauli, str)]
    order, reason = qubit_order or "left", ""
    if any(len(label) > 1 for label in labels):
        order, reason = _order(listing, qubit_order)
        if qubit_order is None and not reason:
            _warn_if_qiskit_is_named(text)
    return Reading(_listing.pauli_sum(listing, order), bool(labels), order, reason)


def _place(path: str | os.PathLike[str], line: int | None) -> str:
    return f"{os.fspath(path)}, line {line}" if line else os.fspath(path)


def _checked(qubit_order: str) -> str:
    _checks.one_of("left", "right")("qubit_order", qubit_order)
    return qubit_order


def _order(listing: Listing, asked: str | None) -> tuple[str, str]:
    """The end of a label that is qubit 0, and the reason if the file decides it."""
    if listing.qubit_order is not None:
        return _agreed(listing.qubit_order, "it says so", asked)
    if listing.is_qiskit_operator:
        return _agreed("right", "it is one of Qiskit's operators", asked)
    return asked or "left", ""


def _warn_if_qiskit_is_named(text: str) -> None:
    """Free text never sets the order: "to compare with Qiskit" may mean either."""
    lowered = text.lower()
    mention = _QISKIT.search(lowered)
    if mention is None:
        return
    _warnings.add(
        lowered.count("\n", 0, mention.start()) + 1,
        "it mentions Qiskit, whose labels run right to left, but is read with qubit 0 as the "
        "leftmost letter. Give qubit_order (or --qubit-order) as 'left' or 'right'.",
    )


def _agreed(order: str, reason: str, asked: str | None) -> tuple[str, str]:
    if asked not in (None, order):
        raise FormatError(
            None,
            f"the qubit order {asked!r} was given, but qubit 0 is the {order}most letter, as "
            f"{reason}. Leave the qubit order out.",
        )
    return order, reason
