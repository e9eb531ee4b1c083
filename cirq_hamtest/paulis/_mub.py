"""The 2^n + 1 mutually unbiased stabilizer bases, from shift-register sequences.

Polynomials over GF(2) are ints, bit i holding the coefficient of x^i.
"""

import functools
import itertools

from cirq_hamtest.paulis._bases import StabilizerBasis


def mub_basis(num_qubits: int, index: int) -> StabilizerBasis:
    """Index 0 is the computational basis; index - 1 seeds the shift register of any other.

    The Hankel matrices of the sequences form a field, so any two differ by an invertible matrix,
    which makes their bases unbiased. Stored results name bases by index: this order is fixed.
    """
    if index == 0:
        return StabilizerBasis(num_qubits, (), ())
    mask = (1 << num_qubits) - 1
    taps = irreducible_polynomial(num_qubits) & mask
    rows = [index - 1]
    while len(rows) < num_qubits:
        feedback = (rows[-1] & taps).bit_count() & 1
        rows.append(rows[-1] >> 1 | feedback << num_qubits - 1)
    return StabilizerBasis(num_qubits, tuple(range(num_qubits)), tuple(rows))


@functools.cache
def irreducible_polynomial(degree: int) -> int:
    """The smallest irreducible polynomial of this degree with constant term 1."""
    return next(filter(_is_irreducible, itertools.count((1 << degree) + 1, 2)))


def _is_irreducible(polynomial: int) -> bool:
    """Ben-Or's test: x^(2^k) - x is the product of all irreducibles of degree dividing k."""
    power = 0b10
    for _ in range((polynomial.bit_length() - 1) // 2):
        square = int("0".join(f"{power:b}"), 2)
        power = _remainder(square, polynomial)
        first, second = polynomial, power ^ 0b10
        while second:
            first, second = second, _remainder(first, second)
        if first != 1:
            return False
    return True


def _remainder(dividend: int, divisor: int) -> int:
    while dividend.bit_length() >= divisor.bit_length():
        dividend ^= divisor << (dividend.bit_length() - divisor.bit_length())
    return dividend
