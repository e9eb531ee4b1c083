"""Whatever the damage, a journal gives the same answer, or an error that names the line."""

import functools
import json
import operator
import re
import warnings

import hypothesis
import pytest
from hypothesis import strategies as st

import cirq_hamtest as ht
from cirq_hamtest.execution._journal import stored_result

TESTER = ht.BellTester(ht.HamiltonianBox({"X": 0.6, "Z": 0.1}), ht.SupportedOn(["X"]), epsilon=0.4)
# Lines of the kinds that only hardware writes. Their job is none of this run's.
ELSEWHERE = {"job": "0" * 32, "place": "other/0.0", "offset": 0}
ORIGIN = {
    "sampler": "QsimSampler",
    "time": "2026-01-01T00:00:00+00:00",
    "warnings": [],
    "too_long": [],
}
SENT = {"sent": "projects/p/programs/q/jobs/j", "shots": 3, "circuits": [ELSEWHERE], **ORIGIN}
PACKED = {
    "packed": {"width": 4, "outcomes": 2, "repeats": [2], "bits": "Eg=="},
    **ELSEWHERE,
    **ORIGIN,
}

VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from([-1, 2**63, 10**400, "0.0", "r2/0.0", "cirq_hamtest.Cost", "LineQubit"]),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text("01a", max_size=3), inner, max_size=2)
    ),
    max_leaves=3,
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("journals") / "run"
    result = TESTER.run(seed=1, journal=path)
    header, *rest = path.read_bytes().splitlines(keepends=True)
    return path, result, [header, *map(encoded, (SENT, PACKED)), *rest]


def encoded(record):
    return json.dumps(record).encode() + b"\n"


def paths(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from paths(value[key], (*path, key))


def assert_harmless_or_named(run, number, line):
    path, result, lines = run
    path.write_bytes(content := b"".join([*lines[: number - 1], line, *lines[number:]]))
    # A damaged seed gives other circuits, and a new line end gives a second damaged line.
    named = r"line \d+" if number == 1 else rf"line ({number}|{number + 1})\b"
    try:
        stored_result(path)
    except ValueError as error:
        assert re.search(f"{named}|has not finished", str(error)), error
    try:
        with warnings.catch_warnings(action="ignore", category=ht.HamtestWarning):
            again = TESTER.run(journal=path)
    except ValueError as error:
        assert re.search(named, str(error)), error
        assert len(str(error)) < 700
        assert path.read_bytes() == content
    else:
        assert again.analysis == result.analysis


@hypothesis.settings(max_examples=100)
@hypothesis.given(data=st.data())
def test_a_changed_or_missing_field(run, data):
    number = data.draw(st.integers(1, len(run[2])))
    record = json.loads(run[2][number - 1])
    *outer, key = data.draw(st.sampled_from(list(paths(record))))
    holder = functools.reduce(operator.getitem, outer, record)
    if data.draw(st.booleans()):
        holder[key] = data.draw(VALUES)
    else:
        del holder[key]
    assert_harmless_or_named(run, number, encoded(record))


@hypothesis.given(data=st.data())
def test_changed_bytes(run, data):
    number = data.draw(st.integers(1, len(run[2])))
    line = run[2][number - 1]
    start = data.draw(st.integers(0, len(line) - 1))
    end = start + data.draw(st.integers(0, 8))
    new = data.draw(st.binary(max_size=3) | st.sampled_from([b"0", b"7", b'"', b"\n", b"-"]))
    assert_harmless_or_named(run, number, line[:start] + new + line[end:])


@pytest.mark.parametrize("depth", [900, 100_000])
@pytest.mark.parametrize(
    ("number", "field"), [(1, b'"epsilon": '), (4, b'"offset": '), (0, b'"seed": ')]
)
def test_deep_nesting(run, number, field, depth):
    number = number or len(run[2])
    nested = field + b"[" * depth + b"]" * depth + b', "rest": '
    assert field in run[2][number - 1]
    assert_harmless_or_named(run, number, run[2][number - 1].replace(field, nested, 1))


@pytest.mark.parametrize(
    ("counts", "has_checksum", "message"),
    [
        ({"00": 499, "01": 1}, True, "do not match their checksum"),
        ({"000": 500}, False, "outcomes have 3 bits"),
        ({"00": 0}, False, "holds 0 shots"),
        ({"00": 2**64}, False, ""),
        ({"00": 501}, False, "more shots"),
    ],
)
def test_counts_that_are_well_formed_and_wrong(run, counts, has_checksum, message):
    """Earlier releases wrote no checksum."""
    path, _, lines = run
    record = json.loads(lines[3]) | {"counts": counts}
    if not has_checksum:
        del record["checksum"]
    path.write_bytes(b"".join([*lines[:3], encoded(record), *lines[4:]]))
    with pytest.raises(ValueError, match=f"(?=.*line 4 is damaged).*{message}"):
        TESTER.run(journal=path)
