"""Ways to write any one-qubit unitary in a device's gates. All are exact up to a global phase."""

import enum
import functools
from collections.abc import Callable

import attrs
import cirq
import numpy as np

Rotations = Callable[[np.ndarray], list[cirq.Gate]]

# A rotation by fewer half turns than this is rounding error, and is left out.
_NEGLIGIBLE = 1e-12
_HADAMARD = cirq.unitary(cirq.H)


class _Spelling(enum.Enum):
    """A device may check a gate's class, and so take `cirq.rz` and not a power of Z."""

    POWERS = cirq.XPowGate, cirq.YPowGate, cirq.ZPowGate
    RADIANS = cirq.Rx, cirq.Ry, cirq.Rz

    def about(self, axis: str, half_turns: float) -> list[cirq.Gate]:
        half_turns = _wrapped(half_turns)
        kind = self.value["XYZ".index(axis)]
        if abs(half_turns) < _NEGLIGIBLE:
            return []
        if self is _Spelling.RADIANS:
            return [kind(rads=np.pi * half_turns)]
        return [kind(exponent=half_turns)]


_turn = _Spelling.POWERS.about


def _wrapped(half_turns: float) -> float:
    return 1 - (1 - half_turns) % 2


def _euler_angles(matrix: np.ndarray) -> tuple[float, float, float]:
    """In half turns: about Z, then Y, then Z."""
    first, middle, last = cirq.deconstruct_single_qubit_matrix_into_angles(matrix)
    return first / np.pi, middle / np.pi, last / np.pi


def phased_xz(matrix: np.ndarray) -> list[cirq.Gate]:
    """The gate that Google's noise models know; other single-qubit gates get less noise there."""
    gate = cirq.single_qubit_matrix_to_phxz(matrix, _NEGLIGIBLE)
    return [] if gate is None else [gate]


def _pulse(half_turns: float, phase: float) -> list[cirq.Gate]:
    if abs(_wrapped(half_turns)) < _NEGLIGIBLE:
        return []
    return [cirq.PhasedXPowGate(exponent=_wrapped(half_turns), phase_exponent=phase)]


def _phased_x_and_z(matrix: np.ndarray) -> list[cirq.Gate]:
    first, middle, last = _euler_angles(matrix)
    return [*_pulse(middle, 0.5 - first), *_turn("Z", first + last)]


def _phased_x_alone(matrix: np.ndarray) -> list[cirq.Gate]:
    """Two half turns about the equator make a turn about Z, by twice the angle between them."""
    first, middle, last = _euler_angles(matrix)
    return [*_pulse(middle + 1, 0.5 - first), *_pulse(1, 0.5 + (last - first) / 2)]


def _zyz(spelling: _Spelling, matrix: np.ndarray) -> list[cirq.Gate]:
    first, middle, last = _euler_angles(matrix)
    return [*spelling.about("Z", first), *spelling.about("Y", middle), *spelling.about("Z", last)]


def _zxz(spelling: _Spelling, matrix: np.ndarray) -> list[cirq.Gate]:
    first, middle, last = _euler_angles(matrix)
    before, after = spelling.about("Z", first - 0.5), spelling.about("Z", last + 0.5)
    return [*before, *spelling.about("X", middle), *after]


def _xyx(spelling: _Spelling, matrix: np.ndarray) -> list[cirq.Gate]:
    first, middle, last = _euler_angles(_HADAMARD @ matrix @ _HADAMARD)
    return [*spelling.about("X", first), *spelling.about("Y", -middle), *spelling.about("X", last)]


def _z_and_sqrt_x(spelling: _Spelling, matrix: np.ndarray) -> list[cirq.Gate]:
    first, middle, last = _euler_angles(matrix)
    between, after = spelling.about("Z", middle + 1), spelling.about("Z", last + 1)
    return [*spelling.about("Z", first), cirq.X**0.5, *between, cirq.X**0.5, *after]


def _z_and_hadamard(spelling: _Spelling, matrix: np.ndarray) -> list[cirq.Gate]:
    first, middle, last = _euler_angles(matrix)
    before, after = spelling.about("Z", first - 0.5), spelling.about("Z", last + 0.5)
    return [*before, cirq.H, *spelling.about("Z", middle), cirq.H, *after]


def _as_matrix(matrix: np.ndarray) -> list[cirq.Gate]:
    return [cirq.MatrixGate(matrix)]


@attrs.frozen
class ByGateset:
    """Leaves the choice to a target gate set."""

    gateset: cirq.CompilationTargetGateset

    def __call__(self, matrix: np.ndarray) -> list[cirq.Gate]:
        circuit = cirq.Circuit(gate(cirq.LineQubit(0)) for gate in phased_xz(matrix))
        compiled = cirq.optimize_for_target_gateset(circuit, gateset=self.gateset)
        return [op.gate for op in compiled.all_operations() if op.qubits and op.gate]


# Those with fewer pulses come first.
CHOICES: tuple[Rotations, ...] = (
    phased_xz,
    _phased_x_and_z,
    *(
        functools.partial(way, spelling)
        for way in (_zyz, _zxz, _xyx, _z_and_sqrt_x, _z_and_hadamard)
        for spelling in _Spelling
    ),
    _phased_x_alone,
    _as_matrix,
)
