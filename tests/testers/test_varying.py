"""With `varying`, H may change from shot to shot within one side of the question."""

import numpy as np
import pytest

import cirq_hamtest as ht
from tests import faults, truth
from tests.seeds import assert_rare
from tests.testers.instances import TWO, hidden, product

QUBITS = truth.scrambled_qubits(2)
FLIPPING = [hidden("ZI", ["XY"], 0.5), hidden("ZI", ["XY"], -0.5)]


def changing_box(hamiltonians):
    """Each shot takes one of the Hamiltonians at random."""

    def evolve(time):
        parts = [truth.expm(terms, time) / np.sqrt(len(hamiltonians)) for terms in hamiltonians]
        return faults.Channel(parts).on(*QUBITS)

    return ht.CircuitBox(QUBITS, evolve, norm_bound=1)


@pytest.mark.parametrize(("tester", "epsilon"), [(ht.BellTester, 0.12), (ht.MubTester, 0.5)])
def test_a_violation_whose_sign_changes_is_far(tester, epsilon):
    box = changing_box(FLIPPING)
    result = tester(box, TWO, epsilon=epsilon, delta=1e-3, varying=True).run(seed=0)
    assert result.verdict == "far"
    assert result.distance[0] <= 0.5 <= result.distance[1]
    assert "Assumes that the box does not decohere" in str(result)


def test_by_default_the_checks_object_to_it():
    (finding,) = ht.BellTester(changing_box(FLIPPING), TWO, epsilon=0.12).run(seed=0).findings
    assert finding.verdict == "inconclusive"


@pytest.mark.parametrize(("varying", "expected"), [(True, "close"), (False, "inconclusive")])
def test_a_strength_that_drifts_within_the_support(varying, expected):
    """The longer evolution of the growth check finds H three times as strong as the test's."""

    def evolve(time):
        scale = 1 if time > 0.3 else 0.3
        return truth.Sealed(truth.expm(product("ZI", "IY"), scale * time)).on(*QUBITS)

    box = ht.CircuitBox(QUBITS, evolve, norm_bound=1)
    result = ht.BellTester(box, TWO, epsilon=0.1, delta=1e-3, varying=varying).run(seed=0)
    assert result.verdict == expected


@pytest.mark.parametrize("expected", ["close", "far"])
def test_the_error_rate_holds_for_mixtures_at_the_edges(expected):
    close = [product("ZI", "IY"), product("IY", "ZI")]
    far = [hidden("ZI", ["XY"], 0.2), hidden("IY", ["ZX"], 0.2), hidden("IY", ["YZ"], 0.2)]
    box = changing_box(close if expected == "close" else far)
    tester = ht.BellTester(box, TWO, epsilon=0.2, varying=True, calibrate=False)
    assert_rare(lambda seed: tester.run(seed=seed).verdict != expected, 60)


def test_the_norm_bound_is_still_checked():
    box = truth.opaque_box({"XY": 2.0}, norm_bound=1)
    (finding,) = ht.BellTester(box, TWO, epsilon=0.2, varying=True).run(seed=0).findings
    assert "norm bound" in finding.reason


def test_a_journal_goes_on_with_it(tmp_path):
    box, journal = truth.opaque_box(product("ZI", "IY")), tmp_path / "run"
    checked = ht.BellTester(box, TWO, epsilon=0.2).run(seed=0, journal=journal)
    varying = ht.BellTester(box, TWO, epsilon=0.2, varying=True).run(journal=journal)
    assert varying.analysis.samples == checked.analysis.samples
