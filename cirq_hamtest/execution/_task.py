"""Requests for a worker. A worker's copy of a sampler must not repeat the shots of other copies."""

import gc
import os
import random
import types
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from cirq_hamtest.samplers._base import Delivery, HistogramSource, Request

_Generator = np.random.BitGenerator | random.Random
# A copy shares these with the rest of its process, so what they hold is not the sampler's own.
_SHARED = type, types.ModuleType


@attrs.frozen(eq=False)
class Task:
    """Some requests, with the source that is to deliver them.

    Attributes:
        is_copy: Whether it was pickled or deep-copied on its way to the worker.
        process: The id of the process that made it.
        name: Sets it apart for Dask, which would answer an equal task with the earlier one's shots.
    """

    source: HistogramSource
    requests: Sequence[Request]
    is_copy: bool = False
    process: int = attrs.Factory(os.getpid)
    name: str = attrs.Factory(lambda: uuid.uuid4().hex)

    def __reduce__(self) -> tuple[Any, ...]:
        return Task, (self.source, self.requests, True, self.process, self.name)

    def __dask_tokenize__(self) -> str:
        return self.name

    def begin(self) -> Iterator[Delivery]:
        """Gives a copy's generators new streams, however deeply its sampler wraps them."""
        seed = self.requests[0].seed
        if self.is_copy:
            for number, generator in enumerate(_generators(self.source)):
                _reseed(generator, seed, number)
        if self.process != os.getpid():
            # Forked workers inherit NumPy's global generator, which Cirq uses if given no seed.
            np.random.seed(np.random.SeedSequence().generate_state(4))
        return self.source.deliver(self.requests)


def _generators(root: object) -> Iterator[_Generator]:
    """All that an object holds, in attributes, containers and closures."""
    waiting, seen = [root], {id(root)}
    while waiting:
        holder = waiting.pop()
        if isinstance(holder, np.random.BitGenerator | random.Random):
            yield holder
            continue
        for held in _held_by(holder):
            if id(held) not in seen and not isinstance(held, _SHARED):
                seen.add(id(held))
                waiting.append(held)


def _held_by(holder: object) -> list[Any]:
    if isinstance(holder, np.random.Generator):
        return [holder.bit_generator]
    if isinstance(holder, np.random.RandomState):
        return [holder._bit_generator]
    if isinstance(holder, types.FunctionType):
        # Not its globals, which belong to its module.
        return [holder.__closure__, holder.__defaults__]
    return gc.get_referents(holder)


def _reseed(generator: _Generator, seed: int, number: int) -> None:
    """The new stream depends on the task's seed and on the user's, so a run can be repeated."""
    if isinstance(generator, random.Random):
        generator.seed(f"{seed} {number} {generator.getrandbits(64)}")
    else:
        entropy = [seed, number, int(generator.random_raw())]
        generator.state = type(generator)(entropy).state
