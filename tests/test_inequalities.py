"""Each inequality of docs/methods, on random and extreme spectra. The norm bound is 1."""

import functools
import itertools

import cirq
import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import cirq_hamtest as ht
from cirq_hamtest.analysis import _tails
from cirq_hamtest.analysis.verdicts._rates import MatchRates, RampedRates, SupportRates
from cirq_hamtest.analysis.verdicts._schedules import close_cap
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.diagnostics import _growth
from cirq_hamtest.diagnostics._coherence import BlochComponent, is_impure
from cirq_hamtest.gates._product_formula import product_formula
from cirq_hamtest.paulis._terms import Terms
from tests import truth

PAULIS = np.array([truth.matrix({label: 1}) for label in truth.labels(2)])
TIMES = np.r_[1e-3, 0.03, np.linspace(0.1, np.pi / 2, 12)]
ROUNDING = 1e-12


def spectra(rng, size=4):
    """Uniform, at the two ends, at the ends and the middle, with one outlier, and narrow."""
    yield rng.uniform(-1, 1, size)
    yield rng.choice([-1.0, 1.0], size)
    yield rng.choice([-1.0, -0.5, 0.0, 0.5, 1.0], size)
    yield np.r_[1, -np.ones(size - 1)]
    yield 1 - 0.05 * rng.random(size)


def hamiltonians(rng, rounds):
    """Each spectrum with its eigenvectors on the axes, a little off them, and anywhere."""
    for _, angle in itertools.product(range(rounds), (0, 0.05, 3)):
        for energies in spectra(rng):
            turn = scipy.linalg.expm(1j * angle * np.tensordot(rng.normal(size=16) / 4, PAULIS, 1))
            yield turn * energies @ turn.conj().T


def evolutions(hamiltonian, times):
    energies, vectors = np.linalg.eigh(hamiltonian)
    return vectors * np.exp(-1j * np.multiply.outer(times, energies))[:, None] @ vectors.conj().T


def coefficients(operators):
    return np.einsum("pij,...ji->...p", PAULIS, operators) / 4


def forbidden(hamiltonian, rng):
    """Sets of Paulis outside a support: all, those that H lacks, its smaller terms, and any."""
    sizes = np.abs(coefficients(hamiltonian))
    for mask in (sizes >= 0, sizes < 1e-9, sizes < sizes[1:].max(), rng.random(16) < 0.5):
        mask[0] = False
        yield mask, np.linalg.norm(sizes[mask])


def assert_between(low, value, high):
    assert np.all(low <= value * (1 + 1e-6) + ROUNDING**2)
    assert np.all(value <= high * (1 + 1e-6) + ROUNDING**2)


def test_the_rate_outside_a_support():
    rng, rates = np.random.default_rng(0), SupportRates()
    for hamiltonian in hamiltonians(rng, 8):
        chances = np.abs(coefficients(evolutions(hamiltonian, TIMES))) ** 2
        assert_between(0, chances[:, 1:].sum(axis=1), rates.cap(TIMES))
        for mask, distance in forbidden(hamiltonian, rng):
            rate = chances[:, mask].sum(axis=1)
            assert_between(rates.low(TIMES, distance), rate, rates.high(TIMES, distance))


@pytest.mark.parametrize("offset", [0.02, 0.3, 0.75])
def test_the_rate_when_ramps_take_any_part_of_their_allowance(offset):
    rng, rates = np.random.default_rng(1), RampedRates(SupportRates(), offset)
    taus = np.repeat(np.linspace(2 * offset, np.pi / 2, 6), 5)
    acting = taus - offset * np.tile(np.linspace(0, 1, 5), 6)
    for hamiltonian in hamiltonians(rng, 2):
        chances = np.abs(coefficients(evolutions(hamiltonian, acting))) ** 2
        for mask, distance in forbidden(hamiltonian, rng):
            rate = chances[:, mask].sum(axis=1)
            assert_between(rates.low(taus, distance), rate, rates.high(taus, distance))


def test_the_least_remainder_is_convex_in_time():
    """That puts the worst case of declared ramps at one end of their range."""
    taus = np.linspace(0.05, np.pi / 2, 60)
    low, high = np.sin(taus) / taus, np.ones_like(taus)
    for _ in range(60):
        slope = (low + high) / 2
        peak = np.arccos(slope)
        at_end, at_peak = slope * taus - np.sin(taus), np.sin(peak) - slope * peak
        low, high = np.where(at_end < at_peak, [slope, high], [low, slope])
    assert (np.diff(at_end, 2) > 0).all()
    assert (peak > taus / 3).all()
    for distance in (0.1, 0.5, 1):
        best = np.maximum(distance * np.sin(taus) - (1 - distance) * at_end, 0) ** 2
        assert_between(0, SupportRates().low(taus, distance), best)


