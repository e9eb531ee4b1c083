import itertools

import cirq
import numpy as np
import pytest
import scipy.linalg

import cirq_hamtest as ht
from cirq_hamtest.gates._query import usage
from tests import truth

TRACELESS = {"XY": 0.5, "ZI": -0.3, "IY": 0.2}


def channel(unitary):
    return np.kron(unitary, unitary.conj())


def half_choi_distance(first, second):
    """The trace distance on a maximally entangled input, at most half the diamond distance."""
    size = round(len(first) ** 0.5)
    choi = (first - second).reshape((size,) * 4).transpose(0, 2, 1, 3).reshape(size**2, -1)
    return np.abs(np.linalg.eigvalsh(choi)).sum() / size / 2


@pytest.mark.parametrize(("values", "trace"), [((1,), 0), ((0,), 0.8), ((0, 1), 0), ((1, 1), -0.6)])
def test_the_average_twirl_is_within_the_bound_and_falls_as_one_over_steps(values, trace):
    box, time = truth.opaque_box({**TRACELESS, "II": trace}), 0.9
    blocks = [
        truth.expm(TRACELESS, time) if v == values else np.eye(4)
        for v in itertools.product((0, 1), repeat=len(values))
    ]
    target = channel(scipy.linalg.block_diag(*blocks))
    distances = []
    for steps in (4, 16, 64):
        # Steps are independent, so the exact average is a power of the average over 16 Paulis.
        gates = (
            ht.ControlizedEvolutionGate(box.evolve(time / steps), box.qubits, 1, values, s)
            for s in range(400)
        )
        one_step = [
            channel(cirq.unitary(g)) for g in {g._paulis().tobytes(): g for g in gates}.values()
        ]
        assert len(one_step) == 16
        average = np.linalg.matrix_power(np.mean(one_step, axis=0), steps)
        distances.append(half_choi_distance(average, target))
        assert distances[-1] <= (time * box.norm_bound) ** 2 / steps
    assert np.allclose(np.diff(np.log(distances)) / np.log(4), -1, atol=0.03)


def test_seeds_average_to_the_controlled_evolution():
    box = truth.opaque_box(TRACELESS)
    gates = [
        ht.ControlizedEvolutionGate.from_box(box, 0.9, diamond_error=0.01, seed=s)
        for s in range(300)
    ]
    target = channel(scipy.linalg.block_diag(np.eye(4), truth.expm(TRACELESS, 0.9)))
    channels = [channel(cirq.unitary(gate)) for gate in gates]
    assert half_choi_distance(np.mean(channels, axis=0), target) < 0.015
    assert np.median([half_choi_distance(c, target) for c in channels[:30]]) > 0.025


@pytest.mark.parametrize("values", [(1,), (1, 0)])
def test_it_is_a_cirq_citizen_made_of_queries(values):
    box = ht.HamiltonianBox(TRACELESS, norm_bound=1)
    gate = ht.ControlizedEvolutionGate.from_box(
        box, 0.5, diamond_error=0.02, control_values=values, seed=3
    )
    assert gate.steps == 13
    cirq.testing.assert_decompose_is_consistent_with_unitary(gate)
    cirq.testing.assert_json_roundtrip_works(gate)
    cirq.testing.assert_equivalent_repr(gate, setup_code="import cirq, cirq_hamtest")
    operation = gate(*cirq.LineQubit.range(10, 10 + len(values)), *box.qubits)
    assert usage([operation]).queries == usage(cirq.decompose_once(operation)).queries == 13
    assert usage([operation]).total_time == pytest.approx(0.5)
    assert "twirl(13)" in str(cirq.Circuit(operation))
