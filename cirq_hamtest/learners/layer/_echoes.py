"""What a gate's fit says of its echo circuits, layer by layer."""

import functools
import math

import attrs
import numpy as np

from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT
from cirq_hamtest.fitting._goodness import pearson
from cirq_hamtest.learners.layer._frames import SWAP, Flip, transitions
from cirq_hamtest.learners.layer._gate_fit import GateFit
from cirq_hamtest.learners.layer._rows import StageCounts
from cirq_hamtest.learners.layer._spectrum import CLEAR_LEAD, Responses, Spectrum, wrapped
from cirq_hamtest.learners.layer._stages import Kind, Stage
from cirq_hamtest.learners.layer._train import Sequencer
from cirq_hamtest.models._kronecker import kron
from cirq_hamtest.models._readout import OutcomeMap
from cirq_hamtest.models._schedule import Binder
from cirq_hamtest.models._spam import PREPARATION, READ_0_FOR_1, READ_1_FOR_0
from cirq_hamtest.models.propagators._stepwise import Stepwise
from cirq_hamtest.paulis._labels import to_bits


@attrs.frozen(eq=False, slots=False)
class Echo:
    """One stage of one gate.

    Attributes:
        products: Shape (layers, rows, outcomes, d, d): the state just after each layer, times the
            observable whose mean there is the outcome's chance.
        pulses: Shape (layers, rows): the moments of pulses before each layer.
        chances: Shape (rows, outcomes), as the fit predicts them.
    """

    batch: StageCounts
    products: np.ndarray
    pulses: np.ndarray
    chances: np.ndarray

    @classmethod
    def of(cls, fitted: GateFit, batch: StageCounts, chances: np.ndarray) -> "Echo":
        data, values = fitted.data, fitted.fit.values
        model, parameters = data.steady_model, fitted.fit.parameters
        assert isinstance(model.propagator, Stepwise)
        steps = Binder(model.schedule, model.system, parameters, (), ()).bind(batch.settings)
        states, observables = model.propagator.trace(
            batch.settings, steps, fitted.fit.vector, parameters.indices(PREPARATION)
        )
        layers = Sequencer(data.gate, batch, data.effects).layers
        readout = OutcomeMap.of_readout(values[READ_1_FOR_0], values[READ_0_FOR_1])
        misread = readout.apply(np.eye(chances.shape[1])[None])[0].astype(np.complex64)
        # With the observables side by side, one product serves all outcomes.
        states, observables = states[layers.steps], observables[layers.steps]
        size = states.shape[-1]
        read = (misread @ observables.reshape(*observables.shape[:3], -1)).reshape(
            observables.shape
        )
        beside = read.swapaxes(2, 3).reshape(*states.shape[:3], -1)
        products = (states @ beside).reshape(*states.shape[:3], -1, size)
        return cls(batch, products.swapaxes(2, 3), layers.pulses, chances)

    def responses(self, end: int, start: int) -> Responses:
        """Of the outcomes' chances, to the entry of H that takes one level to another."""
        products, shots = self.products, self.batch.shots
        commutators = products[..., start, end] - products[..., end, start].conj()
        residuals = self.batch.counts / shots - self.chances
        weights = shots / np.maximum(self.chances, 1 / shots)
        return Responses(-1j * commutators, self.pulses, residuals, weights)

    def ladder_correlations(self, side: int) -> np.ndarray:
        """Shape (2, layers, rows): of a qubit's outcome with its |1><0| and |0><1| in a layer."""
        size = len(self.batch.qubits)
        signs = 1.0 - 2.0 * to_bits(np.arange(2**size), size)[:, side]
        centred = (signs - (self.chances @ signs)[:, None]).astype(np.float32)
        factors = [np.eye(2)[None]] * size
        factors[side] = np.array([[[0, 0], [1, 0]]])
        ends, starts = np.nonzero(kron(factors)[0])
        both = self.products[..., starts, ends], self.products[..., ends, starts]
        return np.array([np.einsum("kro,ro->kr", each.sum(axis=-1), centred) for each in both])


@attrs.frozen(eq=False, slots=False)
class Echoes:
    """All the echo stages in a gate's fit."""

    fitted: GateFit

    @functools.cached_property
    def stages(self) -> dict[Stage, Echo]:
        pairs = zip(self.fitted.data.batches, self.fitted.fit.expansion.probabilities, strict=True)
        return {
            batch.stage: Echo.of(self.fitted, batch, chances)
            for batch, chances in pairs
            if batch.stage.kind is Kind.ECHO
        }

    @functools.cached_property
    def spectra(self) -> dict[Flip, list[Spectrum]]:
        """For each entry of H that makes each flip, as if the fit lacked that entry.

        Steps count from those of the fit's frames.
        """
        paulis = self.fitted.data.gate.algebra
        hamiltonian = np.tensordot(self.fitted.terms, paulis.paulis[1:], 1)

        def spectrum(entry: tuple[int, int]) -> Spectrum:
            parts = (echo.responses(*entry) for echo in self.stages.values())
            return Spectrum([part.without(hamiltonian[entry]) for part in parts])

        return {flip: list(map(spectrum, own)) for flip, own in transitions(paulis.size).items()}

    @functools.cached_property
    def _misfit(self) -> tuple[float, int]:
        pairs = (pearson(x.batch.counts, x.chances * x.batch.shots) for x in self.stages.values())
        chi_square, cells = np.concatenate(list(pairs), axis=1).sum(axis=1)
        return float(chi_square), int(cells)

    def variance_factor(self, explained: float = 0.0) -> float:
        """How many times these counts' variance is that of shot noise, less so much chi-square."""
        chi_square, cells = self._misfit
        return max((chi_square - explained) / max(cells, 1), 1.0)

    def frame_step(self) -> tuple[float, float] | None:
        """By how much the swap's phase advances in a layer, and the standard error of that.

        None if the gate has no swap that the echoes show.
        """
        if len(self.fitted.data.gate.qubits) < 2:
            return None
        (spectrum,) = self.spectra[SWAP]
        if spectrum.gains(np.zeros((1, 2)))[0] < SIGNIFICANT * self.variance_factor():
            return None
        peak = spectrum.refined(np.zeros(2))
        step = np.array(self.fitted.frames.steps)[:, 0] @ SWAP + peak.steps[0]
        return float(wrapped(step)), math.sqrt(self.variance_factor() * peak.covariance[2, 2])

    def has_clear_steps(self) -> bool:
        """Whether the swap fits clearly better at the fit's steps than at any others."""
        (spectrum,) = self.spectra[SWAP]
        lead = spectrum.lead(np.zeros(2)) / self.variance_factor()
        # Steps that were not searched for have the benefit of the doubt.
        return lead > (CLEAR_LEAD if self.fitted.effects.frames.free else -CLEAR_LEAD)
