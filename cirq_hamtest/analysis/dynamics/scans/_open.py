"""An evolution with decay during it, as `LindbladModel`, for any number of times.

It follows only the Paulis that the measured ones depend on, block by block. So it is not bound to
a few qubits where terms commute, as in an idle chain.
"""

import functools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
import scipy.linalg

from cirq_hamtest.analysis.dynamics._model import Prediction
from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, Confusion
from cirq_hamtest.analysis.dynamics._parameters import Values
from cirq_hamtest.analysis.dynamics.dense._base import RATES
from cirq_hamtest.analysis.dynamics.scans import _blocks
from cirq_hamtest.analysis.dynamics.scans._base import Predictor, Scan, ScanModel, States
from cirq_hamtest.analysis.dynamics.scans._blocks import Block
from cirq_hamtest.analysis.dynamics.scans._modes import Perturbations
from cirq_hamtest.counts._table import CountsTable, Settings

_MOST_PAULIS = 4_096
# The blocks may cost as much to diagonalise as one of this size, which any four qubits fit in.
_LARGEST_BLOCK = 256
# A block's fixed cost in NumPy's calls, counted in multiplications.
_OVERHEAD = 600_000


def closed_blocks(codes: np.ndarray, settings: Settings) -> list[Block] | None:
    """The blocks for these measurements, or None if they are too large to follow."""
    measured = [
        _blocks.measured_paulis(axes[None], np.flatnonzero(axes)).ravel()
        for axes in np.unique(settings.axes, axis=0)
    ]
    found = _blocks.blocks(codes, np.concatenate(measured), _MOST_PAULIS)
    if found is None or sum(len(block) ** 3 for block in found) > 1.01 * _LARGEST_BLOCK**3:
        return None
    return found


@attrs.frozen(eq=False)
class _Use:
    """What one scan needs of one block.

    Attributes:
        block: Its index.
        inputs: The expectations in each distinct preparation.
        outputs: The indices in the block of the Paulis that are measured.
        rows: With `subsets`, the entries of the scan's expectations that lie in the block.
        which: The output of each such entry.
    """

    block: int
    inputs: np.ndarray
    outputs: np.ndarray
    rows: np.ndarray
    subsets: np.ndarray
    which: np.ndarray


@attrs.frozen(eq=False, slots=False)
class _OpenScan(Scan):
    uses: list[_Use]


class OpenModel(ScanModel):
    """A qubit's four rates are those of X, Z and Y errors and of amplitude damping.

    Args:
        blocks: From `closed_blocks`, for every measurement that is to be predicted.
    """

    _axes_faded_by_relaxation = 2

    def __init__(
        self,
        codes: np.ndarray,
        blocks: Sequence[Block],
        offset_reach: float = 0.0,
        offset_at_zero: bool = False,
    ) -> None:
        super().__init__(codes, offset_reach, offset_at_zero)
        self._blocks = blocks

    def _width(self, read: int) -> int:
        return max(2**read, *map(len, self._blocks))

    def work(self, settings: Settings) -> float:
        states, rates = len(States.of(settings).times), len(self.labels) + 4 * self.num_qubits
        outcomes = np.sum(2 ** np.count_nonzero(settings.axes, axis=1))
        total = 30.0 * outcomes * rates
        for block in self._blocks:
            size, members = len(block), len(block.members)
            total += _OVERHEAD + (2 * members + 60) * size**3
            total += states * members * size * (40 + 2 * size)
        return float(total)

    def _scan(self, table: CountsTable, rows: np.ndarray) -> Iterator[Scan]:
        for scan in super()._scan(table, rows):
            uses = list(self._uses(scan))
            yield _OpenScan(rows, scan.qubits, scan.settings, scan.counts, scan.states, uses)

    def _uses(self, scan: Scan) -> Iterator[_Use]:
        measured = _blocks.measured_paulis(scan.settings.axes, np.array(scan.qubits))
        prepared, signs = scan.states.inputs[:, None], 1 - 2 * scan.states.minus[:, None]
        for index, block in enumerate(self._blocks):
            # The identity's expectation is always 1.
            rows, subsets = np.nonzero(np.isin(measured, block.paulis) & (measured > 0))
            if len(rows):
                paulis, which = np.unique(measured[rows, subsets], return_inverse=True)
                codes = _blocks.digits(block.paulis, self.num_qubits)
                inputs = np.where(codes, np.where(codes == prepared, signs, 0), 1).prod(axis=2)
                outputs = np.searchsorted(block.paulis, paulis)
                yield _Use(index, inputs.astype(float), outputs, rows, subsets, which)

    def _predictor(self, values: Values, longest: float) -> Predictor:
        rates = np.concatenate([values[name] for name in RATES])

        @functools.cache
        def modes(index: int) -> _Modes:
            return _Modes.of(self._blocks[index], rates, longest)

        def predict(scan: Scan, times: np.ndarray, derivatives: bool) -> Prediction:
            assert isinstance(scan, _OpenScan)
            expectations = np.ones(scan.counts.shape)
            changes = np.zeros((*scan.counts.shape, len(rates) if derivatives else 0))
            for use in scan.uses:
                found, slopes = modes(use.block).evolve(use, scan.states, times, derivatives)
                expectations[use.rows, use.subsets] = found
                if derivatives:
                    members = self._blocks[use.block].members
                    changes[use.rows[:, None], use.subsets[:, None], members] = slopes
            return _read_out(values, np.array(scan.qubits), expectations, changes)

        return predict


