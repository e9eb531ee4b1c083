"""Reading files at the limit of 200,000 terms, and refusing those past a limit."""

import json
import random
import tempfile
from pathlib import Path

import cirq_hamtest as ht
from benchmarks.common import header, row, timed

NUM_TERMS = 200_000


def random_terms(num_qubits: int) -> dict[str, float]:
    """Terms of weight 4."""
    generator = random.Random(1)
    terms: dict[str, float] = {}
    while len(terms) < NUM_TERMS:
        letters = ["I"] * num_qubits
        for qubit in generator.sample(range(num_qubits), 4):
            letters[qubit] = generator.choice("XYZ")
        terms["".join(letters)] = generator.gauss(0, 1)
    return terms


def factors(label: str, pattern: str, gap: str) -> str:
    return gap.join(pattern.format(p, qubit) for qubit, p in enumerate(label) if p != "I")


def texts() -> dict[str, str]:
    terms = random_terms(24)
    pairs = list(terms.items())
    openfermion = " +\n".join(f"{complex(c)} [{factors(p, '{}{}', ' ')}]" for p, c in pairs)
    return {
        "JSON mapping": json.dumps(terms),
        "JSON records": json.dumps([{"label": p, "coeff": c} for p, c in pairs]),
        "CSV": "\n".join(f"{p},{c}" for p, c in pairs),
        "Text, 140 qubits": "\n".join(f"{p} {c}" for p, c in random_terms(140).items()),
        "OpenFermion": openfermion,
        "PennyLane": " + ".join(f"{c} * ({factors(p, '{}({})', ' @ ')})" for p, c in pairs),
        "Python list": repr([(p, complex(c)) for p, c in pairs]),
        "OpenFermion, one term more": f"{openfermion} +\n1 [X0]",
        "Python list, one term more": repr([*pairs, pairs[0]]),
        "Brackets 1e7 deep": "(" * 10**7 + "2 X0",
        "2 to the 40 terms in brackets": " * ".join(f"(X{i} + Z{i})" for i in range(40)),
    }


def outcome(path: Path) -> str:
    try:
        ht.read_hamiltonian(path)
    except ValueError:
        return "refused"
    return "read"


def main() -> None:
    header("File", "MiB", "Outcome", "Processor seconds")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "hamiltonian"
        for name, text in texts().items():
            path.write_text(text)
            row(name, len(text) / 2**20, *timed(outcome, path))


if __name__ == "__main__":
    main()
