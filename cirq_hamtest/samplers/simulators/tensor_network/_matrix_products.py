"""Matrix product states (MPS) and operators (MPO)."""

import math
from collections.abc import Mapping, Sequence
from typing import Self

import attrs
import numpy as np

from cirq_hamtest.samplers.simulators.tensor_network._compression import (
    Truncation,
    leading_basis,
    sketched,
    truncated,
    zipped,
)

# The first sweep of a product truncates in a basis that is not orthogonal, so it keeps more.
_FIRST_SWEEP_CUTOFF, _FIRST_SWEEP_BOND = 0.1, 1.5
# Past this product of the two bonds, a random sketch is faster than that sweep: on Ising grids
# they tie near 250, and at 500 the sketch takes a third of the time.
_SKETCHED_BONDS = 300
# The overhead for a site, in multiplications. It is that of a sketch, which has the most.
_SITE_WORK = 500_000
# Splitting a gate drops only rounding noise: singular values below 1e-13 of the whole.
_GATE_TRUNCATION = Truncation(1e-26, 4**3)


@attrs.frozen(eq=False)
class MatrixProduct:
    """What states and operators share.

    Attributes:
        tensors: One a site, with the axes left, right, out and in.
        error: The squared amplitude that was lost in making it, if all losses add up in phase.
        is_capped: Whether a bond reached its limit on the way.
    """

    tensors: tuple[np.ndarray, ...]
    error: float = 0.0
    is_capped: bool = False

    @property
    def bond(self) -> int:
        return max(map(len, self.tensors))

    @property
    def nbytes(self) -> int:
        return sum(tensor.nbytes for tensor in self.tensors)

    def work(self, operator: "MPO") -> float:
        """About the multiplications that `then` takes."""
        bonds = zip(map(len, self.tensors), map(len, operator.tensors), strict=True)
        return float(sum(_SITE_WORK + own**2 * other * (own + other) for own, other in bonds))

    def then(self, operator: "MPO", truncation: Truncation) -> Self:
        """`operator` times this, with norm 1 and in right-canonical form."""
        most = math.ceil(_FIRST_SWEEP_BOND * truncation.max_bond)
        if self.bond * operator.bond <= _SKETCHED_BONDS:
            rough = Truncation(_FIRST_SWEEP_CUTOFF * truncation.cutoff, most)
            tensors, loss = truncated(zipped(self.tensors, operator.tensors, rough), truncation)
        else:
            tensors, loss = self._by_sketches(operator, truncation, most)
        is_capped = max(map(len, tensors)) >= truncation.max_bond
        return type(self)(
            tuple(tensors),
            sum(map(math.sqrt, (self.error, operator.error, loss))) ** 2,
            self.is_capped or operator.is_capped or is_capped,
        )

    def _by_sketches(
        self, operator: "MPO", truncation: Truncation, most: int
    ) -> tuple[list[np.ndarray], float]:
        """A sketch must be wider than the bond that it finds, so a narrow one is done again."""
        width = min(3 * max(self.bond, operator.bond // 3), most)
        while True:
            tensors, loss = truncated(sketched(self.tensors, operator.tensors, width), truncation)
            bond = max(map(len, tensors))
            has_room = bond < width and _FIRST_SWEEP_BOND * bond <= width + 4
            if has_room or width == most:
                return tensors, loss
            width = min(math.ceil(1.2 * _FIRST_SWEEP_BOND * bond), most)


class MPO(MatrixProduct):
    """A unitary, divided by its Frobenius norm."""

    @classmethod
    def of_gates(cls, size: int, gates: Sequence[Mapping[int, np.ndarray]]) -> Self:
        """Gates that span disjoint stretches, each as a tensor for each site that it acts on."""
        given = {site: tensor for gate in gates for site, tensor in gate.items()}
        tensors, bond = [], 1
        for site in range(size):
            tensor = given.get(site)
            if tensor is None:
                tensor = np.multiply.outer(np.eye(bond), np.eye(2, dtype=complex))
            tensors.append(tensor / math.sqrt(2))
            bond = tensor.shape[1]
        return cls(tuple(tensors))


class MPS(MatrixProduct):
    """A state. The last axis of each tensor has size 1."""

    @classmethod
    def zeros(cls, size: int) -> Self:
        """The state |0...0>."""
        return cls((np.array([1, 0], complex).reshape(1, 1, 2, 1),) * size)

    def rotated(self, matrices: Mapping[int, np.ndarray]) -> Self:
        """After single-qubit gates, which leave the bonds as they are."""
        tensors = list(self.tensors)
        for site, matrix in matrices.items():
            tensor = tensors[site]
            tensors[site] = (tensor.reshape(-1, 2) @ matrix.T).reshape(tensor.shape)
        return attrs.evolve(self, tensors=tuple(tensors))

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """Bits by shot and site, from a right-canonical state.

        Each bit is drawn given those before it, for all shots at once. The shots are the last axis,
        and real parts are stacked on imaginary ones, so that every step runs along whole rows.
        """
        bits = np.empty((len(self.tensors), shots), bool)
        vectors, chosen = np.zeros((2, 2, shots), np.float32)
        vectors[0] = 1
        for site, tensor in enumerate(self.tensors):
            branches = (_as_real(tensor) @ vectors).reshape(2, -1, shots)
            zero, one = np.einsum("obs,obs->os", branches, branches)
            bits[site] = rng.random(shots) * (zero + one) < one
            # A product with 0 or 1 is several times faster than a choice on random bits.
            chosen[1] = bits[site]
            chosen[0] = 1 - chosen[1]
            chosen /= np.sqrt(chosen[0] * zero + chosen[1] * one)
            vectors = np.einsum("obs,os->bs", branches, chosen)
        return bits.view(np.uint8).T


def _as_real(tensor: np.ndarray) -> np.ndarray:
    """A state's tensor as a real matrix, from (part, left) to (out, part, right)."""
    left, right = tensor.shape[:2]
    matrices = tensor[..., 0].T
    real = np.empty((2, 2, right, 2, left), np.float32)
    real[:, 0, :, 0] = real[:, 1, :, 1] = matrices.real
    real[:, 1, :, 0], real[:, 0, :, 1] = matrices.imag, -matrices.imag
    return real.reshape(-1, 2 * left)


def gate_tensors(matrix: np.ndarray, sites: Sequence[int]) -> dict[int, np.ndarray]:
    """A gate's matrix, as a tensor for each of its sites."""
    order = np.argsort(sites)
    axes = [axis for qubit in order for axis in (qubit, qubit + len(sites))]
    rest = matrix.astype(complex).reshape((2,) * len(axes)).transpose(axes).reshape(1, -1)
    tensors = {}
    *others, last = sorted(sites)
    for site in others:
        block = rest.reshape(4 * len(rest), -1)
        basis = leading_basis(block, _GATE_TRUNCATION)
        rest = basis.conj().T @ block
        # Each side takes the root of the singular values, so that neither looks negligible.
        roots = np.sqrt(np.linalg.norm(rest, axis=1))
        tensors[site] = (basis * roots).reshape(-1, 2, 2, len(rest)).transpose(0, 3, 1, 2)
        rest = rest / roots[:, None]
    tensors[last] = rest.reshape(-1, 1, 2, 2)
    return tensors