@attrs.frozen(eq=False, slots=False)
class _Modes:
    """One block's generator, diagonalised."""

    block: Block
    rates: np.ndarray
    vectors: np.ndarray
    inverse: np.ndarray
    longest: float

    @classmethod
    def of(cls, block: Block, rates: np.ndarray, longest: float) -> "_Modes":
        size = len(block)
        generator = (block.flattened @ rates[block.members]).reshape(size, size)
        # A slight, uneven decay parts equal eigenvalues, whose eigenvectors could coincide.
        generator.flat[:: size + 1] -= 1e-10 * np.arange(size) / size
        values, vectors = np.linalg.eig(generator)
        vectors = vectors.astype(complex)
        return cls(block, values.astype(complex), vectors, np.linalg.inv(vectors), longest)

    @functools.cached_property
    def _perturbations(self) -> Perturbations:
        size = len(self.block)
        changes = self.inverse @ (self.block.stacked @ self.vectors).reshape(-1, size, size)
        return Perturbations.of(changes, self.rates, self.longest)

    def evolve(
        self, use: _Use, states: States, times: np.ndarray, derivatives: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Each entry's expectation, and its derivatives by the block's members."""
        inputs, outputs = use.inputs @ self.inverse.T, self.vectors[use.outputs]
        growth = np.exp(np.outer(times, self.rates))
        state = states.of_rows[use.rows]
        found = ((inputs[states.preparations] * growth) @ outputs.T).real[state, use.which]
        if not derivatives:
            return found, None
        every = self._perturbations.derivatives(inputs, states.preparations, times, growth, outputs)
        return found, every.real[state, :, use.which]


def _read_out(
    values: Values, read: np.ndarray, expectations: np.ndarray, changes: np.ndarray
) -> Prediction:
    """From the expectations of each subset's product to the outcomes, with readout error."""
    up, down = values[FLIPS_UP][read], values[FLIPS_DOWN][read]
    to_outcomes = Confusion.of_flips(up, down, 1).apply(_to_chances(len(read))[None])[0]
    probabilities = expectations @ to_outcomes.T
    if not changes.size:
        return Prediction(probabilities)
    ends = np.cumsum([len(values[name]) for name in RATES])
    slopes = dict(zip(RATES, np.split(to_outcomes @ changes, ends[:-1], axis=2), strict=True))
    by_flips = Confusion.of_flips(up, down, len(probabilities)).by_flips(probabilities)
    return Prediction(probabilities, slopes | by_flips, dict.fromkeys(by_flips, read))


@functools.cache
def _to_chances(width: int) -> np.ndarray:
    return scipy.linalg.hadamard(2**width) / 2**width
