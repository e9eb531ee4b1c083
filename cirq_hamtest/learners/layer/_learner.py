"""Learning the coherent error of every gate of a layer at once."""

import functools
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Literal

import attrs
import cirq
import networkx as nx
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._protocol import DEFAULT_MAX_SHOTS, Protocol
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.gates._layer import as_layer
from cirq_hamtest.learners.layer._chip import Chip
from cirq_hamtest.learners.layer._circuits import LayerCircuits
from cirq_hamtest.learners.layer._design import FIRST_DEPTHS, PLANNED_DEPTH, Design
from cirq_hamtest.learners.layer._frames import Frames
from cirq_hamtest.learners.layer._interleaved import Interleavings, interleavings_for
from cirq_hamtest.learners.layer._leakage import keeps_both_excited
from cirq_hamtest.learners.layer._model import Effects
from cirq_hamtest.learners.layer._planning import Precision
from cirq_hamtest.learners.layer._report import Report
from cirq_hamtest.learners.layer._run import LayerRun, SurveyedRun
from cirq_hamtest.learners.layer._settings import random_settings
from cirq_hamtest.learners.layer._stages import Portion, Stage
from cirq_hamtest.learners.layer._survey import Survey
from cirq_hamtest.learners.layer._taker import ShotTaker
from cirq_hamtest.properties._supports import OnGraph
from cirq_hamtest.results._layer_result import LayerResult

# The test for stray ZZ holds a few arrays of all pairs for each gate.
MAX_QUBITS = 1_000

# All their pairs take less time to test for exchange than one of their gates takes to fit.
_FEW_QUBITS = 8
# Wide outcomes are nearly all distinct, so each shot takes memory.
_WIDE_QUBITS, _WIDE_MAX_SHOTS = 20, 20_000_000

Pairs = tuple[tuple[cirq.Qid, ...], ...]
KnownFrames = Literal["static"] | Mapping[cirq.Qid, tuple[float, float]] | None


def _layer(value: Any) -> cirq.Moment:
    return as_layer("layer", value)


def _correction(value: Any) -> cirq.Moment | None:
    return as_layer("correction", value) if value else None


def _edges(value: nx.Graph | cirq.Device | Iterable[Any] | None) -> Pairs:
    if value is None:
        return ()
    if isinstance(value, nx.Graph | cirq.Device):
        return OnGraph(value).edges
    pairs = list(value) if isinstance(value, Iterable) else [value]
    for pair in pairs:
        if not isinstance(pair, tuple | list | set | frozenset) or len(set(pair)) != 2:
            raise TypeError(
                f"crosstalk holds {pair!r}, which is not a pair of two different qubits. Pass a "
                "graph, a device, or a list such as [(a, b), (c, d)]."
            )
    return OnGraph(pairs).edges


def _frames(value: Any) -> KnownFrames:
    if value is None:
        return None
    if isinstance(value, str) and value == "static":
        return "static"
    advice = (
        'Pass "static", or for each qubit the radians by which its frame turns in a layer and in '
        "a moment of pulses, as in {a: (0.0, 0.0), b: (4.4, 3.1)}. Leave it out if it is not known."
    )
    if not isinstance(value, Mapping) or not value:
        raise TypeError(f"frames is {value!r}. {advice}")
    for qubit, steps in value.items():
        is_pair = isinstance(steps, tuple | list | np.ndarray) and len(steps) == 2
        is_finite = is_pair and all(isinstance(x, numbers.Real) and math.isfinite(x) for x in steps)
        if not isinstance(qubit, cirq.Qid) or not is_finite:
            raise TypeError(f"frames holds {qubit!r}: {steps!r}. {advice}")
    return {qubit: (float(steps[0]), float(steps[1])) for qubit, steps in value.items()}


