"""The Heisenberg series of one site's three Paulis, pruned, and its derivatives.

With L the Lindbladian, a Pauli O becomes the sum over k of t^k L^k O / k!. Each order is a sum of
Pauli strings, made from the order before. None of this depends on the circuit, so one series serves
them all, at every time up to its own. The derivative by a rate whose map is M obeys the same
recursion, with M applied to the series itself as a source.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self

import attrs
import numpy as np
import scipy.sparse

from cirq_hamtest.models.propagators.series._strings import (
    MAX_TAGS,
    MAX_WINDOW,
    STRING_BITS,
    TAG_SHIFT,
    BlochStates,
    Commutators,
    Moves,
    Window,
    supports,
)
from cirq_hamtest.paulis._sites import X, Y, Z

# A string with one more factor shows in a third as many circuits, so its rms effect on a mean
# outcome is less by about 1 / sqrt(3).
_DISCOUNT = 0.6
_IMPORTANCE = _DISCOUNT ** np.maximum(np.arange(MAX_WINDOW + 1) - 1, 0)
# A tag's lowest two bits are the code of the site's Pauli, and the rest number the source.
_SOURCE_SHIFT = TAG_SHIFT + 2
_MAX_SOURCES = MAX_TAGS // 4
# The most strings that one step keeps, which bounds the memory whatever the rates are.
_MAX_STRINGS = 200_000


class ProductStates(Protocol):
    """A product state of a window's qubits for each row."""

    def __getitem__(self, rows: np.ndarray) -> Self: ...

    def expectations(self, strings: np.ndarray) -> np.ndarray:
        """Shape (strings, rows)."""


class _Order(NamedTuple):
    """One power of time in a series: a sum of tagged strings, with how much each matters."""

    words: np.ndarray
    values: np.ndarray
    importance: np.ndarray

    @classmethod
    def of(cls, words: np.ndarray, values: np.ndarray) -> "_Order":
        return cls(words, values, np.abs(values) * _IMPORTANCE[np.bitwise_count(supports(words))])


# Strings with their coefficients, in which a string may stand several times.
_Images = tuple[np.ndarray, np.ndarray]
_NO_IMAGES = np.zeros(0, np.int64), np.zeros(0)
_NOTHING = _Order.of(*_NO_IMAGES)
# Takes an order, the step and the cut.
_Source = Callable[[_Order, float, float], _Images]


@attrs.frozen(eq=False)
class Flow:
    """Moves with their rates, the fastest first."""

    moves: Moves
    rates: np.ndarray

    @classmethod
    def of(cls, moves: Moves, rates: np.ndarray) -> "Flow":
        order = np.argsort(-np.abs(rates), kind="stable")[: np.count_nonzero(rates)]
        return cls(moves[order], rates[order])

    def applied(self, order: _Order, step: float, cut: float, tagged: bool = False) -> _Images:
        """The images of these strings that matter. `tagged` marks each with its move's number."""
        # An image may have a factor fewer than its string, and so matter more.
        least = cut * _DISCOUNT / (self.moves.gain * step)
        strong = (order.importance * abs(self.rates[0]) >= least).nonzero()[0]
        if not len(strong):
            return _NO_IMAGES
        words = order.words[strong]
        near = (self.moves.supports & np.bitwise_or.reduce(supports(words))).nonzero()[0]
        counts = (-np.abs(self.rates[near])).searchsorted(
            -least / order.importance[strong], "right"
        )
        string = strong.repeat(counts)
        which = near[np.arange(len(string)) - (counts.cumsum() - counts).repeat(counts)]
        pairs, words, factors = self.moves.act(order.words[string], which)
        which = which[pairs]
        if tagged:
            words = words | which << _SOURCE_SHIFT
        images = _Order.of(words, step * factors * self.rates[which] * order.values[string[pairs]])
        kept = images.importance >= cut
        return images.words[kept], images.values[kept]


