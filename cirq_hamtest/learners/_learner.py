"""What learners share."""

import functools
from collections.abc import Iterable, Mapping, Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._box_protocol import BoxProtocol
from cirq_hamtest.execution._circuits import BellPairs
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.paulis._labels import bits_to_codes, codes_to_bits, to_codes, to_labels
from cirq_hamtest.results._learner_result import LearnerResult

_REFERENCE_SHOTS = 500


@attrs.frozen(slots=False, eq=False)
class Learner(BoxProtocol[LearnerResult]):
    """The base class of protocols that estimate the coefficients of H.

    docs/architecture.md shows how to write one of your own.
    """

    def _result(
        self,
        estimate: Mapping[str, float],
        errors: Mapping[str, float] | float,
        warnings: Iterable[str] = (),
        **diagnostics: float,
    ) -> LearnerResult:
        labels = sorted(estimate)
        values = [estimate[label] for label in labels]
        bars = [errors[label] if isinstance(errors, Mapping) else errors for label in labels]
        size = np.linalg.norm(np.maximum(np.abs(values) - bars, 0))
        if size > 1.01 * self._bound:
            warnings = [
                *warnings,
                f"The estimate's l2 norm is at least {size:.3g}, which contradicts the norm bound "
                f"{self._bound:g}, so the error bars do not hold. Raise norm_bound.",
            ]
        return LearnerResult(
            qubits=self.box.qubits,
            labels=labels,
            coefficients=values,
            error_bars=bars,
            delta=self.delta,
            warnings=warnings,
            diagnostics={name: float(value) for name, value in diagnostics.items()},
        )


@attrs.frozen(slots=False, eq=False)
class ChoiLearner(Learner):
    """A learner that works on Bell pairs, and assumes that it can make and read them cleanly."""

    @functools.cached_property
    def _pairs(self) -> BellPairs:
        return BellPairs(self.box.qubits)

    def _reference_cost(self) -> Cost:
        return Cost(_REFERENCE_SHOTS, 1, qubits=len(self._pairs.register))

    def _reference(self) -> Rounds[tuple[list[str], float]]:
        """Checks the assumption. Returns a warning if it fails, and the share of bad shots."""
        (counts,) = yield [Job(self._pairs.around(self.box.evolve(0)), _REFERENCE_SHOTS)]
        share = counts.nonzero / counts.shots
        if not share:
            return [], 0.0
        warning = (
            f"{share:.1%} of the reference shots show errors, but {type(self).__name__} assumes "
            "clean preparation and readout, so its error bars may be too small. Use QuenchLearner."
        )
        return [warning], share

    def _sampled_paulis(self, counts: Counts) -> list[str]:
        """The Paulis other than the identity in Bell samples, the most frequent first.

        Outcomes may have further bits. A shot then counts only if those are all 0.
        """
        bits, rest = np.split(counts.bits, [len(self._pairs.register)], axis=1)
        order = np.argsort(-counts.frequencies, kind="stable")
        wanted = np.asarray(bits.any(axis=1) & ~rest.any(axis=1))
        return to_labels(bits_to_codes(bits[order[wanted[order]]]))

    def _bell_states(self, labels: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        """Each Pauli's outcome, and its number of Ys: each Y gives that outcome a factor i."""
        codes = to_codes(labels, len(self.box.qubits))
        return codes_to_bits(codes), np.count_nonzero(codes == 3, axis=1)


def snapped(value: float, grid: float) -> float:
    """Estimates that go into circuits are rounded, so that a resumed run rebuilds the same ones."""
    return round(value / grid) * grid
