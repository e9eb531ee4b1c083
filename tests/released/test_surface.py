"""Programs written against a release keep working."""

import json
from pathlib import Path

import pytest

import cirq_hamtest as ht
from tests.released import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/library.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def broken_calls(then, now):
    """How a call that suited the arguments `then` could fail, or change, under those of `now`."""
    position = {argument["name"]: i for i, argument in enumerate(now)}
    for i, old in enumerate(then):
        name = old["name"]
        if name not in position:
            yield f"{name} is gone"
            continue
        new = now[position[name]]
        if old["default"] is not None and new["default"] != old["default"]:
            yield f"{name} has another default"
        if old["kind"] != "KEYWORD_ONLY" and (position[name], new["kind"]) != (i, old["kind"]):
            yield f"{name} has moved"
    known = {argument["name"] for argument in then}
    for new in now:
        is_required = new["default"] is None and not new["kind"].startswith("VAR_")
        if is_required and new["name"] not in known:
            yield f"{new['name']} is new and required"


def test_each_kind_of_break_is_noticed():
    def broken(then, now):
        return list(broken_calls(surface.arguments(then), surface.arguments(now)))

    assert broken(lambda a, b=1: 0, lambda a, b=1, c=2: 0) == []
    assert broken(lambda a, b=1: 0, lambda a: 0) == ["b is gone"]
    assert broken(lambda a, b=1: 0, lambda a, b=2: 0) == ["b has another default"]
    assert broken(lambda a, b=1: 0, lambda a, *, b=1: 0) == ["b has moved"]
    assert broken(lambda a: 0, lambda a, b: 0) == ["b is new and required"]


@each_release
def test_names_arguments_defaults_and_fields(release):
    then, now = json.loads((release / "library.json").read_text()), surface.library()
    assert sorted(set(then) - set(now)) == []
    assert [(name, why) for name in then for why in broken_calls(then[name], now[name])] == []


@each_release
def test_command_flags(release):
    then, now = json.loads((release / "flags.json").read_text()), surface.flags()
    assert sorted(set(then) - set(now)) == []
    for flag, old in then.items():
        new = now[flag]
        assert set(old["choices"]) <= set(new["choices"]), flag
        assert new["required"] <= old["required"], flag
        for detail in ("default", "multiple", "values"):
            assert new[detail] == old[detail], flag
    commands = {flag.split()[0] for flag in then}
    added = [flag for flag in now if flag not in then and flag.split()[0] in commands]
    assert [flag for flag in added if now[flag]["required"]] == []


def test_attributes_that_only_instances_have():
    box = ht.HamiltonianBox({"XY": 0.5}, norm_bound=1)
    assert (len(box.qubits), box.norm_bound) == (2, 1)
    assert ht.BlockEncoder(box).normalisation == 3
    experiment = ht.BellTester(box, ht.KLocal(1), epsilon=0.5).start(seed=3)
    ((circuit, shots),) = experiment.jobs
    assert (experiment.jobs[0].circuit, experiment.jobs[0].shots) == (circuit, shots)
    assert experiment.seed == 3


def test_a_protocol_written_from_the_first_manual_runs(tmp_path):
    import attrs
    import cirq

    from cirq_hamtest.execution._experiment import Job
    from cirq_hamtest.learners._learner import Learner

    @attrs.frozen(slots=False, eq=False)
    class Flip(Learner):
        def cost(self):
            return ht.Cost(100, 1, 100, 100.0, 1.0, 1)

        def _hardest_circuit(self):
            return cirq.Circuit(self.box.evolve(1.5708 / self._bound), cirq.measure(cirq.q(0)))

        def _rounds(self, rng):
            (counts,) = yield [Job(self._hardest_circuit(), self.cost().shots)]
            return self._result({"X": counts.nonzero / counts.shots}, self.epsilon)

    result = Flip(ht.HamiltonianBox({"X": 1}), epsilon=0.1).run(journal=tmp_path / "run")
    assert (result.terms, result.cost.shots) == ({"X": 1}, 100)
