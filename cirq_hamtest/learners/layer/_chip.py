"""The estimate of a whole layer, kept up to date as deeper circuits come in."""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.fitting._optimizer import FINE, ROUGH
from cirq_hamtest.learners.layer import _crosstalk
from cirq_hamtest.learners.layer._crosstalk import Motion, Neighbours, Pair
from cirq_hamtest.learners.layer._gate_fit import Coupling, GateFit, dead_qubits
from cirq_hamtest.learners.layer._rows import CountsByGate, Gate
from cirq_hamtest.learners.layer._strays import PairTest
from cirq_hamtest.learners.layer._surroundings import CROSSTALK, GateData
from cirq_hamtest.models._parameters import Values

# ZZ is followed beyond first order once it is so many standard errors from 0, and turns this far.
_CLEAR, _LINEAR_ANGLE = 3.0, 0.02
# A gate's circuits are left out from the depth where its crosstalk is modelled no better than this,
# or turns it this far.
_MOST_NEGLECTED, _MOST_ANGLE = 0.02, 2.0
# A stray that one scan misses is still harmless at four times the depth.
_SCAN_DEPTHS = frozenset(2 * 4**power for power in range(31))
# A scan adds one pair to a gate, which has at most 6 neighbours on a grid, of two qubits each.
_MOST_SCANS = 12
# Each sweep shrinks the change by about the ZZ's angle, so two or three settle it.
_MOST_SWEEPS = 5
# Sweeps end when no estimate moves by more than this many of its standard errors.
_SETTLED = 0.3


