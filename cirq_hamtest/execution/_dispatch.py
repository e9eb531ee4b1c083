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
from cirq_hamtest.execution._task import Task
from cirq_hamtest.samplers._base import Delivery, HistogramSource, Request

# A task carries a copy of the sampler, so requests share one; but its shots are lost with a worker.
_MAX_TASK_REQUESTS = 32
# Enough to keep a few dozen workers busy, without pickling a whole round at once.
_PENDING_TASKS = 64
# Other executors, such as Dask's, also cancel a task that is running, and discard its shots.
_CANCEL_ONLY_WAITING_TASKS = futures.ThreadPoolExecutor, futures.ProcessPoolExecutor

_Outcome = tuple[list[Delivery], BaseException | None]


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
    """Yields all that is delivered. After a failure or a Ctrl-C, it still yields what is under way.

    A second Ctrl-C ends that wait.
    """
    if executor is None:
        yield from source.deliver(requests)
        return
    size = max(1, min(_MAX_TASK_REQUESTS, len(requests) // _PENDING_TASKS))
    if hardware_of(source) is not None:
        # A task's shots come back only when it ends, and these are paid for.
        size = 1
    starts = iter(range(0, len(requests), size))
    running: dict[futures.Future[_Outcome], int] = {}
    failure: BaseException | None = None
    try:
        while True:
            done: set[futures.Future[_Outcome]] = set()
            try:
                room = 0 if failure else _PENDING_TASKS - len(running)
                for start in itertools.islice(starts, room):
                    task = Task(source, requests[start : start + size])
                    running[executor.submit(_run, task)] = start
                if not running:
                    break
                done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
            except (Exception, KeyboardInterrupt) as error:
                if failure:
                    raise
                failure = error
            for future in done:
                start = running.pop(future)
                deliveries, problem = _outcome(future)
                yield from (attrs.evolve(d, index=start + d.index) for d in deliveries)
                failure = failure or problem
            if failure and isinstance(executor, _CANCEL_ONLY_WAITING_TASKS):
                running = {future: at for future, at in running.items() if not future.cancel()}
    finally:
        for future in running:
            future.cancel()
    if failure:
        raise failure


def _outcome(future: futures.Future[_Outcome]) -> _Outcome:
    try:
        return future.result()
    except Exception as lost:
        return [], lost


def _run(task: Task) -> _Outcome:
    """Returns an error instead of raising it, so that the shots before it are not lost."""
    deliveries = []
    try:
        for delivery in task.begin():
            deliveries.append(delivery)
    except BaseException as error:
        return deliveries, _sendable(error) if task.is_copy else error
    return deliveries, None


def _sendable(error: BaseException) -> BaseException:
    """An error that cannot be unpickled would take the shots with it, and break a process pool."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
