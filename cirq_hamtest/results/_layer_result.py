"""The errors of a layer's gates."""

import functools
import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import attrs
import cirq
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest._json import as_tuple
from cirq_hamtest.counts._cost import amount
from cirq_hamtest.results._compensation import compensated
from cirq_hamtest.results._gate_angles import ANGLES
from cirq_hamtest.results._gate_estimate import DIAGONAL_TERMS, GateEstimate
from cirq_hamtest.results._layer_matching import LayerErrors
from cirq_hamtest.results._layer_noise import LearnedNoise
from cirq_hamtest.results._learner_result import LearnerResult
from cirq_hamtest.results.plots import _layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Pair = tuple[cirq.Qid, cirq.Qid]

# A dozen rows, and as many entries as fit on a line. `table()` and `crosstalk` have them all.
_PRINTED_GATES, _PRINTED_TERMS, _PRINTED_PAIRS = 12, 3, 4
_HEADER = ["Gate", "Error", "Largest terms", "Error bars", "Decay", "Flag"]
_OF_GATES = "leakage", "frame_step", "back_to_back", "drift"
_OF_QUBITS = "relaxation", "dephasing"
_COLUMNS = [
    *("qubits", "gate", "error", "largest_bar"),
    *(column for angle in ANGLES for column in (angle, f"{angle}_bar")),
    *("decay", "decay_bar", "readout_error", "reduced_chi_square", "flag"),
    *(column for name in (*_OF_GATES, *_OF_QUBITS) for column in (name, f"{name}_bar")),
]


def _pairs(items: Iterable[Any]) -> tuple[Pair, ...]:
    return tuple((first, second) for first, second in items)


class _Gates(dict[Pair, cirq.PhasedFSimGate]):
    """Lists each pair once, and answers for either order of its qubits."""

    def __init__(self, estimates: Iterable[GateEstimate]) -> None:
        self._estimates = {(e.qubits[0], e.qubits[1]): e for e in estimates if len(e.qubits) == 2}
        known = {pair: each for pair, each in self._estimates.items() if each.terms}
        super().__init__({pair: cirq.PhasedFSimGate(**e.angles()) for pair, e in known.items()})

    def __missing__(self, pair: Pair) -> cirq.PhasedFSimGate:
        turned = pair[::-1] if isinstance(pair, tuple) else pair
        if turned in self:
            return cirq.PhasedFSimGate(**self._estimates[turned].angles(is_reversed=True))
        if pair in self._estimates or turned in self._estimates:
            raise KeyError(f"The gate on {pair} has a dead qubit, so nothing was learned of it.")
        raise KeyError(f"The layer has no two-qubit gate on {pair}.")


