"""A device with its sampler: all that `DeviceSampler` and the runner know of a processor."""

import math
from collections.abc import Callable, Iterator, Sequence

import attrs
import cirq

from cirq_hamtest.samplers._base import Delivery, Request, reseeded, tally
from cirq_hamtest.samplers.devices._compiler import TooDeepError
from cirq_hamtest.samplers.devices._target import Compiled, Target
from cirq_hamtest.samplers.devices._virtual import VirtualEngine
from cirq_hamtest.samplers.devices.sending._jobs import WorkOrder, new_jobs
from cirq_hamtest.samplers.devices.sending._links import Link
from cirq_hamtest.samplers.devices.sending._pending_jobs import PendingJobs, RetryPolicy


class TooLongError(ValueError):
    """The circuit lasts longer than the processor allows."""


@attrs.frozen(kw_only=True)
class Processor:
    """Compiles for one processor, and runs on it.

    Attributes:
        name: Which chip it is; empty if that is not known, or if it is a virtual one of ours.
        description: The name, with the configuration.
        max_nanos: The longest that a circuit may last.
        is_limit_soft: Whether a longer circuit runs with a warning, instead of being refused.
    """

    sampler: cirq.Sampler
    link: Link
    target: Target
    name: str
    description: str
    retry_policy: RetryPolicy
    max_nanos: float = math.inf
    is_limit_soft: bool = False

    @property
    def is_virtual(self) -> bool:
        return isinstance(self.sampler, VirtualEngine)

    def compile(self, circuit: cirq.AbstractCircuit) -> Compiled:
        """Raises a ValueError if the circuit does not fit the device, or a limit."""
        compiled = self.target.compile(circuit)
        if compiled.nanos <= self.max_nanos:
            return compiled
        if self.is_limit_soft:
            return attrs.evolve(compiled, warnings=(*compiled.warnings, self.duration_warning))
        raise TooLongError(
            f"The circuit lasts {compiled.nanos / 1_000:.6g} us by the device's gate durations, "
            f"past the limit of {self.max_nanos / 1_000:.6g} us. It was not sent. Raise the "
            "sampler's max_duration, if the processor allows more. Or shorten the circuit: a "
            "protocol's are shorter for a larger epsilon, or a larger bound on the box."
        )

    @property
    def duration_warning(self) -> str:
        """It names no circuit's own length, so that a run raises it once."""
        return (
            f"A circuit lasts over {self.max_nanos / 1_000:.6g} us by the device's gate durations. "
            "It can be simulated, but a real processor would refuse it. Set the sampler's "
            "max_duration to have such circuits refused, or to inf to allow them with no warning."
        )

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        compiled = self.compile(circuit)
        if isinstance(self.sampler, VirtualEngine):
            self.sampler.check(compiled.circuit)

    def is_too_long(self, circuit: cirq.AbstractCircuit) -> bool:
        """Whether it is past the limit on duration, even a soft one, or that on moments."""
        try:
            return self.target.compile(circuit).nanos > self.max_nanos
        except TooDeepError:
            return True

    def is_too_deep(self, circuit: cirq.AbstractCircuit) -> bool:
        """Engine's limit on moments holds on a virtual processor too."""
        try:
            self.target.compile(circuit)
        except TooDeepError:
            return True
        return False

    def orders(self, requests: Sequence[Request]) -> list[WorkOrder]:
        return [
            WorkOrder(index, request, self.compile(request.circuit), request.shots)
            for index, request in enumerate(requests)
        ]

    def count_jobs(self, requests: Sequence[Request]) -> int:
        """If none fails, and no request is past Engine's limit of shots."""
        return len(new_jobs(self.orders(requests), self.link.circuits_per_job))

    def deliver(
        self, requests: Sequence[Request], seed_of: Callable[[Request], int]
    ) -> Iterator[Delivery]:
        orders = self.orders(requests)
        if not self.is_virtual:
            pending = PendingJobs(orders, self.link, self.description, self.retry_policy, seed_of)
            yield from pending.deliveries()
            return
        for order in orders:
            while order.missing:
                sampler = reseeded(self.sampler, seed_of(order.request) + order.missing)
                result = sampler.run(order.compiled.circuit, repetitions=order.shots)
                order.missing -= order.shots
                counts = tally(order.request.circuit, result)
                yield Delivery(order.index, counts, self.description, order.compiled.warnings)
