"""Learning the coherent errors of every layer of a circuit in one run."""

from collections.abc import Iterable
from typing import Any, ClassVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._cost import Cost, amount
from cirq_hamtest.execution._plan import IsTooLong
from cirq_hamtest.execution._protocol import Protocol, rounds_of, shortened
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.execution._side_by_side import side_by_side
from cirq_hamtest.gates._layer import as_layer
from cirq_hamtest.learners.circuit._layers import distinct_layers, with_idle_qubits
from cirq_hamtest.learners.layer._learner import LayerLearner
from cirq_hamtest.results._circuit_result import CircuitResult
from cirq_hamtest.results._layer_matching import layer_tags

# The arguments that every layer's learner is given as they are.
_SHARED = "epsilon", "crosstalk", "max_depth"


def _circuit(value: Any) -> cirq.FrozenCircuit:
    if isinstance(value, cirq.AbstractCircuit):
        return value.freeze()
    try:
        return cirq.FrozenCircuit(value)
    except TypeError:
        raise TypeError(
            f"circuit is {value!r}, not a cirq.Circuit or a list of operations. Put each gate on "
            "its qubits, as in cirq.Circuit(cirq.CZ(a, b))."
        ) from None


def _corrections(value: Iterable[Any] | None) -> tuple[cirq.Moment, ...]:
    if isinstance(value, cirq.Moment | cirq.Operation):
        raise TypeError(
            f"correction is a single {type(value).__name__}, and each layer has its own. Pass a "
            "list, such as [layer.z_correction() for layer in result.layers]."
        )
    return tuple(as_layer("correction", each) if each else cirq.Moment() for each in value or ())


def _as_for_a_layer(name: str) -> dict[str, Any]:
    """Arguments for `attrs.field`, which check a value as `LayerLearner` does."""
    return {"converter": attrs.fields_dict(LayerLearner)[name].converter}


def _frames(value: Any) -> Any:
    checked = _as_for_a_layer("frames")["converter"]
    return tuple(map(checked, value)) if isinstance(value, list | tuple) else checked(value)


