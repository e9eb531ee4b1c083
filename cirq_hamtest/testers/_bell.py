"""Testing by Bell sampling."""

import functools
from typing import Any, ClassVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis.verdicts import _paper_schedules
from cirq_hamtest.analysis.verdicts._bell_analysis import (
    BellAnalysis,
    log_choices,
    log_supports,
    max_terms,
)
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.analysis.verdicts._rates import Question
from cirq_hamtest.analysis.verdicts._schedules import ShotSchedule, plan_distinct, plan_independent
from cirq_hamtest.execution._circuits import BellPairs, Layers
from cirq_hamtest.paulis._bases import StabilizerBasis
from cirq_hamtest.properties._families import Sparse
from cirq_hamtest.testers._property_tester import PropertyTester


@attrs.frozen(slots=False, eq=False)
class BellSampling(PropertyTester):
    """A tester that evolves one half of Bell pairs, so that each shot names a Pauli."""

    @functools.cached_property
    def _pairs(self) -> BellPairs:
        return BellPairs(self.box.qubits, self.ancilla_qubits)

    @property
    def _register(self) -> tuple[cirq.Qid, ...]:
        return self._pairs.register

    def _basis(self, index: int) -> tuple[Layers, Layers, StabilizerBasis]:
        return self._pairs.prepare, self._pairs.undo, StabilizerBasis.bell(len(self.box.qubits))

    def _find_schedule(self, question: Question, times: np.ndarray) -> ShotSchedule | None:
        rates, qubits = self._rates, self.box.qubits

        def union_penalty(shots: np.ndarray, taus: np.ndarray) -> Any:
            changed = shots * rates.cap(taus)
            return np.max([log_choices(p, qubits, changed) for p in self.properties], axis=0)

        spare_shots = max(max_terms(prop, qubits) for prop in self.properties)
        return plan_independent(rates, question, times, union_penalty, spare_shots)


@attrs.frozen(slots=False, eq=False)
class BellTester(BellSampling):
    """Tests any of the properties with one circuit, and one ancilla for each qubit.

    Bell sampling draws a Pauli with the probability of its squared coefficient in exp(-i H t). At
    short times that is t^2 times its squared coefficient in H, so the share of shots outside a
    support measures the distance from it (Escudero Gutierrez, Algorithms 2 to 4, Theorem 7.14).
    The shots, about 3 (norm_bound / epsilon)^4, do not depend on the number of qubits.

    The error probability is proved for a unitary box with clean preparation and readout, and
    measured when the test corrects for noise.

    Args:
        properties: One property, or a list. They share the shots, and `delta`.
        schedule: "tight", or "paper" for the published time and threshold.
        sparsity_rule: How `Sparse(s)` is decided. "top-energy" counts the shots outside the s most
            frequent Paulis. "distinct" says "far" on seeing more than s Paulis; it takes more
            shots and allows hardly any tolerance.

    Raises:
        ValueError: Tolerance is not below epsilon, a property is on other qubits, or the box's
            time step is too long for this epsilon.
    """

    schedule: str = attrs.field(
        default="tight", kw_only=True, **_checks.checked(_checks.one_of("tight", "paper"))
    )
    sparsity_rule: str = attrs.field(
        default="top-energy",
        kw_only=True,
        **_checks.checked(_checks.one_of("top-energy", "distinct")),
    )

    _analysis_type: ClassVar[type[PropertyAnalysis]] = BellAnalysis

    def _find_schedule(self, question: Question, times: np.ndarray) -> ShotSchedule | None:
        qubits = self.box.qubits
        most = max(max_terms(prop, qubits) for prop in self.properties)
        if self.sparsity_rule == "distinct":
            if not all(isinstance(prop, Sparse) for prop in self.properties):
                raise ValueError(
                    'sparsity_rule="distinct" decides Sparse properties only. Use the default rule.'
                )
            return plan_distinct(self._rates, question, times, most)
        if self.schedule == "tight":
            return super()._find_schedule(question, times)
        if not most:
            return _paper_schedules.bell_support(question)
        union_penalty = max(log_supports(prop, qubits) for prop in self.properties)
        return _paper_schedules.bell_family(question, most, union_penalty)

    def _alternative(self) -> str:
        echo = " If H has few terms, EchoTester (--method echo) takes far fewer shots."
        return echo + super()._alternative()

    def _analysis_options(self) -> dict[str, Any]:
        return {"sparsity_rule": self.sparsity_rule}
