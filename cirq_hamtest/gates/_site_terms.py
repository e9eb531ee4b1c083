"""A Hamiltonian with symbols, with sites of more than two levels, or with terms like |11><02|."""

import cmath
import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import cirq
import numpy as np
import sympy

from cirq_hamtest import _checks
from cirq_hamtest.gates._symbolic import real_and_imaginary
from cirq_hamtest.paulis._labels import LETTERS, to_label
from cirq_hamtest.paulis._sites import PAULIS, site_pauli
from cirq_hamtest.paulis._terms import HERMITIAN_RTOL, BadTermError, Terms, sum_and_register

Coefficient: TypeAlias = float | complex | sympy.Expr
Product = dict[int, np.ndarray]

# A label has one digit for each site.
MAX_LEVELS = 10
# A ket and a bra on n qubits are a sum of 2^n Paulis.
_MAX_EXPANDED_QUBITS = 16
_KET_BRA = re.compile(r"\|([0-9I]+)><([0-9I]+)\|")


class HermitianTerm(NamedTuple):
    """A real coefficient times a Hermitian operator.

    Attributes:
        name: The same for the same operator, among gates of one shape. With |a><b| for an
            off-diagonal label, "|a><b|" is |a><b| + |b><a|, and "i|a><b|" is i|a><b| - i|b><a|.
        products: The operator is their sum. Each maps some of the gate's sites to their matrices.
    """

    name: str
    products: tuple[Product, ...]
    coefficient: float | sympy.Expr


@attrs.frozen(slots=False)
class SiteTerms:
    """Sorted labels with their non-zero coefficients. Build one with `checked_terms`."""

    shape: tuple[int, ...]
    labels: tuple[str, ...]
    coefficients: tuple[Coefficient, ...]

    def __iter__(self) -> "zip[tuple[str, Coefficient]]":
        return zip(self.labels, self.coefficients, strict=True)

    def as_dict(self) -> dict[str, Coefficient]:
        return dict(iter(self)) or {"I" * len(self.shape): 0.0}

    @functools.cached_property
    def symbols(self) -> frozenset[str]:
        symbolic = (value for value in self.coefficients if isinstance(value, sympy.Expr))
        return frozenset(symbol.name for value in symbolic for symbol in value.free_symbols)

    def hermitian(self) -> Iterator[HermitianTerm]:
        """All terms, the identity included."""
        for label, coefficient in self:
            if _adjoint(label) == label:
                yield HermitianTerm(label, (_product(label, self.shape),), coefficient)
                continue
            real, imaginary = _parts(coefficient)
            name = max(label, _adjoint(label))
            forth, back = _product(name, self.shape), _product(_adjoint(name), self.shape)
            if real != 0:
                yield HermitianTerm(name, (forth, back), real)
            if imaginary != 0:
                products = _scaled(forth, 1j), _scaled(back, -1j)
                sign = 1 if name == label else -1
                yield HermitianTerm(f"i{name}", products, sign * imaginary)

    @functools.cached_property
    def paulis(self) -> Terms:
        """The same H. It must be on qubits, and have no symbols."""
        pairs = [
            (label, term.coefficient * weight)
            for term in self.hermitian()
            for product in term.products
            for label, weight in _in_paulis(product, len(self.shape))
        ]
        return Terms.summed(pairs, len(self.shape))

    def evolution(self, time: float) -> np.ndarray:
        """The matrix of exp(-i H time). H must have no symbols."""
        energies, states = self._eigensystem
        return (states * np.exp(-1j * time * energies)) @ states.conj().T

    @functools.cached_property
    def _eigensystem(self) -> tuple[np.ndarray, np.ndarray]:
        matrix = np.zeros((math.prod(self.shape),) * 2, complex)
        for term in self.hermitian():
            for product in term.products:
                factors = (product.get(site, np.eye(size)) for site, size in enumerate(self.shape))
                matrix += term.coefficient * functools.reduce(np.kron, factors)
        return np.linalg.eigh(matrix)


