"""A result can be returned from a worker process, as in a sweep over seeds."""

import pickle

import pytest

import cirq_hamtest as ht

BOX = ht.HamiltonianBox({"XY": 0.5, "ZI": -0.3})


@pytest.mark.parametrize("readout_error", [0, 0.01])
def test_a_far_that_has_been_checked_can_be_pickled(readout_error):
    tester = ht.BellTester(BOX, ht.KLocal(1), epsilon=0.3)
    result = tester.run(ht.QsimSampler(readout_error=readout_error), seed=0)
    returned = pickle.loads(pickle.dumps(result))
    assert returned == result
    assert returned.analysis.finding(ht.KLocal(1)).verdict == "far"