@attrs.frozen(slots=False, eq=False)
class LayerLearner(Protocol[LayerResult]):
    """Learns H for a layer of gates, where the actual layer is exp(-iH) times the ideal one.

    H has all 15 terms of each two-qubit gate, the 3 of each single-qubit gate and idle qubit, and
    ZZ and exchange between gates, in radians a layer. It is that of the layer as circuits use it,
    between other moments. The layer is repeated between product states and measurements, with known
    gates between the repeats, and each gate is fitted from its own qubits' outcomes. A pilot looks
    for rotating frames, flux tails, quasi-static detuning, errors of the pulses, leakage and
    exchange. Shots are then added until every error bar is at most epsilon.

    The error bars are those of a likelihood fit, widened by any misfit: measured, not proved. A
    gate whose answer is unreliable is flagged in the result's `table()`, and named in a warning.

    Args:
        layer: A moment, or operations on disjoint qubits: known gates on one or two, and waits.
        crosstalk: A graph, a list of pairs or a device. ZZ is fitted on those of its pairs that are
            in the layer. Any other pair that shows ZZ joins the fit, and is listed in `strays`.
        correction: Z rotations that follow the layer each time and count as part of it, such as an
            earlier result's `z_correction()`. H is then the error that they leave.
        max_depth: The layer is repeated at most so often in a circuit.
        frames: How the qubits' frames turn, if that is known: "static", or for each qubit the
            radians in a layer and in a moment of pulses. That saves the shots that would rule out
            a swap at every other rate.

    Raises:
        ValueError: Operations overlap, or one is not a known gate on one or two qubits.
    """

    layer: cirq.Moment = attrs.field(converter=_layer)
    crosstalk: Pairs = attrs.field(default=None, kw_only=True, converter=_edges)
    correction: cirq.Moment | None = attrs.field(default=None, kw_only=True, converter=_correction)
    max_depth: int = attrs.field(default=1024, kw_only=True, **_checks.checked(_checks.counting))
    frames: KnownFrames = attrs.field(default=None, kw_only=True, converter=_frames)
    # A device may lower it. Deeper circuits with random pulses would take long to compile.
    _deepest_with_pulses: int = attrs.field(default=512, init=False, repr=False)

    _uses_any_counts: ClassVar[bool] = True
    _has_pilot: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        qubits = sorted(self.layer.qubits)
        if len(qubits) > MAX_QUBITS:
            raise ValueError(
                f"The layer has {len(qubits):,} qubits, and LayerLearner scans the pairs of at "
                f"most {MAX_QUBITS:,}. Learn it in parts."
            )
        if self.max_depth < FIRST_DEPTHS[-1]:
            raise ValueError(
                f"max_depth is {self.max_depth}, but a layer must repeat. Pass 2 or more."
            )
        named = sorted({qubit for pair in self.crosstalk for qubit in pair})
        if named and self.layer.qubits.isdisjoint(named):
            raise ValueError(
                f"crosstalk joins {_checks.listing(named)}, and the layer has none of them. Name "
                f"pairs among its qubits {_checks.listing(qubits)}."
            )
        unknown = (
            sorted(set(qubits) - self.frames.keys()) if isinstance(self.frames, Mapping) else []
        )
        if unknown:
            raise ValueError(
                f"frames has no steps for {_checks.listing(unknown)}. Give those of every qubit "
                "of the layer, or leave frames out."
            )
        for operation in self.correction or ():
            _checks.within(operation.qubits, qubits, "The correction", "Leave those gates out.")
            if len(operation.qubits) > 1 or not cirq.is_diagonal(cirq.unitary(operation)):
                raise ValueError(
                    f"correction holds {operation}, which is not a Z rotation. Other gates have "
                    "errors of their own, so learn them as a layer."
                )

    @functools.cached_property
    def _circuits(self) -> LayerCircuits:
        return LayerCircuits(self.layer, self.correction, keeps_empty_moments=not self._has_pilot)

    @functools.cached_property
    def _interleavings(self) -> list[Interleavings]:
        return [interleavings_for(gate.unitary) for gate in self._circuits.gates]

    @functools.cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        """The named pairs between gates of the layer, by the indices of their qubits."""
        place = {qubit: index for index, qubit in enumerate(self._circuits.qubits)}
        inside = {tuple(sorted(gate.qubits)) for gate in self._circuits.gates}
        pairs = [(place[a], place[b]) for a, b in self.crosstalk if a in place and b in place]
        return [pair for pair in pairs if pair not in inside]

    @functools.cached_property
    def _design(self) -> Design:
        # Pulses bring four times the interleavings, and errors of their own.
        has_pulses = any(len(interleavings.pulsed) for interleavings in self._interleavings)
        deepest = min(1 << (self.max_depth.bit_length() - 1), self._deepest_with_pulses)
        return Design(self.epsilon, self.max_depth, 2 if has_pulses else 1, deepest)

    @property
    def _planned_quantile(self) -> float:
        terms = sum(len(gate.unitary) ** 2 - 1 for gate in self._circuits.gates) + len(self._pairs)
        return joint_quantile(self.delta, terms)

    def _planned(self) -> list[Portion]:
        design, gates = self._design, self._circuits.gates
        portions = design.planned_interleaved(self._planned_quantile)
        if self._has_pilot:
            portions += design.pilot(any(map(keeps_both_excited, gates)))
            portions += design.ramsey(design.pilot_depths[-1])
            if self.frames is None or len(gates) > 1:
                portions += design.deep_echo(min(PLANNED_DEPTH, design.deepest_with_pulses))
        return portions

    def cost(self) -> Cost:
        """An estimate for gates like Willow's, good to a factor of about 2 for those."""
        portions = self._planned()
        queries = sum(portion.total * portion.stage.depth for portion in portions)
        shots, circuits = sum(p.total for p in portions), sum(p.rows for p in portions)
        return Cost(shots, circuits, queries, float(queries), 1.0, len(self.layer.qubits))

    def _least_shots(self, cost: Cost) -> int:
        return self._design.least_shots(self._planned_quantile)

    @property
    def _shot_limit(self) -> int:
        is_wide = len(self.layer.qubits) > _WIDE_QUBITS
        return min(self.max_shots or (_WIDE_MAX_SHOTS if is_wide else DEFAULT_MAX_SHOTS), 2**62)

    @property
    def _coarsest_epsilon(self) -> float:
        return 1.0

    def _description(self) -> dict[str, Any]:
        # The gates are compared circuit by circuit, and a device's limit may lower max_depth.
        description = super()._description()
        for name in ("layer", "correction", "max_depth", "_deepest_with_pulses"):
            del description[name]
        qubits = self._circuits.qubits
        named = [[qubits[a], qubits[b]] for a, b in self._pairs]
        # Frames only say where a search starts and when it may end, but that changes the rounds.
        frames = self.frames and [[each, *steps] for each, steps in self._frame_steps.items()]
        return {**description, "qubits": qubits, "crosstalk": named, "frames": frames}

    def _as_begun(self, description: dict[str, Any]) -> "LayerLearner":
        if "frames" in description:
            return self
        return _WithoutPilot(
            **attrs.asdict(self, recurse=False, filter=lambda field, _: field.init)
        )

    def _sample_circuit(self, stage: Stage) -> cirq.Circuit:
        """One that lasts as long as any of this stage."""
        gates, rng = self._circuits.gates, np.random.default_rng(0)
        settings = random_settings(gates, self._interleavings, stage, 1, rng)
        across = np.ones_like(settings.axes)
        return self._circuits.of(stage, attrs.evolve(settings, inputs=across, axes=across))[0]

    def _hardest_circuit(self) -> cirq.Circuit:
        stages = (portion.stage for portion in self._planned())
        return self._sample_circuit(max(stages, key=lambda x: x.depth * (1 + x.pulses / x.layers)))

    def _shortened(self, is_too_long: IsTooLong) -> "LayerLearner":
        def deepest(depths: list[int], stage_at: Callable[[int], Stage]) -> int | None:
            """None if all are allowed."""
            pairs = itertools.pairwise(depths[len(FIRST_DEPTHS) - 1 :])
            too_long = (a for a, b in pairs if is_too_long(self._sample_circuit(stage_at(b))))
            return next(too_long, None)

        plain = deepest(self._design.depths, Stage)
        shorter = attrs.evolve(self, max_depth=plain or self.max_depth)
        if self._has_pilot:
            design = attrs.evolve(
                self._design, max_depth=min(shorter.max_depth, self._deepest_with_pulses)
            )
            pulsed = deepest(design.depths, lambda depth: design.ramsey(depth)[0].stage)
            object.__setattr__(shorter, "_deepest_with_pulses", pulsed or self._deepest_with_pulses)
        return shorter

    @property
    def _frame_steps(self) -> dict[cirq.Qid, tuple[float, float]]:
        given = self.frames if isinstance(self.frames, Mapping) else {}
        return {qubit: given.get(qubit, (0.0, 0.0)) for qubit in self._circuits.qubits}

    def _first_effects(self) -> list[Effects]:
        steps, found = list(self._frame_steps.values()), []
        for gate in self._circuits.gates:
            frames = Frames.static(len(gate.qubits))
            if gate.is_diagonal and self._has_pilot:
                frames = Frames(tuple(steps[qubit] for qubit in gate.qubits))
            has_pulses = self._design.multiple > 1
            found.append(Effects(frames=frames, has_pulses=has_pulses))
        return found

    def _neighbours(self) -> list[tuple[int, int]]:
        """The pairs that are named or adjacent; or all, if they are few."""
        qubits = self._circuits.qubits
        pairs = itertools.combinations(range(len(qubits)), 2)
        if len(qubits) <= _FEW_QUBITS:
            return list(pairs)
        place = {qubit: index for index, qubit in enumerate(qubits)}
        placed = (qubit for qubit in qubits if isinstance(qubit, cirq.GridQubit | cirq.LineQubit))
        adjacent = [(q, other) for q in placed for other in q.neighbors() if other in place]
        return sorted({*self._pairs, *((place[a], place[b]) for a, b in adjacent if a < b)})

    def _rounds(self, rng: np.random.Generator) -> Rounds[LayerResult]:
        circuits, limit = self._circuits, self._shot_limit
        chip = Chip(circuits.gates, self._first_effects(), self._pairs, self.epsilon, self.delta)
        neighbours = self._neighbours()
        survey = Survey(chip, neighbours, self.delta) if self._has_pilot else None
        inseparable = [interleavings.inseparable for interleavings in self._interleavings]
        precision = Precision(
            chip, inseparable, self.epsilon, self.delta, survey, self.frames is not None
        )
        taker = ShotTaker(
            circuits, chip, self._interleavings, neighbours, rng, limit, self._has_pilot
        )
        parts = self._design, taker, precision
        yield from (SurveyedRun(*parts, survey) if survey else LayerRun(*parts)).rounds()
        shortfall = f"They stopped falling after {taker.total:,} shots. Raise epsilon."
        if taker.is_at_limit:
            shortfall = f"The limit was {limit:,} shots. Raise max_shots."
        return Report(chip, precision, circuits.qubits, circuits.operations, shortfall).result()


class _WithoutPilot(LayerLearner):
    """Finishes a journal that began with no pilot, in the rounds that it was begun with."""

    _has_pilot: ClassVar[bool] = False

    @property
    def _name(self) -> str:
        return LayerLearner.__name__
