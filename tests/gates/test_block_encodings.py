import cirq
import numpy as np
import pytest
import scipy.linalg

import cirq_hamtest as ht
from cirq_hamtest.gates import _polynomials
from cirq_hamtest.gates._query import usage
from cirq_hamtest.samplers._fusion import matrix_of
from tests import truth

TERMS = {"XY": 0.5, "ZI": -0.3, "IY": 0.2}
ESTIMATE = {"XY": 0.48, "ZI": -0.27, "IY": 0.21}
RESIDUAL = truth.matrix(TERMS) - truth.matrix(ESTIMATE)
# Once its trace is removed, one eigenvalue of this is 1.5 times the half spread.
LOPSIDED = {"ZI": 0.5, "IZ": 0.5, "ZZ": 0.5}


def encoder(terms=TERMS):
    return ht.BlockEncoder(ht.HamiltonianBox(terms, reversible=True, controllable=True))


def error_of(gate, target):
    return np.linalg.norm(gate.scale * matrix_of(gate.operation)[:4, :4] - target, 2)


def test_sine_is_exact():
    source = encoder()
    assert (
        error_of(source.sine(), scipy.linalg.sinm(truth.matrix(TERMS) / source.normalisation))
        < 1e-12
    )


@pytest.mark.parametrize("terms", [TERMS, LOPSIDED])
@pytest.mark.parametrize("error", [0.05, 1e-3, 1e-6])
def test_arcsine_is_within_its_stated_error(terms, error):
    gate = encoder(terms).hamiltonian(error)
    assert error_of(gate, truth.matrix(terms)) <= gate.error <= error


@pytest.mark.parametrize(
    "terms", [ESTIMATE, {"YX": -0.4}, truth.random_terms(2, 9, np.random.default_rng(0))]
)
def test_known_estimate_is_exact(terms):
    assert error_of(encoder().estimate(terms), truth.matrix(terms)) < 1e-12


def test_residual_and_its_amplification():
    plain = encoder().residual(ESTIMATE, 1e-4)
    amplified = encoder().amplified_residual(ESTIMATE, bound=0.06, error=1e-4)
    assert error_of(plain, RESIDUAL) <= plain.error <= 1e-4
    assert error_of(amplified, RESIDUAL) <= amplified.error <= 1e-4
    assert amplified.scale < 0.2 < 4 < plain.scale


@pytest.mark.parametrize("terms", [TERMS, LOPSIDED])
@pytest.mark.parametrize(("error", "p"), [(0.1, 1), (0.005, 1), (0.005, 3.5)])
def test_logarithm_is_within_its_stated_error(terms, error, p):
    gate = ht.BlockEncoder(ht.HamiltonianBox(terms, controllable=True)).logarithm(error, p)
    assert error_of(gate, truth.matrix(terms)) <= gate.error <= error


@pytest.mark.parametrize("gain", [2, 30, 300])
def test_amplifier_is_bounded_everywhere_and_linear_in_degree(gain):
    amplifier = _polynomials.amplifier(gain, 0.002)
    assert np.abs(amplifier.polynomial(np.linspace(-1, 1, 20_001))).max() < 0.98
    assert amplifier.degree < 3 * gain + 20
    assert len(_polynomials.phases(amplifier)) == amplifier.degree + 1


@pytest.mark.parametrize(
    "build",
    [
        lambda e: e.sine(),
        lambda e: e.residual(ESTIMATE, 0.002),
        lambda e: e.amplified_residual({"XY": 0.5}, 0.6, 0.1),
        lambda e: e.logarithm(0.1),
    ],
)
def test_encodings_compose(build):
    gate = build(encoder())
    unitary = cirq.unitary(gate)
    assert np.allclose(unitary, matrix_of(gate.operation))
    controlled = matrix_of(gate.controlled_on(cirq.q("c")).operation)
    assert np.allclose(controlled[len(unitary) :, len(unitary) :], unitary)
    assert np.allclose(controlled[:4, :4], np.eye(4))
    if (inverse := cirq.pow(gate, -1, None)) is not None:
        assert np.allclose(matrix_of(inverse.operation), unitary.conj().T)
    assert truth.round_trip(gate) == gate


def test_an_uncontrolled_box_gets_a_fresh_twirl_for_each_query():
    box = truth.opaque_box({**TERMS, "II": 0.7}, reversible=True)
    gate = ht.BlockEncoder(box, diamond_error=1e-6, seed=0).amplified_residual(ESTIMATE, 0.5, 0.1)
    assert error_of(gate, RESIDUAL) < gate.error + 0.02

    def twirls(operation):
        if isinstance(operation.gate, ht.BlockEncodingGate):
            return [twirl for part, _ in operation.gate.steps for twirl in twirls(part)]
        return [operation.gate] * isinstance(operation.gate, ht.ControlizedEvolutionGate)

    found = twirls(gate.operation)
    assert len({twirl.seed for twirl in found}) == len(found) > 10
    assert usage([gate.operation]).queries == sum(twirl.steps for twirl in found)


def test_a_forward_only_box_has_no_sine():
    with pytest.raises(ValueError, match="forward only"):
        ht.BlockEncoder(ht.HamiltonianBox(TERMS)).sine()
