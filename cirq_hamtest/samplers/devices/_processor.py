"""A device with its sampler: all that `DeviceSampler` and the runner know of a processor."""

import math
from collections.abc import Callable, Iterator, Sequence

import attrs
import cirq

from cirq_hamtest import _checks
from cirq_hamtest.samplers._base import Delivery, Request, reseeded, tally
from cirq_hamtest.samplers.devices._rules import TooDeepError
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
        _checks.only_qubits(circuit)
        compiled = self.target.compile(circuit)
        if compiled.untimed and self.max_nanos < math.inf:
            warnings = map(self._untimed_warning, compiled.untimed)
            compiled = attrs.evolve(compiled, warnings=(*compiled.warnings, *warnings))
        if compiled.nanos <= self.max_nanos:
            return compiled
        if self.is_limit_soft:
            return attrs.evolve(compiled, warnings=(*compiled.warnings, self.duration_warning))
        raise TooLongError(
            f"The circuit lasts {compiled.nanos / 1_000:.6g} us by the device's gate durations, "
            f"past the limit of {self.max_nanos / 1_000:.6g} us. It was not sent. Raise the "
            "sampler's max_duration, if the processor allows more. Or shorten the circuit."
        )

    @property
    def duration_warning(self) -> str:
        """It names no circuit's own length, so that a run raises it once."""
        return (
            f"A circuit lasts over {self.max_nanos / 1_000:.6g} us by the device's gate durations. "
            "It can be simulated, but a real processor would refuse it. Set the sampler's "
            "max_duration to have such circuits refused, or to inf to allow them with no warning."
        )

    def _untimed_warning(self, gate: str) -> str:
        return (
            f"The duration of {gate} is unknown, as neither the gate nor the device states it. It "
            f"counts as 0 ns against max_duration, so a circuit may pass the limit of "
            f"{self.max_nanos / 1_000:.6g} us unnoticed. List it in the device's gate_durations, "
            "or check the length yourself and set max_duration=None."
        )

    def warn_of_forecast(self, hardest: cirq.AbstractCircuit) -> None:
        """What a forecast from that circuit should be read with."""
        compiled = self.target.compile(hardest)
        if compiled.nanos > self.max_nanos:
            _checks.warn(self.duration_warning)
        if compiled.untimed:
            _checks.warn(
                f"The duration of {_checks.listing(compiled.untimed)} is unknown, and counts as 0 "
                "ns in the forecast's times and against max_duration. The circuits last longer."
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
        most = self.link.max_shots
        return [
            WorkOrder(index, request, self.compile(request.circuit), request.shots, max_shots=most)
            for index, request in enumerate(requests)
        ]

    def count_jobs(self, requests: Sequence[Request]) -> int:
        """If none fails."""
        orders, jobs = self.orders(requests), 0
        while orders:
            jobs += len(new_jobs(orders, self.link.circuits_per_job))
            for order in orders:
                order.missing -= order.shots
            orders = [order for order in orders if order.missing]
        return jobs

    async def collect(
        self, requests: Sequence[Request], seed_of: Callable[[Request], int]
    ) -> list[Delivery]:
        """As `deliver`, but other tasks run while the jobs are under way."""
        if self.is_virtual:
            return list(self.deliver(requests, seed_of))
        return await self._pending(self.orders(requests), seed_of).collect()

    def _pending(self, orders: list[WorkOrder], seed_of: Callable[[Request], int]) -> PendingJobs:
        return PendingJobs(orders, self.link, self.description, self.retry_policy, seed_of)

    def deliver(
        self, requests: Sequence[Request], seed_of: Callable[[Request], int]
    ) -> Iterator[Delivery]:
        orders = self.orders(requests)
        if not self.is_virtual:
            yield from self._pending(orders, seed_of).deliveries()
            return
        for order in orders:
            while order.missing:
                sampler = reseeded(self.sampler, seed_of(order.request) + order.missing)
                result = sampler.run(order.compiled.circuit, repetitions=order.shots)
                order.missing -= order.shots
                counts = tally(order.request.circuit, result)
                yield Delivery(order.index, counts, self.description, order.compiled.warnings)
