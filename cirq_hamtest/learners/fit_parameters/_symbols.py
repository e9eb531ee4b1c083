"""Where to look for a circuit's symbols, when nothing is known of their sizes or units."""

import functools
import itertools
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.fitting.multistart._space import SearchSpace
from cirq_hamtest.learners.fit_parameters._phases import Phases

# Stands for 0 in any units, without hiding what a symbol multiplies.
_TINY = 1e-30
# A derivative below this has another symbol at `_TINY` as a factor.
_HIDDEN = 1e-24
# Newton's method halves the distance to a double root in each step.
_NEWTON_STEPS = 50
# A typical scan turns a state by about so many radians. Units are set there until a fit is known.
_TYPICAL_FREQUENCY = 20.0
# A symbol's effect grows along the sweep if some row has less than this share of the largest.
_GROWING = 0.9
# No scan follows a phase of so many radians.
_CARRIER_PHASE = 3e4
# All patterns of signs are tried for up to so many symbols.
_EVERY_SIGN = 5


@attrs.frozen(eq=False, slots=False, kw_only=True)
class Symbols:
    """What the circuit shows of each fitted symbol, in the user's units.

    Attributes:
        guess: NaN where there is none.
        interest: For each row of the data, the chance of looking for a resonance there.
    """

    phases: Phases
    guess: np.ndarray
    low: np.ndarray
    high: np.ndarray
    interest: np.ndarray

    @functools.cached_property
    def powers(self) -> np.ndarray:
        """For each symbol s, the n for which the phases depend on it as s^n; else NaN."""
        found = np.ones(self.phases.size)
        generic = 1 + np.sqrt(np.arange(2, self.phases.size + 2)) / 7
        for symbol in range(self.phases.size):
            scaled = (_with(generic, symbol, value) for value in (0.7, 1.4, 2.8))
            low, middle, high = (self.phases.largest_derivative(symbol, x) for x in scaled)
            if low and middle and high:
                first, second = np.log2([middle / low, high / middle])
                is_power = abs(first - second) < 1e-6 and abs(first + 1) > 1e-6
                found[symbol] = round(1 + first, 6) if is_power else np.nan
        return found

    @functools.cached_property
    def rest(self) -> np.ndarray:
        """Values at which the symbols do nothing, unless they cancel something."""
        return np.where(
            self.powers < 0, _TINY ** (1 / np.minimum(self.powers, -1e-3)).clip(-1), _TINY
        )

    def _root(self, symbol: int, segment: int) -> float:
        """Where the symbol cancels the rest of its terms in that segment, as at a resonance."""
        values = self.rest.copy()
        for _ in range(1 if self.powers[symbol] == 1 else _NEWTON_STEPS):
            phases, jacobian = self.phases.terms(segment, values)
            slope = jacobian[:, symbol]
            if not slope @ slope:
                break
            values[symbol] -= (slope @ phases) / (slope @ slope)
        is_found = self.powers[symbol] == 1 or np.isnan(self.powers[symbol])
        return float(values[symbol]) if is_found and abs(values[symbol]) > _HIDDEN else 0.0

    @functools.cached_property
    def _roots(self) -> list[np.ndarray]:
        every = enumerate(map(self.phases.samples, range(self.phases.size)))
        return [
            np.array([self._root(symbol, each) for each in own] or [0]) for symbol, own in every
        ]

    @functools.cached_property
    def _is_resonance(self) -> np.ndarray:
        """Whether a symbol cancels a control, as a frequency does the one that is swept."""
        is_swept = [np.ptp(roots) > 1e-12 * np.abs(roots).max() for roots in self._roots]
        return np.array(is_swept) | list(map(self._cancels_a_carrier, range(self.phases.size)))

    def _cancels_a_carrier(self, symbol: int) -> bool:
        """Whether it cancels all of a term that is far too fast to see, as in f - 5e9."""
        before = self.phases.sampled(self.rest)
        after = self.phases.sampled(_with(self.rest, symbol, self._roots[symbol][0]))
        is_changed = np.abs(after - before) > _CARRIER_PHASE
        return bool(is_changed.any() and np.abs(after[is_changed]).max() < 1)

    @property
    def roots(self) -> np.ndarray:
        """For each symbol, about where it cancels the rest of its terms."""
        return np.array([np.median(each) for each in self._roots])

    def origins(self, near: np.ndarray) -> np.ndarray:
        """For each symbol: 0, or where it cancels the rest of its terms if that is nearer."""
        roots = self.roots
        return np.where(self._is_resonance | (np.abs(near - roots) < np.abs(near)), roots, 0)

    @functools.cached_property
    def typical(self) -> np.ndarray:
        rng, is_all = np.random.default_rng(0), np.ones(self.phases.size, bool)
        phases = np.full(self.phases.size, _TYPICAL_FREQUENCY / 2)
        return self._drawn(rng, phases, is_all, is_central=True)

    @functools.cached_property
    def _reaches(self) -> np.ndarray:
        return self.phases.by_row(self.typical)[: len(self.interest)]

    @functools.cached_property
    def is_growing(self) -> np.ndarray:
        """Whether a symbol's effect differs between rows, as a frequency's does."""
        reaches = self._reaches
        return (reaches.min(axis=0) < _GROWING * reaches.max(axis=0)) & ~self.phases.offsets

    def lengths(self) -> np.ndarray:
        """For each row of the data, its share of the largest effect that a symbol has in any."""
        reaches = self._reaches[:, self.is_growing]
        if not reaches.size:
            return self.phases.durations()[: len(reaches)].round(12)
        # Rounding makes the search the same in any units.
        return np.asarray((reaches / reaches.max(axis=0)).max(axis=1).round(12))

    def units(self, values: np.ndarray) -> np.ndarray:
        """For each symbol, the change that adds 1 to the largest phase."""
        reaches, typical = self.phases.by_row(values).max(axis=0), self._reaches.max(axis=0)
        # A symbol does nothing where another that multiplies it is 0.
        reaches = np.where(reaches > 1e-3 * typical, reaches, typical)
        return 1 / np.where(reaches > 0, reaches, 1)

    def draw(self, rng: np.random.Generator, frequency: float) -> np.ndarray:
        """Values whose largest phase is about half this. Two times in three, with the guess."""
        direction = rng.normal(size=self.phases.size)
        growing = frequency / 2 * direction / np.abs(direction).max()
        steady = rng.uniform(-np.pi / 2, np.pi / 2, self.phases.size)
        follows_guess = rng.uniform(size=self.phases.size) < 2 / 3
        follows_guess |= frequency < 1
        return self._drawn(rng, np.where(self.is_growing, growing, steady), follows_guess)

    def _drawn(
        self,
        rng: np.random.Generator,
        phases: np.ndarray,
        follows_guess: np.ndarray,
        is_central: bool = False,
    ) -> np.ndarray:
        is_given = follows_guess & ~np.isnan(self.guess)
        values = np.where(is_given, self.guess, self.rest)
        waiting = np.flatnonzero(~is_given & ~self.phases.offsets).tolist()
        for symbol in waiting:
            values[symbol] = self._start(rng, symbol, is_central) or values[symbol]
        while waiting:
            # A symbol's scale is known only once those that multiply it have theirs.
            reaches = [self._reach(symbol, values) for symbol in waiting]
            ranks = [
                (r > _HIDDEN, not self._is_resonance[s])
                for s, r in zip(waiting, reaches, strict=True)
            ]
            place = ranks.index(max(ranks))
            symbol = waiting.pop(place)
            if is_central and self._is_resonance[symbol]:
                continue
            values[symbol] = self._moved(
                rng, symbol, values[symbol], phases[symbol], reaches[place]
            )
        is_outside = (values < self.low) | (values > self.high)
        return np.where(is_outside, self._within_bounds(rng, values), values)

    def _start(self, rng: np.random.Generator, symbol: int, is_central: bool) -> float:
        if not self._is_resonance[symbol]:
            # A number in its term may be what it cancels, or another effect altogether.
            return float(self._roots[symbol][0]) * (not is_central and rng.uniform() < 0.5)
        row = rng.choice(len(self.interest), p=self.interest)
        own = np.intersect1d(self.phases.segments_in(row), self.phases.users[symbol])
        if is_central or not len(own):
            return float(np.median(self._roots[symbol]))
        return self._root(symbol, own[0])

    def _reach(self, symbol: int, values: np.ndarray) -> float:
        is_power = self.powers[symbol] != 1 and not np.isnan(self.powers[symbol])
        return self.phases.largest_derivative(
            symbol, _with(values, symbol, 1) if is_power else values
        )

    def _moved(
        self, rng: np.random.Generator, symbol: int, value: float, phase: float, reach: float
    ) -> float:
        power = self.powers[symbol]
        if np.isnan(power) and not self._is_resonance[symbol]:
            # Most likely it is an angle, in a sine or a cosine.
            return rng.uniform(-np.pi, np.pi)
        if reach <= _HIDDEN:
            return value if self._is_resonance[symbol] else 1.0
        if power == 1 or np.isnan(power):
            return value + phase / reach
        return float(abs(phase * power / reach) ** (1 / power))

    def _within_bounds(self, rng: np.random.Generator, values: np.ndarray) -> np.ndarray:
        is_closed = np.isfinite(self.low) & np.isfinite(self.high)
        anywhere = rng.uniform(np.where(is_closed, self.low, 0), np.where(is_closed, self.high, 1))
        crossed = np.clip(values, self.low, self.high)
        return np.where(is_closed, anywhere, 2 * crossed - values)


