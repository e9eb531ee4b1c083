"""What an experiment spends."""

import attrs

from cirq_hamtest._json import Serializable


@attrs.frozen
class Cost(Serializable):
    """What an experiment spends. Costs add.

    Attributes:
        shots: All repetitions of all circuits, calibration and rejected shots included.
        circuits: The circuits that are run.
        queries: Uses of the box, over all shots.
        total_time: Time spent evolving under the box, over all shots.
        min_time: The shortest evolution asked of the box; 0 if there is none.
        qubits: The width of the widest circuit.
    """

    shots: int = 0
    circuits: int = 0
    queries: int = 0
    total_time: float = 0.0
    min_time: float = 0.0
    qubits: int = 0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.shots + other.shots,
            self.circuits + other.circuits,
            self.queries + other.queries,
            self.total_time + other.total_time,
            min(filter(None, (self.min_time, other.min_time)), default=0.0),
            max(self.qubits, other.qubits),
        )

    def __str__(self) -> str:
        return (
            f"{amount(self.shots, 'shot')} of {amount(self.circuits, 'circuit')} on "
            f"{amount(self.qubits, 'qubit')}; {amount(self.queries, 'query', 'queries')}, "
            f"total time {self.total_time:.4g}, shortest query {self.min_time:.4g}"
        )


def amount(count: int, one: str, many: str = "") -> str:
    """Writes a count with its noun, as in "1,200 shots"."""
    # Past twelve digits, an exponent is easier to read.
    number = f"{count:,}" if count < 10**12 else f"{count:.2e}"
    return f"{number} {one if count == 1 else many or one + 's'}"
