"""Testing in mutually unbiased bases."""

import functools
import math
import random
from typing import ClassVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis.verdicts import _paper_schedules
from cirq_hamtest.analysis.verdicts._arguments import check_gap, check_property
from cirq_hamtest.analysis.verdicts._bell_analysis import log_supports
from cirq_hamtest.analysis.verdicts._mub_analysis import (
    MubAnalysis,
    check_checkable,
    is_decoded,
    support_size,
    visibility,
)
from cirq_hamtest.analysis.verdicts._property_analysis import PropertyAnalysis
from cirq_hamtest.analysis.verdicts._rates import Question
from cirq_hamtest.analysis.verdicts._schedules import ShotSchedule, plan_clustered
from cirq_hamtest.execution._circuits import Layers, ancillas
from cirq_hamtest.gates._mub import MubGate
from cirq_hamtest.paulis._bases import StabilizerBasis
from cirq_hamtest.paulis._mub import mub_basis
from cirq_hamtest.testers._published import PublishedTester


@attrs.frozen(slots=False, eq=False)
class MubTester(PublishedTester):
    """Tests properties with few ancillas or none (Bluhm, Caro and Oufkir, Algorithms 1 to 4).

    Each circuit prepares a random state of a random unbiased basis, evolves it, and measures in
    that basis. A shot violates a support when none of its Paulis takes the input to the outcome.
    It takes hundreds of circuits, each with up to n^2 CZ gates.

    The error probability is proved for a unitary box with clean preparation and readout, with the
    dependence between a circuit's shots allowed for, and measured when it corrects for noise.

    Args:
        properties: One property, or a list. They share the shots, and `delta`. For `Sparse` and
            `LowIntersection`, `result.analysis.support(property)` estimates H's support. Past 255
            Paulis to choose from, which for `Sparse` is 4 qubits, the support is decoded from the
            syndromes, on up to 62 qubits. That a verdict is then reached is measured.
        schedule: "tight", or "paper" for the published times, shots and decision rules. It warns
            when their size condition fails on the box's own qubits.
        varying: True allows H to change from shot to shot. "Close" then rules out that every H
            is `epsilon` or more from the property, and "far" that every H is within `tolerance` of
            one support. Only the norm bound is checked, so decay and ramps go unnoticed.
        ancillas: By default the fewest at which masking takes at most half of the signal;
            for "paper", the fewest that meet its size condition.
        shots_per_circuit: By default about 3 / sin^2(norm_bound t). Fewer mean more circuits and
            fewer shots in all.

    Raises:
        ValueError: Tolerance is not below epsilon, a property is on other qubits or too large to
            list or decode, or the ancillas are too few.
    """

    ancillas: int | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.whole, optional=True)
    )
    shots_per_circuit: int | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.counting, optional=True)
    )

    _analysis_type: ClassVar[type[PropertyAnalysis]] = MubAnalysis
    _needs_random_input: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        for prop in self.properties:
            check_property(prop, self.box.qubits)
        check_gap(self.epsilon, self.tolerance)
        for prop in self.properties:
            check_checkable(prop, self.box.qubits, len(self._register))
        super().__attrs_post_init__()
        size, needed = len(self.box.qubits), self._width_needed
        if self.schedule == "paper" and needed > size:
            outcome = (
                f"Adding {len(self._register) - size} ancillas, as its Algorithm 3 does."
                if len(self._register) >= needed
                else 'Its guarantee does not hold: drop `ancillas`, or use schedule="tight".'
            )
            message = (
                f"The paper's size condition fails on {size} qubits: a support of "
                f"{self._support_size} Paulis needs {needed}. {outcome}"
            )
            _checks.warn(message)

    @functools.cached_property
    def _support_size(self) -> int:
        return max(support_size(prop, self.box.qubits) for prop in self.properties)

    @property
    def _width_needed(self) -> int:
        if self.schedule == "paper":
            return _paper_schedules.mub_qubits(self._question, self._support_size)
        # Masking may take up half of the gap between the two sides' rates. On N qubits it hides
        # a share |S| / (2^N + 1) of the violations, so this is the least N for which that holds.
        gap = 1 - (self._question.tolerance / self._question.epsilon) ** 2
        qubits = self.box.qubits
        # The bound on a decoded support's violations can lose that share once more.
        size = max(support_size(p, qubits) * (1 + is_decoded(p, qubits)) for p in self.properties)
        return (math.ceil(2 * size / gap) - 2).bit_length()

    @functools.cached_property
    def _register(self) -> tuple[cirq.Qid, ...]:
        qubits = self.box.qubits
        count = max(0, self._width_needed - len(qubits)) if self.ancillas is None else self.ancillas
        return (*qubits, *ancillas("ancilla", count, qubits, self.ancilla_qubits))

    def _find_schedule(self, question: Question, times: np.ndarray) -> ShotSchedule | None:
        qubits, width = self.box.qubits, len(self._register)
        union_penalty = max(log_supports(prop, qubits) for prop in self.properties)
        if self.schedule == "paper":
            return _paper_schedules.mub(question, union_penalty)
        visible = min(visibility(prop, qubits, width) for prop in self.properties)
        if visible * question.epsilon**2 <= question.tolerance**2:
            raise ValueError(
                f"With {width - len(qubits)} ancillas, a support of {self._support_size} Paulis "
                f"can mask {1 - visible:.0%} of the violations, which closes the gap between "
                "tolerance and epsilon. Allow more ancillas."
            )
        rates = self._rates
        return plan_clustered(
            rates, question, times, visible, union_penalty, self.shots_per_circuit
        )

    def _draw_basis(self, rng: np.random.Generator) -> int:
        return random.Random(rng.bytes(32)).randrange(2 ** len(self._register) + 1)

    def _basis(self, index: int) -> tuple[Layers, Layers, StabilizerBasis]:
        gate = MubGate(len(self._register), index)
        into, out_of = gate.on(*self._register), (gate**-1).on(*self._register)
        return [into], [out_of], mub_basis(len(self._register), index)

    def _frames_for(self, shots: int, times: int) -> int:
        # A second time leaves half the gap, which needs more bases.
        return max((times - 1) * self._schedule.circuits, super()._frames_for(shots, times))
