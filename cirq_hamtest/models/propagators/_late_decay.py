"""Decay that is taken to act after a unitary evolution, and not during it."""

import functools

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.counts._table import Marginal
from cirq_hamtest.models._operators import Depolarizer, Dissipator
from cirq_hamtest.models._prediction import Jacobian, Prediction, summed
from cirq_hamtest.models._readout import OutcomeMap
from cirq_hamtest.models._schedule import BoundSegment, RowSteps, segments
from cirq_hamtest.models._system import System

# Below this exponent, a quotient by it is replaced by its limit, which is then right to 1e-6.
_SMALL_EXPONENT = 1e-6


@attrs.frozen(eq=False)
class _Exposure:
    """One segment's part in the decay.

    Attributes:
        repeats: Shape (rows,): how often it runs.
        members: The places of the dissipators among its coefficients.
        dissipators: Their places among all the system's dissipators.
    """

    segment: BoundSegment
    repeats: np.ndarray
    members: np.ndarray
    dissipators: np.ndarray


@attrs.frozen(eq=False)
class LateDecay:
    """The dissipators of all segments, as one channel just before the measurement.

    Let u_k be dissipator k's rate times the time for which it acts. The mean z of a qubit along its
    measured axis obeys dz/du_k = gain_k - loss_k z. With g = sum_k u_k loss_k it becomes

        z exp(-g) + (1 - exp(-g)) / g sum_k u_k gain_k.

    A depolariser mixes in the uniform distribution. This is exact if the decay commutes with H.
    Otherwise the fitted rates are those of the channel that the evolution has turned it into.

    Attributes:
        loss: Shape (rows, read qubits, dissipators).
        gain: The same.
        mixing: Shape (dissipators,): 1 for a depolariser.
    """

    times: np.ndarray
    exposures: list[_Exposure]
    loss: np.ndarray
    gain: np.ndarray
    mixing: np.ndarray

    @classmethod
    def of(cls, system: System, marginal: Marginal, steps: RowSteps) -> "LateDecay | None":
        """None if no dissipator acts."""
        repeats: dict[BoundSegment, np.ndarray] = {}
        for number, sequence in enumerate(steps.distinct):
            for segment, count in segments(sequence):
                repeats[segment] = repeats.get(segment, 0) + count * (steps.of_rows == number)
        places, exposures = np.cumsum(~system.is_hamiltonian) - 1, []
        for segment, counts in repeats.items():
            generators = segment.map.generators
            members = np.flatnonzero(~system.is_hamiltonian[generators])
            if len(members):
                exposures.append(_Exposure(segment, counts, members, places[generators[members]]))
        if not exposures:
            return None
        loss, gain, mixing = _bloch_rates(system)
        qubits = list(marginal.qubits)
        measured = qubits, marginal.settings.axes[:, qubits]
        return cls(marginal.settings.times, exposures, loss[measured], gain[measured], mixing)

    def apply(self, ideal: Prediction, vector: np.ndarray, with_jacobian: bool) -> Prediction:
        rates = [each.segment.map.at(vector) for each in self.exposures]
        durations = [each.segment.durations(vector, self.times) for each in self.exposures]
        exposure = np.zeros((len(self.times), len(self.mixing)))
        for each, own, (duration, _) in zip(self.exposures, rates, durations, strict=True):
            exposure[:, each.dissipators] += np.outer(
                each.repeats * duration, own.values[each.members]
            )
        lost, gained = ((table @ exposure[..., None])[..., 0] for table in (self.loss, self.gain))
        scale, kept_share = np.exp(-lost), special.exprel(-lost)
        channel = OutcomeMap(scale, gained * kept_share)
        survival = np.exp(-exposure @ self.mixing)[:, None]
        uniform = 1 / ideal.probabilities.shape[1]
        signal = survival * (ideal.probabilities - uniform)
        mapped = channel.apply(np.stack([uniform + signal, signal], axis=2))
        probabilities = mapped[..., 0]
        if not with_jacobian:
            return Prediction(probabilities)

        is_small = np.abs(lost) < _SMALL_EXPONENT
        by_lost = np.where(is_small, -0.5, (scale - kept_share) / np.where(is_small, 1, lost))
        by_scale, by_shift = channel.derivatives(probabilities)
        by_exposure = (
            by_shift * (gained * by_lost)[:, None] - by_scale * scale[:, None]
        ) @ self.loss
        by_exposure += (by_shift * kept_share[:, None]) @ self.gain
        by_exposure -= mapped[..., 1:] * self.mixing
        parts = []
        if ideal.jacobian is not None:
            columns, values = ideal.jacobian
            values = channel.apply(values)
            values *= survival[..., None].astype(values.dtype)
            parts.append(Jacobian(columns, values))
        for each, own, (duration, by_offset) in zip(self.exposures, rates, durations, strict=True):
            by_own = by_exposure[..., each.dissipators] * each.repeats[:, None, None]
            parts.append(own.chain(by_own * duration[:, None, None], each.members))
            if len(each.segment.offset):
                by_duration = by_own @ own.values[each.members]
                parts.append(
                    Jacobian(each.segment.offset, (by_duration * by_offset[:, None])[..., None])
                )
        return Prediction(probabilities, summed(parts))


@functools.lru_cache(maxsize=32)
def _bloch_rates(system: System) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The loss and the gain, of shape (qubit, axis, dissipator), and the mixing."""
    if set(system.dimensions) != {2}:
        raise ValueError("State vectors approximate the decay of qubits only. Use Expectations.")
    every = list(map(system.generator, np.flatnonzero(~system.is_hamiltonian).tolist()))
    loss, gain = np.zeros((2, system.num_sites, 4, len(every)))
    for place, each in enumerate(every):
        if isinstance(each, Dissipator):
            loss[each.site, :, place] = -each.generator.diagonal()
            gain[each.site, :, place] = each.generator[:, 0]
    return loss, gain, np.array([isinstance(each, Depolarizer) for each in every], float)
