"""The estimate of a whole layer, kept up to date as deeper circuits come in."""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.fitting._optimizer import FINE, ROUGH
from cirq_hamtest.learners.layer import _crosstalk
from cirq_hamtest.learners.layer._crosstalk import Neighbours, Pair
from cirq_hamtest.learners.layer._gate_fit import Coupling, GateFit, dead_qubits
from cirq_hamtest.learners.layer._model import Clock, Effects
from cirq_hamtest.learners.layer._motion import Motion
from cirq_hamtest.learners.layer._refinement import better_of, with_misfit_removed
from cirq_hamtest.learners.layer._rows import CountsByGate, Gate, StageCounts
from cirq_hamtest.learners.layer._stages import SHALLOW, Kind, Stage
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
# The first circuits with pulses are kept under any slow noise: only they fix the diagonal terms.
_LEAST_NOISY_DEPTH = 8


class Chip:
    """Fits each gate alone, among the others as they were last fitted.

    Each of a pair's two gates fits the pair's ZZ for itself. They see it in different circuits, so
    their estimates are combined as independent ones.

    Args:
        gates: On all of the table's qubits.
        effects: What each gate's model allows for at first.
        named: The pairs whose ZZ is fitted in any case.
        epsilon: The accuracy that is aimed at.
        delta: The allowed chance of a false stray.

    Attributes:
        fits: For each gate; None if it has a dead qubit.
        couplings: For the named pairs and the strays.
        exchange_angles: For each pair that a survey found to have exchange.
        dead: The qubits whose outcomes say too little about the state that they were given.
        clocks: Of the run so far.
        owner: The index of each qubit's gate.
    """

    def __init__(
        self,
        gates: Sequence[Gate],
        effects: Sequence[Effects],
        named: Collection[Pair],
        epsilon: float,
        delta: float,
    ) -> None:
        self.gates, self._first_effects = gates, effects
        self.fits: list[GateFit | None] = [None] * len(gates)
        self.couplings = dict.fromkeys(named, Coupling())
        self.exchange_angles: dict[Pair, float] = {}
        self.dead: list[int] = []
        self._named, self._epsilon, self._delta = frozenset(named), epsilon, delta
        self.owner = {qubit: index for index, gate in enumerate(gates) for qubit in gate.qubits}
        self.counts = CountsByGate(gates)
        self._depth = 0
        self._stages: set[Stage] = set()
        self._resonant: set[int] = set()
        self.clocks: list[Clock] = []
        self._allows_drift = False
        self._scan = PairTest.empty(len(self.owner))

    @property
    def strays(self) -> list[Pair]:
        return sorted(self.couplings.keys() - self._named)

    @property
    def stray_bound(self) -> float:
        """No pair of live gates' qubits outside the fit has a larger ZZ, by the last scan."""
        live = sorted(qubit for index in self._live() for qubit in self.gates[index].qubits)
        pairs = {
            (a, b) for a, b in itertools.combinations(live, 2) if self.owner[a] != self.owner[b]
        }
        return self._scan.largest_unseen(self._threshold(), pairs - self.couplings.keys())

    def fitted(self) -> dict[int, GateFit]:
        """By the index of each live gate."""
        return {index: fitted for index, fitted in enumerate(self.fits) if fitted}

    def add(self, parts: Mapping[Stage, CountsTable], clocks: Sequence[Clock]) -> None:
        """Takes in more circuits. New stages are fitted by depth, each from the fit before it."""
        for stage, part in parts.items():
            self.counts.add(stage, part)
        self.clocks = list(clocks)
        if not self._stages:
            self.dead = dead_qubits(self.counts.tables[Stage(0)])
        new = {stage for stage in parts.keys() - self._stages if stage.kind is not Kind.LEAKAGE}
        for depth in sorted({stage.depth for stage in new}):
            added = {stage for stage in new if stage.depth == depth}
            self._stages |= added
            if depth:
                self._fit_new(added, depth)

    def _fit_new(self, stages: Collection[Stage], depth: int) -> None:
        is_deepest, self._depth = depth > self._depth, max(self._depth, depth)
        indices = self._live()
        if self.has_gaps:
            indices = [i for i in indices if any(self.uses(i, stage) for stage in stages)]
        self._refit(indices, ROUGH)
        if is_deepest and depth in _SCAN_DEPTHS and any(stage.shows_phases for stage in stages):
            # Early finds only keep the fit on track, so a false one should be rare.
            self._add_strays(self._threshold() + 1)
        if self.has_gaps and any(stage.may_resonate for stage in stages):
            for index in indices:
                self.replace(index, with_misfit_removed(self.fitted()[index], self.clocks))

    def replace(self, index: int, fitted: GateFit) -> None:
        """Takes a fit under other effects, which may call for other circuits."""
        earlier, self.fits[index] = self.fits[index], fitted
        if fitted is not earlier and self._batches(index) != list(fitted.data.batches):
            self._refit([index], ROUGH)

    def avoid_resonance(self, indices: set[int]) -> None:
        """These gates have terms beyond their model, which add up in periodic circuits."""
        changed, self._resonant = indices ^ self._resonant, indices
        self._refit(sorted(changed.intersection(self._live())), FINE)

    def allow_for_drift(self) -> None:
        """From the next fit on, each gate's terms are its mean over the run."""
        self._allows_drift = True

    def try_other_clock(self, index: int) -> None:
        fitted = self.fitted()[index]
        (other,) = (clock for clock in self.clocks if clock != fitted.effects.clock)
        self.replace(index, better_of(fitted, attrs.evolve(fitted.effects, clock=other)))

    def uses(self, index: int, stage: Stage) -> bool:
        """Whether the gate's model holds in circuits of this stage."""
        if stage.depth <= SHALLOW:
            return True
        fitted, is_resonant = self.fits[index], index in self._resonant
        if fitted:
            # A Z gate may take time, in which the frames would turn by yet another step.
            is_resonant |= fitted.effects.frames.are_turning
            is_dephased = stage.depth > max(fitted.longest_coherent_depth, _LEAST_NOISY_DEPTH)
            if is_dephased and not stage.is_echoed:
                return False
        # Under random pulses any other gate scrambles its qubits, so it needs periodic circuits.
        if stage.is_periodic and is_resonant and self.gates[index].is_diagonal:
            return False
        return self._models_crosstalk(index, stage.depth)

    def settle(self) -> None:
        """Makes the estimate final: converged, and with no strays but the significant ones."""
        self._converge(self._live())
        if self._add_strays(self._threshold()):
            self._converge(self._coupled(self.couplings))
        found = self.strays
        while self.strays:
            weakest = min(self.strays, key=self._wary_significance)
            if self._wary_significance(weakest) > self._threshold():
                break
            del self.couplings[weakest]
            self._converge(self._coupled([weakest]))
        if self.strays != found:
            self._scan = self._scanned()

    def _wary_significance(self, pair: Pair) -> float:
        """Exchange by an angle between two gates gives their qubits ZZ of about its square."""
        gates, coupling = {self.owner[qubit] for qubit in pair}, self.couplings[pair]
        angles = self.exchange_angles.items()
        induced = sum(x**2 for other, x in angles if {self.owner[q] for q in other} == gates)
        error = max(coupling.standard_error, coupling.empirical_error)
        return (abs(coupling.strength) - induced) / error

    def _models_crosstalk(self, index: int, depth: int) -> bool:
        """Whether the gate's crosstalk is weak enough to be modelled at this depth."""
        strengths: dict[int, float] = {}
        for pair, coupling in self.couplings.items():
            ends = {self.owner[qubit] for qubit in pair}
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
        ends = {self.owner[qubit] for pair in pairs for qubit in pair}
        return sorted(ends.intersection(self._live()))

    def _threshold(self) -> float:
        """Half of delta, as margin for tails that are not quite normal."""
        within_gates = len(self.owner) - len(self.gates)
        pairs = math.comb(len(self.owner), 2) - within_gates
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

    def _batches(self, index: int) -> list[StageCounts]:
        known = [batch for batch in self.counts.of_gate(index) if batch.stage in self._stages]
        return [batch for batch in known if self.uses(index, batch.stage)]

    def _data(self, index: int, batches: Sequence[StageCounts]) -> GateData:
        """In the surroundings of its last fit."""
        fitted = self.fits[index]
        data = (
            fitted.data if fitted else GateData(self.gates[index], (), self._first_effects[index])
        )
        data = data.with_effects(attrs.evolve(data.effects, has_gaps=self.has_gaps))
        return attrs.evolve(data, batches=batches)

    @property
    def has_gaps(self) -> bool:
        """Whether any circuit so far has random pulses."""
        return any(stage.pulses for stage in self._stages)

    def _clock(self, effects: Effects) -> Clock | None:
        """The one that these effects follow, as it stands now."""
        if effects.clock is None:
            return self.clocks[0] if self._allows_drift else None
        return next(clock for clock in self.clocks if clock.control == effects.clock.control)

    def _refit(self, indices: Sequence[int], gain: float) -> None:
        is_coupled = self._depth > 1 and any(map(self._pairs_of, indices))
        around = self._around() if is_coupled else None
        for index in indices:
            earlier, data = self.fits[index], self._data(index, self._batches(index))
            data = data.with_effects(attrs.evolve(data.effects, clock=self._clock(data.effects)))
            pairs = self._pairs_of(index) if around else []
            start: Values = earlier.start_for(data.effects) if earlier else {}
            surroundings = None
            if around and pairs:
                surroundings = around.surroundings(index, pairs, data.batches)
                strengths = np.array([self.couplings[pair].strength for pair in pairs])
                start = {**start, CROSSTALK: strengths}
            data = data.with_surroundings(surroundings)
            self.fits[index] = GateFit.of(data, tuple(pairs), start, gain)
        self._combine_couplings()

    def _around(self) -> Neighbours:
        motions, batches = [], []
        for index, fitted in enumerate(self.fits):
            own = [b for b in self.counts.of_gate(index) if b.depth and b.stage in self._stages]
            # A gate with a dead qubit is taken to be ideal.
            motions.append(Motion(self._data(index, own), fitted.fit.values if fitted else {}))
            batches.append({batch.stage: batch for batch in own})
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
                ends = {self.owner[qubit] for qubit in pair}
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
        around, scan = self._around(), PairTest.empty(len(self.owner))
        for motion, fitted in zip(around.motions, self.fits, strict=True):
            if fitted:
                scan += PairTest.of_gate(fitted, motion, around)
        return scan
