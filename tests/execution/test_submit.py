"""Handing counts back to an experiment."""

import collections
import json

import cirq
import numpy as np
import pytest
import scipy.stats

import cirq_hamtest as ht
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._experiment import _drawn
from tests import truth

TERMS = {"XY": 0.5, "ZI": -0.3, "IY": 0.1}
BOX = truth.opaque_box(TERMS)
TESTER = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.2)
ECHO = ht.EchoLearner(BOX, epsilon=0.1, max_terms=3)


def histogram(result):
    bits = np.concatenate(list(result.measurements.values()), axis=1)
    return collections.Counter("".join(map(str, row)) for row in bits.astype(int))


def finished(protocol, answer, **options):
    """Returns the result, and all that was submitted."""
    experiment, sampler, submitted = protocol.start(seed=1), ht.QsimSampler(1), []
    while not experiment.done:
        submitted.append([answer(sampler, *job) for job in experiment.jobs])
        experiment.submit(submitted[-1], **options)
    return experiment.result, submitted


def scaled(factor):
    def answer(sampler, circuit, shots):
        return histogram(sampler.run(circuit, repetitions=int(np.ceil(factor * shots))))

    return answer


def test_histograms_in_either_bit_order_are_as_good_as_results():
    def mirrored(*job):
        return {bits[::-1]: np.int64(count) for bits, count in scaled(1)(*job).items()}

    exact, _ = finished(ECHO, lambda sampler, circuit, n: sampler.run(circuit, repetitions=n))
    assert truth.errors(exact, TERMS).max() < 0.1
    assert finished(ECHO, scaled(1))[0] == exact
    assert finished(ECHO, mirrored, qubit_order="right")[0] == exact


def test_a_tester_takes_the_planned_number_from_a_surplus_and_repeats_its_draw():
    result, submitted = finished(TESTER, scaled(1.7))
    assert result.verdict == "far"
    assert result.cost.shots == finished(TESTER, scaled(1))[0].cost.shots
    again = TESTER.start(seed=1)
    for answers in json.loads(json.dumps(submitted)):
        again.submit([dict(reversed(each.items())) for each in answers])
    assert again.result == result


def test_only_a_shortfall_is_asked_for_again():
    experiment = ECHO.start(seed=1)
    while len(experiment.jobs) < 3:
        experiment.submit([scaled(1)(ht.QsimSampler(1), *job) for job in experiment.jobs])
    first, second, *rest = jobs = experiment.jobs
    sampler = ht.QsimSampler(2)
    short = sampler.run(first.circuit, repetitions=7)
    experiment.submit([short, {}, *(scaled(1.1)(sampler, *job) for job in rest)])
    assert experiment.jobs == (ht.Job(first.circuit, first.shots - 7), second)
    with pytest.raises(ValueError, match="for 2 circuits"):
        experiment.submit([scaled(1)(sampler, *job) for job in jobs])
    experiment.submit([scaled(1)(sampler, *experiment.jobs[0]), [short, histogram(short)]])
    assert experiment.jobs == (ht.Job(second.circuit, second.shots - 14),)

    result, _ = finished(TESTER, scaled(0.8))
    assert result.verdict == "far"
    assert result.cost.shots == finished(TESTER, scaled(1))[0].cost.shots


@pytest.mark.parametrize("factor", [0.6, 1.5])
def test_a_learner_that_fits_uses_whatever_came(factor):
    learner = ht.QuenchLearner(BOX, ht.SupportedOn(list(TERMS)), epsilon=0.03, delta=1e-4)
    result, submitted = finished(learner, scaled(factor))
    assert result.cost.shots == sum(each.total() for answers in submitted for each in answers)
    assert truth.covered(result, TERMS)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"01": 5}, "'01', but its circuit measures 4 qubits"),
        ({3: 5}, "outcome 3, .* such as '0001'"),
        ({"0x10": 5}, "'0x10'"),
        ({"0110": -1}, "count -1 for '0110'"),
        ({"0110": 0.25}, "not a probability"),
        ({"0110": float("nan")}, "count nan"),
        ({"0110": "7"}, "count '7'"),
        ("0110", "holds a str"),
        ({"0110": 0}, "no shot at all"),
    ],
)
def test_bad_counts_are_refused_and_lose_nothing(bad, message):
    experiment = TESTER.start(seed=1)
    ((_, shots),) = experiment.jobs
    experiment.submit({"00 00": 10.0})
    good = [] if "no shot" in message else [{"0000": 3}]
    with pytest.raises((TypeError, ValueError), match=message):
        experiment.submit([[*good, bad]])
    assert experiment.jobs[0].shots == shots - 10


def test_bits_follow_the_order_of_the_measurements():
    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit.from_moments(cirq.X(c), [cirq.measure(c, a, key="z"), cirq.measure(b)])
    received = []

    def rounds():
        received.extend((yield [ht.Job(circuit, 5), ht.Job(circuit, 5)]))
        yield [ht.Job(circuit, 5)]

    ht.Experiment(rounds(), 0, 100).submit([cirq.sample(circuit, repetitions=5), {"100": 5}])
    assert received[0] == received[1]


def test_a_draw_from_a_surplus_is_hypergeometric():
    counts, rng = Counts.from_mapping({"00": 6, "01": 3, "11": 11}), np.random.default_rng(0)
    draws = [_drawn(counts, 8, rng) for _ in range(2_000)]
    assert {draw.shots for draw in draws} == {8}
    seen = collections.Counter(draw.as_mapping().get("00", 0) for draw in draws)
    truth.assert_frequencies(seen, {k: scipy.stats.hypergeom.pmf(k, 20, 6, 8) for k in range(7)})
    huge = _drawn(Counts.from_mapping({"0": 3 * 10**9, "1": 10**9}), 2 * 10**9, rng)
    assert huge.shots == 2 * 10**9
    assert huge.nonzero == pytest.approx(5e8, abs=1e5)
