"""The models of a sweep whose circuit the user wrote."""

import functools
import math
from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.fitting._problem import LARGEST_BLOCK, MOST_ELEMENTS, SECOND, Priced, Problem
from cirq_hamtest.learners.fit_parameters._schedule import Translation
from cirq_hamtest.learners.fit_parameters._symbols import SymbolSpace
from cirq_hamtest.models._decay import ERROR_RATES
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import TERMS, Group, Values
from cirq_hamtest.models._schedule import Repeat, RowTime, Schedule, Segment, Steps, offset_group
from cirq_hamtest.models.propagators import _products, _stacks
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._products import Products
from cirq_hamtest.models.propagators._space import Space
from cirq_hamtest.models.propagators._spectral import Spectral
from cirq_hamtest.models.propagators._state_vectors import StateVectors

# The control that numbers the rows of a translation. No symbol can have this name by chance.
ROW = "row of the translation"

# Python's own time, in multiplications: to carry states through a step, to diagonalise a segment,
# to evaluate a segment's coefficients, and to multiply two matrices.
_STEP, _DIAGONALISATION, _COEFFICIENTS, _PRODUCT = np.array([200, 200, 50, 12]) * 1e-6 * SECOND
# Where small matrices are stacked, Python's own time is about this share of that.
_STACKED = 0.15
# An exponential takes about so many products.
_PRODUCTS_IN_EXPONENTIAL = 18


def schedule_of(steps: Sequence[Steps]) -> Schedule:
    return lambda settings: [steps[row] for row in settings.controls[ROW].tolist()]


@attrs.frozen(eq=False, slots=False, kw_only=True)
class SweepProblem(Problem):
    """The problem whose terms are a circuit's symbols, with these labels."""

    labels: tuple[str, ...]
    translation: Translation
    symbols: SymbolSpace

    @property
    def space(self) -> SymbolSpace:
        return self.symbols

    @property
    def is_timed(self) -> bool:
        return self.translation.is_timed

    def guessed(self) -> np.ndarray | None:
        guess = self.symbols.symbols.guess
        return None if np.isnan(guess).all() else self.symbols.terms(guess)

    def refined(self, optima: list[Values]) -> tuple[Self, list[Values]]:
        old = self.symbols
        best = old.values(optima[0][TERMS])
        new = attrs.evolve(old, origins=old.symbols.origins(best), units=old.symbols.units(best))
        moved: list[Values] = [
            {**each, TERMS: new.terms(old.values(each[TERMS]))} for each in optima
        ]
        return attrs.evolve(self, symbols=new), moved

    def approximate(self) -> Priced:
        system = self.translation.system
        if self.translation.has_channels:
            return self._priced(Expectations.whole(system))
        return self._priced(StateVectors(system))

    def _exact(self) -> Priced | None:
        translation, system = self.translation, self.translation.system
        if translation.has_channels or not translation.is_timed:
            return None
        size = math.prod(system.dimensions) ** 2
        if translation.has_fixed_gates:
            return self._priced(Expectations.whole(system)) if size <= LARGEST_BLOCK else None
        terms = np.arange(len(translation.half_ranges))
        generators = np.r_[terms, system.indices(*ERROR_RATES, *self._fields)]
        space = Expectations.closure(system, generators, self.table.settings, MOST_ELEMENTS)
        if space is None or sum(b.size**3 for b in space.blocks) > 1.01 * LARGEST_BLOCK**3:
            return None
        # Each block costs Python's own time in every step, so small ones are joined.
        joined = space.joined()
        is_small = joined.blocks[0].size <= LARGEST_BLOCK
        spaces = [joined] * is_small + [space] * (not translation.has_repeats)
        every = map(self._priced, spaces)
        return min(every, key=lambda each: each.work(self.table.settings), default=None)

    def _priced(self, space: Space) -> Priced:
        translation, system = self.translation, self.translation.system
        kinds: list[type[Spectral | Products]] = [Spectral] * (not translation.has_repeats)
        kinds += [Products] * (len(space.blocks) == 1)
        kind = min(kinds, key=lambda each: self._work(each, space, self.table.settings))
        groups = [self._terms()]
        is_pure = isinstance(space, StateVectors)
        # Decay after the evolution is written for qubits only.
        if translation.is_timed and not (is_pure and max(system.dimensions) > 2):
            groups += self._rates(system.num_sites)
        if self._offset_reach and not translation.has_own_offset:
            groups.append(offset_group(self._offset_reach))
        steps = translation.steps_with_edges if self.offset_at_zero else translation.steps
        model = Model(propagator=kind(space), schedule=schedule_of(steps), groups=tuple(groups))
        work = functools.partial(self._work, kind, space)
        return Priced(self._with_noise(model), work, is_pure and translation.is_timed)

    def _terms(self) -> Group:
        space = self.symbols
        low, high = (
            tuple(space.terms(x).tolist()) for x in (space.symbols.low, space.symbols.high)
        )
        units = tuple(zip(space.origins.tolist(), space.units.tolist(), strict=True))
        spread = self._term_spread
        return Group(
            TERMS, self.labels, low=low, high=high, spread=spread, time_power=1, units=units
        )

    def _work(self, kind: type[Spectral | Products], space: Space, settings: Settings) -> float:
        tally, num_sites = self._tally(settings), settings.num_qubits
        is_pure = isinstance(space, StateVectors)
        ends = len({rotation.is_at_readout for rotation in self.rotations})
        columns = len(self.labels) + len(self.rotations) + (0 if is_pure else 4 * num_sites + 1)
        outcomes = math.prod(self.table.outcomes[site] for site in self.table.reads[0])
        total = 60.0 * len(settings) * outcomes * (columns + 2 * num_sites)
        for block in space.blocks:
            size = block.size
            if kind is Spectral:
                steps, rows = (
                    x + ends * n
                    for x, n in ((tally.steps, tally.sequences), (tally.row_steps, len(settings)))
                )
                by_segment = (columns + 20 if is_pure else 2 * columns + 60) * size**3
                is_stacked = (
                    size <= _stacks.MOST_STACKED_SIZE and tally.sequences >= _stacks.LEAST_STACKED
                )
                share = _STACKED if is_stacked else 1
                total += (tally.segments + ends) * (
                    share * _DIAGONALISATION + _COEFFICIENTS + by_segment
                )
                total += share * steps * _STEP + rows * columns * size * (40 + 2 * size)
            else:
                product = columns * size**3 * (2 if is_pure else 0.5) + 10 * columns * size**2
                share = _STACKED if size <= _products.MOST_STACKED_SIZE else 1
                total += tally.exponentials * (_COEFFICIENTS + _PRODUCTS_IN_EXPONENTIAL * product)
                total += (tally.products + (1 + ends) * len(settings)) * (
                    share * _PRODUCT + product
                )
        return float(total)

    def _tally(self, settings: Settings) -> "_Tally":
        if settings not in self._tallies:
            self._tallies[settings] = _Tally.of(self.translation.steps, settings)
        return self._tallies[settings]

    @functools.cached_property
    def _tallies(self) -> dict[Settings, "_Tally"]:
        return {}


