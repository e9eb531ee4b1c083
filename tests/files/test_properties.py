"""Random Hamiltonians in every spelling, whole and with one token deleted, doubled or swapped.

A spelling writes a file as tokens, each of which knows its term. So what a damaged file may say is
worked out from the tokens alone, without a second parser.
"""

import itertools
import random
from fractions import Fraction
from typing import NamedTuple

import cirq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cirq_hamtest.files import _listing, _text
from tests import truth

WIDTH = 4


class Token(NamedTuple):
    text: str
    term: int | None = None


def support(label):
    return [(qubit, letter) for qubit, letter in enumerate(label) if letter != "I"]


def between(separator, items):
    return [part for item in items for part in (separator, item)][1:]


def factors(pattern, separator):
    return lambda label: between(separator, [pattern.format(q, p) for q, p in support(label)])


def letters(label):
    return "".join(letter for _, letter in support(label))


def indices(label, separator):
    return between(separator, [str(qubit) for qubit, _ in support(label)])


NUMBERS = {
    "decimal": repr,
    "exponent": "{:.17e}".format,
    "complex": "({!r}+0j)".format,
    "with i": "({!r}+0i)".format,
    "fraction": lambda value: "{0.numerator}/{0.denominator}".format(Fraction(value)),
    "error bar": "{!r} +/- 0.01".format,
    "concise error bar": "{:.12f}(3)".format,
    "numpy": "np.float64({!r})".format,
}
PRODUCTS = {
    "label": lambda label: [label],
    "spaces": factors("{1}{0}", " "),
    "stars": factors("{1}{0}", "*"),
    "underscores": factors("{1}_{0}", " "),
    "commas": factors("{1}{0}", ", "),
    "qulacs": factors("{1} {0}", " "),
    "cirq": factors("{1}(q({0}))", "*"),
    "pennylane": lambda label: ["(", *factors("{1}({0})", " @ ")(label), ")"],
    "openfermion": lambda label: ["[", *factors("{1}{0}", " ")(label), "]"],
}


def layout(row, joint, start=(), end=()):
    """A spelling from the tokens of one term, and what stands between and around the terms."""

    def spell(terms, number):
        tokens = [Token(text) for text in start]
        for term, (label, value) in enumerate(terms.items()):
            if term:
                tokens += [Token(text) for text in joint]
            tokens += [Token(text, term) for text in row(label, number(value))]
        return tokens + [Token(text) for text in end]

    return spell


def sum_of(product, times, joint, start=(), end=()):
    return layout(lambda label, value: [value, times, *product(label)], joint, start, end)


def in_two_lists(start, middle, end, label_of):
    def spell(terms, number):
        labels = layout(lambda label, _: [label_of(label)], [", "], start, middle)
        return labels(terms, number) + layout(lambda _, value: [value], [", "], (), end)(
            terms, number
        )

    return spell


SPELLINGS = {
    **{f"lines, {name}": sum_of(p, " ", ["\n"]) for name, p in PRODUCTS.items()},
    **{f"sum, {name}": sum_of(p, " * ", [" + "], ["H", " = "]) for name, p in PRODUCTS.items()},
    **{f"+ at the end, {name}": sum_of(p, " ", [" +", "\n"]) for name, p in PRODUCTS.items()},
    "nested": sum_of(PRODUCTS["pennylane"], " * ", ["\n", "+ "], ["(", "\n"], ["\n", ")"]),
    "text": layout(lambda p, c: [p, " ", c], ["\n"]),
    "csv": layout(lambda p, c: [p, ",", c], ["\n"], ["pauli", ",", "value", "\n"]),
    "tsv": layout(lambda p, c: [c, "\t", p], ["\n"]),
    "qubits column": layout(
        lambda p, c: [letters(p), ",", *indices(p, " "), ",", c],
        ["\n"],
        ["pauli", ",", "qubits", ",", "value", "\n"],
    ),
    "label, then value": layout(lambda p, c: [p, "\n", c], ["\n"]),
    "value, then factors": layout(lambda p, c: [c, "\n", *PRODUCTS["spaces"](p)], ["\n"]),
    "dict": layout(lambda p, c: [repr(p), ": ", c], [", "], ["{"], ["}"]),
    "pairs": layout(lambda p, c: ["(", repr(p), ", ", c, ")"], [",", "\n"], ["["], ["]"]),
    "sparse list": layout(
        lambda p, c: ["(", repr(letters(p)), ", ", "[", *indices(p, ", "), "]", ", ", c, ")"],
        [", "],
        ["["],
        ["]"],
    ),
    "pytket": layout(
        lambda p, c: ["(", *factors("{1}q[{0}]", ", ")(p), ")", ": ", c], [", "], ["{"], ["}"]
    ),
    "json records": layout(
        lambda p, c: ["{", '"pauli"', ": ", f'"{p}"', ", ", '"coeff"', ": ", f'"{c}"', "}"],
        [",", "\n"],
        ["{", '"run"', ": ", "["],
        ["]", "}"],
    ),
    "qiskit": in_two_lists(
        ["SparsePauliOp", "(", "["],
        ["]", ",", "\n", "coeffs", "=", "["],
        ["]", ")"],
        lambda label: repr(label[::-1]),
    ),
}
LABELS = [label for label in truth.labels(WIDTH) if label.strip("I")]


