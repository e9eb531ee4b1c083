"""Hands requests to a sampler, here or through an executor."""

import concurrent.futures as futures
import itertools
from collections.abc import Iterator, Sequence

import attrs

from cirq_hamtest.samplers._base import Delivery, HistogramSource, Request

_MAX_TASK_REQUESTS = 32
_TASKS_IN_FLIGHT = 64


def dispatch(
    source: HistogramSource, requests: Sequence[Request], executor: futures.Executor | None
) -> Iterator[Delivery]:
    """Yields all that is delivered. After a failure, it still yields what was under way."""
    if executor is None:
        yield from source.deliver(requests)
        return
    size = max(1, min(_MAX_TASK_REQUESTS, len(requests) // _TASKS_IN_FLIGHT))
    starts = iter(range(0, len(requests), size))
    running: dict[futures.Future[tuple[list[Delivery], Exception | None]], int] = {}
    failure: Exception | None = None
    try:
        while True:
            for start in itertools.islice(
                starts, 0 if failure else _TASKS_IN_FLIGHT - len(running)
            ):
                running[executor.submit(_task, source, requests[start : start + size])] = start
            if not running:
                break
            for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                start = running.pop(future)
                try:
                    deliveries, error = future.result()
                except Exception as lost:
                    deliveries, error = [], lost
                yield from (attrs.evolve(d, index=start + d.index) for d in deliveries)
                failure = failure or error
            if failure:
                running = {future: at for future, at in running.items() if not future.cancel()}
    finally:
        for future in running:
            future.cancel()
    if failure:
        raise failure


def _task(
    source: HistogramSource, requests: Sequence[Request]
) -> tuple[list[Delivery], Exception | None]:
    """Returns an error instead of raising it, so that the shots before it are not lost."""
    deliveries = []
    try:
        for delivery in source.deliver(requests):
            deliveries.append(delivery)
    except Exception as error:
        return deliveries, error
    return deliveries, None
