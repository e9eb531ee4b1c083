"""Finds the gates at a circuit's ends that only prepare a Pauli eigenstate, or choose an axis.

Those become the row's state and axes, as in a table for `fit_counts`. Rows of a tomography then
share their evolution, and a model need follow only what the measurements depend on.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from cirq_hamtest.learners.fit_parameters._operations import Fixed, Item, MomentEnd
from cirq_hamtest.models.propagators._space import eigenvectors
from cirq_hamtest.paulis._sites import X, Y, Z

# Two states are the same if their overlap is within this of 1.
_ROUNDING = 1e-12


class Split(NamedTuple):
    """A row's items between its ends. The rest are as in `Settings`."""

    inputs: tuple[int, ...]
    minus: tuple[int, ...]
    middle: tuple[Item, ...]
    axes: tuple[int, ...]


class ProductEnds:
    """Splits rows on sites with these dimensions, and works out each distinct end once."""

    def __init__(self, dimensions: tuple[int, ...]) -> None:
        self._dimensions = dimensions
        self._prepared = functools.cache(self._newly_prepared)
        self._measured = functools.cache(self._newly_measured)

    def split(self, items: tuple[Item, ...]) -> Split:
        inner = [i for i, item in enumerate(items) if not isinstance(item, Fixed | MomentEnd)]
        start, end = (inner[0], inner[-1] + 1) if inner else (len(items),) * 2
        # The last gate with a symbol still has its moment's time.
        end += end < len(items) and isinstance(items[end], MomentEnd)
        inputs, minus, before = self._prepared(_gates(items[:start]))
        axes, after = self._measured(_gates(items[end:]))
        return Split(inputs, minus, (*before, *items[start:end], *after), axes)

    def _newly_prepared(
        self, gates: tuple[Fixed, ...]
    ) -> tuple[tuple[int, ...], tuple[int, ...], list[Fixed]]:
        states, left = [], dict(enumerate(gates))
        for site, size in enumerate(self._dimensions):
            own = _own_unitaries(site, enumerate(gates))
            state = _product([gates[place] for place in own], size)[:, 0]
            overlaps = np.abs(eigenvectors(size)[:, :2].conj() @ state)
            found = np.argwhere(overlaps > 1 - _ROUNDING).tolist()
            states.append(found[0] if found else [Z, 0])
            for place in own if found else ():
                del left[place]
        inputs, minus = zip(*states, strict=True)
        return inputs, minus, list(left.values())

    def _newly_measured(self, gates: tuple[Fixed, ...]) -> tuple[tuple[int, ...], list[Fixed]]:
        axes, left = [], dict(enumerate(gates))
        for site, size in enumerate(self._dimensions):
            own = _own_unitaries(site, reversed(list(enumerate(gates))))
            unitary = _product([gates[place] for place in reversed(own)], size)
            # Each eigenvector must go to the level that is its outcome.
            overlaps = np.abs(np.einsum("lb,clb->cl", unitary, eigenvectors(size)))
            found = [axis for axis in (Z, X, Y) if overlaps[axis].min() > 1 - _ROUNDING]
            axes.append(found[0] if found else Z)
            for place in own if found else ():
                del left[place]
        return tuple(axes), list(left.values())


def _gates(items: Sequence[Item]) -> tuple[Fixed, ...]:
    return tuple(item for item in items if isinstance(item, Fixed))


def _own_unitaries(site: int, gates: Iterable[tuple[int, Fixed]]) -> list[int]:
    """The places of the site's first gates, as far as they are unitary and on it alone."""
    places = []
    for place, gate in gates:
        if site in gate.sites:
            if len(gate.sites) > 1 or len(gate.kraus) > 1:
                break
            places.append(place)
    return places


def _product(gates: Sequence[Fixed], size: int) -> np.ndarray:
    return functools.reduce(lambda total, gate: gate.kraus[0] @ total, gates, np.eye(size))