class Chip:
    """Fits each gate alone, among the others as they were last fitted.

    Each of a pair's two gates fits the pair's ZZ for itself. They see it in different circuits, so
    their estimates are combined as independent ones.

    Args:
        gates: On all of the table's qubits.
        named: The pairs whose ZZ is fitted in any case.
        epsilon: The accuracy that is aimed at.
        delta: The allowed chance of a false stray.

    Attributes:
        fits: For each gate; None if it has a dead qubit.
        couplings: For the named pairs and the strays.
        dead: The qubits whose outcomes say too little about the state that they were given.
    """

    def __init__(
        self, gates: Sequence[Gate], named: Collection[Pair], epsilon: float, delta: float
    ) -> None:
        self.gates = gates
        self.fits: list[GateFit | None] = [None] * len(gates)
        self.couplings = dict.fromkeys(named, Coupling())
        self.dead: list[int] = []
        self._named, self._epsilon, self._delta = frozenset(named), epsilon, delta
        self._owner = {qubit: index for index, gate in enumerate(gates) for qubit in gate.qubits}
        self._counts = CountsByGate(gates)
        self._depth = 0
        self._scan = PairTest.empty(len(self._owner))

    @property
    def strays(self) -> list[Pair]:
        return sorted(self.couplings.keys() - self._named)

    @property
    def stray_bound(self) -> float:
        """No pair of live gates' qubits outside the fit has a larger ZZ, by the last scan."""
        live = sorted(qubit for index in self._live() for qubit in self.gates[index].qubits)
        pairs = {
            (a, b) for a, b in itertools.combinations(live, 2) if self._owner[a] != self._owner[b]
        }
        return self._scan.largest_unseen(self._threshold(), pairs - self.couplings.keys())

    def add(self, part: CountsTable) -> None:
        """Takes in more circuits. A new depth is fitted from the estimate at half of it."""
        self._counts.add(part)
        if not self._depth:
            self.dead = dead_qubits(self._counts.table)
        depths = np.unique(part.settings.times).astype(int).tolist()
        for depth in [depth for depth in depths if depth > self._depth]:
            self._depth = depth
            self._refit(self._live(), ROUGH)
            if depth in _SCAN_DEPTHS:
                # Early finds only keep the fit on track, so a false one should be rare.
                self._add_strays(self._threshold() + 1)

    def settle(self) -> None:
        """Makes the estimate final: converged, and with no strays but the significant ones."""
        self._converge(self._live())
        if self._add_strays(self._threshold()):
            self._converge(self._coupled(self.couplings))
        found = self.strays
        while self.strays:
            weakest = min(self.strays, key=lambda pair: self.couplings[pair].wary_significance)
            if self.couplings[weakest].wary_significance > self._threshold():
                break
            del self.couplings[weakest]
            self._converge(self._coupled([weakest]))
        if self.strays != found:
            self._scan = self._scanned()

    def models_depth(self, index: int, depth: int) -> bool:
        """Whether the gate's crosstalk is weak enough to be modelled at this depth."""
        strengths: dict[int, float] = {}
        for pair, coupling in self.couplings.items():
            ends = {self._owner[qubit] for qubit in pair}
            if index in ends and coupling.significance > _CLEAR:
                (other,) = ends - {index}
                strengths[other] = math.hypot(strengths.get(other, 0), coupling.strength)
        # Getting a share of the signal wrong moves a term by less than half that over the depth.
        allowed = min(_MOST_NEGLECTED, self._epsilon * depth / 2)
        neglected = _crosstalk.neglected_share(list(strengths.values()), depth)
        return neglected <= allowed and 2 * depth * math.hypot(*strengths.values()) <= _MOST_ANGLE

    def _live(self) -> list[int]:
        return [i for i, gate in enumerate(self.gates) if set(gate.qubits).isdisjoint(self.dead)]

    def _coupled(self, pairs: Iterable[Pair]) -> list[int]:
        ends = {self._owner[qubit] for pair in pairs for qubit in pair}
        return sorted(ends.intersection(self._live()))

    def _threshold(self) -> float:
        """Half of delta, as margin for tails that are not quite normal."""
        within_gates = len(self._owner) - len(self.gates)
        pairs = math.comb(len(self._owner), 2) - within_gates
        return normal_quantile(self._delta / 4 / max(pairs, 1))

    def _converge(self, indices: list[int]) -> None:
        for _ in range(_MOST_SWEEPS):
            earlier = [self.fits[index] for index in indices]
            self._refit(indices, FINE)
            pairs = zip(earlier, (self.fits[index] for index in indices), strict=True)
            moves = [new.distance(old) for old, new in pairs if old and new]
            indices = self._coupled(self._strong())
            if not indices or max(moves, default=0) < _SETTLED:
                return

    def _strong(self) -> dict[Pair, float]:
        return {
            pair: coupling.strength
            for pair, coupling in self.couplings.items()
            if coupling.significance > _CLEAR
            and 2 * self._depth * abs(coupling.strength) > _LINEAR_ANGLE
        }

    def _pairs_of(self, index: int) -> list[Pair]:
        own = set(self.gates[index].qubits)
        return [pair for pair in self.couplings if own.intersection(pair)]

    def _refit(self, indices: Sequence[int], gain: float) -> None:
        around = self._around() if self.couplings and self._depth > 1 else None
        for index in indices:
            earlier, batches = self.fits[index], self._counts.of_gate(index)
            batches = [b for b in batches if b.depth <= self._depth]
            batches = [b for b in batches if b.depth <= 2 or self.models_depth(index, b.depth)]
            pairs = self._pairs_of(index) if around else []
            start: Values = earlier.fit.values if earlier else {}
            surroundings = None
            if around and pairs:
                surroundings = around.surroundings(index, pairs, batches[-1].depth)
                strengths = np.array([self.couplings[pair].strength for pair in pairs])
                start = {**start, CROSSTALK: strengths}
            data = GateData(self.gates[index], batches, surroundings)
            self.fits[index] = GateFit.of(data, tuple(pairs), start, gain)
        self._combine_couplings()

    def _around(self) -> Neighbours:
        motions, batches = [], []
        for index, (gate, fitted) in enumerate(zip(self.gates, self.fits, strict=True)):
            own = [b for b in self._counts.of_gate(index) if 0 < b.depth <= self._depth]
            # A gate with a dead qubit is taken to be ideal.
            motions.append(Motion(GateData(gate, own), fitted.fit.values if fitted else {}))
            batches.append({batch.depth: batch for batch in own})
        return Neighbours(motions, batches, self._strong())

    def _combine_couplings(self) -> None:
        sides: dict[Pair, list[Coupling]] = {pair: [] for pair in self.couplings}
        for fitted in filter(None, self.fits):
            for pair, coupling in fitted.crosstalk().items():
                if pair in sides:
                    sides[pair].append(coupling)
        self.couplings = {pair: Coupling.combined(each) for pair, each in sides.items()}

    def _add_strays(self, threshold: float) -> bool:
        """Scans, and fits what stands out, until nothing does. Returns whether anything did."""
        for scans in range(_MOST_SCANS if len(self.gates) > 1 else 0):
            self._scan = self._scanned()
            # One ZZ shows on other pairs of its gates too, so each gate takes one at a time.
            taken: set[int] = set()
            for pair in self._scan.outstanding(threshold, self.couplings):
                ends = {self._owner[qubit] for qubit in pair}
                if taken.isdisjoint(ends):
                    taken |= ends
                    self.couplings[pair] = Coupling()
            if not taken:
                return scans > 0
            # The first sweep is linear in the new ZZ, and the second follows it further.
            for _ in range(2):
                self._refit(sorted(taken.intersection(self._live())), ROUGH)
        return len(self.gates) > 1

    def _scanned(self) -> PairTest:
        around, scan = self._around(), PairTest.empty(len(self._owner))
        for motion, fitted in zip(around.motions, self.fits, strict=True):
            if fitted:
                scan += PairTest.of_gate(fitted, motion, around)
        return scan
