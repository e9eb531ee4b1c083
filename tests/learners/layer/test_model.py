import cirq
import cirq_google
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.learners.layer import _crosstalk, _interleaved
from cirq_hamtest.learners.layer._circuits import LayerCircuits
from cirq_hamtest.learners.layer._rows import CountsByGate, DepthCounts, Gate
from cirq_hamtest.learners.layer._settings import random_settings
from cirq_hamtest.learners.layer._surroundings import GateData, Surroundings
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.results._gate_angles import nearest_angles
from cirq_hamtest.samplers._unrolling import unrolled
from tests import experiments, layers, truth

Q = cirq.LineQubit.range(5)
LAYER = cirq.Moment(cirq.SQRT_ISWAP(Q[1], Q[0]), cirq.CZ(Q[2], Q[3]), cirq.H(Q[4]))
CIRCUITS = LayerCircuits(LAYER, None)
ERRORS = layers.random_errors(LAYER, 0.02, np.random.default_rng(0))
DEPTH = 8


@pytest.fixture(scope="module")
def batches():
    rng, gates = np.random.default_rng(0), CIRCUITS.gates
    interleavings = [_interleaved.interleavings_for(gate.unitary) for gate in gates]
    rows = Settings.joined(
        [random_settings(gates, interleavings, d, 9, rng) for d in (0, 1, DEPTH)]
    )
    found = CountsByGate(gates)
    found.add(CountsTable(rows, [Counts.from_mapping({"00000": 1})] * len(rows)))
    return found


def true_values(data):
    parameters = data.model.parameters(1)
    terms = ERRORS[tuple(Q[index] for index in data.gate.qubits)]
    values = parameters.unpack(np.zeros(len(parameters)))
    return {**values, TERMS: np.array([terms[label] for label in parameters[TERMS].labels])}


def predicted(data, values):
    likelihood = data.likelihood(data.model)
    return likelihood.probabilities(likelihood.parameters.pack(values))


def exact(batches, index, batch, errors):
    laboratory, rows = layers.Laboratory(LAYER, errors, 0), []
    for circuit in CIRCUITS.of(batches.table.settings.select(batch.rows)):
        chances, _ = laboratory.probabilities(unrolled(circuit))
        own = CIRCUITS.gates[index].qubits
        rows.append(np.einsum(chances.reshape((2,) * 5), range(5), own).ravel())
    return np.array(rows)


@pytest.mark.parametrize("index", range(3))
def test_predictions_match_a_state_vector(index, batches):
    data = GateData(CIRCUITS.gates[index], batches.of_gate(index))
    for batch, found in zip(data.batches, predicted(data, true_values(data)), strict=True):
        np.testing.assert_allclose(found, exact(batches, index, batch, ERRORS), atol=1e-10)


@pytest.mark.parametrize("index", range(3))
def test_the_jacobian_matches_differences(index, batches):
    rng, own = np.random.default_rng(1), batches.of_gate(index)
    jacobians = {b.depth: rng.normal(size=(*b.counts.shape, 1)) for b in own}
    shifts = {DEPTH: 0.01 * rng.normal(size=own[-1].states.shape)}
    data = GateData(CIRCUITS.gates[index], own, Surroundings(("",), np.zeros(1), shifts, jacobians))
    predictor = data.likelihood(data.model).predictor
    point = rng.uniform(0.005, 0.05, len(predictor.parameters))
    assert experiments.jacobian_errors(predictor, point).max() < 1e-4


def neighbours(batches, strengths):
    every = [GateData(gate, batches.of_gate(i)[1:]) for i, gate in enumerate(CIRCUITS.gates)]
    motions = [_crosstalk.Motion(data, true_values(data)) for data in every]
    by_depth = [{batch.depth: batch for batch in data.batches} for data in every]
    return _crosstalk.Neighbours(motions, by_depth, strengths)


@pytest.mark.parametrize(
    ("strengths", "is_followed", "share"),
    [
        ({(0, 2): 0.08, (1, 3): -0.05}, True, 0.005),
        ({(0, 2): 0.02, (3, 4): 0.02, (1, 4): -0.02}, True, 0.03),
        ({(0, 2): 0.001, (3, 4): 0.001, (1, 4): -0.001}, False, 0.05),
    ],
    ids=["two gates", "three gates", "first order"],
)
def test_crosstalk_matches_a_state_vector(strengths, is_followed, share, batches):
    around = neighbours(batches, strengths if is_followed else {})
    errors = ERRORS | {(Q[a], Q[b]): {"ZZ": zz} for (a, b), zz in strengths.items()}
    for index, gate in enumerate(CIRCUITS.gates[:2]):
        pairs = [pair for pair in strengths if set(pair) & set(gate.qubits)]
        data = GateData(gate, batches.of_gate(index), around.surroundings(index, pairs, DEPTH))
        values = true_values(data) | {"crosstalk": np.array([strengths[p] for p in pairs])}
        *_, found = predicted(data, values)
        coupled, alone = (exact(batches, index, data.batches[-1], e) for e in (errors, ERRORS))
        assert abs(found - coupled).max() < share * abs(alone - coupled).max()


def test_every_pauli_error_shows_at_depth_one():
    gate, rng = Gate((0, 1), cirq.unitary(cirq.CZ)), np.random.default_rng(0)
    for _ in range(50):
        rows = random_settings([gate], [_interleaved.interleavings_for(gate.unitary)], 1, 32, rng)
        batch = DepthCounts(np.arange(32), (0, 1), rows, np.zeros((32, 4)))
        turns = np.array([_interleaved.transfer(codes) for codes in batch.interleaved])
        after = batch.states @ gate.transfer.T
        for label in truth.labels(2)[1:]:
            change = after @ gate.algebra.transfer(truth.matrix({label: 1})) - after
            assert np.abs(batch.projectors @ turns @ change[..., None]).max() > 0.4


def test_a_cz_is_interleaved_with_z_gates_alone():
    interleavings = _interleaved.interleavings_for(cirq.unitary(cirq.CZ))
    assert (interleavings.virtual / _interleaved.HALF_TURN).tolist() == [
        [0, 0],
        [0, 1],
        [1, 0],
        [1, 1],
    ]
    assert not len(interleavings.pulsed)


@pytest.mark.parametrize(
    "gate",
    [cirq.CZ**0.3, cirq.SWAP**0.5, cirq_google.SYC, cirq.CNOT, cirq.T, cirq.X, cirq.Y**0.5],
    ids=str,
)
def test_every_term_adds_up_under_some_interleaving(gate):
    unitary = cirq.unitary(gate)
    chosen = _interleaved.interleavings_for(unitary)
    assert not _interleaved.Interleavings.of(chosen.virtual, chosen.pulsed, unitary).inseparable
    bare = np.zeros_like(chosen.virtual[:1])
    assert _interleaved.Interleavings.of(bare, bare[:0], unitary).inseparable


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(-3, 3), min_size=5, max_size=5), st.integers(0, 1_000))
def test_the_nearest_gate_has_the_highest_fidelity(angles, seed):
    rng, ideal = np.random.default_rng(seed), cirq.unitary(cirq.PhasedFSimGate(*angles))
    actual = truth.expm(truth.random_terms(2, 15, rng, norm=0.2), 1) @ ideal

    def fidelity(point):
        return abs(np.vdot(cirq.unitary(cirq.PhasedFSimGate(*point)), actual))

    nearest = nearest_angles(actual, ideal)
    others = [angles, *(nearest + 0.01 * rng.normal(size=(10, 5)))]
    assert fidelity(nearest) >= max(map(fidelity, others))