@attrs.frozen(kw_only=True, repr=False)
class LayerResult(LearnerResult):
    """What `LayerLearner` returns: H in radians a layer.

    The actual layer is exp(-iH) times the ideal one.

    Attributes:
        strays: The pairs that show ZZ or exchange, though `crosstalk` did not name them. Each is
            sorted.
        undetermined: The labels that the counts cannot fix. They are not in `terms`.
        estimates: The record of each gate, which `table()` lays out.
    """

    strays: tuple[Pair, ...] = attrs.field(default=(), converter=_pairs)
    undetermined: tuple[str, ...] = attrs.field(default=(), converter=as_tuple)
    estimates: tuple[GateEstimate, ...] = attrs.field(converter=as_tuple)

    @functools.cached_property
    def gates(self) -> dict[Pair, cirq.PhasedFSimGate]:
        """For each two-qubit gate's qubits, the nearest `cirq.PhasedFSimGate` to what it does."""
        return _Gates(self.estimates)

    @property
    def crosstalk(self) -> dict[Pair, float]:
        """The coefficient of ZZ on each sorted pair of qubits between gates that was fitted."""
        return {pair: own["ZZ"] for pair, own in self._between_gates.items() if "ZZ" in own}

    @property
    def exchange(self) -> dict[Pair, float]:
        """The swap angle in a layer, on each sorted pair of qubits between gates that shows one.

        Its terms XX, YY, XY and YX are in `terms`, with their phase at the start of a circuit.
        """
        return {
            pair: math.hypot(own["XX"] + own["YY"], own["XY"] - own["YX"])
            for pair, own in self._between_gates.items()
            if "XX" in own
        }

    @functools.cached_property
    def _between_gates(self) -> dict[Pair, dict[str, float]]:
        owner = {qubit: each.qubits for each in self.estimates for qubit in each.qubits}
        found: dict[Pair, dict[str, float]] = {}
        for label, value in self.terms.items():
            on = [qubit for qubit, letter in zip(self.qubits, label, strict=True) if letter != "I"]
            if owner[on[0]] != owner[on[-1]]:
                found.setdefault((on[0], on[1]), {})[label.replace("I", "")] = value
        return found

    def z_correction(self) -> cirq.Moment:
        """The Z rotations that cancel each qubit's Z term, if they follow the layer as it was run.

        Pass them as a `LayerLearner`'s `correction` to see what is left.
        """
        terms, size, rotations = self.terms, len(self.qubits), []
        for index, qubit in enumerate(self.qubits):
            label = "I" * index + "Z" + "I" * (size - 1 - index)
            if label in terms:
                rotations.append(cirq.rz(-2 * terms[label]).on(qubit))
        return cirq.Moment(rotations)

    def compensate(
        self,
        circuit: cirq.AbstractCircuit,
        *,
        context: cirq.TransformerContext | None = None,
        z_only: bool = False,
    ) -> cirq.Circuit:
        """Returns the circuit with every error cancelled that one-qubit gates can cancel.

        It is a Cirq transformer, and works as `CircuitResult.compensate` does. The layer's gates
        are corrected wherever they run, and all others are left alone. If the layer was learned
        with a `correction`, the circuit should have that too.
        """
        return compensated(self._errors(), circuit, context, z_only)

    def _errors(self) -> LayerErrors:
        return LayerErrors(self.estimates, self.crosstalk, self.qubits, self.undetermined)

    def noise_model(self, *, decay: bool = True, readout: bool = True) -> cirq.NoiseModel:
        """Gives each of the layer's gates its errors, in any circuit and inside blocks too.

        A pair gets its ZZ in a moment that holds the gates of both its qubits. Other gates, and
        those with a dead qubit, stay ideal. A gate straight after itself has its `back_to_back`
        terms too. Where frames turn, a CZ's swap has a random phase if `decay` is on. Leakage, slow
        noise, drift and exchange between gates are left out.

        Args:
            decay: Whether each gate's decay follows its coherent error.
            readout: Whether measurements have their errors. With neither, circuits stay unitary.
        """
        return LearnedNoise(self._errors(), decay, readout)

    def table(self, of: str = "gates") -> pd.DataFrame:
        """The result as a DataFrame.

        Args:
            of: "gates" has a row for each gate and idle qubit. `error` is the l2 norm of its terms,
                and `largest_bar` the largest of their error bars. The angles are those of `gates`.
                `decay` is the chance of an incoherent error in one layer. `flag` says why an answer
                is unreliable, and is empty if it is not. `leakage` is the chance a gate, from |11>.
                `frame_step` is the radians by which the swap's phase advances in a layer.
                `back_to_back` is the l2 norm of what the terms gain straight after another layer,
                and `drift` that of their change over the run. `relaxation` and `dephasing` hold the
                layer's duration over each qubit's T1 and Tφ. What was not measured is NaN.
                "qubits" has a row for each qubit, with its rates and the changes of its Z term.
                "terms" has a row for each term, as for any `LearnerResult`.
        """
        _checks.one_of("gates", "qubits", "terms")("of", of)
        if of == "terms":
            return self._term_table(self.undetermined)
        if of == "qubits":
            return pd.DataFrame([row for each in self.estimates for row in _qubit_rows(each)])
        return pd.DataFrame(list(map(_row, self.estimates)), columns=_COLUMNS)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        others: "Iterable[LayerResult]" = (),
        largest: float | None = None,
        column: str = "error",
    ) -> "Axes":
        """Draws the chip, with each gate coloured by a column, and marks flags and strays.

        Args:
            ax: Where to draw.
            others: Results for other layers, which go in the same picture.
            largest: The top of the colour scale.
            column: The numeric column of `table()` that sets the colours.
        """
        results = [self, *others]
        estimates = [estimate for result in results for estimate in result.estimates]
        strays = [stray for result in results for stray in result._named_strays()]
        table = pd.concat([result.table() for result in results])
        return _layer.plot_layer(estimates, strays, ax, largest, table, column)

    def _stray_terms(self) -> dict[Pair, float]:
        return {pair: zz for pair, zz in self.crosstalk.items() if pair in self.strays}

    def _named_strays(self) -> list[_layer.Stray]:
        return [
            *(_layer.Stray(pair, "ZZ", zz) for pair, zz in self._stray_terms().items()),
            *(_layer.Stray(pair, "exchange", angle) for pair, angle in self.exchange.items()),
        ]

    def _caption(self) -> str:
        count = len(self.estimates)
        shown = f", the worst {_PRINTED_GATES} shown" if count > _PRINTED_GATES else ""
        return (
            f"{amount(count, 'gate')} on {amount(len(self.qubits), 'qubit')}{shown}, in radians a "
            f"layer; error bars hold together with {100 * (1 - self.delta):.6g}% confidence."
        )

    def _cells(self) -> list[list[str]]:
        worst = sorted(self.estimates, key=lambda each: (bool(each.terms), -each.size))
        return list(map(_cells, worst[:_PRINTED_GATES]))

    def _footer(self) -> list[str]:
        lines = []
        named = {pair: zz for pair, zz in self.crosstalk.items() if pair not in self.strays}
        if named:
            lines.append(f"ZZ on {amount(len(named), 'named pair')}: {_listed(named)}.")
        if self._stray_terms():
            lines.append(f"Stray ZZ: {_listed(self._stray_terms())}.")
        elif set(self.strays) - self.exchange.keys():
            lines.append("Stray ZZ shows with a dead qubit, so its strength is undetermined.")
        elif "stray_bound" in self.diagnostics:
            lines.append(f"No stray ZZ above {self.diagnostics['stray_bound']:.2g}.")
        if self.exchange:
            lines.append(f"Stray exchange, as a swap angle: {_listed(self.exchange, '.2g')}.")
        leaking = {
            (each.qubits[0], each.qubits[1]): each.leakage.values[0]
            for each in self.estimates
            if each.leakage and each.leakage.values > each.leakage.error_bars
        }
        if leaking:
            lines.append(f"Leakage from |11> per gate: {_listed(leaking, '.2g')}.")
        return [*lines, *super()._footer()]

    def __str__(self) -> str:
        rows = [_HEADER, *self._cells()]
        if not any(row[-1] for row in rows[1:]):
            rows = [row[:-1] for row in rows]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([self._caption(), *lines, *self._footer()])

    def __repr__(self) -> str:
        return f"<LayerResult of {amount(len(self.estimates), 'gate')}>"

    def _repr_html_(self) -> str:
        return self._html(self._caption(), _HEADER, self._cells())


