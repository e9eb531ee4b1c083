"""Sees jobs through: sends them, fetches or retries them, and delivers each as it ends."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator, Sequence

import attrs
import cirq
import duet

from cirq_hamtest.counts._cost import amount
from cirq_hamtest.samplers._base import Delivery, Request, Ticket, tally
from cirq_hamtest.samplers.devices.sending._failures import FailureKind, explained, has_ended
from cirq_hamtest.samplers.devices.sending._jobs import (
    DeviceJob,
    WorkOrder,
    inherited_jobs,
    new_jobs,
)
from cirq_hamtest.samplers.devices.sending._links import JobStatus, Link, QualifiedResult
from cirq_hamtest.samplers.devices.sending._submitter import Collector, Submitter

# Seconds. Doubling stops here, so that a run resumes within a minute of an outage's end.
_LONGEST_WAIT = 60.0
# Seconds between looks for Ctrl-C during a wait: too short for a person to notice.
_POLL_EVERY = 0.1
_PAID_TWICE = (
    "A job timed out or lost its connection, and was sent again, because {} cannot fetch a job by "
    "its name. The first may have run too, so shots may be paid for twice. None is counted twice."
)


@attrs.frozen
class RetryPolicy:
    """How often in a row a job may fail, and the seconds before its first retry."""

    retries: int
    backoff: float

    def wait(self, failures: int) -> float:
        return min(self.backoff * 2 ** min(failures - 1, 20), _LONGEST_WAIT)


@attrs.frozen
class _Event:
    """Shots that have come back, or a ticket for each request in a job that is about to leave."""

    deliveries: Sequence[Delivery] = ()
    tickets: Sequence[tuple[int, Ticket]] = ()


class PendingJobs:
    """The jobs of one list of requests, from their submission to their results.

    After a lasting failure nothing more is sent, but the jobs under way are still collected.
    """

    def __init__(
        self,
        orders: Sequence[WorkOrder],
        link: Link,
        source: str,
        retry_policy: RetryPolicy,
        seed_of: Callable[[Request], int],
    ) -> None:
        self._orders, self._link, self._source = orders, link, source
        self._retry_policy, self._seed_of = retry_policy, seed_of
        self._on_send = orders[0].request.on_send if orders and link.can_fetch else None
        self._submitter: Submitter[_Event] = Submitter()
        self._failure: Exception | None = None
        self._under_way = 0

    def deliveries(self) -> Iterator[Delivery]:
        # A job that a journal names is left to run. Any other could never be collected.
        events = self._submitter.run(self._send_all, cancels=self._on_send is None)
        try:
            with contextlib.closing(events):
                for event in events:
                    if event.tickets and self._on_send:
                        self._on_send(event.tickets)
                    yield from event.deliveries
        except KeyboardInterrupt as interruption:
            if self._under_way:
                interruption.add_note(self._what_was_left())
            raise
        if self._failure is not None:
            raise self._failure

    async def collect(self) -> list[Delivery]:
        """All the deliveries at once, for a caller that is asynchronous itself."""
        self._submitter = collector = Collector[_Event]()
        await collector.complete(self._send_all)
        if self._failure is not None:
            raise self._failure
        return [delivery for event in collector.items for delivery in event.deliveries]

    def _what_was_left(self) -> str:
        jobs = f"Under way: {amount(self._under_way, 'job')}."
        if self._on_send:
            return f"{jobs} Engine goes on with them; run again with the journal to fetch them."
        return f"{jobs} They cannot be fetched later, so their shots may be paid for twice."

    @property
    def _is_stopping(self) -> bool:
        is_left = self._submitter.interruption is not None or self._submitter.is_abandoned
        return is_left or self._failure is not None

    async def _send_all(self) -> None:
        inherited = inherited_jobs(self._orders) if self._link.can_fetch else []
        awaited = {order.index for job in inherited for order in job.orders.values()}
        others = (order for order in self._orders if order.index not in awaited)
        limiter = duet.Limiter(self._link.concurrent_jobs)
        async with duet.new_scope() as scope:
            for job in [*inherited, *self._new_jobs(others)]:
                slot = await limiter.acquire()
                scope.spawn(self._occupy, job, slot.release)
                # This returns once every other task waits. So a sampler that blocks ends one job,
                # and that is delivered, before it begins the next.
                await duet.sleep(0)

    def _new_jobs(self, orders: Iterable[WorkOrder]) -> list[DeviceJob]:
        return new_jobs((order for order in orders if order.missing), self._link.circuits_per_job)

    async def _occupy(self, job: DeviceJob, release: Callable[[], None]) -> None:
        """No job's exception may reach the others, which would lose their shots."""
        self._under_way += 1
        try:
            await self._fill(job)
        except BaseException as error:
            if self._submitter.is_abandoned:
                return
            if isinstance(error, Exception):
                self._failure = self._failure or error
            else:
                self._submitter.interrupt(error)
        finally:
            release()
        self._under_way -= 1

    async def _fill(self, first: DeviceJob) -> None:
        """Runs the job, and then new ones for whatever it left missing."""
        waiting = [first]
        while waiting:
            job = waiting.pop(0)
            if self._is_stopping and not job.is_inherited:
                return
            results = await self._results(job)
            if results is not None:
                await self._deliver(job, results)
            waiting += self._new_jobs(job.orders.values())

    async def _results(self, job: DeviceJob) -> Sequence[cirq.Result] | None:
        """None if the job will give nothing. One that Engine may have is never replaced."""
        while True:
            try:
                return await self._attempt(job)
            except Exception as error:
                if self._submitter.is_abandoned:
                    raise
                is_over = has_ended(error) or not self._link.can_fetch
                if self._link.kind_of(error) is FailureKind.LASTING:
                    raise self._lasting(job, error)  # noqa: B904
                may_have_run = is_over and self._link.kind_of(error) is FailureKind.UNKNOWN
                if may_have_run:
                    for order in job.orders.values():
                        order.warnings = (_PAID_TWICE.format(self._source),)
                await self._back_off(job, list(job.orders.values()), error, is_over)
            if is_over or self._submitter.interruption or self._submitter.is_abandoned:
                return None

    async def _attempt(self, job: DeviceJob) -> Sequence[cirq.Result] | None:
        if not job.name:
            self._name(job)
        elif job.is_inherited and not job.was_looked_up:
            status = await self._link.status(job.name)
            if status is JobStatus.FAILED:
                # An earlier run's failure is no reason to stop this one.
                return None
            job.was_looked_up = True
            if status is JobStatus.ALIVE:
                return await self._attempt(job)
        else:
            results = await self._link.fetch(job.name)
            if results is not None:
                return results
        # Under its old name, a job cannot run twice even if the first request arrives after all.
        return await self._send(job) if self._may_send(job) else None

    def _may_send(self, job: DeviceJob) -> bool:
        if self._is_stopping:
            return False
        if not job.is_inherited:
            return True
        is_whole = len(job.orders) == job.circuits
        return is_whole and job.source == self._source and self._link.can_send_as(job.name)

    def _name(self, job: DeviceJob) -> None:
        """The name is in the journal before the job leaves, so that no kill can part them."""
        job.name = self._link.new_name()
        if self._on_send:
            tickets = [
                (order.index, Ticket(job.name, position, job.circuits, job.shots, self._source))
                for position, order in job.orders.items()
            ]
            self._submitter.hand_over(_Event(tickets=tickets))

    async def _send(self, job: DeviceJob) -> Sequence[cirq.Result]:
        circuits = [job.orders[position].compiled.circuit for position in range(job.circuits)]
        seed = self._seed_of(job.orders[0].request) + job.orders[0].missing
        try:
            return await self._link.send(job.name, circuits, job.shots, seed)
        except Exception as error:
            if (
                has_ended(error)
                or self._link.kind_of(error) is not FailureKind.LASTING
                or self._submitter.is_abandoned
            ):
                raise
            # One refusal breaks the stream of all jobs, though the others go on.
            results = await self._link.fetch(job.name)
            if results is None:
                raise
            return results

    async def _deliver(self, job: DeviceJob, results: Sequence[cirq.Result]) -> None:
        """A short result is kept. An empty or overlong one counts as a failure."""
        if len(results) != job.circuits:
            fault = f"{len(results)} results came back for {job.circuits} circuits"
            await self._back_off(job, list(job.orders.values()), ConnectionError(fault))
            return
        deliveries, failed, unreadable = [], [], None
        for position, order in job.orders.items():
            result = results[position]
            if not 0 < result.repetitions <= job.shots:
                fault = f"a job for {job.shots:,} shots returned {result.repetitions:,}"
                failed.append(order)
                continue
            try:
                counts = tally(order.request.circuit, result)
            except ValueError as error:
                unreadable = error
                continue
            warnings = (*order.compiled.warnings, *order.warnings)
            if isinstance(result, QualifiedResult):
                warnings += result.warnings
            deliveries.append(Delivery(order.index, counts, job.source or self._source, warnings))
            order.missing, order.failures, order.warnings = order.missing - counts.shots, 0, ()
        self._submitter.hand_over(_Event(deliveries=deliveries))
        if unreadable is not None:
            raise self._lasting(job, unreadable)
        if failed:
            await self._back_off(job, failed, ConnectionError(fault))

    def _lasting(self, job: DeviceJob, error: Exception) -> Exception:
        advice = "With a journal, the other jobs' shots are kept."
        if len(job.orders) > 1 and "INVALID" in str(error):
            advice += " One circuit can fail a whole job: circuits_per_job=1 singles it out."
        return explained(error, str(job), advice)

    async def _back_off(
        self, job: DeviceJob, failed: Sequence[WorkOrder], error: Exception, is_over: bool = True
    ) -> None:
        """Waits before the next try, or raises a RuntimeError if there is none."""
        for order in failed:
            order.failures += 1
        failures = max(order.failures for order in failed)
        if failures > self._retry_policy.retries:
            remedy = "With a journal, running again takes only the missing shots."
            if not is_over:
                remedy = "It may still run. With a journal, running again fetches it."
            elif any(order.warnings for order in failed):
                remedy += " The job may have run, so those may be paid for twice."
            raise RuntimeError(
                f"{job} failed {amount(failures, 'time')} in a row, so the retries ran out. The "
                f"last error was: {str(error).rstrip('.') or repr(error)}. {remedy}"
            ) from error
        end = time.monotonic() + self._retry_policy.wait(failures)
        while time.monotonic() < end and not self._is_cut_short(is_over):
            await duet.sleep(min(_POLL_EVERY, end - time.monotonic()))

    def _is_cut_short(self, is_over: bool) -> bool:
        """After another job's lasting failure, one that may still run is worth waiting for."""
        return self._is_stopping if is_over else self._submitter.interruption is not None
