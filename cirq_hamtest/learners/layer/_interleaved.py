"""The known gates between the repeats of a layer, which make each error add up in some circuit.

An error adds up if it commutes with the cycle: the layer's gate, and then the interleaved ones. An
interleaving has a code for each qubit. Below `STEPS` it is a Z rotation by so many steps of a turn,
which takes no time and has no error where it is virtual. An X or Y pulse has both, so in a circuit
with any pulse every qubit's code also has `SLOW` added.
"""

import functools
import itertools

import attrs
import numpy as np

from cirq_hamtest.models._qubit_algebra import qubit_algebra
from cirq_hamtest.paulis._sites import PAULIS, X, Y, Z

# The control that holds each row's codes, of shape (rows, qubits).
INTERLEAVED = "interleaved"

# Half a step detunes by 0.012 rad a cycle, which adds up to a radian only at depth 80.
STEPS = 256
X_PULSE, Y_PULSE = STEPS, STEPS + 1
SLOW = 2 * STEPS
HALF_TURN = STEPS // 2

# A gate counts as diagonal if no other entry of its matrix is larger than a large error would be.
_NEARLY_DIAGONAL = 0.06
# Interleavings are judged at about the greatest depth that decay allows.
_REFERENCE_DEPTH = 256
# A term's gain is the rate at which it turns the state, as a share of what a lone term would do.
# These gains take 11 and 1,100 times the shots of that.
_GOOD_GAIN, _LEAST_GAIN = 0.3, 0.03
# Beyond the Paulis. With more, each would get too few of a depth's circuits.
_MOST_EXTRA = 8


@attrs.frozen(eq=False)
class Interleavings:
    """One gate's interleavings, as rows of codes.

    Attributes:
        virtual: Those of Z rotations alone.
        pulsed: Those with a pulse; none if the gate needs none.
        inseparable: The indices of the terms that these cannot tell from errors of the pulses, or
            of preparation and readout.
    """

    virtual: np.ndarray
    pulsed: np.ndarray
    inseparable: tuple[int, ...] = ()

    @classmethod
    def of(cls, virtual: np.ndarray, pulsed: np.ndarray, ideal: np.ndarray) -> "Interleavings":
        information = _information(ideal, np.concatenate([virtual, pulsed + SLOW]))
        is_hidden = _gains(information.mean(axis=0), virtual.shape[1]) < _LEAST_GAIN
        return cls(virtual, pulsed, tuple(np.flatnonzero(is_hidden).tolist()))

    def tuned(self, actual: np.ndarray) -> "Interleavings":
        """For a gate found to be `actual`: its own phase errors would detune the other terms."""
        if len(self.pulsed):
            return self
        return attrs.evolve(self, virtual=_resonant(actual))


def interleavings_for(ideal: np.ndarray) -> Interleavings:
    """Z rotations alone for a diagonal gate. For another, the Paulis and what else it needs."""
    size = len(ideal).bit_length() - 1
    if is_nearly_diagonal(ideal):
        return Interleavings(_resonant(ideal), np.zeros((0, size), int))
    return _by_conditioning(np.asarray(ideal, complex).tobytes(), size)


def is_nearly_diagonal(unitary: np.ndarray) -> bool:
    return bool(np.abs(unitary - np.diag(unitary.diagonal())).max() < _NEARLY_DIAGONAL)


def _resonant(ideal: np.ndarray) -> np.ndarray:
    """Z gates that cancel the phase that each qubit takes at one state of its partner.

    A CZ gives each qubit a phase of 0 or pi, depending on its partner. With one case or the other
    cancelled, by II, IZ, ZI or ZZ, errors that would average out add up.
    """
    size = len(ideal).bit_length() - 1
    phases = np.angle(ideal.diagonal()).reshape((2,) * size)
    choices = []
    for qubit in range(size):
        taken = np.diff(phases, axis=qubit).ravel()
        steps = [round(-phase * STEPS / (2 * np.pi)) % STEPS for phase in taken]
        # With nothing else, large errors would all add up at once, and hide each other.
        if np.cos(taken[0] - taken[-1]) > np.cos(np.pi / 4):
            steps.append((steps[0] + HALF_TURN) % STEPS)
        choices.append(sorted(set(steps)))
    return np.array(list(itertools.product(*choices)))


