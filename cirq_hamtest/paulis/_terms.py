"""A checked Hamiltonian on an explicit, ordered register."""

import cmath
import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import cirq
import numpy as np
import scipy.sparse

from cirq_hamtest import _checks
from cirq_hamtest._json import Serializable
from cirq_hamtest.paulis._dense import POWERS_OF_I, signs
from cirq_hamtest.paulis._labels import GATES, LETTERS, check_length, to_codes, to_label, to_numbers

HamiltonianLike = cirq.PauliSumLike | Mapping[str, float]

# Imaginary parts below this share of the largest coefficient are rounding errors.
HERMITIAN_RTOL = 1e-10


class BadTermError(ValueError):
    """A coefficient that a Hamiltonian cannot have."""

    def __init__(self, label: str, cause: str) -> None:
        factors = " ".join(f"{letter}{i}" for i, letter in enumerate(label) if letter != "I")
        name = f"{label} ({factors})" if factors and len(label) <= 20 else factors or "I"
        super().__init__(f"The term {label if '|' in label else name} {cause}")
        self.label = label


class RegisterSum(Serializable, cirq.PauliSum):
    """A `cirq.PauliSum` that remembers its idle qubits."""

    def __init__(self, linear_dict: Any = None, register: Sequence[cirq.Qid] = ()) -> None:
        super().__init__(linear_dict)
        self._register = tuple(register)

    @classmethod
    def on(cls, terms: cirq.PauliSum, register: Sequence[cirq.Qid]) -> "RegisterSum":
        return cls(cirq.LinearDict({frozenset(p.items()): p.coefficient for p in terms}), register)

    def copy(self) -> "RegisterSum":
        return RegisterSum.on(self, self._register)

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        return tuple(sorted({*self._register, *super().qubits}))

    def _json_dict_(self) -> dict[str, Any]:
        return {"terms": cirq.PauliSum.from_pauli_strings(list(self)), "register": self._register}

    @classmethod
    def _from_json_dict_(cls, **fields: Any) -> "RegisterSum":  # type: ignore[override]
        return cls.on(fields["terms"], fields["register"])


