"""Matrix product states and operators. quimb multiplies and compresses them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

# The first sweep of a product truncates in a basis that is not orthogonal, so it keeps more.
_FIRST_SWEEP_CUTOFF, _FIRST_SWEEP_BOND = 0.1, 1.5
# Past this product of the two bonds, a random sketch is faster than that sweep.
_SKETCHED_BONDS = 300
# quimb's overhead for a site, in multiplications.
_SITE_WORK = 500_000


@attrs.frozen
class Truncation:
    """How a product is compressed.

    Attributes:
        cutoff: The squared amplitude that may be dropped at each bond.
        max_bond: No bond is larger, whatever that drops.
    """

    cutoff: float
    max_bond: int


@attrs.frozen(eq=False)
class Chain:
    """A state, or a unitary divided by its Frobenius norm.

    Attributes:
        tensors: One a site, with the axes left, right, out and in. A state's last axis has size 1.
        error: The squared amplitude that was lost in making it, if all losses add up in phase.
        is_capped: Whether a bond reached its limit on the way.
    """

    tensors: tuple[np.ndarray, ...]
    error: float = 0.0
    is_capped: bool = False

    @classmethod
    def zeros(cls, size: int) -> "Chain":
        """The state |0...0>."""
        return cls((np.array([1, 0], complex).reshape(1, 1, 2, 1),) * size)

    @classmethod
    def of_gates(cls, size: int, gates: Sequence[Mapping[int, np.ndarray]]) -> "Chain":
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

    @property
    def bond(self) -> int:
        return max(tensor.shape[0] for tensor in self.tensors)

    @property
    def nbytes(self) -> int:
        return sum(tensor.nbytes for tensor in self.tensors)

    def work(self, operator: "Chain") -> float:
        """About the multiplications that `then` takes."""
        pairs = zip(self.tensors, operator.tensors, strict=True)
        bonds = [(len(first), len(second)) for first, second in pairs]
        return float(sum(_SITE_WORK + own**2 * other * (own + other) for own, other in bonds))

    def turned(self, matrices: Mapping[int, np.ndarray]) -> "Chain":
        """After single-qubit gates, which leave the bonds as they are."""
        tensors = list(self.tensors)
        for site, matrix in matrices.items():
            tensors[site] = matrix @ tensors[site]
        return attrs.evolve(self, tensors=tuple(tensors))

    def then(self, operator: "Chain", truncation: Truncation) -> "Chain":
        """`operator` times this chain, with norm 1 and in right-canonical form."""
        most = math.ceil(_FIRST_SWEEP_BOND * truncation.max_bond)
        if self.bond * operator.bond <= _SKETCHED_BONDS:
            # Both factors are right-canonical, so a sweep to the right needs no preparation.
            first = {"method": "zipup", "canonize": False, "cutoff_mode": "rsum2"}
            cutoff = _FIRST_SWEEP_CUTOFF * truncation.cutoff
            product = _product(self, operator, truncation, max_bond=most, cutoff=cutoff, **first)
        else:
            sketch = min(3 * max(self.bond, operator.bond // 3), most)
            while True:
                first = {"method": "src", "seed": 0, "cutoff": 0.0}
                product = _product(self, operator, truncation, max_bond=sketch, **first)
                if sketch == most or _FIRST_SWEEP_BOND * product.bond <= sketch + 4:
                    break
                sketch = min(math.ceil(1.2 * _FIRST_SWEEP_BOND * product.bond), most)
        return Chain(
            product.tensors,
            sum(math.sqrt(part.error) for part in (self, operator, product)) ** 2,
            self.is_capped or operator.is_capped or product.is_capped,
        )

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """Bits by shot and site, from a right-canonical state. quimb draws one shot at a time."""
        bits = np.empty((len(self.tensors), shots), np.uint8)
        vectors, every = np.ones((shots, 1), np.complex64), np.arange(shots)
        for site, tensor in enumerate(self.tensors):
            matrix = tensor[..., 0].swapaxes(1, 2).reshape(len(tensor), -1).astype(np.complex64)
            branches = (vectors @ matrix).reshape(shots, 2, -1)
            parts = branches.view(np.float32)
            weights = np.einsum("sob,sob->so", parts, parts)
            outcomes = rng.random(shots) * (weights[:, 0] + weights[:, 1]) < weights[:, 1]
            bits[site] = outcomes
            scale = 1 / np.sqrt(weights[every, bits[site]])
            vectors = branches[every, bits[site]] * scale[:, None]
        return bits.T


def _product(chain: Chain, operator: Chain, truncation: Truncation, **first_sweep: Any) -> Chain:
    """A rough sweep to the right, and an optimal one back, whose loss is the error."""
    # It takes seconds to import, and most programs never get here.
    import quimb.tensor as qtn

    size, parts = len(chain.tensors), []
    for site, (first, second) in enumerate(zip(chain.tensors, operator.tensors, strict=True)):
        layers = [(first, "a", "mid", "in"), (math.sqrt(2) * second, "b", "out", "mid")]
        for array, bond, above, below in layers:
            names = f"{bond}{site}", f"{bond}{site + 1}", f"{above}{site}", f"{below}{site}"
            tensor = qtn.Tensor(array.astype(complex), names, tags=f"I{site}")
            parts.append(tensor.squeeze(include={"a0", "b0", f"a{size}", f"b{size}"}))
    tags = [f"I{site}" for site in range(size)]
    options = {"site_tags": tags, "permute_arrays": False, "inplace": True}
    product = qtn.tensor_network_1d_compress(
        qtn.TensorNetwork(parts), sweep_reverse=True, optimize="greedy", **first_sweep, **options
    )
    whole = float(product[tags[-1]].norm())
    product = qtn.tensor_network_1d_compress(
        product,
        method="direct",
        canonize=False,
        max_bond=truncation.max_bond,
        cutoff=truncation.cutoff,
        cutoff_mode="rsum2",
        **options,
    )
    tensors, sites = [], [product[tag] for tag in tags]
    for site, tensor in enumerate(sites):
        left = tuple(tensor.bonds(sites[site - 1])) if site else ()
        right = tuple(tensor.bonds(sites[site + 1])) if site + 1 < size else ()
        tensors.append(tensor.to_dense(left, right, [f"out{site}"], [f"in{site}"]))
    norm = float(np.linalg.norm(tensors[0]))
    tensors[0] = tensors[0] / norm
    is_capped = max(map(len, tensors)) >= truncation.max_bond
    return Chain(tuple(tensors), abs(1 - (norm / whole) ** 2), is_capped)


def gate_tensors(matrix: np.ndarray, sites: Sequence[int]) -> dict[int, np.ndarray]:
    """A gate's matrix, as a tensor for each of its sites."""
    import quimb.tensor as qtn

    if len(sites) == 1:
        return {sites[0]: matrix.reshape(1, 1, 2, 2)}
    names = [f"{side}{site}" for side in ("out", "in") for site in sites]
    rest = qtn.Tensor(matrix.astype(complex).reshape((2,) * len(names)), names)
    tensors = {}
    left: list[str] = []
    *others, last = sorted(sites)
    for site in others:
        own, right = [f"out{site}", f"in{site}"], f"bond{site}"
        tensor, rest = rest.split(
            left + own, cutoff=1e-13, cutoff_mode="rel", absorb="both", bond_ind=right
        )
        tensors[site] = tensor.to_dense(left, [right], own[:1], own[1:])
        left = [right]
    tensors[last] = rest.to_dense(left, [], [f"out{last}"], [f"in{last}"])
    return tensors
