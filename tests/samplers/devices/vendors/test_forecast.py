import cirq

import cirq_hamtest as ht
from tests.samplers.devices.vendors.services import Aqt


def test_a_forecast_counts_the_jobs_that_aqts_limit_on_shots_takes():
    box = ht.CycleBox([cirq.CZ(*cirq.LineQubit.range(2))] * 2, norm_bound=0.2)
    tester = ht.BellTester(box, ht.KLocal(1), epsilon=0.03, checks=False)
    with Aqt() as service:
        expected = tester.forecast(service.sampler())
        tester.run(service.sampler(), seed=0)
    assert expected.jobs == len(service.jobs) > 2
