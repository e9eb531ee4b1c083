"""The errors of all the layers of a circuit."""

import functools
import statistics
from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
import cirq
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest._json import as_tuple, optional
from cirq_hamtest.counts._cost import amount
from cirq_hamtest.results._compensation import compensated
from cirq_hamtest.results._gate_estimate import GateEstimate
from cirq_hamtest.results._layer_matching import CircuitErrors, LayerErrors
from cirq_hamtest.results._layer_noise import LearnedNoise
from cirq_hamtest.results._layer_result import LayerResult
from cirq_hamtest.results._local_correction import without_rotations
from cirq_hamtest.results._result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADER = ["Layer", "Two-qubit gates", "Median error", "Worst", "Its error", "Error bars", "Flags"]


def _text_rows(rows: Iterable[Iterable[str]]) -> tuple[tuple[str, ...], ...]:
    return tuple(map(tuple, rows))


@attrs.frozen(kw_only=True, repr=False)
class CircuitResult(Result):
    """What `CircuitLearner` returns. It round-trips through `cirq.to_json` and `cirq.read_json`.

    Attributes:
        layers: A `LayerResult` for each distinct moment that has a two-qubit gate, in the order in
            which they first run.
        delta: The error bars of all layers hold together with probability 1 - `delta`.
        tags: For each layer, the tags of its moment and its gates, as text.
        correction: The learner's.
    """

    layers: tuple[LayerResult, ...] = attrs.field(converter=as_tuple)
    delta: float
    tags: tuple[tuple[str, ...], ...] = attrs.field(converter=_text_rows)
    correction: tuple[cirq.Moment, ...] = optional((), converter=as_tuple)

    def __attrs_post_init__(self) -> None:
        # The runner tells only the whole result where it ran.
        layers = (attrs.evolve(each, sampler=self.sampler, seed=self.seed) for each in self.layers)
        object.__setattr__(self, "layers", tuple(layers))

    @property
    def qubits(self) -> tuple[cirq.Qid, ...]:
        """The circuit's, sorted. Every layer has them all."""
        return self.layers[0].qubits

    @functools.cached_property
    def _errors(self) -> CircuitErrors:
        layers = []
        for number, layer in enumerate(self.layers):
            estimates = layer.estimates
            if self.correction:
                estimates = tuple(without_rotations(e, self.correction[number]) for e in estimates)
            layers.append(LayerErrors(estimates, layer.crosstalk, layer.qubits, layer.undetermined))
        return CircuitErrors(layers, self.tags)

    def compensate(
        self,
        circuit: cirq.AbstractCircuit,
        *,
        context: cirq.TransformerContext | None = None,
        z_only: bool = False,
    ) -> cirq.Circuit:
        """Returns the circuit with every error cancelled that one-qubit gates can cancel.

        It is a Cirq transformer. Each learned gate and idle qubit gets the one-qubit rotations,
        before it and after it, that bring it closest to the ideal one. They are merged into
        neighbouring one-qubit gates, which become `cirq.PhasedXZGate`s or Z rotations, and are new
        gates only where there is none. Two-qubit gates, measurements, and operations with tags or
        symbols stay as they are. A `cirq.CircuitOperation` is corrected inside.

        Args:
            circuit: The one that was learned, or any other with its layers. In a moment that is
                none of them, each gate is corrected as in the layer that is most alike. A gate that
                no layer has is left, with a warning.
            context: Operations and moments with its `tags_to_ignore` are not corrected.
            z_only: Whether to use Z rotations alone, which never take a new pulse.
        """
        return compensated(self._errors, circuit, context, z_only)

    def noise_model(self, *, decay: bool = True, readout: bool = True) -> cirq.NoiseModel:
        """Gives each moment of a circuit the errors of its layer, inside blocks too.

        Layers are found as by `compensate`. Moments with no two-qubit gate were not learned, and
        stay ideal. `LayerResult.noise_model` says which effects are left out.

        Args:
            decay: Whether each gate's decay follows its coherent error.
            readout: Whether measurements have their errors. With neither, circuits stay unitary.
        """
        return LearnedNoise(self._errors, decay, readout)

    def table(self, of: str = "gates") -> pd.DataFrame:
        """The layers' tables, one below the other. The column `layer` is the index in `layers`.

        Args:
            of: As for `LayerResult.table`.
        """
        tables = [layer.table(of) for layer in self.layers]
        for number, table in enumerate(tables):
            table.insert(0, "layer", number)
        return pd.concat(tables, ignore_index=True)

    def plot(
        self, ax: "Axes | None" = None, *, column: str = "error", largest: float | None = None
    ) -> "Axes":
        """Draws the chip. A gate or an idle qubit that is in several layers shows its worst value.

        Args:
            ax: Where to draw.
            column: The numeric column of `table()` that sets the colours.
            largest: The top of the colour scale.
        """
        first, *others = self.layers
        return first.plot(ax, others=others, column=column, largest=largest)

    def _caption(self) -> str:
        return (
            f"{amount(len(self.layers), 'layer')} on {amount(len(self.qubits), 'qubit')}, in "
            f"radians a layer; error bars hold together with {100 * (1 - self.delta):.6g}% "
            "confidence."
        )

    def _cells(self) -> list[list[str]]:
        return [[str(number), *_cells(each.estimates)] for number, each in enumerate(self.layers)]

    def _footer(self) -> list[str]:
        lines = []
        for number, layer in enumerate(self.layers):
            strays = [
                f"{each.label} on {each.pair[0]} {each.pair[1]}" for each in layer._named_strays()
            ]
            if strays:
                lines.append(f"Layer {number} has {_checks.listing(strays)}.")
        return [*lines, *super()._footer()]

    def __str__(self) -> str:
        table = pd.DataFrame(self._cells(), columns=_HEADER)
        if not table["Flags"].any():
            table = table.drop(columns="Flags")
        return "\n".join([self._caption(), table.to_string(index=False), *self._footer()])

    def __repr__(self) -> str:
        return f"<CircuitResult of {amount(len(self.layers), 'layer')}>"

    def _repr_html_(self) -> str:
        return self._html(self._caption(), _HEADER, self._cells())


def _cells(estimates: tuple[GateEstimate, ...]) -> list[str]:
    pairs = [each for each in estimates if len(each.qubits) == 2]
    known = [each for each in estimates if each.terms]
    flags = ", ".join(sorted({each.flag for each in estimates if each.flag}))
    if not any(each.terms for each in pairs):
        return [str(len(pairs)), "", "", "", "", flags]
    median = statistics.median(each.size for each in pairs if each.terms)
    worst = max(known, key=lambda each: each.size)
    error_bar = max(each.largest_bar for each in known)
    figures = [f"{median:#.3g}", worst.name, f"{worst.size:#.3g}", f"{error_bar:.1e}"]
    return [str(len(pairs)), *figures, flags]
