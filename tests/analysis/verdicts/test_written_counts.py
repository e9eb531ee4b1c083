import cirq
import numpy as np
import pytest
import scipy.stats

import cirq_hamtest as ht
from cirq_hamtest.analysis.verdicts._deconvolution import Channel
from cirq_hamtest.counts._counts import Counts, Sample

# Outcomes are the x bits and then the z bits.
III, ZII, XYI, XYZ = "000000", "000100", "110010", "110011"


def analysis(counts, **options):
    sample = Sample(0.18, Counts.from_mapping(counts))
    defaults = {"norm_bound": 1, "epsilon": 0.1, "tolerance": 0, "delta": 0.05}
    return ht.BellAnalysis(qubits=cirq.LineQubit.range(3), samples=[sample], **defaults | options)


def test_each_property_sees_its_own_violations():
    shots = analysis({III: 29_500, ZII: 300, XYI: 160, XYZ: 40})
    assert shots.pauli_counts() == {"III": 29_500, "ZII": 300, "XYI": 160, "XYZ": 40}
    assert shots.weight_spectrum() == pytest.approx(np.array([29_500, 300, 160, 40]) / 30_000)
    assert shots.finding(ht.KLocal(1)).violations == (("XYI", 160), ("XYZ", 40))
    assert shots.finding(ht.Sparse(2)).violations == (("XYZ", 40),)
    assert shots.finding(ht.KLocal(3)).verdict == "close"
    far = shots.finding(ht.KLocal(2))
    limits = scipy.stats.binomtest(40, 30_000).proportion_ci()
    assert far.verdict == "far"
    assert far.distance == pytest.approx(np.sqrt(limits) / 0.18, abs=0.008)
    assert shots.finding(ht.KLocal(2), epsilon=0.4, tolerance=0.3).verdict == "close"


def test_too_few_shots_for_a_question_are_inconclusive():
    finding = analysis({III: 29_700, ZII: 300}).finding(ht.KLocal(1), epsilon=0.01)
    assert finding.verdict == "inconclusive"
    assert "another question" in finding.reason


def test_counts_above_the_norm_bound_are_inconclusive():
    finding = analysis({III: 28_000, ZII: 2_000}).finding(ht.KLocal(1))
    assert finding.verdict == "inconclusive"
    assert "contradict the norm bound 1" in finding.reason


def test_deconvolution_undoes_correlated_errors_with_an_honest_error_bar():
    rng = np.random.default_rng(0)
    clean, noise = np.array([0.95, 0.03, 0.018, 0.002]), np.array([0.88, 0.06, 0.02, 0.04])
    noisy = [sum(clean[x] * noise[x ^ y] for x in range(4)) for y in range(4)]

    def frames(distribution):
        return [Counts.from_dense(row, 2) for row in rng.multinomial(1_000, distribution, 16)]

    estimates = [
        Channel(frames(noise)).rate(np.arange(4) == 3, [(1, frames(noisy))]) for _ in range(300)
    ]
    means, deviation = [e.mean for e in estimates], estimates[0].shot_variance ** 0.5
    assert noisy[3] > 0.04
    assert np.mean(means) == pytest.approx(0.002, abs=5 * deviation / 300**0.5)
    assert np.std(means) == pytest.approx(deviation, rel=0.2)
