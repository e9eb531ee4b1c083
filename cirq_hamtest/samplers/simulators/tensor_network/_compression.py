"""Multiplies a matrix product by an operator, and cuts the bonds of the result.

A site's tensor has the axes left, right, out and in. A rough sweep to the right, `zipped` or
`sketched`, gives a left-canonical product; `truncated` then makes the optimal cuts on its way back.
"""

import math
from collections.abc import Sequence

import attrs
import numpy as np
import scipy.linalg

# The eigenvalues of M M^† are rounded at 1e-16 of their sum, so a finer cutoff needs M's SVD.
_LEAST_GRAM_CUTOFF = 1e-13

Tensors = Sequence[np.ndarray]


@attrs.frozen
class Truncation:
    """How a product is compressed.

    Attributes:
        cutoff: The squared amplitude that may be dropped at each bond.
        max_bond: No bond is larger, whatever that drops.
    """

    cutoff: float
    max_bond: int


def zipped(factor: Tensors, operator: Tensors, truncation: Truncation) -> list[np.ndarray]:
    """The zip-up product, which cuts each bond as it forms. Both must be right-canonical.

    It is written out because, at the small bonds of a chain, quimb's bookkeeping costs several
    times as much as the arithmetic.
    """
    tensors = []
    # Its axes are the new bond, the operator's, and the factor's.
    carried = np.ones((1, 1, 1), complex)
    for site, (first, second) in enumerate(zip(factor, operator, strict=True)):
        left, (_, own, _, inputs), other = len(carried), first.shape, second.shape[1]
        block = carried.reshape(-1, len(first)) @ first.reshape(len(first), -1)
        block = block.reshape(left, -1, own, 2, inputs).transpose(0, 4, 2, 1, 3)
        gate = second.transpose(0, 3, 2, 1).reshape(-1, 2 * other)
        block = block.reshape(-1, len(gate)) @ gate
        block = block.reshape(left, inputs, own, 2, other).transpose(0, 3, 1, 4, 2)
        # An operator is stored divided by its norm, which is sqrt(2) a site.
        matrix = math.sqrt(2) * block.reshape(-1, other * own)
        if site + 1 < len(factor):
            basis = leading_basis(matrix, truncation)
            matrix, carried = basis, (basis.conj().T @ matrix).reshape(-1, other, own)
        tensors.append(matrix.reshape(left, 2, inputs, -1).transpose(0, 3, 1, 2))
    return tensors


def sketched(factor: Tensors, operator: Tensors, bond: int) -> list[np.ndarray]:
    """The product, projected on `bond` random vectors at each bond by quimb's "src" method."""
    # It takes a second to import, and most programs never get here.
    import quimb.tensor as qtn

    size, parts = len(factor), []
    for site, (first, second) in enumerate(zip(factor, operator, strict=True)):
        layers = [(first, "a", "mid", "in"), (math.sqrt(2) * second, "b", "out", "mid")]
        for array, name, above, below in layers:
            axes = f"{name}{site}", f"{name}{site + 1}", f"{above}{site}", f"{below}{site}"
            tensor = qtn.Tensor(array.astype(complex), axes, tags=f"I{site}")
            parts.append(tensor.squeeze(include={"a0", "b0", f"a{size}", f"b{size}"}))
    tags = [f"I{site}" for site in range(size)]
    product = qtn.tensor_network_1d_compress(
        qtn.TensorNetwork(parts),
        method="src",
        max_bond=bond,
        cutoff=0.0,
        seed=0,
        site_tags=tags,
        sweep_reverse=True,
        optimize="greedy",
        permute_arrays=False,
        inplace=True,
    )
    tensors, sites = [], [product[tag] for tag in tags]
    for site, tensor in enumerate(sites):
        left = tuple(tensor.bonds(sites[site - 1])) if site else ()
        right = tuple(tensor.bonds(sites[site + 1])) if site + 1 < size else ()
        tensors.append(tensor.to_dense(left, right, [f"out{site}"], [f"in{site}"]))
    return tensors


def truncated(product: Tensors, truncation: Truncation) -> tuple[list[np.ndarray], float]:
    """A left-canonical product made right-canonical with norm 1, and the weight that it lost."""
    tensors = []
    current = product[-1]
    for earlier in reversed(product[:-1]):
        matrix = current.reshape(len(current), -1)
        basis = leading_basis(matrix.T, truncation)
        tensors.append(basis.T.reshape(-1, *current.shape[1:]))
        left, right, _, inputs = earlier.shape
        block = earlier.transpose(0, 2, 3, 1).reshape(-1, right) @ (matrix @ basis.conj())
        current = block.reshape(left, 2, inputs, -1).transpose(0, 3, 1, 2)
    norm, whole = float(np.linalg.norm(current)), float(np.linalg.norm(product[-1]))
    return [current / norm, *reversed(tensors)], abs(1 - (norm / whole) ** 2)


def leading_basis(matrix: np.ndarray, truncation: Truncation) -> np.ndarray:
    """As columns, the fewest left singular vectors that hold all but `cutoff` of the weight."""
    weights, vectors = _spectrum(matrix, truncation.cutoff)
    sums = weights.cumsum()
    dropped = int(sums.searchsorted(truncation.cutoff * sums[-1], "right"))
    return vectors[:, max(dropped, len(sums) - truncation.max_bond) :]


def _spectrum(matrix: np.ndarray, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    """The squared singular values, rising, and their left vectors."""
    rows, columns = matrix.shape
    # M M^† takes half the time of an SVD, unless M is tall.
    if cutoff >= _LEAST_GRAM_CUTOFF and rows <= 2 * columns:
        # NumPy's eigh takes half as long again on matrices this small.
        weights, vectors, has_failed = scipy.linalg.lapack.zheevd(matrix @ matrix.conj().T)
        if not has_failed:
            return weights, vectors
    try:
        vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        # The fast driver fails to converge on a few matrices with clusters of tiny values.
        vectors, values, _ = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return values[::-1] ** 2, vectors[:, ::-1]
