"""Layers with known errors. Nothing here uses the package's own algebra or simulators."""

import collections
import functools

import cirq
import cirq_google
import networkx as nx
import numpy as np
import scipy.linalg

from tests import truth


def random_errors(layer, size, rng):
    """For each gate's qubits, all its terms, drawn with this standard deviation."""
    return {
        op.qubits: {x: size * rng.normal() for x in truth.labels(len(op.qubits))[1:]}
        for op in layer
    }


def flat(errors):
    """Keyed as `learned` is."""
    terms = collections.Counter()
    for qubits, own in errors.items():
        for label, value in own.items():
            terms[frozenset((q, x) for q, x in zip(qubits, label, strict=True) if x != "I")] += (
                value
            )
    return terms


def learned(result):
    """Each term's value and bar, keyed by its set of qubits with their letters."""
    bars = result.uncertainty
    values = {term.with_coefficient(1): term.coefficient.real for term in result.hamiltonian}
    return {
        frozenset((q, str(pauli)) for q, pauli in term.items()): (values.get(term, 0), bar)
        for term, bar in bars.items()
    }


def misses(result, errors, qubits=None):
    """The error and the bar of each reported term, or of those within these qubits."""
    true = flat(errors)
    rows = [
        (abs(value - true[key]), bar)
        for key, (value, bar) in learned(result).items()
        if qubits is None or all(qubit in qubits for qubit, _ in key)
    ]
    return np.array(rows).T


def full_layer(device, gate):
    """As many gates as fit on the device at once."""
    matching = nx.max_weight_matching(nx.Graph(sorted(device.metadata.nx_graph.edges)))
    return cirq.Moment(gate(*pair) for pair in sorted(map(sorted, matching)))


def error_terms(unitary):
    """The terms of H in exp(-iH)."""
    terms = truth.pauli_coefficients(1j * scipy.linalg.logm(unitary))
    return {label: value.real for label, value in terms.items() if truth.weight(label)}


def published_errors(name, layer):
    """The terms of the `fsim_errors` in Google's noise model."""
    published = cirq_google.engine.load_device_noise_properties(name).fsim_errors
    errors = {}
    for operation in layer:
        for identifier, gate in published.items():
            if identifier.qubits == operation.qubits and operation in identifier:
                errors[operation.qubits] = error_terms(cirq.unitary(gate))
    return errors


class Laboratory(cirq.Sampler):
    """An opaque processor: a state vector, with exp(-iH) after each moment that is the whole layer.

    It does not unroll blocks, and fails if it meets a two-qubit gate in any other moment.

    Args:
        errors: For tuples of qubits, their terms.
        stuck: These qubits always read 0.
        pulse_error: A unitary that follows each X pulse, and each Y pulse a quarter turn on.
    """

    def __init__(self, layer, errors, seed, readout_error=0.01, stuck=(), pulse_error=None):
        self.layer, self.qubits = layer, sorted(layer.qubits)
        self.stuck, self.pulse_error = stuck, pulse_error
        self.readout_error, self.rng = readout_error, np.random.default_rng(seed)
        self.shots = self.repeats = 0
        self.set_errors(errors)

    def set_errors(self, errors):
        """Terms between gates act halfway through the gates' own: exact up to third order."""
        halves = {op.qubits: np.eye(2 ** len(op.qubits)) for op in self.layer}
        halves |= {on: truth.expm(terms, 0.5) for on, terms in errors.items() if on in halves}
        between = [(truth.expm(terms, 1), on) for on, terms in errors.items() if on not in halves]
        first = [(halves[op.qubits] @ cirq.unitary(op), op.qubits) for op in self.layer]
        last = [(half, on) for on, half in halves.items()]
        self.actual = [self._action(factors) for factors in (first, between, last)]

    def _action(self, factors):
        """A function that applies the factors to a state: at once, if they allow it."""
        size = len(self.qubits)
        placed = [(matrix, [self.qubits.index(q) for q in on]) for matrix, on in factors]
        if all(np.count_nonzero(m) == np.count_nonzero(m.diagonal()) for m, _ in placed):
            phases = _applied(placed, np.ones(2**size, complex), size)
            return lambda state: phases * state
        return lambda state: _applied(placed, state, size)

    def _factor(self, operation):
        assert len(operation.qubits) == 1, f"{operation} ran outside the whole layer"
        matrix = _unitary(operation.gate)
        if self.pulse_error is not None and operation.gate in (cirq.X, cirq.Y):
            frame = np.diag([1, 1j]) if operation.gate == cirq.Y else np.eye(2)
            matrix = frame @ self.pulse_error @ frame.conj() @ matrix
        return matrix, operation.qubits

    def probabilities(self, circuit):
        """Before readout error, and with the number of the layer's repeats."""
        state, repeats, known = np.eye(1, 2 ** len(self.qubits), dtype=complex)[0], 0, {}
        for moment in circuit[:-1]:
            if id(moment) not in known and moment == self.layer:
                known[id(moment)] = self.actual
            elif id(moment) not in known:
                known[id(moment)] = [self._action(list(map(self._factor, moment)))]
            repeats += known[id(moment)] is self.actual
            for action in known[id(moment)]:
                state = action(state)
        return np.abs(state) ** 2, repeats

    def run_sweep(self, program, params, repetitions=1):
        (measurement,) = program[-1]
        chances, repeats = self.probabilities(program)
        self.shots += repetitions
        self.repeats += repetitions * repeats
        outcomes = self.rng.choice(len(chances), repetitions, p=chances / chances.sum())
        places = [len(self.qubits) - 1 - self.qubits.index(q) for q in measurement.qubits]
        bits = (outcomes[:, None] >> np.array(places)) & 1
        bits ^= self.rng.random(bits.shape) < self.readout_error
        bits[:, [qubit in self.stuck for qubit in measurement.qubits]] = 0
        return [cirq.ResultDict(measurements={cirq.measurement_key_name(measurement): bits})]


_unitary = functools.cache(cirq.unitary)


def _applied(factors, state, size):
    for matrix, axes in factors:
        if axes == list(range(axes[0], axes[0] + len(axes))):
            # Neighbours in order need no transposition, which is much quicker.
            blocks = state.reshape(2 ** axes[0], len(matrix), -1)
            state = blocks[..., 0] @ matrix.T if blocks.shape[2] == 1 else matrix @ blocks
        else:
            tensor = matrix.reshape((2,) * 2 * len(axes))
            state = cirq.targeted_left_multiply(tensor, state.reshape((2,) * size), axes)
    return state.ravel()