@attrs.frozen(cache_hash=True)
class Terms:
    """Sorted labels with their real, non-zero coefficients. Build one with `of` or `summed`."""

    num_qubits: int
    labels: tuple[str, ...]
    coefficients: tuple[float, ...]

    @classmethod
    def of(
        cls, hamiltonian: HamiltonianLike, qubits: Iterable[cirq.Qid] | None = None
    ) -> tuple["Terms", tuple[cirq.Qid, ...]]:
        """Checks a user's Hamiltonian, and returns it with the order of its qubits."""
        if isinstance(hamiltonian, Mapping):
            if qubits is None:
                qubits = cirq.LineQubit.range(max(map(len, hamiltonian), default=1))
            register = _checks.distinct_qubits("qubits", qubits)
            return cls.summed(hamiltonian.items(), len(register)), register
        total, register = sum_and_register(hamiltonian, qubits)
        pairs = ((to_label(pauli, register), pauli.coefficient) for pauli in total)
        return cls.summed(pairs, len(register)), register

    @classmethod
    def summed(cls, pairs: Iterable[tuple[str, Any]], num_qubits: int) -> "Terms":
        """Adds up (label, coefficient) pairs, and checks that the sum is Hermitian."""
        totals: dict[str, complex] = defaultdict(complex)
        for label, coefficient in pairs:
            if label.strip(LETTERS):
                raise ValueError(
                    f"{label!r} is no Pauli label here. Labels have one of I, X, Y, Z for each "
                    f"qubit, as in 'ZIZ'. The number of qubits is {num_qubits}."
                )
            check_length(label, num_qubits, "the Hamiltonian")
            if not isinstance(coefficient, float | complex) and cirq.is_parameterized(coefficient):
                raise BadTermError(
                    label, f"has the symbolic coefficient {coefficient}. Resolve it."
                )
            totals[label] += complex(coefficient)
            if not cmath.isfinite(totals[label]):
                raise BadTermError(label, f"has the coefficient {coefficient}. Make it finite.")
        scale = max((abs(c) for label, c in totals.items() if label.strip("I")), default=0.0)
        for label, total in totals.items():
            if abs(total.imag) > HERMITIAN_RTOL * max(scale, abs(total)):
                raise BadTermError(
                    label,
                    f"has the complex coefficient {total:.6g}, so the operator is not Hermitian. "
                    "A Hamiltonian's Pauli coefficients must be real.",
                )
        labels = tuple(sorted(label for label, total in totals.items() if total.real))
        return cls(num_qubits, labels, tuple(totals[label].real for label in labels))

    @property
    def codes(self) -> np.ndarray:
        return to_codes(self.labels, self.num_qubits)

    def as_dict(self) -> dict[str, float]:
        """A mapping that `of` reads back, the width of H = 0 included."""
        return dict(zip(self.labels, self.coefficients, strict=True)) or {
            "I" * self.num_qubits: 0.0
        }

    def traceless(self) -> "Terms":
        if self.labels and not self.labels[0].strip("I"):
            return Terms(self.num_qubits, self.labels[1:], self.coefficients[1:])
        return self

    @property
    def offset(self) -> float:
        """The coefficient of the identity."""
        return 0.0 if self.traceless() is self else self.coefficients[0]

    def pauli_sum(self, qubits: Sequence[cirq.Qid]) -> cirq.PauliSum:
        coefficients = {}
        for label, coefficient in self:
            pairs = zip(qubits, label, strict=True)
            factors = frozenset((qubit, GATES[letter]) for qubit, letter in pairs if letter != "I")
            coefficients[factors] = complex(coefficient)
        total = cirq.PauliSum(cirq.LinearDict(coefficients))
        return total if len(total.qubits) == len(qubits) else RegisterSum.on(total, qubits)

    def __iter__(self) -> "zip[tuple[str, float]]":
        return zip(self.labels, self.coefficients, strict=True)

    def _bands(self) -> dict[int, np.ndarray]:
        """For each mask x, the entries H[j ^ x, j]."""
        bands: dict[int, Any] = defaultdict(complex, {0: np.zeros(2**self.num_qubits, complex)})
        for (x, entries), c in zip(pauli_bands(self.codes), self.coefficients, strict=True):
            bands[x] = bands[x] + c * entries
        return bands

    def sparse_matrix(self) -> scipy.sparse.csr_array:
        index, bands = np.arange(2**self.num_qubits), self._bands()
        rows = np.concatenate([index ^ x for x in bands])
        entries = np.concatenate(list(bands.values()))
        return scipy.sparse.csr_array((entries, (rows, np.tile(index, len(bands)))))

    def sectors(self) -> tuple[np.ndarray, np.ndarray]:
        """The sets of basis states that H connects, one in each row, and H's matrix on each.

        A molecule has a dozen or more, and they are far cheaper to diagonalise than the whole.
        """
        bands = self._bands()
        # The least state that each can reach names its sector.
        least = index = np.arange(2**self.num_qubits)
        for x in bands:
            least = np.minimum(least, least[index ^ x])
        members = np.argsort(least, kind="stable").reshape(-1, np.count_nonzero(least == 0))
        sector, place = np.divmod(np.argsort(members, axis=None), members.shape[1])
        blocks = np.zeros((*members.shape, members.shape[1]), complex)
        for x, entries in bands.items():
            blocks[sector, place[index ^ x], place] = entries
        return members, blocks if blocks.imag.any() else blocks.real

    def evolution(self, time: float) -> np.ndarray:
        """The matrix of exp(-i H time)."""
        members, energies, states = _eigensystems(self.traceless())
        phases = np.exp(-1j * time * energies) * cmath.exp(-1j * time * self.offset)
        blocks = (states * phases[:, None]) @ states.conj().swapaxes(1, 2)
        matrix = np.zeros((members.size, members.size), complex)
        matrix[members[:, :, None], members[:, None]] = blocks
        return matrix


def sum_and_register(
    hamiltonian: Any, qubits: Iterable[cirq.Qid] | None
) -> tuple[cirq.PauliSum, tuple[cirq.Qid, ...]]:
    """A Hamiltonian that is not a mapping, and the order of its qubits."""
    register = None if qubits is None else _checks.distinct_qubits("qubits", qubits)
    if not isinstance(hamiltonian, cirq.PauliSum | cirq.PauliString | int | float):
        raise TypeError(
            f"The Hamiltonian is a {type(hamiltonian).__name__}. Pass a cirq.PauliSum, "
            "or a mapping such as {'XZ': 0.5}; read_hamiltonian reads a file."
        )
    total = cirq.PauliSum.wrap(hamiltonian)
    # H = 0 names no qubit, and is as well described on one as on any other number.
    register = register or total.qubits or (cirq.LineQubit(0),)
    _checks.within((q for pauli in total for q in pauli), register, "The Hamiltonian")
    return total, register


def pauli_bands(codes: np.ndarray) -> Iterable[tuple[int, np.ndarray]]:
    """For each Pauli P, the mask x and the entries P[j ^ x, j]: all others are zero."""
    index = np.arange(2 ** codes.shape[1])
    for x, z in zip(to_numbers(codes & 1), to_numbers(codes >> 1), strict=True):
        yield int(x), POWERS_OF_I[int(x & z).bit_count() % 4] * signs(index & z)


def pauli_matrices(codes: np.ndarray) -> np.ndarray:
    index = np.arange(2 ** codes.shape[1])
    matrices = np.zeros((len(codes), len(index), len(index)), complex)
    for matrix, (x, entries) in zip(matrices, pauli_bands(codes), strict=True):
        matrix[index ^ x, index] = entries
    return matrices


@functools.lru_cache(maxsize=8)
def _eigensystems(terms: Terms) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    members, blocks = terms.sectors()
    return members, *np.linalg.eigh(blocks)
