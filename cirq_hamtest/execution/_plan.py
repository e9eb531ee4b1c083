"""What the runner knows of a protocol."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import attrs
import cirq

from cirq_hamtest.execution._course import Course
from cirq_hamtest.results._result import Result

R = TypeVar("R", bound=Result)

# Says whether a circuit lasts longer than the sampler allows.
IsTooLong = Callable[[cirq.Circuit], bool]


@attrs.frozen(kw_only=True)
class Plan(Generic[R]):
    """A protocol that is within its limits, ready to run.

    Attributes:
        description: What a journal must agree on. The circuits are compared as well, job by job.
        revision: Of the protocol's own rounds. Shots that a journal holds from an earlier
            revision are handed to whichever job has their circuit.
        shots: About how many it takes.
        hardest_circuit: As wide and as deep as any to come, for the sampler to refuse early.
        simulator: What suits its circuits, if the user gives no sampler: "qsim" or "expansion".
        start: Takes the seed.
        shortened: The plan with no circuit that is too long, if the protocol has that choice.
    """

    description: dict[str, Any]
    revision: int
    shots: int
    hardest_circuit: cirq.Circuit
    simulator: str
    start: Callable[[int], Course[R]]
    shortened: "Callable[[IsTooLong], Plan[R]]"
