"""What the runner knows of a protocol, and what that will take on a processor."""

import bisect
import math
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import attrs
import cirq
import numpy as np
from cirq_google.engine.engine_validator import MAX_MESSAGE_SIZE, MAX_TOTAL_REPETITIONS
from cirq_google.ops import AnalogDetuneCouplerOnly, AnalogDetuneQubit

from cirq_hamtest._json import Serializable
from cirq_hamtest.counts._cost import Cost, amount
from cirq_hamtest.execution._run_state import RunState, cost_of
from cirq_hamtest.gates._query import query_tag
from cirq_hamtest.results._result import Result
from cirq_hamtest.samplers._base import Request
from cirq_hamtest.samplers.devices._processor import Processor

R = TypeVar("R", bound=Result)

# Says whether a circuit lasts longer than the sampler allows.
IsTooLong = Callable[[cirq.Circuit], bool]

# The time found is within 15% of the longest allowed, and may be a millionth of the one wanted.
_SHORTENING, _MOST_SHORTENINGS = 1.15, 100
_TIMED_GATES = (cirq.WaitGate, AnalogDetuneQubit, AnalogDetuneCouplerOnly)


def longest_allowed(
    time: float, least: float, circuit_for: Callable[[float], cirq.Circuit], is_too_long: IsTooLong
) -> float | None:
    """About the longest time below this one, and from `least` on, whose circuit is not too long."""
    times = time / _SHORTENING ** np.arange(1, _MOST_SHORTENINGS)
    rising = times[times >= least][::-1].tolist()
    allowed = bisect.bisect(rising, False, key=lambda each: is_too_long(circuit_for(each)))
    return rising[allowed - 1] if allowed else None


@attrs.frozen(kw_only=True)
class Plan(Generic[R]):
    """A protocol that is within its limits, ready to run.

    Attributes:
        description: What a journal must agree on. The circuits are compared as well, job by job.
        revision: Of the protocol's own rounds. Shots that a journal holds from an earlier
            revision are handed to whichever job has their circuit.
        cost: The protocol's own estimate.
        hardest_circuit: As wide and as deep as any to come, for the sampler to refuse early.
        parts: The plans of the protocols that this one runs side by side, if it is made of such.
        simulator: What suits its circuits, if the user gives no sampler: "qsim", "expansion" or
            "lattice".
        alternative: What to add, after a space, if the sampler refuses that circuit.
        shorter_alternative: What to add before that, if the circuit is too long or too deep.
        epsilon_advice: Takes the sampler's check of a circuit. Gives a sentence on epsilon, after a
            space, if another epsilon would pass that check.
        start: Takes the seed.
        shortened: The plan with no circuit that is too long, if the protocol has that choice.
        as_begun: Takes a journal's description, and gives the plan that began that journal.
    """

    description: dict[str, Any]
    revision: int
    cost: Cost
    hardest_circuit: cirq.Circuit
    parts: "tuple[Plan[Any], ...]"
    simulator: str
    alternative: str
    shorter_alternative: str
    epsilon_advice: Callable[[Callable[[cirq.Circuit], object]], str]
    start: Callable[[int], RunState[R]]
    shortened: "Callable[[IsTooLong], Plan[R]]"
    as_begun: "Callable[[dict[str, Any]], Plan[R]]"

    @property
    def hardest_circuits(self) -> list[cirq.Circuit]:
        """That of each part, since their gates and durations differ."""
        return [part.hardest_circuit for part in self.parts or [self]]


@attrs.frozen(kw_only=True)
class Forecast(Serializable):
    """What a run will take on a processor, if it spends what `cost()` expects and no job fails.

    Attributes:
        cost: As `cost()`, once the protocol is within the processor's limit on durations.
        jobs: The fewest that the service's limits allow. A round shares no job with another, so a
            protocol that adapts takes one or a few more for each of its rounds.
        processor_seconds: The gates, waits and measurements of all shots, by the device's
            durations. Devices do not state the pause between shots, which is often longer.
        longest_seconds: The same for one shot of the longest circuit that is planned.
    """

    cost: Cost
    jobs: int
    processor_seconds: float
    longest_seconds: float

    @classmethod
    def of(cls, plan: Plan[R], processor: Processor) -> "Forecast":
        """The first round is compiled, and the rest are scaled from it and the hardest circuit."""
        if plan.parts:
            return cls._of_parts(plan, processor)
        first = plan.start(0).jobs
        spent = sum((cost_of(*job) for job in first), Cost())
        nanos = sum(job.shots * processor.compile(job.circuit).nanos for job in first)
        jobs = processor.count_jobs([Request(job.circuit, job.shots, 0) for job in first])

        hardest = processor.compile(plan.hardest_circuit)
        shots, circuits = plan.cost.shots - spent.shots, plan.cost.circuits - spent.circuits
        if shots > 0:
            jobs += _least_jobs(circuits, shots, hardest.size, processor)
            # A shot's length is taken to be linear in its use of the box.
            by_time = _lasts_with_time(plan.hardest_circuit.all_operations())
            low = _use(spent, by_time) / spent.shots
            high = _use(cost_of(plan.hardest_circuit, 1), by_time)
            mean = (_use(plan.cost, by_time) - _use(spent, by_time)) / shots
            share = max(0.0, (mean - low) / (high - low)) if high > low else 1.0
            nanos += shots * ((1 - share) * nanos / spent.shots + share * hardest.nanos)
        return cls(
            cost=plan.cost,
            jobs=jobs,
            processor_seconds=nanos * 1e-9,
            longest_seconds=hardest.nanos * 1e-9,
        )

    @classmethod
    def _of_parts(cls, plan: Plan[R], processor: Processor) -> "Forecast":
        """Their times add, and their circuits share jobs."""
        parts = [cls.of(part, processor) for part in plan.parts]
        size = max(processor.compile(circuit).size for circuit in plan.hardest_circuits)
        shared = _least_jobs(plan.cost.circuits, plan.cost.shots, size, processor)
        return cls(
            cost=plan.cost,
            jobs=max(shared, *(part.jobs for part in parts)),
            processor_seconds=sum(part.processor_seconds for part in parts),
            longest_seconds=max(part.longest_seconds for part in parts),
        )

    def __str__(self) -> str:
        return (
            f"at least {amount(self.jobs, 'job')}, and about {self.processor_seconds:.3g} s of "
            "processor time, without the pauses between shots; the longest circuit lasts "
            f"{self.longest_seconds * 1e6:.3g} us"
        )


def _least_jobs(circuits: int, shots: int, size: int, processor: Processor) -> int:
    """For circuits of so many bytes each."""
    together = min(processor.link.circuits_per_job, MAX_MESSAGE_SIZE // max(1, size))
    job_shots = min(MAX_TOTAL_REPETITIONS, together * processor.link.max_shots)
    return max(math.ceil(circuits / together), math.ceil(shots / job_shots))


def _use(cost: Cost, by_time: bool) -> float:
    return cost.total_time if by_time else cost.queries


def _lasts_with_time(operations: Iterable[cirq.Operation], in_query: bool = False) -> bool:
    """Whether a query waits or repeats. Others, such as rotations, last alike at any time."""
    for operation in operations:
        block = operation.untagged
        if isinstance(block, cirq.CircuitOperation):
            inside = in_query or query_tag(operation) is not None
            if in_query and block.repetitions != 1:
                return True
            if _lasts_with_time(block.circuit.all_operations(), inside):
                return True
        elif in_query and isinstance(operation.gate, _TIMED_GATES):
            return True
    return False