@attrs.frozen
class _Tally:
    """How many distinct things the two propagators must work out for some rows.

    Attributes:
        sequences: Of steps, at distinct values of the controls in their coefficients.
        steps: In those sequences.
        row_steps: In all the rows.
        segments: At distinct values of those controls.
        exponentials: The same, at distinct times too.
        products: Of matrices, about.
    """

    sequences: int
    steps: int
    row_steps: int
    segments: int
    exponentials: int
    products: int

    @classmethod
    def of(cls, every: Sequence[Steps], settings: Settings) -> "_Tally":
        names = sorted(settings.controls.keys() - {ROW})
        rows = [every[row] for row in settings.controls[ROW].tolist()]
        columns = np.reshape([settings.controls[name] for name in names], (len(names), len(rows)))
        controls = list(map(tuple, columns.T.tolist()))
        segments: set[object] = set()
        exponentials: set[object] = set()
        products: set[object] = set()

        def visit(steps: Steps, values: tuple[float, ...], time: float) -> None:
            for place, step in enumerate(steps):
                if isinstance(step, Repeat):
                    visit(step.steps, values, time)
                    products.update((step.steps, k, values) for k in range(step.count.bit_length()))
                elif isinstance(step, Segment):
                    is_swept = any(symbol.name in names for symbol in step.coefficients.symbols)
                    segments.add((step, values * is_swept))
                    exponentials.add(
                        (step, values * is_swept, time * isinstance(step.duration, RowTime))
                    )
                if place:
                    products.add((steps[: place + 1], values, time))

        for run in set(zip(rows, controls, settings.times.tolist(), strict=True)):
            visit(*run)
        sequences = set(zip(rows, controls, strict=True))
        return cls(
            sequences=len(sequences),
            steps=sum(len(steps) for steps, _ in sequences),
            row_steps=sum(map(len, rows)),
            segments=len(segments),
            exponentials=len(exponentials),
            products=len(products),
        )
