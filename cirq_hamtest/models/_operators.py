"""The operators of a system: terms of the Hamiltonian, and dissipators."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.models._kronecker import kron
from cirq_hamtest.paulis._sites import PAULIS

# Smaller entries of a generator are rounding errors.
ROUNDING = 1e-12


@attrs.frozen(eq=False)
class Operator:
    """A Hermitian operator: a sum of products, each of which maps some sites to their matrices."""

    products: tuple[Mapping[int, np.ndarray], ...]

    @classmethod
    def transition(
        cls, ket: Mapping[int, int], bra: Mapping[int, int], dimensions: Sequence[int]
    ) -> "Operator":
        """|ket><bra|, plus its adjoint unless the two are the same. Both map sites to levels."""
        units = {site: np.eye(dimensions[site]) for site in ket}
        product = {site: np.outer(unit[ket[site]], unit[bra[site]]) for site, unit in units.items()}
        if ket == bra:
            return cls((product,))
        return cls((product, {site: matrix.T for site, matrix in product.items()}))

    def __add__(self, other: "Operator") -> "Operator":
        return Operator(self.products + other.products)


@attrs.frozen(eq=False, slots=False)
class Dissipator:
    """Decay of one site: the sum of w (J rho J^+ - {J^+ J, rho} / 2) over the pairs (w, J)."""

    site: int
    jumps: tuple[tuple[float, np.ndarray], ...]

    @functools.cached_property
    def generator(self) -> np.ndarray:
        """G in d<B_a>/dt = sum_b G_ab <B_b>, for the `site_basis` B."""
        basis = site_basis(len(self.jumps[0][1]))
        images = np.zeros_like(basis)
        for weight, jump in self.jumps:
            loss = jump.conj().T @ jump / 2
            images += weight * (jump.conj().T @ basis @ jump - loss @ basis - basis @ loss)
        return components(images).real


@attrs.frozen
class Depolarizer:
    """Decay of the whole system towards the fully mixed state: d rho/dt = 1 / dimension - rho."""


Generator = Operator | Dissipator | Depolarizer


@functools.cache
def site_basis(dimension: int) -> np.ndarray:
    """Hermitian matrices with Tr(B_a B_b) = dimension delta_ab, shape (d^2, d, d).

    The identity is first. For a qubit they are `PAULIS`, and otherwise Gell-Mann's matrices.
    """
    if dimension == 2:
        return PAULIS
    unit = np.eye(dimension)
    matrices = [unit]
    for level in range(1, dimension):
        matrices.append(np.diag(unit[:level].sum(axis=0) - level * unit[level]))
    for low, high in itertools.combinations(range(dimension), 2):
        lowering = np.outer(unit[low], unit[high])
        matrices += [lowering + lowering.T, 1j * (lowering.T - lowering)]
    basis = np.array(matrices, complex)
    return basis * math.sqrt(dimension) / np.linalg.norm(basis, axis=(1, 2), keepdims=True)


def components(matrices: np.ndarray) -> np.ndarray:
    """Their coefficients in the `site_basis`: from shape (..., d, d) to (..., d^2)."""
    dimension = matrices.shape[-1]
    adjoints = site_basis(dimension).conj().reshape(dimension**2, -1)
    found = matrices.reshape(*matrices.shape[:-2], -1) @ adjoints.T / dimension
    return np.where(np.abs(found) > ROUNDING, found, 0)


@functools.cache
def product_basis(dimensions: tuple[int, ...]) -> np.ndarray:
    """Every Kronecker product of the sites' bases, shape (D^2, D, D). The first site is slowest."""
    digits = np.indices([dimension**2 for dimension in dimensions]).reshape(len(dimensions), -1)
    return kron([site_basis(size)[own] for size, own in zip(dimensions, digits, strict=True)])


def transfer_matrix(kraus: Sequence[np.ndarray], dimensions: tuple[int, ...]) -> np.ndarray:
    """How a channel maps the expectations of the `product_basis`: Tr(B_a E(B_b)) / D."""
    basis = product_basis(dimensions)
    images = np.sum([operator @ basis @ operator.conj().T for operator in kraus], axis=0)
    flat = basis.reshape(len(basis), -1)
    return (flat.conj() @ images.reshape(flat.shape).T).real / basis.shape[1]