def text_of(tokens):
    return "".join(token.text for token in tokens)


@pytest.mark.parametrize("spelling", SPELLINGS)
@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    terms=st.dictionaries(
        st.sampled_from(LABELS),
        st.integers(-(10**6), 10**6).filter(bool).map(lambda n: n / 1024),
        min_size=1,
        max_size=6,
    ),
    number=st.sampled_from(list(NUMBERS)),
    title=st.sampled_from(["", "A chain of 4 spins\n", "# saved today\n\n"]),
)
def test_any_spelling_reads_back_the_same(spelling, terms, number, title, read):
    text = title + text_of(SPELLINGS[spelling](terms, NUMBERS[number]))
    assert read(text) == truth.pauli_sum(terms, cirq.LineQubit.range(WIDTH))


def damaged(tokens):
    """Each list with one token deleted, doubled, or swapped with the next, and the places hit."""
    for i, token in enumerate(tokens):
        yield [*tokens[:i], *tokens[i + 1 :]], [i]
        yield [*tokens[: i + 1], *tokens[i:]], [i]
        if token.text.strip():
            yield [*tokens[: i + 1], Token(" "), *tokens[i:]], [i]
    solid = [i for i, token in enumerate(tokens) if token.text.strip()]
    for i, j in {*itertools.pairwise(range(len(tokens))), *itertools.pairwise(solid)}:
        swapped = list(tokens)
        swapped[i], swapped[j] = tokens[j], tokens[i]
        yield swapped, [i, j]


def terms_hit(tokens, places):
    """The terms that own these tokens. A token between two terms belongs to both."""
    hit = set()
    for place in places:
        owners = [token.term for token in tokens[max(place - 2, 0) : place + 3]]
        hit |= set(owners) if tokens[place].term is None else {tokens[place].term}
    return hit - {None}


def written_letters(entry):
    pauli = entry.pauli if isinstance(entry.pauli, str) else "".join(entry.pauli.values())
    return pauli.replace("I", "")


def check_damage(spelling, generator):
    # Distinct values, of which no two add up to a third.
    values = [generator.choice([-1, 1]) * (2**k + 0.25) for k in generator.sample(range(1, 7), 3)]
    terms = dict(zip(generator.sample(LABELS, 3), values, strict=True))
    tokens = SPELLINGS[spelling](terms, generator.choice(list(NUMBERS.values())))
    refused = 0
    for changed, places in damaged(tokens):
        text = text_of(changed)
        try:
            listing = _text.read_listing(text)
            _listing.pauli_sum(listing, "left")
        except ValueError:
            refused += 1
            continue
        # Every Pauli letter that the file still has is in a term,
        said = [x for token in changed if token.term is not None for x in token.text if x in "XYZ"]
        assert sorted("".join(map(written_letters, listing.entries))) == sorted(said), text
        # and each term that the damage did not reach is as it was.
        found = [(sorted(written_letters(e)), e.coefficient) for e in listing.entries]
        for term, (label, value) in enumerate(terms.items()):
            if term not in terms_hit(tokens, places):
                assert (sorted(letters(label)), value) in found, text
    return refused


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_damaged_file_is_refused_or_loses_no_term(spelling):
    generator = random.Random(spelling)
    assert sum(check_damage(spelling, generator) for _ in range(2)) > 0
