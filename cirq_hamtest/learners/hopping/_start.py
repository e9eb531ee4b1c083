"""Where the fit starts, from two times and no design values.

The signal at the time t is the matrix u(t) = A exp(-iht) B, for ramps B and A. So

    u(t + gap) u(t)^+ = exp(-i gap A h A^+),

whatever B and t are. A is nearly a phase for each site, which turns the couplings complex.
"""

import attrs
import networkx as nx
import numpy as np

from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.learners.hopping._model import STRAYS, HoppingModel, Pair
from cirq_hamtest.models._parameters import TERMS, Values
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import ROTATIONS
from cirq_hamtest.paulis._sites import X, Y

# Each leaves 1 - contrast^2 of the error, so these reach 1% at a readout error of 25%.
_ITERATIONS = 16
# A pair outside the graph is fitted from the start if it is so many standard errors from 0, and
# this share of the largest coupling, which is more than the ramps can fake.
_CLEAR, _LARGE_SHARE = 5.0, 0.4
# Time offsets that are tried for each radian that the fastest state turns during the ramps.
_OFFSETS_A_RADIAN = 4


def signal_matrix(table: CountsTable) -> np.ndarray:
    """u, from rows of one time that read each site along X and along Y for each source."""
    settings = table.settings
    rows, sources = np.nonzero(settings.inputs == X)
    signs = 1 - 2 * settings.minus[rows, sources]
    values = signs[:, None] * np.where(settings.axes == Y, 1j, 1) * table.site_means
    transposed = np.zeros((settings.num_qubits,) * 2, complex)
    np.add.at(transposed, sources, values)
    return transposed.T


def _evolution(matrix: np.ndarray, time: float) -> np.ndarray:
    energies, states = np.linalg.eigh(matrix)
    return np.asarray(states * np.exp(-1j * time * energies) @ states.conj().T)


@attrs.frozen(eq=False, kw_only=True)
class FirstLook:
    """What two times show.

    Attributes:
        first: The signal at the shorter one, `time`, with `shots` in each circuit.
        matrix: A h A^+, on the graph and on the `strays`.
        noise: The standard error of each of its elements.
        strays: Pairs outside the graph that are plainly coupled.
    """

    first: np.ndarray
    time: float
    shots: float
    matrix: np.ndarray
    noise: float
    strays: list[Pair]

    @classmethod
    def of(cls, first: CountsTable, second: CountsTable, graph: nx.Graph) -> "FirstLook":
        time, early = float(first.settings.times[0]), signal_matrix(first)
        gap, step = float(second.settings.times[0]) - time, signal_matrix(second) @ early.conj().T
        size, shots = len(step), min(first.row_shots.min(), second.row_shots.min())
        is_known = (nx.to_numpy_array(graph) + np.eye(size)) > 0
        matrix, rest, contrast = _logarithm(step, is_known)
        # Each of the two matrices adds its noise, and so does the product of their noises.
        noise = np.sqrt(2 * contrast / shots + 2 * size / shots**2) / contrast
        least = max(_CLEAR * noise, _LARGE_SHARE * np.abs(np.triu(matrix, 1)).max())
        is_stray = ~is_known & (np.abs(rest) > least)
        # More than one for each site are no strays, but a sign that the model fails.
        strays = np.argwhere(np.triu(is_stray))[: size if is_stray.sum() <= 2 * size else 0]
        if len(strays):
            matrix, _, _ = _logarithm(step, is_known | is_stray)
        pairs = list(map(tuple, strays.tolist()))
        return cls(
            first=early,
            time=time,
            shots=shots,
            matrix=matrix / gap,
            noise=noise / gap,
            strays=pairs,
        )

    @property
    def has_signal(self) -> bool:
        """Whether the first time shows more than shot noise, which gives |u|^2 a known mean."""
        size, variance = len(self.first), 2 / self.shots
        return bool(np.vdot(self.first, self.first).real > variance * size * (size + _CLEAR))

    @property
    def fastest(self) -> float:
        """About the most that the largest |energy| of one excitation can be."""
        return float(np.linalg.norm(self.matrix, 2)) + 2 * self.noise

    def start(self, family: HoppingModel) -> Values:
        """For a model whose strays are the real parts of `strays`."""
        last = _site_phases(self.matrix)
        matrix = (last.conj()[:, None] * self.matrix * last).real
        latest = 2 * family.ramp_time
        earliest = -min(latest, self.time)
        count = 1 + round((latest - earliest) * self.fastest * _OFFSETS_A_RADIAN)
        offsets = np.linspace(earliest, latest, count + 2)[1:-1]
        ramped = last.conj()[:, None] * self.first
        undone = [(_evolution(matrix, -self.time - each) @ ramped).diagonal() for each in offsets]
        best = int(np.argmax(np.abs(undone).sum(axis=1)))
        couplings = [matrix[edge] / 2 for edge in family.edges]
        # exp(-i h Z) gives an excitation the phase 2h.
        return {
            TERMS: np.r_[-matrix.diagonal() / 2, couplings],
            STRAYS: np.array([matrix[pair] / 2 for pair in self.strays]),
            ROTATIONS: np.angle(np.r_[undone[best], last]) / 2,
            OFFSET: offsets[[best]],
        }


def _logarithm(step: np.ndarray, is_free: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The Hermitian m on the free elements for which step = contrast exp(-i m).

    A plain logarithm would take in the noise of all n^2 elements.

    Returns:
        m, what each element would add to it, and the contrast.
    """
    matrix = np.zeros_like(step)
    for _ in range(_ITERATIONS):
        half = _evolution(matrix, -0.5)
        left = half @ step @ half
        change = 0.5j * (left - left.conj().T)
        matrix = matrix + change * is_free
    contrast = max(float(left.trace().real) / len(step), 1 / len(step) / _ITERATIONS)
    return matrix, change / contrast, contrast


def _site_phases(matrix: np.ndarray) -> np.ndarray:
    """The phases that make the couplings most nearly real. Squares take no sign for granted."""
    squares = (matrix - np.diag(matrix.diagonal())) ** 2
    phases = np.ones(len(matrix), complex)
    for sites in map(sorted, nx.connected_components(nx.Graph(np.abs(squares) > 0))):
        own = squares[np.ix_(sites, sites)]
        # The lowest mode of this Laplacian is even over the lattice. That of `own` would localize.
        _, modes = np.linalg.eigh(np.diag(np.abs(own).sum(axis=1)) - own)
        phases[sites] = np.exp(0.5j * np.angle(modes[:, 0]))
    return phases
