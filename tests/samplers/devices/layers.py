"""Circuits that repeat a layer of CZs over a whole chip."""

import cirq
import cirq_google
import networkx as nx
import numpy as np

from cirq_hamtest.execution import _circuits
from cirq_hamtest.gates._query import query

DEVICE = cirq_google.engine.create_device_from_processor_id("willow_pink")
PAIRS = sorted(map(sorted, nx.max_weight_matching(DEVICE.metadata.nx_graph)))[:49]
QUBITS = sorted(qubit for pair in PAIRS for qubit in pair)
LAYER = cirq.Moment(cirq.CZ(*pair) for pair in PAIRS)
QUERY = query(LAYER, QUBITS, 1)


def circuit(depth, seed):
    rng = np.random.default_rng(seed)
    axes, bases = rng.integers(1, 4, (2, len(QUBITS)))
    minus, dressed = rng.integers(2, size=(2, len(QUBITS)))
    body = cirq.FrozenCircuit.from_moments(QUERY, _circuits.pauli_layer(2 * dressed, QUBITS))
    return _circuits.assemble(
        _circuits.eigenstate_layer(axes, minus, QUBITS),
        cirq.CircuitOperation(body, repetitions=depth),
        _circuits.readout_layer(bases, QUBITS),
        measure=QUBITS,
    )
