"""How long the package takes to start, as a multiple of `import cirq`."""

import os
import resource
import statistics
import subprocess
import sys
import tempfile

from benchmarks.common import header, row

PAIRS = 7
BASELINE = ["-c", "import cirq"]
CASES = {
    "`import cirq_hamtest`": ["-c", "import cirq_hamtest"],
    "`import cirq, cirq_hamtest`": ["-c", "import cirq, cirq_hamtest"],
    "`from cirq_hamtest import EvolutionGate`": ["-c", "from cirq_hamtest import EvolutionGate"],
    "`from cirq_hamtest import fit_counts`": ["-c", "from cirq_hamtest import fit_counts"],
    "`from cirq_hamtest import BellTester`": ["-c", "from cirq_hamtest import BellTester"],
    "`from cirq_hamtest import *`": ["-c", "from cirq_hamtest import *"],
    "`hamtest --help`": ["-m", "cirq_hamtest", "--help"],
}


def seconds(arguments: list[str], bytecode: str) -> float:
    """The processor time of a fresh interpreter, which keeps its bytecode in that folder."""
    environment = os.environ | {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    header("Start", "Seconds", "Times `import cirq`", "Least", "Most")
    with tempfile.TemporaryDirectory() as bytecode:
        for name, arguments in CASES.items():
            # Untimed, to compile the bytecode, as installing does.
            seconds(BASELINE, bytecode)
            seconds(arguments, bytecode)
            times, ratios = [], []
            for _ in range(PAIRS):
                baseline = seconds(BASELINE, bytecode)
                times.append(seconds(arguments, bytecode))
                ratios.append(times[-1] / baseline)
            figures = statistics.median(times), statistics.median(ratios), min(ratios), max(ratios)
            row(name, *(f"{figure:.2f}" for figure in figures))
