"""A user's circuit as a list of pulses, fixed operations and loops, for one row of the data.

The circuit is the user's model of their experiment, so reading it opens no black box.
"""

import functools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Union

import attrs
import cirq
import numpy as np
import sympy

from cirq_hamtest.gates._evolution import EvolutionGate, hermitian_terms
from cirq_hamtest.gates._site_terms import HermitianTerm
from cirq_hamtest.learners.fit_parameters._generators import generator, parts, symbols_in


@attrs.frozen(eq=False, slots=False)
class Hamiltonian:
    """Terms on some sites. A term's products number the sites as they are listed here."""

    sites: tuple[int, ...]
    terms: tuple[HermitianTerm, ...]

    def times(self, factor: float | sympy.Expr) -> "Hamiltonian":
        terms = (term._replace(coefficient=factor * term.coefficient) for term in self.terms)
        return Hamiltonian(self.sites, tuple(terms))

    @functools.cached_property
    def symbols(self) -> frozenset[str]:
        every = (cirq.parameter_names(term.coefficient) for term in self.terms)
        return frozenset().union(*every)


class Pulse(NamedTuple):
    """exp(-i H duration).

    Attributes:
        duration: None for a gate that takes no time. Its H then acts for 1.
        offset: If given, the duration is longer by this factor times the symbol of this name.
        decaying: The sites that decay meanwhile.
        is_first: Of its moment's pulses that take time. Decay of all sites together goes with it.
    """

    hamiltonian: Hamiltonian
    duration: float | None = None
    offset: tuple[float, str] | None = None
    decaying: tuple[int, ...] = ()
    is_first: bool = False


@attrs.frozen(eq=False)
class Fixed:
    """A gate or a channel with no fitted symbol."""

    sites: tuple[int, ...]
    kraus: tuple[np.ndarray, ...]


class Loop(NamedTuple):
    items: tuple["Item", ...]
    repeats: int


@attrs.frozen
class Measurement:
    key: str
    sites: tuple[int, ...]
    inverted: tuple[bool, ...]


@attrs.frozen
class MomentEnd:
    """Where no gate takes time, each moment counts as one unit of it."""


Item = Union[Pulse, Fixed, Loop, Measurement, MomentEnd]  # noqa: UP007
Row = Mapping[str, Any]