def _with(values: np.ndarray, symbol: int, value: float) -> np.ndarray:
    changed = values.copy()
    changed[symbol] = value
    return changed


@attrs.frozen(eq=False, slots=False)
class SymbolSpace(SearchSpace):
    """The symbols as terms: each is its origin plus its unit times its term.

    Attributes:
        families: The indices of the symbols that share each Hamiltonian.
    """

    symbols: Symbols
    origins: np.ndarray
    units: np.ndarray
    families: Sequence[np.ndarray]

    def values(self, terms: np.ndarray) -> np.ndarray:
        return self.origins + self.units * terms

    def terms(self, values: np.ndarray) -> np.ndarray:
        return (values - self.origins) / self.units

    def draw(self, rng: np.random.Generator, frequency: float) -> np.ndarray:
        return self.terms(self.symbols.draw(rng, frequency))

    @functools.cached_property
    def _resting(self) -> np.ndarray:
        rest = self.symbols.rest
        return self.symbols.phases.sampled(np.where(self.origins != 0, self.origins, rest))

    def rates(self, terms: np.ndarray) -> np.ndarray:
        """Without what the circuit's own numbers add, unless the symbols cancel that."""
        phases = self.symbols.phases.sampled(self.values(terms))
        changes = phases - self._resting
        return np.append(np.where(np.abs(phases) < np.abs(changes), phases, changes), 0)

    def are_same(self, first: np.ndarray, second: np.ndarray) -> bool:
        is_apart = np.abs(first - second)[~self.symbols.phases.offsets].max(initial=0) > 1
        return is_apart and self.symbols.phases.are_same(self.values(first), self.values(second))

    def frequencies(self, terms: np.ndarray) -> list[float]:
        rates = self.rates(terms)
        return [2 * float(np.abs(rates).max())]

    def moves(
        self, terms: np.ndarray, settings: Settings, periods: Sequence[float]
    ) -> Iterator[np.ndarray]:
        size = len(terms)
        subsets = [np.arange(size), *self.families, *np.arange(size)[:, None]]
        if size <= _EVERY_SIGN:
            subsets += map(np.flatnonzero, itertools.product((0, 1), repeat=size))
        for subset in subsets:
            yield np.where(np.isin(range(size), subset), -terms, terms)
        mirrored = 2 * self.terms(self.symbols.roots) - terms
        for symbol in np.flatnonzero(self.symbols.roots != self.origins).tolist():
            yield _with(terms, symbol, mirrored[symbol])
        yield from self.aliases(terms, periods)
        for symbol in np.flatnonzero(~self.symbols.is_growing).tolist():
            # A phase of half a turn, which the sign of another symbol may undo.
            for sign, others in itertools.product((1, -1), repeat=2):
                yield _with(others * terms, symbol, terms[symbol] + sign * np.pi / 2)

    def aliases(self, terms: np.ndarray, periods: Sequence[float]) -> Iterator[np.ndarray]:
        parts = [np.where(np.isin(range(len(terms)), own), terms, 0) for own in self.families]
        axes = [part / np.linalg.norm(part) for part in parts if np.count_nonzero(part) > 1]
        for period in periods:
            for direction in (*axes, *np.eye(len(terms))[self.symbols.is_growing]):
                yield terms + np.pi / period * direction
                yield terms - np.pi / period * direction
