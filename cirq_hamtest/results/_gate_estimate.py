"""What was learned of one gate."""

import enum
from typing import Any

import attrs
import cirq
import numpy as np

from cirq_hamtest._json import Serializable, as_tuple, optional
from cirq_hamtest.models._qubit_algebra import qubit_algebra
from cirq_hamtest.paulis._pauli_dict import PauliDict
from cirq_hamtest.results._gate_angles import ANGLES, nearest_angles

# By the number of a gate's qubits.
DIAGONAL_TERMS = {1: ("Z",), 2: ("IZ", "ZI", "ZZ")}


class Flag(enum.StrEnum):
    """Why a gate's answer is unreliable. Its text is stored."""

    NONE = ""
    DEAD = "dead qubit"
    FAR = "far from ideal"
    FADED = "fast decay"
    DRIFT = "drift"
    POOR = "poor fit"
    IMPRECISE = "bars above epsilon"


def _floats(values: Any) -> tuple[float, ...]:
    return tuple(map(float, values))


def _float_rows(rows: Any) -> tuple[tuple[float, ...], ...]:
    return tuple(map(_floats, rows))


def _text(value: Any) -> str:
    return str(value)


@attrs.frozen
class Figure(Serializable):
    """One or more numbers, each with its error bar."""

    values: tuple[float, ...] = attrs.field(converter=_floats)
    error_bars: tuple[float, ...] = attrs.field(converter=_floats)


@attrs.frozen(kw_only=True)
class GateEstimate(Serializable):
    """One gate of a layer, or one idle qubit. With a dead qubit, it has no figures.

    Attributes:
        operation: The ideal one. A wait on several qubits is shared by their estimates.
        qubits: In the order of the letters of a term.
        terms: For every Pauli but the identity, with letters in the order I, X, Z, Y.
        largest_bar: The largest error bar of the terms that are determined.
        angle_bars: For a pair, the error bars of the nearest `cirq.PhasedFSimGate`'s five angles.
        decay: The chance of an incoherent error in one repeat.
        decay_rates: Each qubit's X errors, Z errors, Y errors and relaxation; then depolarising.
        readout_errors: For each qubit, p(1|0) and p(0|1).
        dispersion: The reduced chi-square.
        has_fixed_frames: Whether the terms that flip qubits are the same wherever the gate runs.
            If not, their phases are those at the start of a circuit, before any Z gate.
        relaxation: For each qubit, the layer's duration over T1.
        dephasing: The same over Tφ, without slow noise.
        back_to_back: What each of the `DIAGONAL_TERMS` gains straight after another layer.
        drift: The change of each of those from the start of the run to its end.
        leakage: The chance that one gate takes |11> to |02> or |20>.
        frame_step: By how much the swap's phase advances from one layer to the next.
    """

    operation: cirq.Operation
    qubits: tuple[cirq.Qid, ...] = attrs.field(converter=as_tuple)
    flag: str = attrs.field(default="", converter=_text)
    terms: tuple[float, ...] = attrs.field(default=(), converter=_floats)
    largest_bar: float = 0.0
    angle_bars: tuple[float, ...] = attrs.field(default=(), converter=_floats)
    decay: float = 0.0
    decay_bar: float = 0.0
    decay_rates: tuple[float, ...] = attrs.field(default=(), converter=_floats)
    readout_errors: tuple[tuple[float, ...], ...] = attrs.field(default=(), converter=_float_rows)
    dispersion: float = 0.0
    has_fixed_frames: bool = optional(True)
    # Each is None where it was not measured.
    relaxation: Figure | None = optional(None)  # noqa: RUF009
    dephasing: Figure | None = optional(None)  # noqa: RUF009
    back_to_back: Figure | None = optional(None)  # noqa: RUF009
    drift: Figure | None = optional(None)  # noqa: RUF009
    leakage: Figure | None = optional(None)  # noqa: RUF009
    frame_step: Figure | None = optional(None)  # noqa: RUF009

    @property
    def name(self) -> str:
        return f"{self.gate_name}({', '.join(map(str, self.qubits))})"

    @property
    def gate_name(self) -> str:
        gate = self.operation.gate
        text = "wait" if isinstance(gate, cirq.WaitGate) else str(gate)
        return text if len(text) <= 24 and "\n" not in text else type(gate).__name__

    @property
    def size(self) -> float:
        """The l2 norm of the terms. Its square is about the infidelity that they cause."""
        return float(np.linalg.norm(self.terms))

    @property
    def labelled_terms(self) -> PauliDict[str, float]:
        labels = qubit_algebra(len(self.qubits)).labels
        return PauliDict(zip(labels, self.terms, strict=False), self.qubits)

    @property
    def ideal(self) -> np.ndarray:
        if self.qubits != self.operation.qubits:
            return np.eye(2)
        return cirq.unitary(self.operation)

    def error_unitary(self) -> np.ndarray:
        return qubit_algebra(len(self.qubits)).error_unitary(np.array(self.terms))

    def angles(self, is_reversed: bool = False) -> dict[str, float]:
        """Of the nearest `cirq.PhasedFSimGate`, for a pair."""
        ideal = self.ideal
        actual = self.error_unitary() @ ideal
        if is_reversed:
            swap = cirq.unitary(cirq.SWAP)
            actual, ideal = swap @ actual @ swap, swap @ ideal @ swap
        return dict(zip(ANGLES, nearest_angles(actual, ideal).tolist(), strict=True))

    def decay_kraus(self) -> list[np.ndarray]:
        paulis = qubit_algebra(len(self.qubits)).paulis
        size = paulis.shape[1]
        transfer = qubit_algebra(len(self.qubits)).decay_channel(np.array(self.decay_rates))
        choi = np.einsum("pq,pab,qdc->acbd", transfer, paulis, paulis, optimize=True) / size
        weights, vectors = np.linalg.eigh(choi.reshape(size**2, -1))
        pairs = zip(weights, vectors.T, strict=True)
        # Smaller weights are rounding errors.
        return [weight**0.5 * v.reshape(size, size) for weight, v in pairs if weight > 1e-14]
