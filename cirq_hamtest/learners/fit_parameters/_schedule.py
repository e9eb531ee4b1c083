"""From each row's pulses and gates to the core's system, states, axes and steps."""

import collections
import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import attrs
import cirq
import numpy as np
import sympy

from cirq_hamtest.learners.fit_parameters._operations import (
    Fixed,
    Hamiltonian,
    Item,
    Loop,
    MomentEnd,
    Pulse,
)
from cirq_hamtest.learners.fit_parameters._states import ProductEnds
from cirq_hamtest.models._decay import DEPOLARISING, ERROR_RATES, dissipators
from cirq_hamtest.models._operators import Generator, Operator
from cirq_hamtest.models._parameter_map import Linear, ParameterMap, Source
from cirq_hamtest.models._quasi_static import DETUNING
from cirq_hamtest.models._schedule import FixedGate, Repeat, RowTime, Segment, Step, Steps
from cirq_hamtest.models._system import FIELDS, System
from cirq_hamtest.paulis._sites import Z

# From this many states on, a derivative costs so much that terms which share a symbol are summed.
_WIDE = 32
# The entries of all fixed gates' matrices: 320 MB.
MAX_GATE_ENTRIES = 20_000_000


@attrs.frozen(eq=False, kw_only=True)
class Translation:
    """The rows of a sweep in the core's terms.

    Attributes:
        steps: For each row. The time offset does not act at time 0.
        steps_with_edges: The same, where it does.
        times: Each row's swept time, in units of `time_unit`.
        inputs: For each row and site, as in `Settings`.
        minus: The same.
        axes: The same, for every site.
        time_unit: The longest that any row lasts in all. 1 if nothing takes time.
        half_ranges: For each generator that is a term, half the spread of its eigenvalues.
        hamiltonians: All that the rows have.
        is_timed: Whether anything takes time, and so decays.
        has_own_offset: Whether the user's circuit fits a time offset.
    """

    system: System
    steps: list[Steps]
    steps_with_edges: list[Steps]
    times: np.ndarray
    inputs: np.ndarray
    minus: np.ndarray
    axes: np.ndarray
    time_unit: float
    half_ranges: np.ndarray
    hamiltonians: list[Hamiltonian]
    is_timed: bool
    has_own_offset: bool
    has_fixed_gates: bool
    has_channels: bool
    has_repeats: bool


def translated(
    rows: Sequence[tuple[Item, ...]], dimensions: tuple[int, ...], outcomes: tuple[int, ...]
) -> Translation:
    """Takes each row's items, without its measurements."""
    ends = ProductEnds(dimensions)
    distinct = {items: ends.split(items) for items in dict.fromkeys(rows)}
    middles = [split.middle for split in distinct.values()]
    builder = _Builder(dimensions, middles)
    built = {middle: builder.row(middle) for middle in middles}
    splits = [distinct[items] for items in rows]
    times, steps, with_edges = zip(*(built[split.middle] for split in splits), strict=True)
    groups: dict[str, Sequence[Generator]] = {
        **builder.groups,
        **dissipators(ERROR_RATES, dimensions),
    }
    return Translation(
        system=System(dimensions, groups, outcomes=outcomes),
        steps=list(steps),
        steps_with_edges=list(with_edges),
        times=np.array(times) / builder.time_unit,
        inputs=np.array([split.inputs for split in splits]),
        minus=np.array([split.minus for split in splits]),
        axes=np.array([split.axes for split in splits]),
        time_unit=builder.time_unit,
        half_ranges=np.array(builder.half_ranges),
        hamiltonians=builder.hamiltonians,
        is_timed=builder.is_timed,
        has_own_offset=builder.has_own_offset,
        has_fixed_gates=bool(builder.gates),
        has_channels=any(len(gate.kraus) > 1 for gate in builder.gates.values()),
        has_repeats=any(isinstance(item, Loop) for middle in middles for item in middle),
    )


def _flattened(items: Sequence[Item], count: int = 1) -> Iterator[tuple[Item, int]]:
    """Each item that is no loop, and how often it runs."""
    for item in items:
        if isinstance(item, Loop):
            yield from _flattened(item.items, count * item.repeats)
        else:
            yield item, count


