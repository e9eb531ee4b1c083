"""Learning the coherent error of every gate of a layer at once."""

import collections
import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import attrs
import cirq
import networkx as nx
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._protocol import DEFAULT_MAX_SHOTS, Protocol
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.gates._layer import as_layer
from cirq_hamtest.learners.layer._chip import Chip
from cirq_hamtest.learners.layer._circuits import LayerCircuits
from cirq_hamtest.learners.layer._interleaved import Interleavings, interleavings_for
from cirq_hamtest.learners.layer._planning import Precision
from cirq_hamtest.learners.layer._report import Report
from cirq_hamtest.learners.layer._settings import random_settings
from cirq_hamtest.properties._supports import OnGraph
from cirq_hamtest.results._layer_result import LayerResult

# The test for stray ZZ holds a few arrays of all pairs for each gate.
MAX_QUBITS = 1_000

# No evolution, for SPAM; and two depths at which no error of a fair gate has wrapped.
_FIRST_DEPTHS = (0, 1, 2)
# After these depths, the interleaved Z gates are tuned to the phases that were found.
_TUNING_DEPTHS = (8, 64)
# Shallow circuits only lead the fit to the deep ones, so they are fewer and get fewer shots.
# These sizes set only the cost, which `benchmarks.layers` measures.
_DEEP = 16
_REFERENCE_CIRCUITS, _SINGLE_CIRCUITS = 12, 32
_SHALLOW_CIRCUITS, _DEEP_CIRCUITS, _TOP_UP_CIRCUITS = 24, 36, 48
_SHALLOW_SHOTS, _DEEP_SHOTS = 250, 500
# One or two are the rule. This only ends a run whose error bars have stopped falling.
_MOST_TOP_UPS = 12
# `cost()` plans for gates like Willow's. A term's variance is this over the sum, over all shots, of
# the depth squared. The worst terms gain nothing from more than the useful depth.
_PLANNED_VARIANCE, _USEFUL_DEPTH, _PLANNED_DEPTH = 6.0, 32, 128
# Wide outcomes are nearly all distinct, so each shot takes memory.
_WIDE_QUBITS, _WIDE_MAX_SHOTS = 20, 20_000_000

Pairs = tuple[tuple[cirq.Qid, ...], ...]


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


