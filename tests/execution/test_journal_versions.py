"""What tells circuits apart in a journal, and the stored sample of version 2."""

import json
from pathlib import Path

import cirq
import cirq_google
import pytest

import cirq_hamtest as ht
from cirq_hamtest.execution._journal import stored_result
from cirq_hamtest.execution.journals._fingerprint import circuit_id
from cirq_hamtest.gates._query import query
from tests.samplers.devices.service import Service

A, B = cirq.GridQubit(6, 6), cirq.GridQubit(6, 7)
PHYSICAL = cirq_google.PhysicalZTag()
FIXTURE = Path(__file__).parents[1] / "fixtures" / "journal-v2.jsonl"


def wide_tester(*tags):
    """Wrote the fixture, with seed 1 and a physical Z, on a stand-in that returned random bits."""
    qubits = [*cirq.GridQubit.rect(1, 6, 4, 4), *cirq.GridQubit.rect(1, 5, 7, 4)]
    cycle = cirq.Moment((cirq.Z(qubit) ** 0.001).with_tags(*tags) for qubit in qubits)
    box = ht.CycleBox(cycle, norm_bound=0.05)
    return ht.BellTester(box, ht.KLocal(1), epsilon=0.02, calibrate=False, checks=False)


def test_tags_tell_circuits_apart_wherever_they_are():
    z = cirq.Z(A)
    bodies = [
        cirq.FrozenCircuit(z),
        cirq.FrozenCircuit(z.with_tags(PHYSICAL)),
        cirq.FrozenCircuit(z.with_tags(cirq_google.CalibrationTag("one"))),
        cirq.FrozenCircuit(z.with_tags(cirq_google.CalibrationTag("other"))),
        cirq.FrozenCircuit(z.with_tags(cirq_google.InternalTag("n", "lab", amplitude=0.1))),
        cirq.FrozenCircuit(z.with_tags(cirq_google.InternalTag("n", "lab", amplitude=0.2))),
        cirq.FrozenCircuit(cirq.Moment(z, tags=(PHYSICAL,))),
        cirq.FrozenCircuit(z, tags=(PHYSICAL,)),
    ]
    for wrap in (
        lambda body: body,
        lambda body: cirq.Circuit(query(body, [A], 1)),
        lambda body: cirq.Circuit(cirq.CircuitOperation(body, qubit_map={A: B})),
    ):
        assert len({circuit_id(wrap(body)) for body in bodies}) == len(bodies)
    assert {circuit_id(body, with_tags=False) for body in bodies} == {circuit_id(bodies[0])}


def test_a_tag_without_json_has_the_same_id_at_any_address():
    tags = object(), object()
    first, second = (circuit_id(cirq.Circuit(cirq.Z(A).with_tags(tag))) for tag in tags)
    assert first == second != circuit_id(cirq.Circuit(cirq.Z(A)))


@pytest.mark.filterwarnings("ignore::cirq_hamtest.HamtestWarning")
def test_the_version_2_journal_opens_and_resumes(tmp_path):
    header, sent, counts, _ = lines = FIXTURE.read_text().splitlines(keepends=True)
    assert json.loads(header)["version"] == 2
    assert json.loads(counts)["packed"]["width"] == 22
    path, stored = tmp_path / "run", stored_result(FIXTURE)
    with Service(simulate=False) as service:
        path.write_text("".join(lines))
        result = wide_tester(PHYSICAL).run(service.sampler(), journal=path)
        assert result.analysis.samples == stored.analysis.samples
        assert (path.read_text(), service.jobs) == ("".join(lines), {})
        with pytest.raises(ValueError, match="circuits differ"):
            wide_tester().run(service.sampler(), journal=path)

        path.write_text(header + sent)
        assert wide_tester(PHYSICAL).run(service.sampler(), journal=path).cost == stored.cost
        assert list(service.jobs) == [json.loads(sent)["sent"]]


@pytest.mark.parametrize(
    "damage", [{"sent": "a job"}, {"circuits": [{}]}, {"shots": 0}, {"time": "noon"}]
)
def test_a_damaged_line_of_a_sent_job_is_named(damage, tmp_path):
    header, sent, *_ = FIXTURE.read_text().splitlines(keepends=True)
    (tmp_path / "run").write_text(header + json.dumps({**json.loads(sent), **damage}) + "\n")
    with pytest.raises(ValueError, match="line 2 is damaged"):
        wide_tester(PHYSICAL).run(journal=tmp_path / "run")
