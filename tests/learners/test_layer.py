import cirq
import cirq_google
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.learners._layer import LayerLearner
from tests import layers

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