@attrs.frozen(slots=False, eq=False)
class LayerLearner(Protocol[LayerResult]):
    """Learns H for a layer of gates, where the actual layer is exp(-iH) times the ideal one.

    H has all 15 terms of each two-qubit gate, the 3 of each single-qubit gate and idle qubit, and
    ZZ between gates, in radians a layer. The layer is repeated 1, 2, 4, ... times between random
    product states and measurements, with known gates between the repeats that make each term add
    up. Each gate is fitted from its own qubits' outcomes, with decay and readout error left free.
    Shots are added until every error bar is at most epsilon.

    The error bars are those of a likelihood fit, widened by any misfit: measured, not proved. A
    gate whose answer is unreliable is flagged in the result's `table()`, and named in a warning.

    Args:
        layer: A moment, or operations on disjoint qubits: known gates on one or two, and waits.
        crosstalk: A graph, a list of pairs or a device. ZZ is fitted on those of its pairs that are
            in the layer. Any other pair that shows ZZ joins the fit, and is listed in `strays`.
        correction: Z rotations that follow the layer each time and count as part of it, such as an
            earlier result's `z_correction()`. H is then the error that they leave.
        max_depth: The layer is repeated at most so often in a circuit.

    Raises:
        ValueError: Operations overlap, or one is not a known gate on one or two qubits.
    """

    layer: cirq.Moment = attrs.field(converter=_layer)
    crosstalk: Pairs = attrs.field(default=None, kw_only=True, converter=_edges)
    correction: cirq.Moment | None = attrs.field(default=None, kw_only=True, converter=_correction)
    max_depth: int = attrs.field(default=1024, kw_only=True, **_checks.checked(_checks.counting))

    _uses_any_counts: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        qubits = sorted(self.layer.qubits)
        if len(qubits) > MAX_QUBITS:
            raise ValueError(
                f"The layer has {len(qubits):,} qubits, and LayerLearner scans the pairs of at "
                f"most {MAX_QUBITS:,}. Learn it in parts."
            )
        if self.max_depth < _FIRST_DEPTHS[-1]:
            raise ValueError(
                f"max_depth is {self.max_depth}, but a layer must repeat. Pass 2 or more."
            )
        named = sorted({qubit for pair in self.crosstalk for qubit in pair})
        if named and self.layer.qubits.isdisjoint(named):
            raise ValueError(
                f"crosstalk joins {_checks.listing(named)}, and the layer has none of them. Name "
                f"pairs among its qubits {_checks.listing(qubits)}."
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
        return LayerCircuits(self.layer, self.correction)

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

    @property
    def _depths(self) -> list[int]:
        return [0, *(2**doublings for doublings in range(self.max_depth.bit_length()))]

    @property
    def _multiple(self) -> int:
        """Of the circuits. Pulses bring four times the interleavings, and errors of their own."""
        return 2 if any(len(interleavings.pulsed) for interleavings in self._interleavings) else 1

    def _stage(self, depth: int) -> "_DepthStage":
        if not depth:
            return _DepthStage(depth, _REFERENCE_CIRCUITS, _DEEP_SHOTS)
        if depth == 1:
            return _DepthStage(depth, self._multiple * _SINGLE_CIRCUITS, _SHALLOW_SHOTS)
        if depth < _DEEP:
            return _DepthStage(depth, self._multiple * _SHALLOW_CIRCUITS, _SHALLOW_SHOTS)
        return _DepthStage(depth, self._multiple * _DEEP_CIRCUITS, _DEEP_SHOTS)

    def _planned_stages(self) -> list["_DepthStage"]:
        terms = sum(len(gate.unitary) ** 2 - 1 for gate in self._circuits.gates) + len(self._pairs)
        quantile = joint_quantile(self.delta, terms)
        wanted = _PLANNED_VARIANCE * self._multiple * (quantile / self.epsilon) ** 2
        stages: list[_DepthStage] = []
        for depth in self._depths:
            if depth > _PLANNED_DEPTH or (wanted <= 0 and depth not in _FIRST_DEPTHS):
                break
            stages.append(self._stage(depth))
            wanted -= stages[-1].total * min(depth, _USEFUL_DEPTH) ** 2
        if wanted > 0:
            depth, rows = min(stages[-1].depth, _USEFUL_DEPTH), self._multiple * _TOP_UP_CIRCUITS
            stages.append(_DepthStage(depth, rows, math.ceil(wanted / depth**2 / rows)))
        return stages

    def cost(self) -> Cost:
        """An estimate for gates like Willow's, good to a factor of about 2 for those."""
        stages = self._planned_stages()
        queries = sum(stage.total * stage.depth for stage in stages)
        shots, circuits = sum(s.total for s in stages), sum(s.rows for s in stages)
        return Cost(shots, circuits, queries, float(queries), 1.0, len(self.layer.qubits))

    def _least_shots(self, cost: Cost) -> int:
        """The estimate is rough and a run stops at the limit, so only hopeless ones are refused."""
        # A gate without decay gains up to the square of the further depth.
        least = cost.shots / 10 / max(self._depths[-1] / _USEFUL_DEPTH, 1) ** 2
        return max(int(least), sum(self._stage(depth).total for depth in _FIRST_DEPTHS))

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
        for name in ("layer", "correction", "max_depth"):
            del description[name]
        qubits = self._circuits.qubits
        named = [[qubits[a], qubits[b]] for a, b in self._pairs]
        return {**description, "qubits": qubits, "crosstalk": named}

    def _sample_circuit(self, depth: int) -> cirq.Circuit:
        """One that lasts as long as any of this depth."""
        gates, rng = self._circuits.gates, np.random.default_rng(0)
        settings = random_settings(gates, self._interleavings, depth, 1, rng)
        across = np.ones_like(settings.axes)
        return self._circuits.of(attrs.evolve(settings, inputs=across, axes=across))[0]

    def _hardest_circuit(self) -> cirq.Circuit:
        return self._sample_circuit(max(stage.depth for stage in self._planned_stages()))

    def _shortened(self, is_too_long: IsTooLong) -> "LayerLearner":
        for shallower, depth in itertools.pairwise(self._depths[len(_FIRST_DEPTHS) - 1 :]):
            if is_too_long(self._sample_circuit(depth)):
                return attrs.evolve(self, max_depth=shallower)
        return self

    def _rounds(self, rng: np.random.Generator) -> Rounds[LayerResult]:
        circuits = self._circuits
        chip = Chip(circuits.gates, self._pairs, self.epsilon, self.delta)
        inseparable = [interleavings.inseparable for interleavings in self._interleavings]
        precision = Precision(chip, inseparable, self.epsilon, self.delta)
        run = _LayerRun(circuits, chip, self._interleavings, rng, self._shot_limit)
        yield from run.take([self._stage(depth) for depth in _FIRST_DEPTHS])
        yield from self._deepen(run, precision)
        chip.settle()
        yield from self._sharpen(run, precision)
        shortfall = f"They stopped falling after {run.total:,} shots. Raise epsilon."
        if run.is_at_limit:
            shortfall = f"The limit was {self._shot_limit:,} shots. Raise max_shots."
        return Report(chip, precision, circuits.qubits, circuits.operations, shortfall).result()

    def _deepen(self, run: "_LayerRun", precision: Precision) -> Rounds[None]:
        """Doubles the depth while that is worth it."""
        earlier: Mapping[int, float] = {}
        for depth in self._depths[len(_FIRST_DEPTHS) :]:
            if run.is_at_limit or not precision.gains_from(depth, earlier):
                return
            earlier = precision.all_needs()
            yield from run.take([self._stage(depth)])
            if depth in _TUNING_DEPTHS:
                run.tune()

    def _sharpen(self, run: "_LayerRun", precision: Precision) -> Rounds[None]:
        """Adds circuits at the depths that help most, until every error bar is within epsilon."""
        for _ in range(_MOST_TOP_UPS):
            if run.is_at_limit or not precision.wanting():
                return
            depths, shots = precision.top_up(run.shots)
            rows = self._multiple * _TOP_UP_CIRCUITS // len(depths)
            each = math.ceil(shots / len(depths) / rows)
            yield from run.take([_DepthStage(depth, rows, each) for depth in depths])
            run.chip.settle()


@attrs.frozen
class _DepthStage:
    """So many new circuits of one depth, with so many shots each."""

    depth: int
    rows: int
    shots: int

    @property
    def total(self) -> int:
        return self.rows * self.shots


@attrs.define
class _LayerRun:
    """Takes rounds of circuits, and hands their counts to the chip.

    Attributes:
        shots: So far, at each depth.
        is_at_limit: Whether a round was cut short. None may follow it, so that a journal can fill
            that one up when the limit is raised.
    """

    circuits: LayerCircuits
    chip: Chip
    interleavings: list[Interleavings]
    rng: np.random.Generator
    limit: int
    shots: collections.Counter[int] = attrs.Factory(collections.Counter)
    is_at_limit: bool = False

    @property
    def total(self) -> int:
        return self.shots.total()

    def take(self, stages: list[_DepthStage]) -> Rounds[None]:
        wanted, left = sum(stage.total for stage in stages), self.limit - self.total
        if wanted > left:
            self.is_at_limit = True
            stages = [attrs.evolve(s, shots=s.shots * left // wanted) for s in stages]
        if not all(stage.shots > 0 for stage in stages):
            return
        gates = self.circuits.gates
        parts = [
            random_settings(gates, self.interleavings, s.depth, s.rows, self.rng) for s in stages
        ]
        settings = Settings.joined(parts)
        shots = [stage.shots for stage in stages for _ in range(stage.rows)]
        counts = yield list(map(Job, self.circuits.of(settings), shots))
        for depth, histogram in zip(settings.times.tolist(), counts, strict=True):
            self.shots[int(depth)] += histogram.shots
        self.chip.add(CountsTable(settings, tuple(counts)))

    def tune(self) -> None:
        pairs = zip(self.interleavings, self.chip.fits, strict=True)
        self.interleavings = [
            each.tuned(fitted.unitary) if fitted else each for each, fitted in pairs
        ]