def read_terms(
    hamiltonian: Any, qubits: Iterable[cirq.Qid] | None, qid_shape: Iterable[int] | None
) -> Terms | SiteTerms:
    """Checks the arguments of an `EvolutionGate`."""
    shape = None if qid_shape is None else _checked_shape(qid_shape)
    if isinstance(hamiltonian, Mapping):
        if qubits is not None:
            shape = _shape_of(qubits, shape)
        width = max(map(_width, hamiltonian), default=1)
        return checked_terms(list(hamiltonian.items()), shape or (2,) * width)
    total, register = sum_and_register(hamiltonian, qubits)
    pairs = [(to_label(pauli, register), pauli.coefficient) for pauli in total]
    if shape and len(shape) != len(register):
        raise ValueError(
            f"qid_shape is {shape}, but the Hamiltonian is on {_checks.listing(register)}. Give "
            "the number of levels of each, and list idle ones in qubits."
        )
    return checked_terms(pairs, shape or (2,) * len(register))


def checked_terms(pairs: Sequence[tuple[str, Any]], shape: tuple[int, ...]) -> Terms | SiteTerms:
    """Takes distinct labels. Pauli labels on qubits, with numbers, come back as `Terms`."""
    values = {label: _plain(value) for label, value in pairs}
    is_symbolic = any(isinstance(value, sympy.Expr) for value in values.values())
    if max(shape) == 2 and not is_symbolic and not any("|" in label for label in values):
        return Terms.summed(values.items(), len(shape))
    for label in values:
        _check_label(label, shape)
        if _adjoint(label) != label and _adjoint(label) in values:
            raise ValueError(
                f"The Hamiltonian has both {label} and {_adjoint(label)}, but the adjoint of each "
                "such term is added to it. Keep one of the two."
            )
    numbers = (value for value in values.values() if not isinstance(value, sympy.Expr))
    scale = max((abs(complex(number)) for number in numbers), default=0.0)
    checked = {label: _checked_coefficient(label, values[label], scale) for label in values}
    labels = tuple(sorted(label for label, value in checked.items() if value != 0))
    return SiteTerms(shape, labels, tuple(checked[label] for label in labels))


def _checked_shape(qid_shape: Iterable[int]) -> tuple[int, ...]:
    if not isinstance(qid_shape, Iterable):
        raise TypeError(f"qid_shape is {qid_shape!r}. List each site's levels, as in (3, 3).")
    shape = tuple(_checks.whole("An entry of qid_shape", size) for size in qid_shape)
    if not shape or min(shape) < 2 or max(shape) > MAX_LEVELS:
        raise ValueError(
            f"qid_shape is {shape}. Give each site from 2 to {MAX_LEVELS} levels, as in (3, 3)."
        )
    return shape


def _shape_of(qubits: Iterable[cirq.Qid], stated: tuple[int, ...] | None) -> tuple[int, ...]:
    register = _checks.distinct_qubits("qubits", qubits, any_dimension=True)
    shape = _checked_shape(cirq.qid_shape(register))
    if stated and stated != shape:
        raise ValueError(f"qid_shape is {stated}, but the qubits have {shape}. Leave one out.")
    return shape


def _width(label: str) -> int:
    match = _KET_BRA.fullmatch(label)
    return len(match[1] if match else label)


def _plain(value: Any) -> Any:
    """A sympy expression that is only a number becomes one."""
    if not isinstance(value, sympy.Expr) or not value.is_number:
        return value
    number = complex(value)
    return number if number.imag else number.real