@pytest.mark.parametrize("offset", [0, 0.01])
@pytest.mark.parametrize("share", [0.5, 0.9, 0])
def test_the_rate_of_a_match_test(share, offset):
    """The box has this share of the sum of the two bounds, which is 2."""
    rng, rates = np.random.default_rng(2), RampedRates(MatchRates(), offset)
    taus = np.linspace(0.03, np.pi / 4, 8)
    boxes = list(hamiltonians(rng, 2))
    for first, second in [
        *itertools.pairwise(boxes),
        *((h, s * h) for h in boxes for s in (1, -1)),
    ]:
        box, target = 2 * share * first, 2 * (1 - share) * second
        residual = evolutions(box, taus - offset * rng.integers(2)) @ evolutions(target, -taus)
        rate = (np.abs(coefficients(residual)[:, 1:]) ** 2).sum(axis=1)
        distance = np.linalg.norm(coefficients(box - target)[1:])
        assert_between(rates.low(taus, distance), rate, rates.high(taus, distance))
        assert_between(0, rate, rates.cap(taus))


@functools.cache
def unbiased_bases(ancillas):
    """The bases, and for each whether each Pauli on the box takes state j to state i."""
    width = 2 + ancillas
    bases = np.array([cirq.unitary(ht.MubGate(width, index)) for index in range(2**width + 1)])
    return bases, np.abs(in_bases(PAULIS, bases)) > 0.5


