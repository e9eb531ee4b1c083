"""The tables of docs/methods/papers.md name only classes, options and tests that exist."""

import functools
import inspect
import re
from pathlib import Path

import cirq_hamtest as ht

TESTS = Path(__file__).parent
PAGE = (TESTS.parent / "docs" / "methods" / "papers.md").read_text()
TABLES = PAGE.partition("\n## From the papers to the code\n")[2]
CELLS = (line[1:-1].split("|") for line in TABLES.splitlines() if line.startswith("|"))
ROWS = [[cell.strip() for cell in row] for row in CELLS if row[0].strip() not in ("Result", "---")]


def quoted(cell):
    return re.findall("`([^`]+)`", cell)


def test_each_paper_has_a_table():
    assert len(re.findall(r"^### .*\n\n\| Result \|", TABLES, re.MULTILINE)) == 4


def test_each_row_has_a_class_and_a_test_or_a_reason():
    for result, _, here, test in ROWS:
        has_reason = re.match(r"None\b.*: \S", here)
        assert has_reason or (quoted(here) and quoted(test)), result


def test_the_classes_and_their_options_exist():
    for result, _, here, _ in ROWS:
        names = [name for name in quoted(here) if "=" not in name]
        things = [functools.reduce(getattr, name.split("."), ht) for name in names]
        for option in (name.partition("=")[0] for name in quoted(here) if "=" in name):
            signatures = map(inspect.signature, filter(callable, things))
            assert any(option in signature.parameters for signature in signatures), result


def test_the_tests_exist():
    for *_, cell in ROWS:
        for path, name in (test.split("::") for test in quoted(cell)):
            assert f"\ndef {name}(" in (TESTS / path).read_text(), (path, name)
