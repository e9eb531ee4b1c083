"""Hands requests to a sampler, here or through an executor."""

import concurrent.futures as futures
import importlib
import itertools
import pickle
from collections.abc import Generator, Sequence
from typing import Any

import attrs
import cirq_google

from cirq_hamtest.execution._sources import hardware_of
from cirq_hamtest.samplers._base import Delivery, HistogramSource, Request

# A task carries a copy of the sampler, so requests share one; but its shots are lost with a worker.
_MAX_TASK_REQUESTS = 32
# Enough to keep a few dozen workers busy, without pickling a whole round at once.
_PENDING_TASKS = 64


def executor_for(source: HistogramSource, executor: Any) -> futures.Executor | None:
    """The executor to use, from one or from a Dask client.

    Raises:
        ValueError: Its workers are other processes, and cannot be given the source.
    """
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    is_dask = type(executor).__module__.startswith("distributed.")
    is_elsewhere = is_dask or isinstance(executor, futures.ProcessPoolExecutor)
    hardware = hardware_of(source)
    sampler = hardware.sampler if hardware else None
    if is_elsewhere:
        name = source.source_names[0]
        if isinstance(getattr(sampler, "processor", None), cirq_google.engine.EngineProcessor):
            raise ValueError(
                f"An Engine client cannot be pickled, so {name} cannot be run from a process pool "
                "or Dask. Nothing was sent. Leave out the executor: jobs run side by side anyway."
            )
        _check_copyable(source, is_dask)
    elif isinstance(sampler, cirq_google.ProcessorSampler):
        # Its jobs run side by side anyway, and threads would only split their batches.
        return None
    return executor


def _check_copyable(source: HistogramSource, is_dask: bool) -> None:
    dumps = pickle.dumps
    if is_dask:
        # Dask brings this, and falls back on it.
        dumps = importlib.import_module("cloudpickle").dumps
    try:
        dumps(source)
    except Exception as error:
        raise ValueError(
            f"{source.source_names[0]} cannot be pickled ({error}), so a process pool or Dask "
            "cannot copy it to its workers. Nothing was sent. Leave out the executor, or use a "
            "ThreadPoolExecutor."
        ) from error


def dispatch(
    source: HistogramSource, requests: Sequence[Request], executor: futures.Executor | None
) -> Generator[Delivery, None, None]:
    """Yields all that is delivered. After a failure, it still yields what was under way."""
    if executor is None:
        yield from source.deliver(requests)
        return
    size = max(1, min(_MAX_TASK_REQUESTS, len(requests) // _PENDING_TASKS))
    if hardware_of(source) is not None:
        # A task's shots come back only when it ends, and these are paid for.
        size = 1
    starts = iter(range(0, len(requests), size))
    running: dict[futures.Future[tuple[list[Delivery], BaseException | None]], int] = {}
    failure: BaseException | None = None
    try:
        while True:
            for start in itertools.islice(starts, 0 if failure else _PENDING_TASKS - len(running)):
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
) -> tuple[list[Delivery], BaseException | None]:
    """Returns an error instead of raising it, so that the shots before it are not lost."""
    deliveries = []
    try:
        for delivery in source.deliver(requests):
            deliveries.append(delivery)
    except BaseException as error:
        return deliveries, error
    return deliveries, None