@attrs.frozen(slots=False, eq=False)
class CircuitLearner(Protocol[CircuitResult]):
    """Learns the errors of every distinct moment of a circuit that has a two-qubit gate.

    Each such layer is learned as by `LayerLearner`, on all the circuit's qubits, so the result
    also has the errors of those that idle. The layers share one run and one journal. `delta` and
    `max_shots` are divided equally among them, so all their error bars hold together.

    Moments are the same layer if they have the same two-qubit gates, waits and tags, in any order
    and any spelling. A one-qubit gate is part of the layer if all those moments have it. Moments
    inside a `cirq.CircuitOperation` count too. The circuit itself is never run, so it may hold
    measurements anywhere, and symbols in its one-qubit gates.

    Args:
        circuit: As the processor will run it: in its gates, and in the moments that it will have.
        crosstalk: A graph, a list of pairs or a device, as for `LayerLearner`.
        correction: For each of `layers`, Z rotations that follow it each time while it is learned.
            The result's `layers` then show the error that they leave. Its `compensate` and
            `noise_model` are still for the circuit without them.
        max_depth: A layer is repeated at most so often in a circuit.
        frames: How the qubits' frames turn, if that is known, as for `LayerLearner`. Layers of
            different durations take a list, with an entry for each.

    Attributes:
        layers: The moments that will be learned, in the order in which they first run.

    Raises:
        ValueError: The circuit has no two-qubit gate, or an operation on several qubits that is
            not a known gate on two, a wait or a measurement.
    """

    circuit: cirq.FrozenCircuit = attrs.field(converter=_circuit)
    crosstalk: Any = attrs.field(default=None, kw_only=True, **_as_for_a_layer("crosstalk"))
    correction: tuple[cirq.Moment, ...] = attrs.field(
        default=None, kw_only=True, converter=_corrections
    )
    max_depth: int = attrs.field(default=1024, kw_only=True, **_as_for_a_layer("max_depth"))
    frames: Any = attrs.field(default=None, kw_only=True, converter=_frames)
    layers: tuple[cirq.Moment, ...] = attrs.field(init=False, repr=False)
    _learners: tuple[LayerLearner, ...] = attrs.field(init=False, repr=False)

    _uses_any_counts: ClassVar[bool] = True

    def __attrs_post_init__(self) -> None:
        layers = distinct_layers(self.circuit)
        corrections = _one_each("correction", self.correction or None, len(layers))
        frames = _one_each("frames", self.frames, len(layers))
        arguments = {name: getattr(self, name) for name in _SHARED}
        arguments["delta"] = self.delta / len(layers)
        if self.max_shots is not None:
            arguments["max_shots"] = max(self.max_shots // len(layers), 1)
        whole = [with_idle_qubits(layer, self.circuit.all_qubits()) for layer in layers]
        learners = tuple(
            LayerLearner(layer, correction=correction, frames=steps, **arguments)
            for layer, correction, steps in zip(whole, corrections, frames, strict=True)
        )
        object.__setattr__(self, "layers", layers)
        object.__setattr__(self, "_learners", learners)

    def cost(self) -> Cost:
        """The sum of the layers' estimates."""
        return sum((learner.cost() for learner in self._learners), Cost())

    def _least_shots(self, cost: Cost) -> int:
        """The share of every layer must do for the one that needs most."""
        least = max(learner._least_shots(learner.cost()) for learner in self._learners)
        return least * len(self._learners)

    @property
    def _shot_limit(self) -> int:
        by_default = min(learner._shot_limit for learner in self._learners) * len(self._learners)
        return min(self.max_shots or by_default, 2**62)

    @property
    def _revision(self) -> int:
        return self._learners[0]._revision

    @property
    def _coarsest_epsilon(self) -> float:
        return self._learners[0]._coarsest_epsilon

    def _alternative(self) -> str:
        if len(self.layers) == 1:
            return ""
        return f" The circuit has {len(self.layers):,} distinct layers, which share the shots."

    def _description(self) -> dict[str, Any]:
        # All layers have the same qubits and arguments, and their gates are compared job by job.
        shared = self._learners[0]._description()
        return {**shared, "protocol": self._name, "delta": self.delta, "layers": len(self.layers)}

    def _hardest_circuit(self) -> cirq.Circuit:
        return self._learners[0]._hardest_circuit()

    @property
    def _parts(self) -> tuple[LayerLearner, ...]:
        return self._learners

    def _shortened(self, is_too_long: IsTooLong) -> "CircuitLearner":
        """Each layer gets the depth that its own duration allows."""
        shorter = attrs.evolve(self)
        learners = tuple(shortened(learner, is_too_long) for learner in self._learners)
        object.__setattr__(shorter, "_learners", learners)
        return shorter

    def _rounds(self, rng: np.random.Generator) -> Rounds[CircuitResult]:
        streams = rng.spawn(len(self._learners))
        results = yield from side_by_side(list(map(rounds_of, self._learners, streams)))
        warnings: dict[str, list[int]] = {}
        for number, result in enumerate(results):
            for warning in result.warnings:
                warnings.setdefault(warning, []).append(number)
        return CircuitResult(
            layers=results,
            delta=self.delta,
            tags=map(layer_tags, self.layers),
            correction=tuple(map(_phases, self.correction)),
            warnings=[f"{_named(numbers)}: {warning}" for warning, numbers in warnings.items()],
        )


def _one_each(name: str, value: Any, layers: int) -> tuple[Any, ...]:
    """A tuple has an entry for each layer, and anything else serves them all."""
    if not isinstance(value, tuple):
        return (value,) * layers
    if len(value) != layers:
        raise ValueError(
            f"{name} has {amount(len(value), 'entry', 'entries')}, and the circuit has "
            f"{amount(layers, 'distinct layer')}. Give one for each, in the order of `layers`."
        )
    return value


def _named(numbers: list[int]) -> str:
    return f"{'Layer' if len(numbers) == 1 else 'Layers'} {_checks.listing(numbers)}"


def _phases(correction: cirq.Moment) -> cirq.Moment:
    """The same Z rotations as gates of Cirq's, since a user's own may have no JSON form."""
    diagonals = {
        operation.qubits[0]: cirq.unitary(operation).diagonal() for operation in correction
    }
    return cirq.Moment(cirq.rz(float(np.angle(d[1] / d[0]))).on(q) for q, d in diagonals.items())
