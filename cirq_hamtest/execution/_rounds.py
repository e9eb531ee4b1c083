"""What a protocol asks for: rounds of circuits."""

from collections.abc import Generator, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import attrs
import cirq

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.samplers.devices import _qasm

T = TypeVar("T")

# Long lists of circuits are cut into rounds of this many, so that memory stays bounded.
ROUND_CIRCUITS = 2_000


class Job(NamedTuple):
    """A circuit, and how often to run it.

    Attributes:
        circuit: It ends in measurements. An outcome is their bits, in the circuit's order.
        shots: The repetitions.
    """

    circuit: cirq.Circuit
    shots: int

    def to_qasm(self, version: str = "2.0") -> str:
        """The circuit in OpenQASM, with barriers that keep another compiler out of the box.

        A barrier stands around each use of the box, each repeat and each of the box's moments. The
        register `q` holds the circuit's qubits, sorted. Bit i of the register `m` is bit i of an
        outcome, so Qiskit's counts are submitted with `qubit_order="right"`.

        Args:
            version: "2.0" or "3.0". A wait becomes a `delay`, which only version 3 has.

        Raises:
            ValueError: That version cannot express one of the circuit's operations.
        """
        return _qasm.to_qasm(self.circuit, version)


@attrs.frozen
class Check:
    """A round that checks what is assumed of the box, after the protocol's own rounds.

    Checks have places of their own in a journal, so adding one disturbs no stored run. A check that
    would pass `max_shots` is sent no counts at all, and the result lists it.

    Attributes:
        name: Its name in journals.
        subject: What it looks for, in the user's words.
    """

    name: str
    subject: str
    jobs: Sequence[Job]


class JointRound(list[Job]):
    """A round whose jobs come from several protocols.

    Attributes:
        indices: Each job's index in the journal. It does not depend on the other protocols' jobs,
            so a journal goes on when a raised `max_shots` gives one of them more.
    """

    def __init__(self, jobs: Mapping[int, Job]) -> None:
        super().__init__(jobs.values())
        self.indices = tuple(jobs)


Rounds = Generator[Sequence[Job] | Check, Sequence[Counts], T]


def in_rounds(jobs: Iterable[Job]) -> Rounds[list[Counts]]:
    """Runs jobs that do not depend on each other, building only one round of them at a time."""
    counts: list[Counts] = []
    waiting: list[Job] = []
    for job in jobs:
        waiting.append(job)
        if len(waiting) == ROUND_CIRCUITS:
            counts += yield waiting
            waiting = []
    if waiting:
        counts += yield waiting
    return counts


def as_check(name: str, subject: str, rounds: Rounds[T]) -> Rounds[T | None]:
    """Runs ordinary rounds as a check. Returns None if one of them would pass `max_shots`."""
    try:
        asked = next(rounds)
        while True:
            counts = yield asked if isinstance(asked, Check) else Check(name, subject, asked)
            if not counts:
                return None
            asked = rounds.send(counts)
    except StopIteration as stop:
        return stop.value
