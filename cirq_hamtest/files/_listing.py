"""The terms that a reader found, and how they become a sum on a register."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import cirq

from cirq_hamtest.files import _source, _units, _warnings
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.paulis._terms import BadTermError, Terms

Qubit = int | cirq.Qid
Factors = Mapping[Qubit, str]
# A label with a letter for each qubit, or letters by qubit.
Pauli = str | Factors

_FACTS = {"num_qubits": "number of qubits", "label_qubits": "qubits", "qubit_order": "qubit order"}


@attrs.frozen
class Entry:
    """One term as written."""

    pauli: Pauli
    coefficient: complex
    line: int | None
    unit: str = ""

    @property
    def key(self) -> object:
        """Equal for two entries that spell the same Pauli in the same way."""
        return self.pauli if isinstance(self.pauli, str) else frozenset(self.pauli.items())


@attrs.frozen
class Listing:
    """A file's terms, and what else it states about them.

    Attributes:
        entries: The terms, with repeats.
        num_qubits: The number of qubits, idle ones included.
        label_qubits: The qubits that a label's letters stand for, if not 0, 1, 2, ...
        qubit_order: The end of a label that the file states to be qubit 0.
        is_qiskit_operator: Whether the terms are the arguments of one of Qiskit's constructors.
    """

    entries: list[Entry]
    num_qubits: int | None = None
    label_qubits: Sequence[int] | None = None
    qubit_order: str | None = None
    is_qiskit_operator: bool = False

    def stating(self, line: int | None = None, **facts: Any) -> "Listing":
        """Adds facts, which must agree with those that are known."""
        for name, value in facts.items():
            known = getattr(self, name)
            if known is not None and known != value:
                raise FormatError(
                    line,
                    f"it states its {_FACTS[name]} as both {known} and {value}, so it may hold two "
                    "Hamiltonians. Keep one.",
                )
        return attrs.evolve(self, **facts)

    def fits(self, num_qubits: int) -> bool:
        """Whether the terms can be on this many qubits."""
        if self.label_qubits is not None:
            return True  # The count may be of the listed qubits, or of the whole register.
        labels = {e.pauli for e in self.entries if isinstance(e.pauli, str)}
        factors = [e.pauli for e in self.entries if not isinstance(e.pauli, str)]
        if factors:
            labels.discard("I")
        indices = (qubit for each in factors for qubit in each if isinstance(qubit, int))
        has_room = max(indices, default=0) < num_qubits
        return has_room and all(len(label) == num_qubits for label in labels)

    def on_qubits(self, qubits: list[int], line: int | None) -> "Listing":
        """Puts the labels' letters on the listed qubits, if there is one for each letter."""
        widths = {len(e.pauli) for e in self.entries if isinstance(e.pauli, str) and e.pauli != "I"}
        if not widths:
            return self
        if len(qubits) in widths and len(set(qubits)) == len(qubits):
            return self.stating(line, label_qubits=qubits)
        _warnings.add(
            line,
            f"its qubits, {excerpt(qubits)}, are not one for each letter of a label, and are not "
            "used. List one for each letter, or delete the list.",
        )
        return self


def check(listing: Listing) -> None:
    """Refuses terms that cannot be parts of one sum."""
    if not listing.entries:
        return
    _check_units(listing.entries)
    if listing.label_qubits is None:
        _register(listing)


def pauli_sum(listing: Listing, qubit_order: str) -> cirq.PauliSum:
    if not listing.entries:
        raise FormatError(
            None,
            "it has no terms in a known format. Write lines such as '0.5 [X0 Z2]' or 'XIZ 0.5', or "
            "JSON.",
        )
    _check_units(listing.entries)
    step = 1 if qubit_order == "left" else -1
    if listing.label_qubits is not None:
        listing = _placed(listing, listing.label_qubits, step)
    qubits = _register(listing)
    position: dict[Qubit, int] = {qubit: i for i, qubit in enumerate(qubits)}
    position.update({q.x: i for i, q in enumerate(qubits) if isinstance(q, cirq.LineQubit)})
    labels = []
    for entry in listing.entries:
        if isinstance(entry.pauli, str):
            labels.append(entry.pauli[::step].ljust(len(qubits), "I"))
            continue
        letters = ["I"] * len(qubits)
        for qubit, letter in entry.pauli.items():
            if letters[position[qubit]] != "I":
                raise named_twice(qubit, entry.line)
            letters[position[qubit]] = letter
        labels.append("".join(letters))
    return _summed(listing.entries, labels).pauli_sum(qubits)


