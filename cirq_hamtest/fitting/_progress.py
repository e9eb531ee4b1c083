"""Shows that a long fit is at work, and at which stage."""

import contextlib
import contextvars
import sys
from collections.abc import Iterator

import tqdm

# A shorter fit is over before a user wonders.
_DELAY_SECONDS = 2

_BAR: contextvars.ContextVar[tqdm.tqdm | None] = contextvars.ContextVar("bar", default=None)


@contextlib.contextmanager
def shown(progress: bool | None) -> Iterator[None]:
    """By default, after a delay, in a terminal or a notebook."""
    is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    with tqdm.tqdm(
        desc="Fitting",
        bar_format="{desc}: {n:,} evaluations of the model [{elapsed}]",
        disable=not (is_watched if progress is None else progress),
        delay=0 if progress else _DELAY_SECONDS,
        leave=bool(progress),
        miniters=1,
    ) as bar:
        token = _BAR.set(bar)
        try:
            yield
        finally:
            _BAR.reset(token)


def stage(name: str) -> None:
    bar = _BAR.get()
    if bar is not None:
        bar.set_description_str(name, refresh=False)


def advance() -> None:
    bar = _BAR.get()
    if bar is not None:
        bar.update()
