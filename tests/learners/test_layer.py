import cirq
import cirq_google
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.learners._layer import LayerLearner
from tests import layers, truth

Q = cirq.LineQubit.range(12)


def czs(count):
    return cirq.Moment(cirq.CZ(*Q[2 * i : 2 * i + 2]) for i in range(count))


def errors_of(layer, size=0.01, seed=0):
    return layers.random_errors(layer, size, np.random.default_rng(seed))


def assert_right(result, errors, epsilon, qubits=None):
    """At delta = 0.05, a right learner passes 1.4 bars about once in 10,000 runs, or less."""
    misses, bars = layers.misses(result, errors, qubits)
    assert bars.max() <= epsilon
    assert (misses <= 1.4 * bars).all()


def test_crosstalk_and_a_stray_on_twelve_qubits():
    layer, named = czs(6), [(Q[i], Q[i + 1]) for i in range(1, 11, 2)]
    errors = errors_of(layer) | {pair: {"ZZ": 0.005} for pair in named}
    errors[Q[0], Q[9]] = {"ZZ": 0.008}
    laboratory = layers.Laboratory(layer, errors, seed=0)
    result = LayerLearner(layer, epsilon=2e-3, crosstalk=named, delta=0.01).run(laboratory, seed=0)
    assert (Q[0], Q[9]) in result.strays
    assert result.crosstalk[Q[0], Q[9]] == pytest.approx(0.008, abs=2e-3)
    assert len(result.terms) == 6 * 15 + 5 + len(result.strays)
    assert_right(result, errors, 2e-3)
    assert result.cost.shots == laboratory.shots <= 500_000
    assert result.cost.queries == laboratory.repeats


@pytest.mark.parametrize(
    ("name", "gate", "epsilon"),
    [
        ("willow_pink", cirq.CZ, 1.5e-3),
        ("weber", cirq.SQRT_ISWAP, 5e-3),
        ("rainbow", cirq_google.SYC, 5e-3),
    ],
)
def test_the_published_errors_of_a_virtual_processor(name, gate, epsilon):
    processor = ht.DeviceSampler.virtual(name)
    layer = layers.full_layer(processor.device, gate).operations[4:6]
    result = LayerLearner(layer, epsilon=epsilon, crosstalk=processor.device).run(processor, seed=0)
    errors = layers.published_errors(name, layer)
    assert max(map(abs, layers.flat(errors).values())) > 2 * epsilon
    assert_right(result, errors, epsilon)
    assert not result.undetermined


def test_a_mixed_layer_on_qubits_out_of_order():
    q = truth.scrambled_qubits(8)
    layer = cirq.Moment(
        cirq.PhasedFSimGate(0.7, 0.1, 0.2, 0.3, 0.5)(q[3], q[0]),
        cirq.CZ(q[5], q[1]) ** 0.5,
        cirq.H(q[2]),
        cirq.T(q[4]),
        cirq.wait(q[6], nanos=30),
        cirq.I(q[7]),
    )
    errors = errors_of(layer) | {(q[0], q[2]): {"ZZ": 0.006}, (q[1], q[6]): {"ZZ": -0.006}}
    learner = LayerLearner(layer, epsilon=2e-3, crosstalk=[(q[2], q[0]), (q[1], q[6])])
    result = learner.run(layers.Laboratory(layer, errors, seed=1), seed=1)
    assert len(result.terms) == 2 * 15 + 4 * 3 + 2 + len(result.strays)
    assert_right(result, errors, 2e-3)
