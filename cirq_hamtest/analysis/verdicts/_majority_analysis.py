"""The published rule that counts distinct Paulis, with its majority vote over runs."""

import attrs

from cirq_hamtest.analysis.verdicts._bell_analysis import BellAnalysis
from cirq_hamtest.analysis.verdicts._findings import Ruling, Verdict
from cirq_hamtest.analysis.verdicts._rates import Question
from cirq_hamtest.properties._families import Sparse
from cirq_hamtest.properties._supports import Property


@attrs.frozen(kw_only=True, repr=False, slots=False)
class MajorityAnalysis(BellAnalysis):
    """The shots of Escudero Gutierrez's Algorithm 4, with one sample for each of its runs.

    A run votes "far" if it shows more than s Paulis besides the identity. Intervals and further
    questions use the shots of all runs together.
    """

    def _exact_ruling(self, prop: Property, count: int, question: Question) -> Ruling:
        ruling = super()._exact_ruling(prop, count, question)
        is_planned = prop in self.planned and question == self._question
        if not (isinstance(prop, Sparse) and is_planned) or ruling.verdict == Verdict.INCONCLUSIVE:
            return ruling
        votes = sum(sample.counts.bits.any(axis=1).sum() > prop.s for sample in self.samples)
        is_far = 2 * votes > len(self.samples)
        return attrs.evolve(ruling, verdict=Verdict.FAR if is_far else Verdict.CLOSE)
