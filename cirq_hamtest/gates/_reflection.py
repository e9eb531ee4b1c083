"""The reflection that a Zeno test puts between its pulses."""

import collections
import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest._json import Serializable
from cirq_hamtest.paulis._dense import walsh
from cirq_hamtest.paulis._labels import all_codes, to_labels
from cirq_hamtest.properties._supports import KLocal, Property, Support, SupportedOn

# Up to here the signs are one diagonal gate of 4^n - 2 CNOTs, and the gate needs no work qubits.
_DIAGONAL_QUBITS = 4
# Each listed Pauli takes some tens of gates, so this is millions in each reflection.
_MAX_LISTED_PAULIS = 100_000

# Some qubits, each with the value that it must have.
Pattern = frozenset[tuple[cirq.Qid, int]]


def check_fixed_support(prop: Any) -> None:
    if not isinstance(prop, Property):
        raise TypeError(f"{prop!r} is not a property. Pass one such as KLocal(2).")
    if not isinstance(prop, Support):
        raise ValueError(
            f"{prop!r} has no fixed set of allowed Paulis, so no reflection can single them out. "
            "BellTester, MubTester and EchoTester take it (--method bell, mub or echo)."
        )


@cirq.value_equality
class ReflectionGate(Serializable, cirq.Gate):
    """Changes the sign of the Bell states of the Paulis that a property allows, but the identity.

    The Bell state of a Pauli P is P applied to the first halves of n pairs (|00> + |11>) / sqrt 2.
    The gate acts on those n qubits, then on their n partners, and then on `num_work_qubits` more.
    Work qubits must be in |0>, and return to it. The gate is its own inverse.

    On up to 4 pairs it has no work qubits, and decomposes into a diagonal gate between two changes
    of basis. On more, about log2(n) + 2 work qubits count the Pauli's weight. `KLocal` then takes
    about 2 n (7 + log2 n) two-qubit gates, and any other property more for each Pauli it allows.
    Simulators take any width, and `cirq.unitary` up to 4 pairs.

    Args:
        support: `KLocal`, `OnGraph` or `SupportedOn`.
        qubits: The qubits that the property speaks of, in the gate's order; or n, for so many
            `cirq.LineQubit`s.

    Raises:
        ValueError: The property has no fixed set of Paulis, as `Sparse`, or is on other qubits.
    """

    def __init__(self, support: Support, qubits: int | Iterable[cirq.Qid]) -> None:
        check_fixed_support(support)
        if isinstance(qubits, numbers.Real):
            qubits = cirq.LineQubit.range(_checks.counting("qubits", qubits))
        named = _checks.distinct_qubits("qubits", qubits)  # type: ignore[arg-type]
        support.check(named)
        self._pairs = len(named)
        self._support = _by_position(support, named)

    @property
    def num_pairs(self) -> int:
        """The number of Bell pairs, n."""
        return self._pairs

    @property
    def num_work_qubits(self) -> int:
        """The qubits after the 2n of the pairs: a counter that can hold n, and a flag."""
        return 0 if self._pairs <= _DIAGONAL_QUBITS else self._pairs.bit_length() + 1

    def _num_qubits_(self) -> int:
        return 2 * self._pairs + self.num_work_qubits

    def _has_unitary_(self) -> bool:
        return True

    def _apply_unitary_(self, args: cirq.ApplyUnitaryArgs) -> np.ndarray | None:
        """Without this, `cirq.Simulator` would ask for the matrix of a wide gate."""
        if not self.num_work_qubits:
            return NotImplemented
        qubits = cirq.LineQubit.range(self._num_qubits_())
        return cirq.apply_unitaries(self._decompose_(qubits), qubits, args)

    def _unitary_(self) -> np.ndarray:
        if self.num_work_qubits:
            raise ValueError(
                f"The matrix of a reflection of {self._pairs} pairs is on {self._num_qubits_()} "
                f"qubits, and takes 4 GiB or more: the limit is {_DIAGONAL_QUBITS} pairs. Use "
                "cirq.decompose or a simulator instead."
            )
        size = 2**self._pairs
        basis = np.eye(size**2, dtype=complex).reshape(-1, size, size)
        return reflected(basis, bell_signs(self)).reshape(size**2, -1)

    def _decompose_(self, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
        n = self._pairs
        x_bits, z_bits, work = qubits[:n], qubits[n : 2 * n], qubits[2 * n :]
        to_bits = [*map(cirq.CNOT, z_bits, x_bits), *cirq.H.on_each(z_bits)]
        if not work:
            signs = _diagonal(bell_signs(self).ravel(), qubits)
            return [*to_bits, *signs, *to_bits[::-1]]
        *counter, flag = work
        counting = [*to_bits, *_count_identities(x_bits, z_bits, counter, flag)]
        if isinstance(self._support, KLocal):
            weights = n - np.arange(2 ** len(counter))
            is_allowed = (weights > 0) & (weights <= self._support.k)
            signs = _diagonal(np.where(is_allowed, -1, 1), counter)
        else:
            codes = self._support.codes(cirq.LineQubit.range(n))
            signs = list(_signs_of_listed(codes, qubits))
        return [*counting, *signs, *(cirq.inverse(part) for part in counting[::-1])]

    def __pow__(self, exponent: Any) -> "ReflectionGate":
        return self if exponent in (1, -1) else NotImplemented

    def _value_equality_values_(self) -> Any:
        return self._support, self._pairs

    def _circuit_diagram_info_(self, args: cirq.CircuitDiagramInfoArgs) -> tuple[str, ...]:
        others = (f"#{i + 1}" for i in range(1, self._pairs))
        partners = (f"partner {i + 1}" for i in range(self._pairs))
        return (str(self), *others, *partners, *["work"] * self.num_work_qubits)

    def _json_dict_(self) -> dict[str, Any]:
        return {"support": self._support, "qubits": self._pairs}

    def __str__(self) -> str:
        if isinstance(self._support, KLocal):
            return f"Reflect({self._support})"
        return f"Reflect({len(self._support.paulis)} Paulis)"

    def __repr__(self) -> str:
        return f"cirq_hamtest.ReflectionGate(cirq_hamtest.{self._support!r}, {self._pairs})"


def _by_position(support: Support, qubits: Sequence[cirq.Qid]) -> KLocal | SupportedOn:
    """The same Paulis in a form that names no qubit, since a gate can be applied to any."""
    if isinstance(support, KLocal):
        return KLocal(min(support.k, len(qubits)))
    size = support.size(qubits)
    if size > _MAX_LISTED_PAULIS:
        raise ValueError(
            f"The property allows {size:,} Paulis, and a reflection lists at most "
            f"{_MAX_LISTED_PAULIS:,}. Use KLocal, which lists none, or BellTester."
        )
    return SupportedOn(to_labels(support.codes(qubits)))


def bell_signs(gate: ReflectionGate) -> np.ndarray:
    """The sign of the Bell state of X^x Z^z, of shape (2^n, 2^n) and indexed as [x, z]."""
    n = gate.num_pairs
    is_allowed = gate._support.contains(all_codes(n), cirq.LineQubit.range(n))
    is_allowed[0] = False
    return np.where(is_allowed, -1.0, 1.0).reshape(2**n, 2**n)


def reflected(states: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Applies `bell_signs` to states of shape (..., 2^n, 2^n): the qubits, then their partners."""
    partners = np.arange(len(signs))
    # The Bell state of X^x Z^z is the sum over b of (-1)^(z.b) |b xor x, b>.
    shifted = partners[:, None] ^ partners
    amplitudes = walsh(states[..., shifted, partners]) / len(signs)
    return walsh(signs * amplitudes)[..., shifted, partners]


def _diagonal(signs: np.ndarray, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """Gates on one and two qubits with these signs on the diagonal."""
    if (signs == 1).all():
        return []
    gate = cirq.DiagonalGate(np.where(signs < 0, math.pi, 0.0).tolist())
    return cirq.decompose_once_with_qubits(gate, qubits)


def _count_identities(
    x_bits: Sequence[cirq.Qid],
    z_bits: Sequence[cirq.Qid],
    counter: Sequence[cirq.Qid],
    flag: cirq.Qid,
) -> Iterator[cirq.Operation]:
    """Inverts all x and z bits, and puts in `counter` the number of sites where both were 0.

    The counter adds in the Fourier basis, where adding 1 is a phase on each of its qubits.
    """
    yield from cirq.X.on_each(*x_bits, *z_bits)
    yield from cirq.H.on_each(counter)
    for x, z in zip(x_bits, z_bits, strict=True):
        both = _toffoli_up_to_sign(x, z, flag)
        yield from both
        for place, digit in enumerate(counter):
            yield cirq.CZ(flag, digit) ** (2.0 ** (place + 1 - len(counter)))
        yield from both
    # The inverse Fourier transform. The last qubit holds the lowest digit.
    for place, digit in reversed(list(enumerate(counter))):
        for distance, lower in enumerate(counter[place + 1 :], 1):
            yield cirq.CZ(lower, digit) ** -(2.0**-distance)
        yield cirq.H(digit)


def _toffoli_up_to_sign(a: cirq.Qid, b: cirq.Qid, target: cirq.Qid) -> list[cirq.Operation]:
    """Margolus's gate: 3 CNOTs for a Toffoli's 6. It is its own inverse, so its sign cancels."""
    on, back = cirq.ry(math.pi / 4)(target), cirq.ry(-math.pi / 4)(target)
    outer = cirq.CNOT(b, target)
    return [on, outer, on, cirq.CNOT(a, target), back, outer, back]


def _signs_of_listed(codes: np.ndarray, qubits: Sequence[cirq.Qid]) -> Iterator[cirq.Operation]:
    """Changes the sign of these Paulis, after `_count_identities`.

    With the flag set for one weight, a Pauli of that weight is known by its own sites alone.
    """
    n = codes.shape[1]
    *counter, flag = qubits[2 * n :]
    for weight, patterns in _patterns_by_weight(codes, qubits).items():
        digits = cirq.big_endian_int_to_bits(n - weight, bit_count=len(counter))
        has_weight = frozenset([*zip(counter, digits, strict=True), (flag, 1)])
        setting = [cirq.H(flag), *_sign_of(has_weight, qubits), cirq.H(flag)]
        yield from setting
        for pattern in patterns:
            yield from _sign_of(pattern | {(flag, 1)}, qubits)
        yield from setting


def _patterns_by_weight(codes: np.ndarray, qubits: Sequence[cirq.Qid]) -> dict[int, list[Pattern]]:
    """Among the Paulis of each weight, the listed ones match an odd number of these patterns."""
    n = codes.shape[1]
    on_sites = collections.defaultdict(list)
    for row in codes:
        on_sites[tuple(np.flatnonzero(row).tolist())].append(row[row > 0].tolist())

    def pattern(sites: Sequence[int], letters: Sequence[int]) -> Pattern:
        pairs = list(zip(sites, letters, strict=True))
        x_bits = [(qubits[site], 1 - code % 2) for site, code in pairs]
        z_bits = [(qubits[n + site], 1 - code // 2) for site, code in pairs]
        return frozenset(x_bits + z_bits)

    tallies: dict[int, collections.Counter[Pattern]] = collections.defaultdict(collections.Counter)
    for sites, rows in on_sites.items():
        weight = len(sites)
        if len(rows) < 3**weight:
            tallies[weight].update(pattern(sites, row) for row in rows)
            continue
        # All Paulis on these sites: by inclusion and exclusion, that none has the identity.
        for size in range(weight + 1):
            subsets = itertools.combinations(sites, size)
            tallies[weight].update(pattern(subset, [0] * size) for subset in subsets)
    return {w: [p for p, times in tally.items() if times % 2] for w, tally in tallies.items()}


def _sign_of(pattern: Pattern, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """Changes the sign where the pattern holds. The other qubits are borrowed, and restored."""
    values = dict(pattern)
    *controls, target = (qubit for qubit in qubits if qubit in values)
    borrowed = [qubit for qubit in qubits if qubit not in values]
    zeros = [cirq.X(qubit) for qubit in (*controls, target) if not values[qubit]]
    toggle = cirq.decompose_multi_controlled_x(controls, target, borrowed)
    return [*zeros, cirq.H(target), *toggle, cirq.H(target), *zeros]