def _row(estimate: GateEstimate) -> dict[str, Any]:
    row: dict[str, Any] = {
        "qubits": estimate.qubits,
        "gate": estimate.gate_name,
        "flag": estimate.flag,
    }
    if not estimate.terms:
        return row
    if len(estimate.qubits) == 2:
        row |= estimate.angles()
        for angle, error_bar in zip(ANGLES, estimate.angle_bars, strict=True):
            row[f"{angle}_bar"] = error_bar
    for name in (*_OF_GATES, *_OF_QUBITS):
        figure = getattr(estimate, name)
        if figure and name in _OF_QUBITS:
            row[name], row[f"{name}_bar"] = figure.values, figure.error_bars
        elif figure:
            row[name] = figure.values[0] if name == "frame_step" else math.hypot(*figure.values)
            row[f"{name}_bar"] = math.hypot(*figure.error_bars)
    readout_errors = [chance for chances in estimate.readout_errors for chance in chances]
    return row | {
        "error": estimate.size,
        "largest_bar": estimate.largest_bar,
        "decay": estimate.decay,
        "decay_bar": estimate.decay_bar,
        "readout_error": sum(readout_errors) / len(readout_errors),
        "reduced_chi_square": estimate.dispersion,
    }


def _qubit_rows(estimate: GateEstimate) -> Iterator[dict[str, Any]]:
    size = len(estimate.qubits)
    for side, qubit in enumerate(estimate.qubits):
        row: dict[str, Any] = {"qubit": qubit, "gate": estimate.gate_name}
        own_z = DIAGONAL_TERMS[size].index("I" * side + "Z" + "I" * (size - 1 - side))
        places = dict.fromkeys(_OF_QUBITS, side) | {"back_to_back": own_z, "drift": own_z}
        for name, place in places.items():
            figure = getattr(estimate, name)
            row[name] = figure.values[place] if figure else math.nan
            row[f"{name}_bar"] = figure.error_bars[place] if figure else math.nan
        yield row | {"flag": estimate.flag}


def _cells(estimate: GateEstimate) -> list[str]:
    if not estimate.terms:
        return [estimate.name, "", "", "", "", estimate.flag]
    terms = sorted(estimate.labelled_terms.items(), key=lambda term: -abs(term[1]))
    clear = [(label, value) for label, value in terms if abs(value) > estimate.largest_bar]
    return [
        estimate.name,
        f"{estimate.size:#.3g}",
        " ".join(f"{value:+#.3g} {label}" for label, value in clear[:_PRINTED_TERMS]) or "none",
        f"{estimate.largest_bar:.1e}",
        f"{estimate.decay:.2%}",
        estimate.flag,
    ]


def _listed(crosstalk: dict[Pair, float], form: str = "+.2g") -> str:
    largest = sorted(crosstalk.items(), key=lambda item: -abs(item[1]))[:_PRINTED_PAIRS]
    shown = ", ".join(f"{value:{form}} on {a} {b}" for (a, b), value in largest)
    return shown if len(largest) == len(crosstalk) else f"{shown}, and smaller ones"
