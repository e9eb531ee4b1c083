"""What is wrong with the chip: its faults, and the Pauli terms planted on its gates."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Mapping

import cirq
import numpy as np

PAULIS = {str(gate): cirq.unitary(gate) for gate in (cirq.I, cirq.X, cirq.Y, cirq.Z)}
RADIANS_PER_NS_PER_MHZ = 2e-3 * np.pi

Size = float | Mapping


@dataclasses.dataclass(frozen=True)
class Faults:
    """The defaults are a perfect chip. Angles are in radians.

    A `Size` is one number for all, or a mapping from qubits, or from pairs in either order, in
    which what is left out has the default. A phase p on a state multiplies it by exp(-ip).
    A layer is a moment with a two-qubit gate.
    """

    gate_ns: float = 35
    pulse_ns: float = 25
    z_ns: float = 0  # A moment of only Z gates.
    empty_ns: float = 0

    # By qubit.
    t1_ns: Size = math.inf
    t_phi_ns: Size = math.inf  # White noise: coherence falls as exp(-t / t_phi).
    t2_star_ns: Size = math.inf  # Slow noise: coherence falls as exp(-(t / t2_star)^2).
    misread_0: Size = 0  # The chance that 0 reads as 1.
    misread_1: Size = 0  # The chance that 1 or 2 reads as 0.
    preparation_error: Size = 0  # The chance of starting in |1>.
    frequency_mhz: Size = 0
    overrotation: Size = 0  # As a share of a pulse's angle.
    pulse_detuning: Size = 0  # As a share of the Rabi rate.
    z_overrotation: Size = 0  # As a share of a physical Z's angle, taken in [-pi, pi].
    flux_tail: Size = 0  # On |1>, after a gate that comes straight after one on the same pair.
    frequency_drift_khz: Size = 0  # In each drift period.

    # By gate.
    conditional_tail: Size = 0  # The flux tail's phase on |11>.
    conditional_drift: Size = 0  # A phase on |11>, in each drift period.
    leakage: Size = 0  # The chance that one gate takes |11> to level 2.
    leakage_phase: Size = 1  # On the leaked state, against |11>, in each gate and beside frames.
    leaking_qubit: Size = 1  # Its place in the sorted pair: 1 for |02>, and 0 for |20>.

    # By pair (a, b), in each layer that has no gate on that very pair.
    exchange: Mapping = dataclasses.field(default_factory=dict)  # H = angle e^(ip) |10><01| + h.c.
    exchange_phase: Size = 0  # That p at time 0, with the qubits ordered as in `exchange`.
    stray_zz: Mapping = dataclasses.field(default_factory=dict)  # The coefficient of ZZ.

    virtual_z: bool = False
    obeys_physical_z_tag: bool = False
    tail_ns: float = 0  # If set, a tail outlasts a gap since the pair's last gate: exp(-gap / it).
    drift_period: float = 200  # In circuits, or in shots.
    drift_by_shots: bool = False

    def size(self, name, where):
        """The size of a fault on a qubit, or on a pair."""
        sizes = getattr(self, name)
        if not isinstance(sizes, Mapping):
            return sizes
        default = getattr(Faults, name, 0)
        if isinstance(where, tuple):
            default = sizes.get(where[::-1], default)
        return sizes.get(where, default)

    def sizes(self, name, places):
        return np.array([self.size(name, where) for where in places], float)


def planted_on(errors, qubits):
    """The terms planted on these qubits, with letters in the order of the qubits."""
    if qubits in errors:
        return dict(errors[qubits])
    return {label[::-1]: size for label, size in errors.get(qubits[::-1], {}).items()}


def pauli_sum(terms, width):
    total = np.zeros((2**width, 2**width), complex)
    for label, size in terms.items():
        total += size * functools.reduce(np.kron, [PAULIS[letter] for letter in label])
    return total


def pauli_terms(hamiltonian, width):
    """The inverse of `pauli_sum`, without the identity and what is only rounding."""
    terms = {}
    for letters in list(itertools.product("IXYZ", repeat=width))[1:]:
        label = "".join(letters)
        size = np.vdot(pauli_sum({label: 1}, width), hamiltonian).real / 2**width
        if abs(size) > 1e-13:
            terms[label] = float(size)
    return terms
