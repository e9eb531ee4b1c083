import attrs
import cirq
import cirq_google
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable
from cirq_hamtest.learners.layer import _crosstalk, _interleaved, _model
from cirq_hamtest.learners.layer._circuits import LayerCircuits
from cirq_hamtest.learners.layer._frames import Frames
from cirq_hamtest.learners.layer._model import Clock, Effects
from cirq_hamtest.learners.layer._motion import Motion
from cirq_hamtest.learners.layer._rows import CountsByGate, Gate, StageCounts
from cirq_hamtest.learners.layer._settings import random_settings
from cirq_hamtest.learners.layer._stages import CLOCKS, Kind, Stage
from cirq_hamtest.learners.layer._surroundings import GateData, Surroundings
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.results._gate_angles import nearest_angles
from cirq_hamtest.samplers._unrolling import unrolled
from tests import layers, truth
from tests.transmons import Faults, TransmonLab

Q = cirq.LineQubit.range(5)
LAYER = cirq.Moment(cirq.SQRT_ISWAP(Q[1], Q[0]), cirq.CZ(Q[2], Q[3]), cirq.H(Q[4]))
CIRCUITS = LayerCircuits(LAYER, None)
ERRORS = layers.random_errors(LAYER, 0.02, np.random.default_rng(0))
DEPTH = 8
STAGES = (
    *(Stage(depth) for depth in (0, 1, DEPTH)),
    Stage(DEPTH, Kind.RAMSEY, layers=2, pulses=2),
    Stage(DEPTH, Kind.ECHO, pulses=1),
    Stage(DEPTH, Kind.ECHO, layers=2, pulses=3),
)


def counts_of(circuits, stages, rows=9):
    """Circuits of those stages, with counts that only give each row its place."""
    rng, gates, found = np.random.default_rng(0), circuits.gates, CountsByGate(circuits.gates)
    interleavings = [_interleaved.interleavings_for(gate.unitary) for gate in gates]
    for stage in stages:
        own = random_settings(gates, interleavings, stage, rows, rng)
        timed = attrs.evolve(own, controls={**own.controls, CLOCKS[0]: rng.random(rows)})
        nothing = Counts.from_mapping({"0" * len(circuits.qubits): 1})
        found.add(stage, CountsTable(timed, [nothing] * rows))
    return found


@pytest.fixture(scope="module")
def batches():
    return counts_of(CIRCUITS, STAGES)


def data_of(batches, index, surroundings=None, **effects):
    gate = CIRCUITS.gates[index]
    effects = {"frames": Frames.static(len(gate.qubits)), "has_gaps": True, **effects}
    return GateData(gate, batches.of_gate(index), Effects(has_pulses=True, **effects), surroundings)


def true_values(data, errors=ERRORS):
    parameters = data.steady_model.parameters(1)
    terms = errors[tuple(Q[index] for index in data.gate.qubits)]
    values = parameters.unpack(np.zeros(len(parameters)))
    return {**values, TERMS: np.array([terms[label] for label in parameters[TERMS].labels])}


def predicted(data, values):
    likelihood = data.likelihood()
    return likelihood.probabilities(likelihood.parameters.pack(values))


def exact(batches, index, batch, errors):
    laboratory, rows = layers.Laboratory(LAYER, errors, 0), []
    for circuit in CIRCUITS.of(batch.stage, batches.tables[batch.stage].settings):
        chances, _ = laboratory.probabilities(unrolled(circuit))
        own = CIRCUITS.gates[index].qubits
        rows.append(np.einsum(chances.reshape((2,) * 5), range(5), own).ravel())
    return np.array(rows)


@pytest.mark.parametrize("index", range(3))
def test_predictions_match_a_state_vector(index, batches):
    data = data_of(batches, index)
    for batch, found in zip(data.batches, predicted(data, true_values(data)), strict=True):
        np.testing.assert_allclose(found, exact(batches, index, batch, ERRORS), atol=1e-10)


