"""Scripts that ran on a release run on today's code. Each asserts its own answers.

write_fixtures.py verifies that a script runs on the release whose folder holds it. A script is
never edited to suit later code.
"""

import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

PROGRAMS = sorted(Path(__file__).parent.glob("*/programs/*.py"))


# A new warning stops no user's program. A script that expects none asserts so.
@pytest.mark.filterwarnings("ignore::cirq_hamtest.HamtestWarning")
@pytest.mark.parametrize("program", PROGRAMS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_released_program_runs(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(program), run_name="__main__")
    plt.close("all")
