"""Groups circuits into jobs, within Engine's limits."""

from collections.abc import Iterable

import attrs
from cirq_google.engine.engine_validator import MAX_MESSAGE_SIZE, MAX_TOTAL_REPETITIONS

from cirq_hamtest import _checks
from cirq_hamtest.samplers._base import Request
from cirq_hamtest.samplers.devices._target import Compiled


@attrs.define
class WorkOrder:
    """A request, and how it stands.

    Attributes:
        missing: The shots that have yet to come back.
        failures: How often in a row its job has failed.
        warnings: For its next delivery.
        max_shots: The most that one job may ask for.
    """

    index: int
    request: Request
    compiled: Compiled
    missing: int
    failures: int = 0
    warnings: tuple[str, ...] = ()
    max_shots: int = MAX_TOTAL_REPETITIONS

    @property
    def shots(self) -> int:
        """What its next job asks for."""
        return min(self.missing, self.max_shots)


@attrs.define
class DeviceJob:
    """Circuits that are sent together, for the same shots.

    Attributes:
        orders: By their positions. An earlier run may have kept the shots of the other positions.
        circuits: The positions.
        source: What runs it, if that is not the sampler as it is now.
        name: Engine's, from the moment that the job may exist there.
        is_inherited: Whether an earlier run sent it.
        was_looked_up: Whether this run has asked how such a job stands.
    """

    orders: dict[int, WorkOrder]
    circuits: int
    shots: int
    source: str = ""
    name: str = ""
    is_inherited: bool = False
    was_looked_up: bool = False

    def __str__(self) -> str:
        labels = [order.request.label or str(order.index) for order in self.orders.values()]
        job = f"The job {self.name}" if self.name else "The job"
        if len(labels) > 1:
            return f"{job} of the {len(labels)} circuits {_checks.listing(labels)}"
        (circuit,) = (order.compiled.circuit for order in self.orders.values())
        shape = f"{len(circuit):,} moments on {_checks.listing(sorted(circuit.all_qubits()))}"
        return f"{job} of circuit {labels[0]} ({shape})"


def new_jobs(orders: Iterable[WorkOrder], circuits_per_job: int) -> list[DeviceJob]:
    """Circuits with equal shots share jobs in the order given, so neighbours stay together."""
    groups: list[list[WorkOrder]] = []
    filling: dict[int, list[WorkOrder]] = {}
    sizes: dict[int, int] = {}
    for order in orders:
        shots = order.shots
        most = min(circuits_per_job, MAX_TOTAL_REPETITIONS // shots)
        size = sizes.get(shots, 0) + order.compiled.size
        if shots not in filling or len(filling[shots]) == most or size > MAX_MESSAGE_SIZE:
            filling[shots], size = [], order.compiled.size
            groups.append(filling[shots])
        filling[shots].append(order)
        sizes[shots] = size
    return [DeviceJob(dict(enumerate(group)), len(group), group[0].shots) for group in groups]


def inherited_jobs(orders: Iterable[WorkOrder]) -> list[DeviceJob]:
    """The jobs that the orders' tickets name."""
    jobs: dict[str, DeviceJob] = {}
    for order in orders:
        ticket = order.request.ticket
        if ticket is None:
            continue
        if ticket.job not in jobs:
            jobs[ticket.job] = DeviceJob(
                {}, ticket.circuits, ticket.shots, ticket.source, ticket.job, is_inherited=True
            )
        jobs[ticket.job].orders[ticket.position] = order
    return list(jobs.values())