def _summed(parts: Sequence[_Images], cut: float) -> _Order:
    words, values = map(np.concatenate, zip(*parts, strict=True))
    if not len(words):
        return _NOTHING
    ranks = words.argsort()
    words = words[ranks]
    starts = np.concatenate([[True], words[1:] != words[:-1]]).nonzero()[0]
    total = _Order.of(words[starts], np.add.reduceat(values[ranks], starts))
    if len(starts) > _MAX_STRINGS:
        cut = max(cut, np.partition(total.importance, -_MAX_STRINGS)[-_MAX_STRINGS])
    kept = total.importance >= cut
    return _Order(total.words[kept], total.values[kept], total.importance[kept])


@attrs.frozen(eq=False)
class _Polynomials:
    """For one of the site's Paulis: entries of source, string, power of time and coefficient."""

    strings: np.ndarray
    sources: np.ndarray
    columns: np.ndarray
    powers: np.ndarray
    values: np.ndarray


@attrs.frozen(eq=False)
class PauliSeries:
    """For each of a site's Paulis and each of some sources, an operator as a polynomial in time."""

    time: float
    sources: int
    by_code: dict[int, _Polynomials]

    @classmethod
    def of(cls, time: float, blocks: Sequence[Sequence[_Order]], sources: int) -> "PauliSeries":
        """Each block has the orders of `_MAX_SOURCES` sources."""
        orders = [order for block in blocks for order in block]
        lengths = [len(order.words) for order in orders]
        powers = np.repeat([k for block in blocks for k in range(len(block))], lengths)
        firsts = np.repeat([_MAX_SOURCES * i for i, b in enumerate(blocks) for _ in b], lengths)
        words = np.concatenate([order.words for order in orders])
        values = np.concatenate([order.values for order in orders])
        by_code = {}
        for code in X, Y, Z:
            own = np.flatnonzero(words >> TAG_SHIFT & 3 == code)
            strings, columns = np.unique(words[own] & STRING_BITS, return_inverse=True)
            numbers = firsts[own] + (words[own] >> _SOURCE_SHIFT)
            indices = numbers.astype(np.int32), columns.astype(np.int32)
            by_code[code] = _Polynomials(
                strings, *indices, powers[own].astype(np.int8), values[own]
            )
        return cls(time, sources, by_code)

    def rate(self) -> "PauliSeries":
        """The derivative by the time."""
        by_code = {
            code: attrs.evolve(
                part,
                powers=np.maximum(part.powers - 1, 0),
                values=part.values * part.powers / self.time,
            )
            for code, part in self.by_code.items()
        }
        return PauliSeries(self.time, self.sources, by_code)

    def expectations(
        self, states: ProductStates, axes: np.ndarray, times: np.ndarray
    ) -> np.ndarray:
        """Shape (rows, sources), for the site's Pauli whose code is in `axes`."""
        found = np.zeros((len(axes), self.sources))
        for code, part in self.by_code.items():
            rows = (axes == code).nonzero()[0]
            if not len(rows) or not len(part.strings):
                continue
            signs, own_times = states[rows].expectations(part.strings), times[rows]
            exponents = np.arange(part.powers.max() + 1)
            for time in set(own_times.tolist()):
                values = part.values * ((time / self.time) ** exponents)[part.powers]
                is_then = own_times == time
                if self.sources == 1:
                    sums = np.bincount(part.columns, values, len(signs)) @ signs
                    found[rows[is_then], 0] = sums[is_then]
                elif values.any():
                    shape = self.sources, len(signs)
                    matrix = scipy.sparse.coo_array((values, (part.sources, part.columns)), shape)
                    found[rows[is_then]] = (matrix @ signs[:, is_then]).T
        return found

    def gradients(
        self, states: BlochStates, times: np.ndarray, cut: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """For a series of one source, without the strings that matter less than the cut.

        Returns:
            The means of the site's Paulis, by row and code; and their derivatives by each qubit's
            Bloch vector, of shape (rows, codes, qubits, 4).
        """
        means, gradients = np.zeros((len(times), 4)), np.zeros((4, *states.vectors.shape))
        for code, part in self.by_code.items():
            table = np.zeros((len(part.strings), part.powers.max() + 1))
            table[part.columns, part.powers] = part.values
            kept = _Order.of(part.strings, np.abs(table).max(axis=1)).importance >= cut
            weights = table[kept] @ (times / self.time) ** np.arange(table.shape[1])[:, None]
            gradients[code] = states.gradients(part.strings[kept], weights)
            means[:, code] = (weights * states.expectations(part.strings[kept])).sum(axis=0)
        return means, gradients.swapaxes(0, 1)


class SiteEvolution:
    """The evolution of the Paulis of a window's first qubit.

    Args:
        flows: The Lindbladian within the window.
        time: The longest time.
        cut: Strings that matter less than this at that time are dropped.
    """

    def __init__(self, window: Window, flows: Sequence[Flow], time: float, cut: float) -> None:
        self.window = window
        self._flows, self._time = [flow for flow in flows if len(flow.rates)], time
        words = np.array([window.each_qubit(code)[0] | code << TAG_SHIFT for code in (X, Y, Z)])
        self._orders = [_Order.of(words, np.ones(3))]
        while len(self._orders[-1].words):
            step = time / len(self._orders)
            self._orders.append(self._next(self._orders[-1], _NO_IMAGES, step, cut))

    def _next(self, order: _Order, source: _Images, step: float, cut: float) -> _Order:
        return _summed([source, *(flow.applied(order, step, cut) for flow in self._flows)], cut)

    def series(self) -> PauliSeries:
        return PauliSeries.of(self._time, [self._orders], 1)

    def derivatives(self, moves: Moves, cut: float, moment: int = 0) -> PauliSeries:
        """By the rate of each move.

        Args:
            cut: As a share of a derivative's largest size, which is the move's gain times the time.
            moment: The move's rate is weighted by (u / time)^moment at the time u before the end.
        """
        cut *= moves.gain * self._time
        blocks = [] if len(moves) else [[_NOTHING]]
        for start in range(0, len(moves), _MAX_SOURCES):
            some = moves[start : start + _MAX_SOURCES]
            source = functools.partial(Flow(some, np.ones(len(some))).applied, tagged=True)
            blocks.append(self._driven(self._orders, source, cut, moment))
        return PauliSeries.of(self._time, blocks, len(moves))

    def end_derivatives(self, moves: Commutators, cut: float) -> tuple[PauliSeries, PauliSeries]:
        """By the h of a gate exp(-i h P) just before the evolution, and of one just after it."""
        flow, cut = Flow(moves, np.ones(len(moves))), cut * moves.gain
        before = [
            _summed([flow.applied(each, 1.0, cut, tagged=True)], cut) for each in self._orders
        ]
        after = before[:1]
        while len(after[-1].words):
            after.append(self._next(after[-1], _NO_IMAGES, self._time / len(after), cut))
        return (
            PauliSeries.of(self._time, [before], len(moves)),
            PauliSeries.of(self._time, [after], len(moves)),
        )

    def curvatures(self, moves: Commutators, cut: float) -> PauliSeries:
        """Half the second derivative by each move's rate: the effect of that rate's variance."""

        def moved_again(order: _Order, step: float, _: float) -> _Images:
            pairs, words, factors = moves.act(order.words, order.words >> _SOURCE_SHIFT)
            return words, step * factors * order.values[pairs]

        size = moves.gain * self._time
        source = functools.partial(Flow(moves, np.ones(len(moves))).applied, tagged=True)
        first = self._driven(self._orders, source, cut * size)
        return PauliSeries.of(
            self._time, [self._driven(first, moved_again, cut * size**2 / 2)], len(moves)
        )

    def _driven(
        self, drivers: Sequence[_Order], source: _Source, cut: float, delay: int = 0
    ) -> list[_Order]:
        """The recursion from nothing, with the source of each driver added in its turn."""
        orders = [_NOTHING] * (delay + 1)
        for driver in drivers:
            step = self._time / len(orders)
            orders.append(self._next(orders[-1], source(driver, step, cut), step, cut))
        while len(orders[-1].words):
            orders.append(self._next(orders[-1], _NO_IMAGES, self._time / len(orders), cut))
        return orders
