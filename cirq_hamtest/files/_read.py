"""Reading a Hamiltonian from a file of any supported format."""

import os
import re

import attrs
import cirq

from cirq_hamtest import _checks
from cirq_hamtest.files import _source
from cirq_hamtest.files._expressions import read_expression
from cirq_hamtest.files._json_forms import read_json
from cirq_hamtest.files._source import Entry, FormatError, Listing
from cirq_hamtest.files._tables import read_table
from cirq_hamtest.paulis._terms import BadTermError, Terms

# More than any format spends, empty rows included.
_LINES_PER_TERM = 12
_EXPRESSION = re.compile(r"\[[XYZ]\d|(?<![a-z])[XYZ]\((?:q\(|\d)", re.IGNORECASE)
_COMMENT = re.compile(r'^[ \t"]*(?:#|//|%).*|[ \t]#.*', re.MULTILINE)
_STATED_QUBITS = re.compile(
    r"^[# \t]*(?:num_|n_)?qubits *[:=] *(\d{1,9})[ \t,;]*$", re.IGNORECASE | re.MULTILINE
)
_JSON_START = re.compile(r'^[ \t]*(?:\{\s*["}\']|\[\s*[\[{"]|[\[{]\s*\Z)', re.MULTILINE)


@attrs.frozen
class Reading:
    """A file's Hamiltonian, and whether `qubit_order` decided which qubit is which."""

    hamiltonian: cirq.PauliSum
    has_labels: bool


def read_hamiltonian(path: str | os.PathLike[str], *, qubit_order: str = "left") -> cirq.PauliSum:
    """Reads a Hamiltonian, recognising the format from the content.

    It reads OpenFermion text; tables of labels and coefficients (text, CSV, TSV); JSON as pairs,
    a mapping, parallel lists or Cirq's own; and what Cirq and PennyLane print. Repeated terms add.
    The sum's `qubits` include the idle ones that the file states.

    Args:
        path: The file, of at most 32 MiB, 200,000 terms and 4,096 qubits.
        qubit_order: Which end of a label such as "XIZ" is qubit 0: "left", or "right" as in Qiskit.
            It does not affect terms that name their qubits.

    Raises:
        ValueError: The file is malformed, ambiguous, not Hermitian or past a limit. The message
            has the file, the line and the cause.
        OSError: The file cannot be opened.
    """
    return read(path, qubit_order).hamiltonian


def read(path: str | os.PathLike[str], qubit_order: str) -> Reading:
    _checks.one_of("left", "right")("qubit_order", qubit_order)
    try:
        listing = _listing(_source.read_text(path))
        has_labels = any(isinstance(entry.pauli, str) for entry in listing.entries)
        return Reading(_pauli_sum(listing, qubit_order), has_labels)
    except FormatError as error:
        place = f", line {error.line}" if error.line else ""
        raise ValueError(f"{os.fspath(path)}{place}: {error}") from None


def _listing(text: str) -> Listing:
    _source.check_count(text.count("\n") // _LINES_PER_TERM)
    if start := _JSON_START.search(text):
        # Blank lines stand in for a title, so that line numbers stay right.
        return read_json("\n" * text.count("\n", 0, start.start()) + text[start.start() :])
    stated = _STATED_QUBITS.search(text)
    lines = _COMMENT.sub("", _STATED_QUBITS.sub("", text)).split("\n")
    if [line.strip() for line in lines if line.strip()] in (
        ["0"],
        ["0.000"],
        ["QubitOperator:", "0"],
    ):
        return Listing([Entry({}, 0, None)], stated and int(stated[1]))
    table = None if any(map(_EXPRESSION.search, lines)) else read_table(lines)
    entries = table or read_expression(lines) or []
    return Listing(entries, stated and int(stated[1]))


def _pauli_sum(listing: Listing, qubit_order: str) -> cirq.PauliSum:
    if not listing.entries:
        raise FormatError(
            None,
            "it has no terms in a known format. Write lines such as '0.5 [X0 Z2]' or 'XIZ 0.5', or "
            "JSON.",
        )
    qubits = _register(listing)
    position: dict[int | cirq.Qid, int] = {qubit: i for i, qubit in enumerate(qubits)}
    position.update({q.x: i for i, q in enumerate(qubits) if isinstance(q, cirq.LineQubit)})
    labels = []
    for entry in listing.entries:
        if isinstance(entry.pauli, str):
            labels.append(
                entry.pauli[:: 1 if qubit_order == "left" else -1].ljust(len(qubits), "I")
            )
        else:
            letters = ["I"] * len(qubits)
            for qubit, letter in entry.pauli.items():
                letters[position[qubit]] = letter
            labels.append("".join(letters))
    try:
        terms = Terms.summed(
            zip(labels, (e.coefficient for e in listing.entries), strict=True), len(qubits)
        )
    except BadTermError as error:
        culprits = (
            e for e, label in zip(listing.entries, labels, strict=True) if label == error.label
        )
        entry = max(
            culprits, key=lambda e: (e.coefficient != e.coefficient, abs(e.coefficient.imag))
        )
        written = entry.pauli if isinstance(entry.pauli, str) else error.label
        raise FormatError(
            entry.line, str(error).replace(error.label, written, 1).replace("The", "the", 1)
        ) from None
    return terms.pauli_sum(qubits)


def _register(listing: Listing) -> list[cirq.Qid]:
    """Numbered qubits run from 0 to the highest that is used or stated."""
    named: set[cirq.Qid] = set()
    count = 0
    indexed = [entry for entry in listing.entries if not isinstance(entry.pauli, str)]
    for entry in indexed:
        named.update(qubit for qubit in entry.pauli if isinstance(qubit, cirq.Qid))
        count = max([count, *(qubit + 1 for qubit in entry.pauli if isinstance(qubit, int))])
        if listing.num_qubits is not None and count > listing.num_qubits:
            raise FormatError(
                entry.line,
                f"a term is on qubit {count - 1}, but the file states {listing.num_qubits} qubits.",
            )
    # Beside terms with indices, a lone I is the identity on any number of qubits.
    labelled = [
        e for e in listing.entries if isinstance(e.pauli, str) and not (indexed and e.pauli == "I")
    ]
    width = listing.num_qubits or (len(labelled[0].pauli) if labelled else 0)
    for entry in labelled:
        if len(entry.pauli) != width or count > width:
            raise FormatError(
                entry.line,
                f"the label {_source.excerpt(entry.pauli)} has {len(entry.pauli)} letters, but the "
                f"file has {max(width, count)} qubits. Write one letter for each qubit.",
            )
    size = max(count, width, not named) + len(named)
    if size > _source.MAX_QUBITS or size * len(listing.entries) > _source.MAX_LETTERS:
        raise FormatError(
            None,
            f"it has {len(listing.entries):,} terms on {size:,} qubits, past the limit of "
            f"{_source.MAX_QUBITS:,} qubits or {_source.MAX_LETTERS:,} for the two multiplied.",
        )
    return sorted({*cirq.LineQubit.range(size - len(named)), *named})