@functools.lru_cache(maxsize=256)
def _by_conditioning(entries: bytes, size: int) -> Interleavings:
    ideal = np.frombuffer(entries, complex).reshape(2**size, -1)
    paulis = np.array(list(itertools.product((0, HALF_TURN, X_PULSE, Y_PULSE), repeat=size)))
    has_pulse = (paulis >= STEPS).any(axis=1)
    virtual, pulsed = paulis[~has_pulse], paulis[has_pulse]
    total = _information(ideal, np.concatenate([virtual, pulsed + SLOW])).sum(axis=0)
    worst = _gains(total / len(paulis), size).min()
    if worst > _GOOD_GAIN:
        return Interleavings(virtual, pulsed)

    pool = np.array(list(itertools.product(range(0, STEPS, STEPS // 8), repeat=size)))
    offers = _information(ideal, pool)
    for count in range(len(paulis) + 1, len(paulis) + _MOST_EXTRA + 1):
        gains = [_gains((total + offer) / count, size) for offer in offers]
        # Rounded, so that symmetric choices fall the same way on every machine.
        best = int(np.argmin([round(np.log((gain**-4.0).sum()), 3) for gain in gains]))
        total, virtual = total + offers[best], np.vstack([virtual, pool[best]])
        if gains[best].min() > _GOOD_GAIN:
            break
    return Interleavings.of(virtual, pulsed, ideal)


def _information(ideal: np.ndarray, interleavings: np.ndarray) -> np.ndarray:
    """For each interleaving, the ideal cycle's Fisher matrix per squared depth, at great depth.

    It is on the terms, and then on the coherent errors of the interleaving.
    """
    paulis = qubit_algebra(interleavings.shape[1])
    turns = np.array([transfer(tuple(codes)) for codes in interleavings])[:, 1:, 1:]
    power = turns @ paulis.transfer(ideal)[1:, 1:]
    mean = np.eye(power.shape[1])[None]
    for _ in range(_REFERENCE_DEPTH.bit_length() - 1):
        mean, power = (mean + power @ mean) / 2, power @ power
    errors = np.array([coherent_errors(tuple(codes)) for codes in interleavings])
    jacobian = mean @ np.concatenate([turns, errors.swapaxes(1, 2)], axis=2)
    return jacobian.swapaxes(1, 2) @ jacobian


def _gains(information: np.ndarray, size: int) -> np.ndarray:
    variances = np.linalg.inv(information + 1e-8 * np.eye(len(information))).diagonal()
    return variances[: 4**size - 1] ** -0.5


def unitary(codes: tuple[int, ...]) -> np.ndarray:
    factors = []
    for code in codes:
        gate = code % SLOW
        if gate < STEPS:
            factors.append(np.diag([1, np.exp(2j * np.pi * gate / STEPS)]))
        else:
            factors.append(PAULIS[X if gate == X_PULSE else Y])
    return functools.reduce(np.kron, factors)


@functools.lru_cache(maxsize=4096)
def transfer(codes: tuple[int, ...]) -> np.ndarray:
    return qubit_algebra(len(codes)).transfer(unitary(codes))


def z_angles(codes: np.ndarray) -> np.ndarray:
    """Of the Z gates among these codes, the shorter way round; 0 for a pulse."""
    steps = np.where(codes % SLOW < STEPS, codes % SLOW, 0)
    return 2 * np.pi / STEPS * np.where(steps > HALF_TURN, steps - STEPS, steps)


def is_pulse(code: int) -> bool:
    return code % SLOW >= STEPS


def coherent_errors(codes: tuple[int, ...]) -> np.ndarray:
    """The terms that each of a interleaving's coherent errors adds. A qubit has three.

    Its pulse may turn too far, and about an axis that is tilted towards Z. It may also take a phase
    while others are pulsed. The phase of a pulse cannot be wrong: it defines the qubit's X axis.
    """
    paulis = qubit_algebra(len(codes))
    errors = np.zeros((len(codes), 3, len(paulis.codes) - 1))
    for qubit, code in enumerate(codes):
        too_far, tilt, phase = errors[qubit]
        x, y, z = (paulis.term_index(axis, qubit) for axis in (X, Y, Z))
        if code % SLOW == X_PULSE:
            too_far[x], tilt[y] = 1, 1
        elif code % SLOW == Y_PULSE:
            # The same pulse, a quarter turn on.
            too_far[y], tilt[x] = 1, -1
        elif code >= SLOW:
            phase[z] = 1
    return errors.reshape(3 * len(codes), -1)