def in_bases(operators, bases):
    """Of shape (operators, bases, outcomes, states)."""
    widened = np.kron(operators, np.eye(len(bases[0]) // 4))
    return bases.conj().transpose(0, 2, 1) @ widened[:, None] @ bases


@pytest.mark.parametrize("ancillas", [0, 2])
def test_two_paulis_share_a_syndrome_in_exactly_one_basis(ancillas):
    syndromes = unbiased_bases(ancillas)[1][..., 0].argmax(axis=-1)
    shared = (syndromes[:, None] == syndromes).sum(axis=-1)
    assert (shared[~np.eye(16, dtype=bool)] == 1).all()


@pytest.mark.parametrize("ancillas", [0, 2])
def test_the_rates_in_unbiased_bases(ancillas):
    rng, rates, taus = np.random.default_rng(3), SupportRates(), TIMES[1::4]
    bases, connects = unbiased_bases(ancillas)
    for hamiltonian in hamiltonians(rng, 2):
        evolved = evolutions(hamiltonian, taus)
        transitions = np.abs(in_bases(evolved, bases)) ** 2
        for mask, distance in forbidden(hamiltonian, rng):
            of_states = (transitions * ~connects[~mask].any(axis=0)).sum(axis=2)
            rate = (np.abs(coefficients(evolved)[:, mask]) ** 2).sum(axis=1)
            visibility = 1 - (~mask).sum() / len(bases)
            assert_between(visibility * rate, of_states.mean(axis=(1, 2)), rate)
            caps = [close_cap(rates, tau, distance * (distance > ROUNDING)) for tau in taus]
            assert_between(0, of_states.max(axis=(1, 2)), np.array(caps))


def losses(rng, taus):
    """Of states with a random weight on each energy, or with nearly all on one."""
    for size in (2, 3, 8) * 10:
        for energies, evenness in itertools.product(spectra(rng, size), (0.1, 1, 100)):
            weights = rng.dirichlet(np.full(size, evenness))
            gaps = np.multiply.outer(taus, np.subtract.outer(energies, energies))
            yield 2 * np.sin(gaps / 2) ** 2 @ weights @ weights


def test_the_loss_is_twice_the_mean_of_the_squared_sine():
    rng = np.random.default_rng(4)
    energies, weights = rng.uniform(-1, 1, 5), rng.dirichlet(np.ones(5))
    overlap = weights @ np.exp(-0.9j * energies)
    mean = weights @ np.sin(0.9 * np.subtract.outer(energies, energies) / 2) ** 2 @ weights
    assert 1 - abs(overlap) ** 2 == pytest.approx(2 * mean)


@pytest.mark.parametrize(("offset", "lost"), [(0, 0), (0.1, 0), (0.1, 0.04), (0.1, 0.1)])
def test_growth_of_one_state_and_of_the_mean_over_states(offset, lost):
    taus = TIMES[2 * offset <= TIMES]
    single = np.array(list(losses(np.random.default_rng(5), taus - lost)))
    pooled = np.vstack([single, (single + np.roll(single, 7, axis=0)) / 2, single.mean(axis=0)])
    assert_between(0, pooled, np.sin(taus) ** 2)
    for (first, short), (second, long) in itertools.combinations(
        zip(taus, pooled.T, strict=True), 2
    ):
        least = _growth.least_later_loss(short, first, second)
        most = _growth.most_later_loss(short, first - offset, second - offset)
        assert_between(least, long, most)


def test_a_qubit_at_the_norm_bound_meets_both_bounds_on_growth():
    short, long = np.sin([0.3, 1.1]) ** 2
    assert _growth.least_later_loss(short, 0.3, 1.1) == pytest.approx(long)
    assert _growth.most_later_loss(short, 0.3, 1.1) == pytest.approx(long)


def test_the_growth_check_keeps_its_level_on_unequal_states():
    """One state is at the norm bound, where both inequalities are tight, and two do not change."""
    rng, alpha, trials = np.random.default_rng(6), 0.1, 300

    def measured(tau):
        changed = rng.binomial(20, [np.sin(tau) ** 2, 0, 0])
        return _growth.Loss(tau, [Counts.from_dense(np.array([20 - k, k]), 1) for k in changed])

    failed = [_growth.check_growth(measured(0.2), measured(1.5), 0, alpha) for _ in range(trials)]
    for causes in (_growth.TOO_FAST, _growth.TOO_SLOW):
        assert failed.count(causes) <= truth.most_failures(trials, alpha)


def test_the_purity_check_keeps_its_level():
    rng, alpha, trials = np.random.default_rng(7), 0.3, 300
    for bloch in np.array([[1, 1, 1], [0.2, 0, 1], [0, 1, -1]]):
        ups = (1 + bloch / np.linalg.norm(bloch)) / 2
        shots = (rng.multinomial(400, np.c_[ups, 1 - ups, [1] * 3] / 2) for _ in range(trials))
        axes = ([BlochComponent(zeros, ones, 400) for zeros, ones, _ in each] for each in shots)
        assert sum(is_impure(each, alpha) for each in axes) <= truth.most_failures(trials, alpha)


@pytest.mark.parametrize(("paulis", "s"), [(2, 1), (5, 2), (40, 2)])
def test_the_union_bound_for_a_support_that_the_shots_chose(paulis, s):
    """Equal terms leave the most room for a lucky choice."""
    shots, changed, trials = 40, 0.3, 20_000
    chances = [*[changed / paulis] * paulis, 1 - changed]
    seen = np.random.default_rng(8).multinomial(shots, chances, trials)[:, :-1]
    outside, rate = np.sort(seen)[:, :-s].sum(axis=1), changed * (1 - s / paulis)
    spanned = np.exp(_tails.log_spanned_subsets(shots * changed, s))
    for count in range(4):
        by_shots = spanned * scipy.stats.binom.cdf(count, shots - s, rate)
        by_supports = np.exp(_tails.log_subsets(paulis, s)) * scipy.stats.binom.cdf(
            count, shots, rate
        )
        assert (outside <= count).sum() <= truth.most_failures(
            trials, min(by_shots, by_supports, 1)
        )


def test_a_twirled_step_on_entangled_inputs():
    """The error is at most (norm_bound t)^2, although H less its trace may pass the norm bound."""
    rng, time = np.random.default_rng(9), 0.2
    for hamiltonian in hamiltonians(rng, 1):
        (step,) = evolutions(hamiltonian - np.trace(hamiltonian) / 4 * np.eye(4), np.array([time]))
        errors = np.array([scipy.linalg.block_diag(p @ step @ p, np.eye(4)) for p in PAULIS])
        for weight in (0.5, 0.8, 1):
            state = np.diag(np.sqrt(np.repeat([weight, 1 - weight], 4) / 4))
            outputs = (errors @ state).reshape(16, -1)
            change = outputs.T @ outputs.conj() / 16 - np.outer(state, state)
            assert np.abs(np.linalg.eigvalsh(change)).sum() / 2 <= time**2


def test_the_product_formula_is_within_its_error():
    rng, qubits = np.random.default_rng(10), cirq.LineQubit.range(2)
    lopsided = [{"XI": 1, "ZI": 0.01}, {"XI": 0.01, "ZI": 1}, {"XI": 0.5, "YI": -0.5, "ZZ": 0.5}]
    for terms in [*lopsided, *(truth.random_terms(2, count, rng) for count in (2, 3, 5, 15))]:
        gates = product_formula(Terms.of(terms, qubits)[0], -0.7, 3e-3, qubits)
        product = cirq.Circuit(gates).unitary(qubits, qubits)
        assert np.linalg.norm(product - truth.expm(terms, -0.7), 2) <= 3e-3
