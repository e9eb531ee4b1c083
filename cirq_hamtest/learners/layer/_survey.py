"""Looks for the effects of real transmons that the first fit of each gate leaves out."""

from collections.abc import Collection

import attrs

from cirq_hamtest.fitting._goodness import MISFIT_P_VALUE
from cirq_hamtest.fitting._optimizer import ROUGH
from cirq_hamtest.learners.layer import _refinement
from cirq_hamtest.learners.layer._chip import Chip
from cirq_hamtest.learners.layer._crosstalk import Pair
from cirq_hamtest.learners.layer._echoes import Echoes
from cirq_hamtest.learners.layer._exchange import (
    UNSEEN_ERRORS,
    Correlations,
    Exchange,
    ExchangeScan,
)
from cirq_hamtest.learners.layer._frames import Flip
from cirq_hamtest.learners.layer._gate_fit import GateFit
from cirq_hamtest.learners.layer._leakage import Leakage, keeps_both_excited, leakage_of
from cirq_hamtest.learners.layer._stages import Kind

# A misfit below this reduced chi-square only widens the error bars by a tenth.
_SLIGHT_MISFIT = 1.2
# From so many standard errors on, it may show whether drift follows the circuits or the shots.
_CLEAR_DRIFT = 8.0
# Slow noise that one test missed needs about this many times the circuits to show.
_RAMSEY_GROWTH = 1.9


class Survey:
    """What the circuits with pulses show of a chip. It refines the chip's fits as it goes.

    Args:
        neighbours: The pairs that are tested for exchange in any case.

    Attributes:
        leakage: By the index of each gate that was swept.
        exchange: By each pair that shows it.
        exchange_bound: No other pair that was tested has a larger swap angle.
        turning_bounds: For each diagonal gate and each flip, the largest entry of H that could
            have gone unseen because it turns from layer to layer.
        frame_steps: For each diagonal gate, `Echoes.frame_step`.
        unclear_steps: The gates whose swap fits about as well at other steps.
    """

    def __init__(self, chip: Chip, neighbours: Collection[Pair], delta: float) -> None:
        self._chip, self._neighbours, self._delta = chip, frozenset(neighbours), delta
        self.leakage: dict[int, Leakage] = {}
        self.exchange: dict[Pair, Exchange] = {}
        self.exchange_bound = 0.0
        self.turning_bounds: dict[int, dict[Flip, float]] = {}
        self.frame_steps: dict[int, tuple[float, float] | None] = {}
        self.unclear_steps: set[int] = set()
        self._unexplained: set[int] = set()
        self._layers_seen = dict.fromkeys(Kind, 0)

    def update(self) -> bool:
        """Repeats each search that has new circuits. Returns whether any fit changed."""
        earlier = list(self._chip.fits)
        if self._has_new(Kind.ECHO):
            self._search_echoes()
        if self._has_new(Kind.RAMSEY, _RAMSEY_GROWTH):
            for index, fitted in self._chip.fitted().items():
                self._chip.replace(index, _refinement.with_slow_noise(fitted))
        if self._has_new(Kind.LEAKAGE) or any(x.is_significant for x in self.leakage.values()):
            self._search_sweeps()
        for index, fitted in self._chip.fitted().items():
            if self._misfits_at_resonance(fitted):
                self._unexplained.add(index)
        leaking = {index for index, each in self.leakage.items() if each.is_significant}
        exchanging = {self._chip.owner[qubit] for pair in self.exchange for qubit in pair}
        self._chip.avoid_resonance(leaking | exchanging | self._unexplained)
        for index, fitted in self._chip.fitted().items():
            if fitted.drift_significance > _CLEAR_DRIFT:
                self._chip.try_other_clock(index)
        return earlier != self._chip.fits

    def largest_unseen(self) -> float:
        """Of the `turning_bounds`, for the flips that do not show."""
        fits, every = self._chip.fitted(), self.turning_bounds.items()
        bounds = (x for i, own in every for flip, x in own.items() if not fits[i].shows(flip))
        return max(bounds, default=0.0)

    def _has_new(self, kind: Kind, growth: float = 1.0) -> bool:
        """Whether the layers run in such circuits have grown by this factor since it last did."""
        tables = self._chip.counts.tables.items()
        layers = sum(stage.depth * table.shots for stage, table in tables if stage.kind is kind)
        if layers <= growth * self._layers_seen[kind]:
            return False
        self._layers_seen[kind] = layers
        return True

    def _search_echoes(self) -> None:
        chip, qubits = self._chip, {}
        for index, fitted in chip.fitted().items():
            echoes = _refinement.with_turning_frames(fitted)
            chip.replace(index, echoes.fitted)
            if not echoes.stages:
                continue
            if chip.gates[index].is_diagonal:
                self.turning_bounds[index] = _bounds(echoes)
                self.frame_steps[index] = echoes.frame_step()
                self.unclear_steps.discard(index)
                if self.frame_steps[index] and not echoes.has_clear_steps():
                    self.unclear_steps.add(index)
            if len(chip.gates) > 1:
                for side, qubit in enumerate(chip.gates[index].qubits):
                    qubits[qubit] = Correlations.of(echoes, side)
        if qubits:
            scan = ExchangeScan(
                chip.counts.tables, qubits, chip.owner, self._neighbours, self._delta / 10
            )
            self.exchange, self.exchange_bound = scan.found, scan.bound
            chip.exchange_angles = {pair: each.angle for pair, each in scan.found.items()}

    def _search_sweeps(self) -> None:
        chip = self._chip
        for index, fitted in chip.fitted().items():
            if keeps_both_excited(chip.gates[index]) and not fitted.is_far:
                sweeps = [b for b in chip.counts.of_gate(index) if b.stage.kind is Kind.LEAKAGE]
                self.leakage[index] = leakage_of(fitted, sweeps, len(chip.gates))

    def _misfits_at_resonance(self, fitted: GateFit) -> bool:
        """Whether only its periodic circuits misfit, as when an unseen term adds up in them."""
        goodness, data = fitted.fit.goodness, fitted.data
        if goodness.p_value > MISFIT_P_VALUE or goodness.decisive_chi_square < _SLIGHT_MISFIT:
            return False
        others = [batch for batch in data.batches if not batch.stage.may_resonate]
        if not data.gate.is_diagonal or len(others) == len(data.batches):
            return False
        without = GateFit.of(
            attrs.evolve(data, batches=others), fitted.pairs, fitted.fit.values, ROUGH
        )
        return without.fit.goodness.p_value > MISFIT_P_VALUE


def _bounds(echoes: Echoes) -> dict[Flip, float]:
    """A misfit has raised the peaks already, so it widens only the margin."""
    margin = UNSEEN_ERRORS * echoes.variance_factor() ** 0.5
    return {
        flip: max(spectrum.largest_amplitude(margin) for spectrum in spectra)
        for flip, spectra in echoes.spectra.items()
    }
