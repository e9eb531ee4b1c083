"""Testing by Bell sampling."""

import functools
from typing import Any, Self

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
from cirq_hamtest.analysis.verdicts._majority_analysis import MajorityAnalysis
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.analysis.verdicts._rates import Question
from cirq_hamtest.analysis.verdicts._schedules import ShotSchedule, plan_distinct, plan_independent
from cirq_hamtest.execution._circuits import BellPairs, Layers
from cirq_hamtest.paulis._bases import StabilizerBasis
from cirq_hamtest.properties._families import Sparse
from cirq_hamtest.properties._supports import Support
from cirq_hamtest.testers._property_tester import PropertyTester
from cirq_hamtest.testers._published import PublishedTester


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

        return plan_independent(rates, question, times, union_penalty, self._most_terms)

    @property
    def _most_terms(self) -> int:
        """How many Paulis the analysis may choose after seeing the shots."""
        return max(max_terms(prop, self.box.qubits) for prop in self.properties)


@attrs.frozen(slots=False, eq=False)
class BellTester(PublishedTester, BellSampling):
    """Tests any of the properties with one circuit, and one ancilla for each qubit.

    Bell sampling draws a Pauli with the probability of its squared coefficient in exp(-i H t). At
    short times that is t^2 times its squared coefficient in H, so the share of shots outside a
    support measures the distance from it (Escudero Gutierrez, Algorithms 2 to 4, Theorem 7.14).
    The shots, about 3 (norm_bound / epsilon)^4, do not depend on the number of qubits.

    The error probability is proved for a unitary box with clean preparation and readout, and
    measured when the test corrects for noise.

    Args:
        properties: One property, or a list. They share the shots, and `delta`. For `Sparse` and
            `LowIntersection`, `result.analysis.support(property)` estimates H's support.
        schedule: "tight", or "paper" for the published time and threshold.
        varying: True allows H to change from shot to shot. "Close" then rules out that every H
            is `epsilon` or more from the property, and "far" that every H is within `tolerance` of
            one support. Only the norm bound is checked, so decay and ramps go unnoticed.
        sparsity_rule: How `Sparse(s)` is decided. "top-energy" counts the shots outside the s most
            frequent Paulis. "distinct" says "far" on seeing more than s Paulis; it takes more
            shots and allows hardly any tolerance. With "paper" it is Algorithm 4, with a majority
            vote if one run does not meet `delta`. Where that cannot run, it warns and runs "tight".

    Raises:
        ValueError: Tolerance is not below epsilon, a property is on other qubits, or the box's
            time step is too long for this epsilon.
    """

    sparsity_rule: str = attrs.field(
        default="top-energy",
        kw_only=True,
        **_checks.checked(_checks.one_of("top-energy", "distinct")),
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self._asks_for_algorithm_4 and not self._runs_algorithm_4:
            _warn_of_tight_schedule(self._obstacle_to_algorithm_4(self._question))

    @property
    def _asks_for_algorithm_4(self) -> bool:
        return self.schedule == "paper" and self.sparsity_rule == "distinct"

    @property
    def _runs_algorithm_4(self) -> bool:
        return self._asks_for_algorithm_4 and self._schedule.threshold is not None

    @property
    def _analysis_type(self) -> type[PropertyAnalysis]:  # type: ignore[override]
        return MajorityAnalysis if self._runs_algorithm_4 else BellAnalysis

    def _obstacle_to_algorithm_4(self, question: Question) -> str:
        published = _paper_schedules.bell_distinct(question, self._most_terms)
        if published is None:
            return f"the tolerance {self.tolerance:g} is too large for it"
        time, shots = published.tau / self._bound, published.shots * published.circuits
        if self.box.time_step or self.box.min_time:
            return f"its time {time:g} does not allow for the box's time_step or min_time"
        if self.max_time and time > self.max_time:
            return f"its time {time:g} is past max_time"
        if shots > self._shot_limit:
            return f"its {shots:.3g} shots are past the limit of {self._shot_limit:.3g} (max_shots)"
        return ""

    def _find_schedule(self, question: Question, times: np.ndarray) -> ShotSchedule | None:
        qubits, most = self.box.qubits, self._most_terms
        if self.sparsity_rule == "distinct":
            if not all(isinstance(prop, Sparse) for prop in self.properties):
                raise ValueError(
                    'sparsity_rule="distinct" decides Sparse properties only. Use the default rule.'
                )
            if self.schedule == "paper" and not self._obstacle_to_algorithm_4(question):
                return _paper_schedules.bell_distinct(question, most)
            return plan_distinct(self._rates, question, times, most)
        if self.schedule == "tight":
            return super()._find_schedule(question, times)
        if not most:
            return _paper_schedules.bell_support(question)
        union_penalty = max(log_supports(prop, qubits) for prop in self.properties)
        return _paper_schedules.bell_family(question, most, union_penalty)

    def _alternative(self) -> str:
        echo = " If H has few terms, EchoTester (--method echo) takes far fewer shots."
        if all(isinstance(prop, Support) for prop in self.properties):
            echo += " With clean gates, ZenoTester (--method zeno) does so for any H."
        return echo + super()._alternative()

    def _analysis_options(self) -> dict[str, Any]:
        return {"sparsity_rule": self.sparsity_rule}

    def _description(self) -> dict[str, Any]:
        runs = {"runs": self._schedule.circuits} if self._runs_algorithm_4 else {}
        return {**super()._description(), **runs}

    def _as_begun(self, description: dict[str, Any]) -> Self:
        """Earlier releases ran the tight schedule when asked for Algorithm 4, and noted no runs."""
        if not self._runs_algorithm_4 or "runs" in description:
            return self
        _warn_of_tight_schedule("the journal was begun without it")
        return attrs.evolve(self, schedule="tight")


def _warn_of_tight_schedule(cause: str) -> None:
    _checks.warn(
        f"The paper's Algorithm 4 cannot run: {cause}. Running the tight schedule of the same "
        'rule, which has the same guarantee. Pass schedule="tight" to ask for that.'
    )
