"""The inequalities behind the match test of a circuit, on random and extreme spectra."""

import numpy as np
import pytest

from cirq_hamtest.analysis.verdicts._cycle_rates import LARGEST_DISTANCE, CycleRates, RepeatedLosses

CYCLES = (1, 2, 3, 5, 8)


def distance(phases):
    """The least deviation over all places at which to cut the circle."""
    ordered = np.sort(np.mod(phases, 2 * np.pi))
    lifted = ordered + 2 * np.pi * np.tri(len(ordered), k=-1)
    return lifted.std(axis=1).min()


def loss(phases, cycles):
    return 1 - abs(np.exp(1j * cycles * phases).mean()) ** 2


def spectra(num_qubits):
    size, rng = 2**num_qubits, np.random.default_rng(num_qubits)
    yield 2 * np.pi * np.arange(size) / size
    for angle in [*np.geomspace(1e-3, np.pi, 20), np.pi / 2, 2 * np.pi / 3]:
        yield np.r_[angle, np.zeros(size - 1)]
        yield np.r_[angle, -angle, np.zeros(size - 2)]
        yield angle * (np.arange(size) < rng.integers(1, size))
        yield angle * rng.normal(size=size)
        yield angle * rng.standard_cauchy(size=size)


@pytest.mark.parametrize("num_qubits", [1, 2, 3, 6])
def test_the_loss_lies_between_its_bounds(num_qubits):
    rates = CycleRates(num_qubits)
    for phases in spectra(num_qubits):
        d = distance(phases)
        assert d <= LARGEST_DISTANCE
        for cycles in CYCLES:
            assert rates.low(cycles, d) - 1e-12 <= loss(phases, cycles)
            assert loss(phases, cycles) <= rates.high(cycles, d) + 1e-12


@pytest.mark.parametrize("num_qubits", [1, 2, 5, 200])
def test_the_lower_bound_for_one_cycle_rises_with_the_distance(num_qubits):
    assert np.all(np.diff(CycleRates(num_qubits).low(1, np.linspace(0, 3, 3000))) >= 0)


def test_the_bounds_are_nearly_met():
    pair, flip = np.r_[0.3, -0.3, np.zeros(6)], np.r_[np.pi, np.zeros(255)]
    assert CycleRates(3).low(1, distance(pair)) == pytest.approx(loss(pair, 1), rel=0.03)
    assert CycleRates(8).low(1, distance(flip)) == pytest.approx(loss(flip, 1), rel=0.01)
    assert CycleRates(1).high(1, 0.1) == pytest.approx(loss(np.array([0.1, -0.1]), 1), rel=0.01)


@pytest.mark.parametrize("num_qubits", [1, 2, 5])
def test_exact_losses_never_rule_out_the_true_distance(num_qubits):
    for number, phases in enumerate(spectra(num_qubits)):
        losses = {m: loss(phases, m) for m in (1, 2, 3 + number % 6)}
        limits = {m: (p - 1e-12, p + 1e-12) for m, p in losses.items()}
        repeated = RepeatedLosses(CycleRates(num_qubits), limits)
        low, high = repeated.with_decay()
        assert repeated.fits_a_unitary()
        assert low - 1e-9 <= distance(phases) <= high + 1e-9


@pytest.mark.parametrize("flips", [0.001, 0.01, 0.04])
@pytest.mark.parametrize("angle", [0, 0.03, 0.1, 0.3])
@pytest.mark.parametrize("axis", [0, 2])
def test_decay_leaves_the_coherent_distance_inside_the_interval(flips, angle, axis):
    """A turn about Z, with flips about X or Z, as a map of the Bloch vector."""
    cos, sin = np.cos(2 * angle), np.sin(2 * angle)
    shrink = np.where(np.arange(3) == axis, 1, 1 - 2 * flips)
    bloch = np.diag(shrink) @ [[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]
    losses = {m: (3 - np.trace(np.linalg.matrix_power(bloch, m))) / 4 for m in (1, 2, 4)}
    limits = {m: (p - 1e-9, p + 1e-9) for m, p in losses.items()}
    low, high = RepeatedLosses(CycleRates(1), limits).with_decay()
    assert 0.8 * angle - flips <= low <= angle <= high <= 1.2 * angle + flips + 1e-3