def named_twice(qubit: Qubit, line: int | None) -> FormatError:
    return FormatError(line, f"a term names qubit {qubit} twice. Multiply the two out.")


def _summed(entries: list[Entry], labels: list[str]) -> Terms:
    coefficients = (entry.coefficient for entry in entries)
    try:
        return Terms.summed(zip(labels, coefficients, strict=True), len(labels[0]))
    except BadTermError as error:
        repeats = (e for e, label in zip(entries, labels, strict=True) if label == error.label)
        entry = max(
            repeats, key=lambda e: (e.coefficient != e.coefficient, abs(e.coefficient.imag))
        )
        written = entry.pauli if isinstance(entry.pauli, str) else error.label
        raise FormatError(
            entry.line, str(error).replace(error.label, written, 1).replace("The", "the", 1)
        ) from None


def _check_units(entries: list[Entry]) -> None:
    """One unit for all terms is the user's own, and the numbers stay as they are."""
    first = entries[0]
    for entry in entries:
        if entry.unit != first.unit and _units.differ(entry.unit, first.unit):
            this, that = (excerpt(e.unit) if e.unit else "no unit" for e in (entry, first))
            raise FormatError(
                entry.line,
                f"the terms are in different units: this one has {this}, and the first has {that}. "
                "Convert them all to one unit.",
            )


def _placed(listing: Listing, qubits: Sequence[int], step: int) -> Listing:
    """Puts each label's letters on the qubits that the file lists."""
    entries = []
    for entry in listing.entries:
        if not isinstance(entry.pauli, str) or entry.pauli == "I":
            entries.append(entry)
        elif len(entry.pauli) == len(qubits):
            factors: Factors = dict(zip(qubits, entry.pauli[::step], strict=True))
            entries.append(attrs.evolve(entry, pauli=factors))
        else:
            raise _wrong_length(entry, len(qubits))
    if listing.num_qubits == len(qubits) <= max(qubits):
        # The count is of the listed qubits, and does not bound their numbers.
        return Listing(entries)
    return Listing(entries, listing.num_qubits)


def _wrong_length(entry: Entry, num_qubits: int) -> FormatError:
    return FormatError(
        entry.line,
        f"the label {excerpt(entry.pauli)} has {len(entry.pauli)} letters, but the file has "
        f"{num_qubits} qubits. Write one letter for each qubit.",
    )


def _register(listing: Listing) -> list[cirq.Qid]:
    """Numbered qubits run from 0 to the highest that is used or stated."""
    indexed = [(e.line, e.pauli) for e in listing.entries if not isinstance(e.pauli, str)]
    used = {qubit for _, factors in indexed for qubit in factors}
    named = {qubit for qubit in used if isinstance(qubit, cirq.Qid)}
    count = max((qubit + 1 for qubit in used if isinstance(qubit, int)), default=0)
    if listing.num_qubits is not None and count > listing.num_qubits:
        line = next(line for line, factors in indexed if count - 1 in factors)
        raise FormatError(
            line,
            f"a term is on qubit {count - 1}, but the file states {listing.num_qubits} qubits. "
            "Number the qubits from 0.",
        )
    # Beside terms with indices, a lone I is the identity on any number of qubits.
    labelled = [
        e for e in listing.entries if isinstance(e.pauli, str) and not (indexed and e.pauli == "I")
    ]
    width = listing.num_qubits or (len(labelled[0].pauli) if labelled else 0)
    for entry in labelled:
        if len(entry.pauli) != width or count > width:
            raise _wrong_length(entry, max(width, count))
    numbered = max(count, width, 0 if named else 1)
    size = numbered + len(named)
    if size > _source.MAX_QUBITS or size * len(listing.entries) > _source.MAX_LETTERS:
        raise FormatError(
            None,
            f"it has {len(listing.entries):,} terms on {size:,} qubits, past the limit of "
            f"{_source.MAX_QUBITS:,} qubits or {_source.MAX_LETTERS:,} for the two multiplied.",
        )
    register = sorted({*cirq.LineQubit.range(numbered), *named})
    if labelled and register[:width] != cirq.LineQubit.range(width):
        raise FormatError(
            labelled[0].line, "it mixes labels with qubits that have names. Use one or the other."
        )
    return register
