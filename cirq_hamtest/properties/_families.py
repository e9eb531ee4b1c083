"""Properties that allow any one of many supports."""

import abc

import attrs
import numpy as np
import scipy.optimize
import scipy.sparse

from cirq_hamtest import _checks
from cirq_hamtest.properties._supports import KLocal, Property, Qubits

# The integer program has a constraint matrix of up to this size squared, and its time can grow
# exponentially. Past the limit we refuse, rather than seem to hang.
MAX_PROGRAM_PAULIS = 5_000


class Family(Property, abc.ABC):
    """A union of supports. Any subset of one of its supports is one too."""

    @abc.abstractmethod
    def pool(self, qubits: Qubits) -> KLocal:
        """The Paulis that supports are chosen from."""

    @abc.abstractmethod
    def max_terms(self, qubits: Qubits) -> int:
        """The most Paulis in a support, the identity aside."""

    @abc.abstractmethod
    def _constraints(self, codes: np.ndarray) -> tuple[scipy.sparse.sparray, np.ndarray]:
        """A and b such that a 0/1 choice y of these Paulis is a support when A y <= b."""

    def best_support(
        self, codes: np.ndarray, weights: np.ndarray, cover: scipy.sparse.sparray | None = None
    ) -> np.ndarray:
        """Chooses among Paulis of the pool the support that explains the most weight.

        Args:
            codes: The candidates.
            weights: The weight of each event.
            cover: Which candidates (columns) explain which events (rows). By default the events
                are the candidates themselves.

        Returns:
            Whether each candidate is chosen.
        """
        if len(codes) > MAX_PROGRAM_PAULIS:
            raise ValueError(
                f"Finding the best {self} support among {len(codes):,} observed Paulis is past the "
                f"limit of {MAX_PROGRAM_PAULIS:,}. Test a smaller region, or a fixed support."
            )
        if not len(codes) or not len(weights):
            return np.zeros(len(codes), bool)
        matrix, limits = self._constraints(codes)
        gains = weights
        if cover is not None:
            # One more variable for each event, which is 1 only if a chosen Pauli explains it.
            explained = scipy.sparse.eye_array(len(weights))
            matrix = scipy.sparse.block_array([[matrix, None], [-cover, explained]])
            limits = np.r_[limits, np.zeros(len(weights))]
            gains = np.r_[np.zeros(len(codes)), weights]
        solution = scipy.optimize.milp(
            -gains,
            constraints=scipy.optimize.LinearConstraint(matrix, ub=limits),
            integrality=np.arange(len(gains)) < len(codes),
            bounds=scipy.optimize.Bounds(0, 1),
            options={"mip_rel_gap": 0},
        )
        if not solution.success:
            raise RuntimeError(f"The search for a {self} support failed: {solution.message}")
        return solution.x[: len(codes)] > 0.5


@attrs.frozen
class Sparse(Family):
    """H has at most `s` terms, the identity aside."""

    s: int = attrs.field(**_checks.checked(_checks.whole))

    def pool(self, qubits: Qubits) -> KLocal:
        return KLocal(len(qubits))

    def max_terms(self, qubits: Qubits) -> int:
        return min(self.s, 4 ** len(qubits) - 1)

    def _constraints(self, codes: np.ndarray) -> tuple[scipy.sparse.sparray, np.ndarray]:
        return scipy.sparse.csr_array(np.ones((1, len(codes)))), np.array([self.s])

    def best_support(
        self, codes: np.ndarray, weights: np.ndarray, cover: scipy.sparse.sparray | None = None
    ) -> np.ndarray:
        if cover is not None:
            return super().best_support(codes, weights, cover)
        chosen = np.zeros(len(codes), bool)
        chosen[np.argsort(-weights, kind="stable")[: self.s]] = True
        return chosen

    def __str__(self) -> str:
        return f"{self.s}-sparse"


@attrs.frozen
class LowIntersection(Family):
    """H is `k`-local, and each term shares a qubit with at most `degree` terms.

    As in Bluhm, Caro and Oufkir (Remark B.2), the count includes the term itself: disjoint terms
    have degree 1, and a chain of ZZ couplings has degree 3.
    """

    k: int = attrs.field(**_checks.checked(_checks.counting))
    degree: int = attrs.field(**_checks.checked(_checks.counting))

    def pool(self, qubits: Qubits) -> KLocal:
        return KLocal(self.k)

    def max_terms(self, qubits: Qubits) -> int:
        return min(len(qubits) * self.degree, self.pool(qubits).size(qubits) - 1)

    def _constraints(self, codes: np.ndarray) -> tuple[scipy.sparse.sparray, np.ndarray]:
        touches = scipy.sparse.csr_array((codes > 0).astype(float))
        overlaps = (touches @ touches.T > 0).astype(float)
        # A term that is left out may overlap `degree` chosen terms on each of its qubits.
        slack = (touches.sum(axis=1) - 1) * self.degree
        per_term = overlaps + scipy.sparse.diags_array(slack)
        limits = np.r_[self.degree + slack, np.full(codes.shape[1], self.degree)]
        return scipy.sparse.vstack([per_term, touches.T]), limits

    def __str__(self) -> str:
        return f"({self.k}, {self.degree})-intersection"
