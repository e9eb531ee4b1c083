"""Adding and multiplying out the parts of a sum, within a budget."""

import cmath
import math
import re

import attrs

from cirq_hamtest.files import _source
from cirq_hamtest.files._listing import Entry, Pauli, named_twice
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings
from cirq_hamtest.files.readers._grammar import Token
from cirq_hamtest.files.readers._spellings import FLAGS

# Multiplying out costs a step for each letter copied, and this many for each term formed.
_STEPS_PER_TERM = 20
# Enough to form each of the 200,000 terms allowed several times over, at 20 steps and its letters.
_MAX_STEPS = 30_000_000

_PI = re.compile(r"(.*?) ?(?:(?:np\.|math\.)?pi|π)", FLAGS)
_ROOT = re.compile(r"(?:.*sqrt\(|√)([^)]*)\)?", FLAGS)
_PRODUCTS = {
    "XY": ("Z", 1j),
    "YZ": ("X", 1j),
    "ZX": ("Y", 1j),
    "YX": ("Z", -1j),
    "ZY": ("X", -1j),
    "XZ": ("Y", -1j),
}


def _number(written: str, line: int) -> complex:
    value = _spellings.number(written)
    if value is not None:
        return value
    if "," in written and written[0] == "(":  # As C++ prints a complex number.
        real, imaginary = written[1:-1].split(",")
        return _number(real, line) + 1j * _number(imaginary, line)
    multiple = _PI.fullmatch(written)
    if multiple:
        return math.pi * _number(multiple[1] or "1", line)
    root = _ROOT.fullmatch(written)
    if root:
        return cmath.sqrt(_number(root[1], line))
    raise FormatError(line, f"the coefficient {excerpt(written)} is not a number.")


def _pauli(written: str, line: int) -> Pauli:
    pauli = _spellings.pauli(written, line)
    if pauli is None:
        raise FormatError(
            line,
            f"{excerpt(written)} is not a product of Paulis such as X0 Z1. Mend it, or if the "
            "operator is fermionic, map it to qubits first.",
        )
    return {} if pauli == "I" else pauli


@attrs.define
class _Sum:
    """The terms of a part of the text, and the steps spent on multiplying them out."""

    terms: list[Entry]
    steps: int = 0


class SumBuilder:
    """What each rule of the grammar does with the values of its parts."""

    def leaf(self, parts: list[Token]) -> _Sum:
        (token,) = parts
        if token.type == "NUMBER":
            return _Sum([Entry({}, _number(token.value, token.line), token.line)])
        if token.type == "UNIT":
            return _Sum([Entry({}, 1, token.line, token.value)])
        return _Sum([Entry(_pauli(token.value, token.line), 1, token.line)])

    def weighted(self, parts: list[Token]) -> _Sum:
        (token,) = parts
        number, paulis = token.value.split("\n")
        return _Sum([Entry(_pauli(paulis, token.line), _number(number, token.line), token.line)])

    def add(self, parts: list[_Sum]) -> _Sum:
        left, right = parts
        left.terms += right.terms
        left.steps += right.steps
        _source.check_count(len(left.terms))
        _check_steps(left.steps, right.terms[0].line)
        return left

    def subtract(self, parts: list[_Sum]) -> _Sum:
        return self.add([parts[0], self.negate(parts[1:])])

    def negate(self, parts: list[_Sum]) -> _Sum:
        (total,) = parts
        steps = total.steps + _STEPS_PER_TERM * len(total.terms)
        _check_steps(steps, total.terms[0].line)
        return _Sum([Entry(e.pauli, -e.coefficient, e.line, e.unit) for e in total.terms], steps)

    def multiply(self, parts: list[_Sum]) -> _Sum:
        left, right = parts
        count = len(left.terms) * len(right.terms)
        if count == 1 and left.terms[0].pauli:
            _check_apart(left.terms[0], right.terms[0])
        _source.check_count(count)
        steps = left.steps + right.steps + _STEPS_PER_TERM * count
        if left.terms[0].pauli or len(left.terms) > 1:
            steps += len(right.terms) * sum(len(entry.pauli) for entry in left.terms)
            steps += len(left.terms) * sum(len(entry.pauli) for entry in right.terms)
        _check_steps(steps, right.terms[0].line)
        return _Sum([_times(a, b) for a in left.terms for b in right.terms], steps)

    def divide(self, parts: list[_Sum]) -> _Sum:
        left, right = parts
        line = right.terms[0].line
        divisor = sum(entry.coefficient for entry in right.terms)
        if not divisor or any(entry.pauli or entry.unit for entry in right.terms):
            raise FormatError(line, "it divides by zero, a Pauli or a unit. Divide by a number.")
        steps = left.steps + right.steps + _STEPS_PER_TERM * len(left.terms)
        _check_steps(steps, line)
        terms = [Entry(e.pauli, e.coefficient / divisor, e.line, e.unit) for e in left.terms]
        return _Sum(terms, steps)


def _check_steps(steps: int, line: int | None) -> None:
    if steps > _MAX_STEPS:
        raise FormatError(
            line,
            f"multiplying its brackets out takes more than the limit of {_MAX_STEPS:,} steps. "
            "Save the sum expanded.",
        )


def _check_apart(left: Entry, right: Entry) -> None:
    """Only sums are multiplied out on one qubit. In a plain product that is likelier a slip."""
    if isinstance(left.pauli, str) or isinstance(right.pauli, str):
        return
    for qubit, letter in right.pauli.items():
        if letter != "I" and left.pauli.get(qubit, "I") != "I":
            raise named_twice(qubit, right.line)


def _times(left: Entry, right: Entry) -> Entry:
    if left.unit and right.unit:
        raise FormatError(right.line, "a term has two units. Keep one.")
    unit = left.unit or right.unit
    coefficient = left.coefficient * right.coefficient
    if not right.pauli:
        return Entry(left.pauli, coefficient, left.line, unit)
    if not left.pauli:
        return Entry(right.pauli, coefficient, right.line, unit)
    pauli, phase = _pauli_product(left.pauli, right.pauli, right.line)
    return Entry(pauli, coefficient * phase, left.line, unit)


def _pauli_product(left: Pauli, right: Pauli, line: int | None) -> tuple[Pauli, complex]:
    if isinstance(left, str) or isinstance(right, str):
        label = left if isinstance(left, str) else right
        raise FormatError(
            line,
            f"the label {excerpt(label)} is multiplied by another Pauli. Write one label for the "
            "term, or number its factors as in X0 Z1.",
        )
    product, phase = dict(left), complex(1)
    for qubit, letter in right.items():
        earlier = product.get(qubit, "I")
        if earlier == "I":
            product[qubit] = letter
        elif earlier == letter:
            product[qubit] = "I"
        elif letter != "I":
            product[qubit], turn = _PRODUCTS[earlier + letter]
            phase *= turn
    return product, phase