def _duration(item: Item) -> float:
    return (item.duration or 0.0) if isinstance(item, Pulse) else 0.0


class _Builder:
    """Makes steps, each distinct one once.

    Pulses whose H lasts for different times are *swept*. The longest of those in a row lasts for
    the row's time, so that rows which differ only in that share one diagonalisation.
    """

    def __init__(self, dimensions: tuple[int, ...], rows: Sequence[tuple[Item, ...]]) -> None:
        self._dimensions = dimensions
        flat = [list(_flattened(items)) for items in rows]
        pulses = dict.fromkeys(item for row in flat for item, _ in row if isinstance(item, Pulse))
        durations = collections.defaultdict(set)
        for pulse in pulses:
            durations[pulse.hamiltonian].add(pulse.duration)
        self.hamiltonians = list(durations)
        self._swept = {each for each, own in durations.items() if len(own - {None}) > 1}
        self.has_own_offset = any(pulse.offset for pulse in pulses)
        longest = max(sum(count * _duration(item) for item, count in row) for row in flat)
        moments = {sum(n for item, n in row if isinstance(item, MomentEnd)) for row in flat}
        self._counts_moments = not longest and len(moments) > 1
        self.is_timed = bool(longest) or self._counts_moments
        self.time_unit = float(max(moments) if self._counts_moments else longest or 1)

        self.groups: dict[str, list[Operator]] = {}
        self.half_ranges: list[float] = []
        self.gates: dict[tuple[Fixed, ...], FixedGate] = {}
        self._names: dict[object, str] = {}
        self._segments: dict[tuple[ParameterMap, float | RowTime], Segment] = {}
        self._repeats: dict[tuple[Steps, int], Repeat] = {}
        self._idle = Pulse(Hamiltonian((), ()), 1.0, None, tuple(range(len(dimensions))), True)
        self._map = functools.cache(self._new_map)
        self._steps = functools.cache(self._new_steps)

    def row(self, items: tuple[Item, ...]) -> tuple[float, Steps, Steps]:
        """Its time, its steps, and those with the offset acting at time 0 too."""
        pulses = [item for item, _ in _flattened(items) if isinstance(item, Pulse)]
        # A fitted offset can only be added to the row's time.
        swept = [pulse for pulse in pulses if pulse.offset]
        swept = swept or [pulse for pulse in pulses if pulse.hamiltonian in self._swept]
        time = max(map(_duration, swept), default=0.0)
        steps = self._steps(items, time, False)
        return time, steps, self._steps(items, time, True) if self._swept else steps

    def _new_steps(self, items: tuple[Item, ...], time: float, has_edges: bool) -> Steps:
        if not self._counts_moments:
            items = tuple(item for item in items if not isinstance(item, MomentEnd))
        steps: list[Step] = []
        for are_unitary, run in itertools.groupby(items, _is_fixed_unitary):
            if are_unitary:
                steps.append(self._gate(tuple(run)))  # type: ignore[arg-type]
            else:
                steps += [self._step(item, time, has_edges) for item in run]
        return tuple(steps)

    def _step(self, item: Item, time: float, has_edges: bool) -> Step:
        if isinstance(item, Fixed):
            return self._gate((item,))
        if isinstance(item, Loop):
            key = self._steps(item.items, time, has_edges), item.repeats
            return self._repeats.setdefault(key, Repeat(*key))
        pulse = item if isinstance(item, Pulse) else self._idle
        duration: float | RowTime = 1.0
        if pulse.offset and pulse.duration == time:
            duration = RowTime(True, (pulse.offset[0] / self.time_unit, pulse.offset[1]))
        elif pulse.offset:
            factor, name = pulse.offset
            pulse = Pulse(pulse.hamiltonian.times(pulse.duration + factor * sympy.Symbol(name)))
        elif pulse.hamiltonian in self._swept and pulse.duration == time:
            duration = RowTime(has_edges)
        elif pulse.duration is not None:
            duration = pulse.duration / self.time_unit
        is_timed = pulse.duration is not None
        coefficients = self._map(pulse.hamiltonian, is_timed, pulse.decaying, pulse.is_first)
        return self._segments.setdefault((coefficients, duration), Segment(coefficients, duration))

    def _new_map(
        self, hamiltonian: Hamiltonian, is_timed: bool, decaying: tuple[int, ...], is_first: bool
    ) -> ParameterMap:
        sources: dict[str, Source] = {}
        if hamiltonian.terms:
            name, coefficients = self._group(hamiltonian)
            sources[name] = [(self.time_unit if is_timed else 1) * each for each in coefficients]
        if decaying:
            mask = np.diag(np.isin(range(len(self._dimensions)), decaying) * 1.0)
            groups = {name: name for name in ERROR_RATES if name != DEPOLARISING}
            for name, group in {**groups, FIELDS[Z]: DETUNING}.items():
                sources[name] = group if mask.trace() == len(mask) else Linear(group, mask)
        if is_first:
            sources[DEPOLARISING] = DEPOLARISING
        return ParameterMap(sources)

    def _group(self, hamiltonian: Hamiltonian) -> tuple[str, list[float | sympy.Expr]]:
        """The name of the system's group for its terms, and their coefficients."""
        sums: dict[object, list[tuple[float, int]]] = collections.defaultdict(list)
        coefficients: dict[object, float | sympy.Expr] = {}
        for place, term in enumerate(hamiltonian.terms):
            weight, rest, key = 1.0, term.coefficient, place
            if math.prod(self._dimensions) >= _WIDE:
                weight, rest = sympy.sympify(term.coefficient, strict=True).as_coeff_Mul()
                key = (rest,)  # type: ignore[assignment]
            sums[key].append((float(weight), place))
            coefficients[key] = rest
        terms = hamiltonian.terms
        named = tuple(tuple((w, terms[i].name) for w, i in own) for own in sums.values())
        name = self._names.setdefault((hamiltonian.sites, named), f"terms {len(self._names)}")
        if name not in self.groups:
            self.groups[name] = []
            for own in sums.values():
                parts = [_placed(terms[i].products, w, hamiltonian.sites) for w, i in own]
                self.groups[name].append(functools.reduce(Operator.__add__, parts))
                self.half_ranges.append(max(_half_range(each, self._dimensions) for each in parts))
        return name, list(coefficients.values())

    def _gate(self, parts: tuple[Fixed, ...]) -> FixedGate:
        """Unitaries in turn, or one channel, on the whole system."""
        if parts not in self.gates:
            size, shape = math.prod(self._dimensions), self._dimensions
            if (len(self.gates) + 1) * size**2 > MAX_GATE_ENTRIES:
                raise ValueError(
                    f"The circuits have over {len(self.gates):,} distinct runs of fixed gates on "
                    f"{size} states, which is past the limit. Keep fewer rows, or fewer qubits."
                )
            products = [np.eye(size, dtype=complex).reshape(*shape, size)]
            for part in parts:
                own = [shape[site] for site in part.sites] * 2
                products = [
                    cirq.targeted_left_multiply(matrix.reshape(own), product, part.sites)
                    for matrix in part.kraus
                    for product in products
                ]
            self.gates[parts] = FixedGate(tuple(each.reshape(size, size) for each in products))
        return self.gates[parts]


def _is_fixed_unitary(item: Item) -> bool:
    return isinstance(item, Fixed) and len(item.kraus) == 1


def _placed(
    products: Sequence[dict[int, np.ndarray]], weight: float, sites: tuple[int, ...]
) -> Operator:
    placed = []
    for product in products:
        first = min(product)
        scaled = {**product, first: weight * product[first]}
        placed.append({sites[own]: matrix for own, matrix in scaled.items()})
    return Operator(tuple(placed))


def _half_range(operator: Operator, dimensions: tuple[int, ...]) -> float:
    """1 for a Pauli. It times the coefficient is half of how fast the term can turn a state."""
    sites = sorted({site for product in operator.products for site in product})
    matrix = sum(
        functools.reduce(np.kron, [product.get(site, np.eye(dimensions[site])) for site in sites])
        for product in operator.products
    )
    return float(np.ptp(np.linalg.eigvalsh(matrix))) / 2 if sites else 0.0
