"""Runs the work of submitting jobs beside a generator, which hands on each result at once.

The work has a thread of its own, so that Ctrl-C never lands in it: there it would drop results
that have come back, and Engine's client would cancel every job.
"""

import contextlib
import contextvars
import queue
import signal
import threading
import time
from collections.abc import Awaitable, Callable, Generator, Iterator
from typing import Any, Generic, TypeVar

import duet

T = TypeVar("T")

# After an interrupt, what ends within this many seconds is still handed on.
GRACE = 2.0
# A signal that reaches another thread does not wake this one.
_WAKE_EVERY = 0.05


class AbandonedError(Exception):
    """Nobody listens to the work any more."""


class Submitter(Generic[T]):
    """Runs one piece of asynchronous work, for one listener.

    Attributes:
        interruption: Ctrl-C, or another exception that is no error. Nothing new should begin.
        is_abandoned: Whether the listener has left.
    """

    def __init__(self) -> None:
        self.interruption: BaseException | None = None
        self.is_abandoned = False
        self._deadline = float("inf")
        self._items: queue.SimpleQueue[T | None] = queue.SimpleQueue()
        self._taken = threading.Semaphore(0)
        self._ended: duet.AwaitableFuture[None] = duet.AwaitableFuture()
        self._error: BaseException | None = None

    def hand_over(self, item: T) -> None:
        """Returns once the listener has dealt with the item. Until then, all the work waits."""
        if not self.is_abandoned:
            self._items.put(item)
            self._taken.acquire()
        if self.is_abandoned:
            raise AbandonedError

    def interrupt(self, interruption: BaseException) -> None:
        if self.interruption is None:
            self.interruption, self._deadline = interruption, time.monotonic() + GRACE

    def run(self, work: Callable[[], Awaitable[None]], cancels: bool) -> Generator[T, None, None]:
        """Yields what `work` hands over. If it is left early, `cancels` ends what it awaits."""
        arguments = self._work_in_thread, work
        thread = threading.Thread(
            target=contextvars.copy_context().run, args=arguments, daemon=True
        )
        try:
            with self._deferring_ctrl_c():
                thread.start()
                yield from self._listen()
        finally:
            self.is_abandoned = True
            self._taken.release()
            if cancels and self._ended.try_set_exception(AbandonedError()) and thread.is_alive():
                thread.join(GRACE)
        error = self.interruption or self._error
        if error is not None:
            raise error

    def _listen(self) -> Iterator[T]:
        while time.monotonic() < self._deadline or not self._items.empty():
            try:
                item = self._items.get(timeout=_WAKE_EVERY)
            except queue.Empty:
                continue
            if item is None:
                return
            yield item
            self._taken.release()

    async def _to_the_end(self, work: Callable[[], Awaitable[None]]) -> None:
        await work()
        self._ended.try_set_result(None)

    def _work_in_thread(self, work: Callable[[], Awaitable[None]]) -> None:
        async def unless_cancelled() -> None:
            async with duet.new_scope() as scope:
                scope.spawn(self._to_the_end, work)
                await self._ended

        try:
            duet.run(unless_cancelled)
        except BaseException as error:
            self._error = error
        self._items.put(None)

    @contextlib.contextmanager
    def _deferring_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C becomes an interruption. A second is raised at once."""
        is_ours = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )

        def defer(*_: Any) -> None:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            self.interrupt(KeyboardInterrupt())

        if is_ours:
            signal.signal(signal.SIGINT, defer)
        try:
            yield
        finally:
            if is_ours and threading.current_thread() is threading.main_thread():
                signal.signal(signal.SIGINT, signal.default_int_handler)


class Collector(Submitter[T]):
    """Keeps what is handed over, for work that runs in its caller's own scheduler."""

    def __init__(self) -> None:
        super().__init__()
        self.items: list[T] = []

    def hand_over(self, item: T) -> None:
        self.items.append(item)

    async def complete(self, work: Callable[[], Awaitable[None]]) -> None:
        """If the caller is cancelled, the work is abandoned before it is told so."""

        def abandon_if_cancelled(_: object) -> None:
            self.is_abandoned = self._ended.cancelled()

        self._ended.add_done_callback(abandon_if_cancelled)
        async with duet.new_scope() as scope:
            scope.spawn(self._to_the_end, work)
            await self._ended
        if self.interruption is not None:
            raise self.interruption
