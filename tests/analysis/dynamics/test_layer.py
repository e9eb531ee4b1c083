import cirq
import cirq_google
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.layer import _crosstalk, _dressings
from cirq_hamtest.analysis.dynamics.layer._angles import nearest_angles
from cirq_hamtest.analysis.dynamics.layer._model import GateModel, Surroundings
from cirq_hamtest.analysis.dynamics.layer._rows import Batch, Batches, Gate
from cirq_hamtest.analysis.dynamics.layer._settings import random_settings
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Marginal, Settings
from cirq_hamtest.learners._layer_circuits import LayerCircuits
from cirq_hamtest.samplers._unrolling import unrolled
from tests import layers, truth

Q = cirq.LineQubit.range(5)
LAYER = cirq.Moment(cirq.SQRT_ISWAP(Q[1], Q[0]), cirq.CZ(Q[2], Q[3]), cirq.H(Q[4]))
CIRCUITS = LayerCircuits(LAYER, None)
ERRORS = layers.random_errors(LAYER, 0.02, np.random.default_rng(0))
DEPTH = 8


@pytest.fixture(scope="module")
def batches():
    rng, gates = np.random.default_rng(0), CIRCUITS.gates
    dressings = [_dressings.dressings_for(gate.unitary) for gate in gates]
    rows = Settings.joined([random_settings(gates, dressings, d, 9, rng) for d in (0, 1, DEPTH)])
    found = Batches(gates)
    found.add(CountsTable(rows, [Counts.from_mapping({"00000": 1})] * len(rows)))
    return found


def true_values(model, batches):
    parameters = model.parameters(batches.table.settings)
    terms = ERRORS[tuple(Q[index] for index in model.gate.qubits)]
    values = parameters.unpack(np.zeros(len(parameters)))
    return {**values, TERMS: np.array([terms[label] for label in parameters[TERMS].labels])}


def exact(batch, errors):
    laboratory, rows = layers.Laboratory(LAYER, errors, 0), []
    for circuit in CIRCUITS.of(batch.settings):
        chances, _ = laboratory.probabilities(unrolled(circuit))
        rows.append(np.einsum(chances.reshape((2,) * 5), range(5), batch.qubits).ravel())
    return np.array(rows)


@pytest.mark.parametrize("index", range(3))
def test_predictions_match_a_state_vector(index, batches):
    model = GateModel(CIRCUITS.gates[index], batches.of_gate(index))
    predictions = model.predict(true_values(model, batches), model.batches, False)
    for batch, prediction in zip(model.batches, predictions, strict=True):
        np.testing.assert_allclose(prediction.probabilities, exact(batch, ERRORS), atol=1e-10)


@pytest.mark.parametrize("index", range(3))
def test_derivatives_match_differences(index, batches):
    rng, own = np.random.default_rng(1), batches.of_gate(index)
    slopes = {b.depth: rng.normal(size=(*b.counts.shape, 1)) for b in own}
    shifts = {DEPTH: 0.01 * rng.normal(size=own[-1].states.shape)}
    model = GateModel(CIRCUITS.gates[index], own, Surroundings(("",), np.zeros(1), shifts, slopes))
    parameters = model.parameters(batches.table.settings)
    point = rng.uniform(0.005, 0.05, len(parameters))

    def deepest(vector, derivatives):
        return list(model.predict(parameters.unpack(vector), own, derivatives))[-1]

    derivatives = deepest(point, True).derivatives
    for group in parameters.groups:
        step = np.zeros(len(point))
        step[parameters.indices(group.name)] = 1e-6 * rng.normal(size=len(group.labels))
        change = (
            deepest(point + step, False).probabilities - deepest(point - step, False).probabilities
        )
        expected = derivatives[group.name] @ step[parameters.indices(group.name)]
        np.testing.assert_allclose(change / 2, expected, atol=1e-9)


def neighbourhood(batches, strengths):
    models = [GateModel(gate, batches.of_gate(i)[1:]) for i, gate in enumerate(CIRCUITS.gates)]
    motions = [_crosstalk.Motion(model, true_values(model, batches)) for model in models]
    by_depth = [{batch.depth: batch for batch in model.batches} for model in models]
    return _crosstalk.Neighbourhood(motions, by_depth, strengths)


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
    around = neighbourhood(batches, strengths if is_followed else {})
    errors = ERRORS | {(Q[a], Q[b]): {"ZZ": zz} for (a, b), zz in strengths.items()}
    for index, gate in enumerate(CIRCUITS.gates[:2]):
        pairs = [pair for pair in strengths if set(pair) & set(gate.qubits)]
        model = GateModel(gate, batches.of_gate(index), around.surroundings(index, pairs, DEPTH))
        values = true_values(model, batches) | {
            "crosstalk": np.array([strengths[p] for p in pairs])
        }
        *_, prediction = model.predict(values, model.batches, False)
        coupled, alone = (exact(model.batches[-1], each) for each in (errors, ERRORS))
        assert abs(prediction.probabilities - coupled).max() < share * abs(alone - coupled).max()


def test_every_pauli_error_shows_at_depth_one():
    gate, rng = Gate((0, 1), cirq.unitary(cirq.CZ)), np.random.default_rng(0)
    for _ in range(50):
        rows = random_settings([gate], [_dressings.dressings_for(gate.unitary)], 1, 32, rng)
        batch = Batch.of(Marginal(np.arange(32), (0, 1), rows, np.zeros((32, 4))))
        turns = np.array([_dressings.transfer(codes) for codes in batch.dressings])
        after = batch.states @ gate.transfer.T
        for label in truth.labels(2)[1:]:
            change = after @ gate.algebra.transfer(truth.matrix({label: 1})) - after
            assert np.abs(batch.projectors @ turns @ change[..., None]).max() > 0.4


def test_a_cz_is_dressed_by_z_gates_alone():
    dressings = _dressings.dressings_for(cirq.unitary(cirq.CZ))
    assert (dressings.virtual / _dressings.HALF_TURN).tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert not len(dressings.pulsed)


@pytest.mark.parametrize(
    "gate",
    [cirq.CZ**0.3, cirq.SWAP**0.5, cirq_google.SYC, cirq.CNOT, cirq.T, cirq.X, cirq.Y**0.5],
    ids=str,
)
def test_every_term_adds_up_under_some_dressing(gate):
    unitary = cirq.unitary(gate)
    chosen = _dressings.dressings_for(unitary)
    assert not _dressings.Dressings.of(chosen.virtual, chosen.pulsed, unitary).inseparable
    undressed = np.zeros_like(chosen.virtual[:1])
    assert _dressings.Dressings.of(undressed, undressed[:0], unitary).inseparable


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