@pytest.mark.parametrize("is_z_virtual", [False, True])
def test_predictions_match_transmons_with_frames_tails_and_errors_of_pulses(is_z_virtual):
    circuits, errors = (
        LayerCircuits(cirq.Moment(cirq.CZ(*Q[:2])), None),
        {tuple(Q[:2]): ERRORS[Q[1], Q[0]]},
    )
    counts = counts_of(circuits, [*STAGES, Stage(DEPTH, Kind.BARE), Stage(6, Kind.LEAKAGE, 1, 2)])
    megahertz, too_far, tilt, z_too_far = np.array([[-70, 113], [2, -1], [-1, 3], [4, 2]]) * [
        [1],
        *[[1e-3]] * 3,
    ]
    faults = Faults(
        frequency_mhz=dict(zip(Q, megahertz, strict=False)),
        overrotation=dict(zip(Q, too_far, strict=False)),
        pulse_detuning=dict(zip(Q, tilt, strict=False)),
        z_overrotation=dict(zip(Q, z_too_far, strict=False)),
        flux_tail={Q[1]: 0.004},
        virtual_z=is_z_virtual,
    )
    frames = Frames(tuple(map(tuple, 2e-3 * np.pi * np.outer(megahertz, [35, 25]))))
    effects = Effects(frames=frames, has_gaps=True, is_z_virtual=is_z_virtual)
    data = GateData(circuits.gates[0], counts.of_gate(0), effects)
    values = true_values(data, errors) | {
        _model.BACK_TO_BACK: np.array([-0.002, 0, 0]),
        _model.END_PULSES: np.c_[too_far, tilt].ravel(),
        _model.RANDOM_PULSES.turns: np.append(np.c_[np.pi / 2 * too_far, -tilt], 0),
        _model.Z_OVERROTATION: z_too_far * (not is_z_virtual),
    }
    laboratory = TransmonLab(errors, faults)
    for batch, found in zip(data.batches, predicted(data, values), strict=True):
        own = circuits.of(batch.stage, counts.tables[batch.stage].settings)
        chances = [laboratory.probabilities(cirq.Circuit(unrolled(each)), Q[:2]) for each in own]
        # The pulses' errors are modelled to first order, and reach 0.03 in these circuits.
        np.testing.assert_allclose(found, chances, atol=3e-4)


@pytest.mark.parametrize("index", range(3))
def test_the_jacobian_matches_differences(index, batches):
    rng, own, size = (
        np.random.default_rng(1),
        batches.of_gate(index),
        len(CIRCUITS.gates[index].qubits),
    )
    jacobians = {b.stage: rng.normal(size=(*b.counts.shape, 1)) for b in own}
    shifts = {own[-1].stage: 0.01 * rng.normal(size=own[-1].states.shape)}
    frames = Frames(tuple(map(tuple, rng.normal(size=(size, 2)))), free=((1, -1)[:size],))
    effects = {"frames": frames, "clock": Clock(CLOCKS[0], 0.4, 1.0), "has_slow_noise": True}
    data = data_of(batches, index, Surroundings(("",), np.zeros(1), shifts, jacobians), **effects)

    class Exact:
        """With no anchor from an earlier point."""

        parameters = data.likelihood().parameters

        def predict(self, vector, with_jacobian):
            data.anchors.clear()
            return data.likelihood().predictor.predict(vector, with_jacobian)

    point, step = (
        rng.uniform(0.005, 0.05, len(Exact.parameters)),
        rng.normal(size=len(Exact.parameters)),
    )
    ahead, behind = (list(Exact().predict(point + sign * 1e-7 * step, False)) for sign in (1, -1))
    for (_, jacobian), *sides in zip(Exact().predict(point, True), ahead, behind, strict=True):
        change = (sides[0].probabilities - sides[1].probabilities) / 2e-7
        np.testing.assert_allclose(jacobian.values @ step[jacobian.columns], change, atol=2e-4)


def neighbours(batches, strengths):
    every = [data_of(batches, index) for index in range(3)]
    every = [attrs.evolve(data, batches=data.batches[1:]) for data in every]
    motions = [Motion(data, true_values(data)) for data in every]
    by_stage = [{batch.stage: batch for batch in data.batches} for data in every]
    return _crosstalk.Neighbours(motions, by_stage, strengths)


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
        data = data_of(batches, index, around.surroundings(index, pairs, batches.of_gate(index)))
        values = true_values(data) | {"crosstalk": np.array([strengths[p] for p in pairs])}
        for batch, found in list(zip(data.batches, predicted(data, values), strict=True))[2:4]:
            coupled, alone = (exact(batches, index, batch, e) for e in (errors, ERRORS))
            # Predictions are bent away from 0 by up to 1e-4.
            is_clear = (coupled > 1e-3).all(axis=1)
            allowed = share * abs(alone - coupled).max()
            if not is_followed:
                # The second order stays, however little these few rows show of the first.
                allowed += (DEPTH * max(strengths.values())) ** 2
            assert abs(found - coupled)[is_clear].max() < allowed


def test_every_pauli_error_shows_at_depth_one():
    gate, rng = Gate((0, 1), cirq.unitary(cirq.CZ)), np.random.default_rng(0)
    interleavings = [_interleaved.interleavings_for(gate.unitary)]
    for _ in range(50):
        rows = random_settings([gate], interleavings, Stage(1), 32, rng)
        batch = StageCounts(np.arange(32), (0, 1), rows, np.zeros((32, 4)), stage=Stage(1))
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