@functools.lru_cache(maxsize=4096)
def _check_label(label: str, shape: tuple[int, ...]) -> None:
    if len(label) == len(shape) and not label.strip(LETTERS):
        return
    match = _KET_BRA.fullmatch(label)
    if not match or not len(match[1]) == len(match[2]) == len(shape):
        raise ValueError(
            f"{label!r} is no label here. Write one of I, X, Y, Z for each site, as in 'ZI', or a "
            "ket and a bra with a level for each, as in '|11><02|'. The number of sites here is "
            f"{len(shape)}, from qid_shape or the qubits if given, and else from the labels."
        )
    if not match[1].strip("I") and not match[2].strip("I"):
        raise ValueError(f"{label!r} names no level. Write the identity as {match[1]!r}.")
    for ket, bra, size in zip(match[1], match[2], shape, strict=True):
        if (ket == "I") != (bra == "I"):
            raise ValueError(
                f"{label!r} has I for a site in only one of its ket and its bra. Write I in both "
                "for a site that the term leaves alone, as in '|1I><0I|'."
            )
        if ket != "I" and int(max(ket, bra)) >= size:
            raise ValueError(
                f"{label!r} has the level {max(ket, bra)} on a site whose levels are 0 to "
                f"{size - 1}. Pass each site's number of levels, as in qid_shape=(3, 3)."
            )


def _checked_coefficient(label: str, value: Any, scale: float) -> Coefficient:
    if isinstance(value, sympy.Expr):
        is_finite = not value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)
    else:
        value = complex(value)
        is_finite = cmath.isfinite(value)
    if not is_finite:
        raise BadTermError(label, f"has the coefficient {value}. Make it finite.")
    if _adjoint(label) != label:
        return value if isinstance(value, sympy.Expr) or value.imag else value.real
    real, imaginary = _parts(value)
    if isinstance(imaginary, sympy.Expr):
        is_real = sympy.simplify(imaginary) == 0
    else:
        is_real = abs(imaginary) <= HERMITIAN_RTOL * scale
    if not is_real:
        raise BadTermError(
            label,
            f"has the complex coefficient {value}, so the operator is not Hermitian. Only a term "
            "such as '|1><0|', to which its adjoint is added, may have one. Symbols count as real.",
        )
    return real


def _parts(value: Coefficient) -> tuple[float | sympy.Expr, float | sympy.Expr]:
    if not isinstance(value, sympy.Expr):
        return value.real, value.imag
    real, imaginary = real_and_imaginary(value)
    return _plain(real), _plain(imaginary)


def _adjoint(label: str) -> str:
    match = _KET_BRA.fullmatch(label)
    return f"|{match[2]}><{match[1]}|" if match else label


def _product(label: str, shape: tuple[int, ...]) -> Product:
    match = _KET_BRA.fullmatch(label)
    if not match:
        codes = enumerate(map(LETTERS.index, label))
        return {site: site_pauli(code, shape[site]) for site, code in codes if code}
    product = {}
    for site, (ket, bra) in enumerate(zip(match[1], match[2], strict=True)):
        if ket != "I":
            product[site] = np.zeros((shape[site], shape[site]))
            product[site][int(ket), int(bra)] = 1
    return product


def _scaled(product: Product, factor: complex) -> Product:
    first = min(product)
    return {**product, first: factor * product[first]}


def _in_paulis(product: Product, num_qubits: int) -> Iterator[tuple[str, complex]]:
    choices = []
    for site in range(num_qubits):
        weights = np.einsum("pij,ji->p", PAULIS, product.get(site, PAULIS[0])) / 2
        choices.append([(LETTERS[code], weights[code]) for code in np.flatnonzero(weights)])
    width = sum(len(choice) > 1 for choice in choices)
    if width > _MAX_EXPANDED_QUBITS:
        raise ValueError(
            f"A ket and a bra on {width} qubits are past the limit of {_MAX_EXPANDED_QUBITS}. "
            "Write I for the qubits that the term leaves alone."
        )
    for factors in itertools.product(*choices):
        letters, weights = zip(*factors, strict=True)
        yield "".join(letters), math.prod(weights)