class Reader:
    """Reads circuits on these sites. Rows share the objects of any operation that they share.

    Args:
        controls: The names of the data's columns. Every other symbol is fitted.

    Attributes:
        symbols: All that were met so far.
        counters: The controls that were met as numbers of repeats.
        has_time: Whether anything that takes time was met.
    """

    def __init__(self, qids: Sequence[cirq.Qid], controls: Collection[str]) -> None:
        self._sites = {qid: site for site, qid in enumerate(qids)}
        self._controls = frozenset(controls)
        self.symbols: set[str] = set()
        self.counters: set[str] = set()
        self.has_time = False
        self._whole_times: set[str] = set()
        self._offsets: set[str] = set()
        self._known: dict[Any, Any] = {}

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        try:
            found = self._known.get(key)
        except TypeError:
            # A user's gate need not be hashable.
            return make()
        if found is None:
            found = self._known[key] = make()
        return found

    def items(self, circuit: cirq.AbstractCircuit, row: Row) -> tuple[Item, ...]:
        return tuple(item for moment in circuit for item in self._moment(moment, row))

    def _moment(self, moment: cirq.Moment, row: Row) -> tuple[Item, ...]:
        operations = tuple(operation.untagged for operation in moment)
        blocks = [each for each in operations if isinstance(each, cirq.CircuitOperation)]
        plain = tuple(each for each in operations if not isinstance(each, cirq.CircuitOperation))
        controls = self._once(("controls", plain), lambda: self._controls_of(plain))
        values = tuple(row[name] for name in controls)
        found = self._once((plain, values), lambda: self._simultaneous(plain, row))
        return (*found, *(item for block in blocks for item in self._block(block, row)))

    def _controls_of(self, operations: Sequence[cirq.Operation]) -> tuple[str, ...]:
        names = frozenset().union(*map(symbols_in, operations))
        self.symbols |= names
        return tuple(sorted(names & self._controls))

    def _simultaneous(self, operations: Sequence[cirq.Operation], row: Row) -> tuple[Item, ...]:
        """Each timed pulse's sites decay during it, and all other sites during the first."""
        items = [item for operation in operations for item in self._operation(operation, row)]
        timed = [each for each in items if isinstance(each, Pulse) and each.duration is not None]
        busy = {site for pulse in timed[1:] for site in pulse.hamiltonian.sites}
        for place, item in enumerate(items):
            if timed and item is timed[0]:
                rest = tuple(site for site in self._sites.values() if site not in busy)
                items[place] = timed[0]._replace(decaying=rest, is_first=True)
            elif isinstance(item, Pulse) and item.duration is not None:
                items[place] = item._replace(decaying=item.hamiltonian.sites)
        has_gates = any(not isinstance(item, Measurement) for item in items)
        return (*items, MomentEnd()) if has_gates else tuple(items)

    def _block(self, block: cirq.CircuitOperation, row: Row) -> tuple[Item, ...]:
        if block.repeat_until is not None:
            raise ValueError(f"{block} repeats until a measurement. Give it a number of repeats.")
        repeats = self._repeats(block.repetitions, row)
        key = block.circuit, tuple(block.qubit_map.items()), block.param_resolver, repeats < 0
        body = self._once(
            (*key, tuple(block.measurement_key_map.items())), lambda: _body(block, repeats)
        )
        controls = self._once(("controls", body), lambda: self._all_controls(body))
        values = tuple(row[name] for name in controls)
        items = self._once((body, values), lambda: self.items(body, row))
        if abs(repeats) == 1:
            return items
        if any(isinstance(item, Measurement) for item in items):
            raise ValueError(f"{block} repeats a measurement. Measure once, at the circuit's end.")
        return (Loop(items, abs(repeats)),) if repeats and items else ()

    def _all_controls(self, circuit: cirq.AbstractCircuit) -> tuple[str, ...]:
        return tuple(sorted(symbols_in(circuit) & self._controls))

    def _repeats(self, repetitions: Any, row: Row) -> int:
        names = cirq.parameter_names(repetitions)
        if names - self._controls:
            raise ValueError(
                f"The number of repeats {repetitions} has a symbol that is no column of the data. "
                "A whole number cannot be fitted: add the column, or write the number."
            )
        self.symbols |= names
        self.counters |= names
        repeats = _value(repetitions, row)
        if abs(repeats - round(repeats)) > 1e-9:
            raise ValueError(f"The number of repeats {repetitions} is {repeats:g}. Make it whole.")
        return round(repeats)

    def _operation(self, operation: cirq.Operation, row: Row) -> Iterator[Item]:
        operation, gate = operation.untagged, operation.gate
        sites = tuple(self._sites[qid] for qid in operation.qubits)
        names = symbols_in(operation)
        if isinstance(gate, cirq.MeasurementGate) and not gate.confusion_map:
            yield Measurement(gate.key, sites, gate.full_invert_mask())
        elif cirq.is_measurement(operation) or cirq.control_keys(operation):
            raise ValueError(
                f"{operation} cannot be fitted. End the circuit with plain cirq.measure, and have "
                "no gate depend on an outcome. Readout error is fitted without being written."
            )
        elif isinstance(gate, EvolutionGate):
            # The same H is one object, whatever its time.
            key = "H", tuple(gate.hamiltonian.items()), sites
            hamiltonian = self._once(key, lambda: Hamiltonian(sites, tuple(hermitian_terms(gate))))
            yield self._pulse(hamiltonian, gate.time, row)
        elif isinstance(gate, cirq.WaitGate):
            idle = self._once(("idle", sites), lambda: Hamiltonian(sites, ()))
            yield self._pulse(idle, gate.duration.total_nanos(), row)
        elif not sites:
            return
        elif names <= self._controls:
            # An empty resolver would leave sympy's numbers, as in 0 * symbol, unresolved.
            values = {"": 0, **{name: row[name] for name in names}}
            resolved = cirq.resolve_parameters(operation, values)
            yield self._once(resolved, lambda: _fixed(resolved, sites))
        elif terms := self._once(("generator", operation), lambda: generator(gate) or ()):
            yield Pulse(self._once(("H", operation), lambda: Hamiltonian(sites, terms)))
        else:
            for part in self._once(("parts", operation), lambda: parts(operation)):
                yield from self._operation(part, row)

    def _pulse(self, hamiltonian: Hamiltonian, time: Any, row: Row) -> Pulse:
        given, offset = time, None
        if cirq.parameter_names(time) - self._controls:
            given, factor, offset = self._once(("time", time), lambda: self._split(time))
            if factor is not None:
                own = hamiltonian
                hamiltonian = self._once((own, "times", factor), lambda: own.times(factor))
            if given is None:
                return Pulse(hamiltonian)
        duration, self.has_time = _value(given, row), True
        if not math.isfinite(duration):
            raise ValueError(f"The time {time} is {duration} in a row. Keep it finite.")
        if duration >= 0:
            return Pulse(hamiltonian, duration, offset)
        backward = self._once((hamiltonian, -1), lambda: hamiltonian.times(-1))
        return Pulse(backward, -duration, offset and (-offset[0], offset[1]))

    def _split(self, time: sympy.Expr) -> tuple[Any, Any, tuple[float, str] | None]:
        """Into a known time, a factor that the coefficients take in, and an offset; or None each.

        Nothing decays during an evolution that has no known time.
        """
        fitted = [symbol for symbol in time.free_symbols if symbol.name not in self._controls]
        given, rest = time.as_independent(*fitted, as_Add=True)
        multiple, symbol = rest.as_coeff_Mul()
        if symbol.is_Symbol and given != 0:
            self._offsets.add(symbol.name)
            return given, None, (float(multiple), symbol.name)
        if symbol.is_Symbol:
            self._whole_times.add(symbol.name)
        given, factor = time.as_independent(*fitted, as_Add=False)
        return (given, factor, None) if given.free_symbols else (None, time, None)

    @property
    def fitted_times(self) -> set[str]:
        """The fitted symbols that were met only as all of an evolution's time."""
        return self._whole_times - self._offsets


def _body(block: cirq.CircuitOperation, repeats: int) -> cirq.FrozenCircuit:
    once = block.replace(repetitions=-1 if repeats < 0 else 1, repetition_ids=None)
    return once.mapped_circuit().freeze()


def _value(expression: Any, row: Row) -> float:
    if not isinstance(expression, sympy.Basic):
        return float(expression)
    if isinstance(expression, sympy.Symbol):
        return float(row[expression.name])
    names = cirq.parameter_names(expression)
    values = cirq.ParamResolver({name: row[name] for name in names}).value_of(expression)
    return complex(values).real


def _fixed(operation: cirq.Operation, sites: tuple[int, ...]) -> Fixed:
    kraus = cirq.kraus(operation, None)
    if kraus is None:
        raise ValueError(f"{operation} has no matrix. Give its gate _unitary_ or _kraus_.")
    return Fixed(sites, tuple(np.asarray(each, complex) for each in kraus))
