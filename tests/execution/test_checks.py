"""How the runner and the journal treat the rounds that check a box."""

import attrs
import cirq
import pytest

import cirq_hamtest as ht
from cirq_hamtest.execution._rounds import Check, Job
from cirq_hamtest.results._result import Result
from tests.samplers.devices.service import Service
from tests.samplers.devices.trial import Probe, numbered


@attrs.frozen(slots=False, eq=False)
class Checked(Probe):
    check: Job = attrs.field(kw_only=True)

    def _rounds(self, rng):
        yield [Job(numbered(0), 10)]
        yield Check("long", "a long wait", [self.check])
        return Result()


class Narrow(ht.QsimSampler):
    def deliver(self, requests):
        if requests[0].shots > 10:
            raise ValueError("Too many terms.")
        return super().deliver(requests)


def test_a_check_that_the_source_refuses_is_skipped():
    protocol = Checked(epsilon=1, check=Job(numbered(50_000), 20))
    with Service(simulate=False) as service:
        for sampler in (service.sampler(), Narrow()):
            result = protocol.run(sampler)
            assert (result.skipped_checks, result.cost.shots) == (("a long wait",), 10)


def test_a_check_that_fails_on_engine_ends_the_run():
    with Service(["ok", "CANCELLED"]) as service, pytest.raises(RuntimeError, match=r"long/0\.0"):
        Checked(epsilon=1, check=Job(numbered(1), 20)).run(service.sampler())


def test_a_journals_check_may_change_its_circuit_and_its_size(tmp_path):
    def shots(circuit, wanted):
        protocol = Checked(epsilon=1, check=Job(circuit, wanted))
        return protocol.run(cirq.ZerosSampler(), journal=tmp_path / "run").cost.shots

    assert shots(numbered(1), 20) == shots(numbered(1), 5) == 30
    assert shots(numbered(2), 7) == 17
    assert shots(numbered(1), 25) == 35
    assert (tmp_path / "run").read_text().count('"counts"') == 4
