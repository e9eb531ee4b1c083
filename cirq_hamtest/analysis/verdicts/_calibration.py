"""A test's reference shots, and its counts once those have corrected them."""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cirq_hamtest._json import Serializable, as_tuple
from cirq_hamtest.analysis.verdicts._deconvolution import (
    MAX_BITS,
    MIN_CONTRAST,
    Channel,
    CorrectedRate,
)
from cirq_hamtest.counts._counts import Counts, Sample
from cirq_hamtest.paulis._labels import to_bits

# Only these are used to name violations and to choose a support; rates use all outcomes. Fewer
# may miss a term, and more slow down the integer program.
_CORRECTED_OUTCOMES = 2_000


@attrs.frozen(kw_only=True)
class Calibration(Serializable):
    """Shots that correct a test for noise, in the same frames as its samples.

    Attributes:
        reference: At time 0.
        shorter: At about half the time; empty if none were needed.
        steady: Whether all noise of the evolution is proportional to its time.
        has_shorter_time: Whether the box allows a shorter time that shows coherent growth.
    """

    reference: tuple[Sample, ...] = attrs.field(converter=as_tuple)
    shorter: tuple[Sample, ...] = attrs.field(default=(), converter=as_tuple)
    steady: bool = False
    has_shorter_time: bool = True


@attrs.frozen(eq=False, slots=False)
class Correction:
    """Samples with their calibration.

    Attributes:
        groups: The runs of samples that share a basis, and so their errors.
    """

    samples: Sequence[Sample]
    calibration: Calibration
    groups: list[slice]

    @functools.cached_property
    def _channels(self) -> list[Channel]:
        return [Channel(_counts(self.calibration.reference[group])) for group in self.groups]

    @functools.cached_property
    def obstacle(self) -> str:
        """Why the noise cannot be corrected, if it cannot."""
        reference = Counts.total(_counts(self.calibration.reference))
        errors = f"{reference.nonzero / reference.shots:.2%} of the reference shots show errors"
        if reference.width > MAX_BITS:
            return (
                f"{errors}, and {reference.width} measured qubits are past the limit of {MAX_BITS} "
                "for correcting them. Test a smaller region."
            )
        if not self.samples:
            return f"{errors}, and max_shots leaves too few to correct for them. Raise it."
        if min(channel.contrast for channel in self._channels) < MIN_CONTRAST:
            return f"{errors}, too many to correct. Use fewer or better qubits, or QuenchLearner."
        return ""

    def likeliest(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """The most frequent syndromes of one group, and their corrected shots.

        The shapes are (outcomes, bits) and (outcomes,).
        """
        frames = _counts(self.samples[self.groups[number]])
        shots = sum(frame.shots for frame in frames)
        corrected = shots * self._channels[number].distribution(frames)
        outcomes = np.argsort(-corrected, kind="stable")[:_CORRECTED_OUTCOMES]
        outcomes = outcomes[corrected[outcomes] >= 0.5]
        return to_bits(outcomes, frames[0].width), np.rint(corrected[outcomes])

    def violations(
        self,
        is_allowed: Callable[[int, np.ndarray], np.ndarray],
        weight: float,
        shorter_weight: float,
    ) -> CorrectedRate:
        """A weighted sum of their rates at the two times. `is_allowed` takes a basis, and bits."""
        width = self.samples[0].counts.width
        syndromes = to_bits(np.arange(2**width), width)
        estimates = []
        for group, channel in zip(self.groups, self._channels, strict=True):
            batches = [(weight, _counts(self.samples[group]))]
            if shorter_weight:
                batches.append((shorter_weight, _counts(self.calibration.shorter[group])))
            event = ~is_allowed(self.samples[group][0].basis, syndromes)
            estimates.append(channel.rate(event, batches))
        return CorrectedRate.average(estimates)


def _counts(samples: Sequence[Sample]) -> list[Counts]:
    return [sample.counts for sample in samples]
