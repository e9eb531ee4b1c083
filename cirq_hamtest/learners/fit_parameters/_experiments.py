"""Pairs each distinct setting of the data's controls with the circuit that it ran."""

import difflib
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import cirq
import numpy as np
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest.files.tables._sweep import SweepTable
from cirq_hamtest.learners.fit_parameters._generators import symbols_in
from cirq_hamtest.learners.fit_parameters._operations import (
    Fixed,
    Item,
    Loop,
    Measurement,
    Pulse,
    Reader,
)

CircuitLike: TypeAlias = cirq.AbstractCircuit | Callable[[Mapping[str, Any]], cirq.AbstractCircuit]

# Eight qubits, or five three-level sites. The fit diagonalises dense matrices.
MAX_STATES = 256
# Each is a circuit to be read, at up to a millisecond.
MAX_SETTINGS = 100_000

# Stands for the parameters where only noise is fitted, as in a measurement of T1. It has no effect.
NO_SYMBOL = "no symbol"

# Two names with this share of their letters in common are likely one name, misspelt.
_SIMILAR = 0.8
# A column of numbers with so many values is swept, unless its name says that it counts repeats.
_SWEPT_VALUES = 5
_COUNTS_REPEATS = re.compile(
    r"run|rep|batch|trial|seed|job|sample|index|unnamed|stamp|\bid\b", re.I
)


@attrs.frozen(eq=False, kw_only=True)
class Experiments:
    """The distinct settings of a sweep.

    Attributes:
        controls: For each setting, the columns that the circuit depends on.
        of_lines: For each line of the data, its setting.
        items: For each setting, what its circuit does before it measures.
        measurements: For each setting, in the circuit's order.
    """

    circuit: CircuitLike
    qids: tuple[cirq.Qid, ...]
    reader: Reader
    controls: pd.DataFrame
    of_lines: np.ndarray
    items: list[tuple[Item, ...]]
    measurements: list[tuple[Measurement, ...]]
    fitted: tuple[str, ...]

    def items_at(self, row: Mapping[str, Any]) -> tuple[Item, ...]:
        """For a setting that the data do not have."""
        circuit = self.circuit if _is_circuit(self.circuit) else self.circuit(row)  # type: ignore[operator]
        return _parted(self.reader.items(circuit, row))[0]  # type: ignore[arg-type]


class _RecordingRow(Mapping[str, Any]):
    """A row that notes which of its columns are asked for."""

    def __init__(self, values: dict[str, Any], used: set[str]) -> None:
        self._values, self._used = values, used

    def __getitem__(self, name: str) -> Any:
        if name not in self._values:
            raise _MissingControl(name)
        self._used.add(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class _MissingControl(KeyError):
    pass


def _is_circuit(circuit: Any) -> bool:
    return isinstance(circuit, cirq.AbstractCircuit)


def symbols_of(circuit: CircuitLike) -> Collection[str]:
    """Those known before the data are read. Refuses a circuit that can never be fitted."""
    if isinstance(circuit, cirq.AbstractCircuit):
        _qids([circuit])
        return symbols_in(circuit)
    if not callable(circuit) or isinstance(circuit, cirq.Gate):
        raise TypeError(
            f"circuit is a {type(circuit).__name__}. Pass a cirq.Circuit with symbols, or a "
            "function from a row of the data to one."
        )
    return ()


def experiments(circuit: CircuitLike, data: SweepTable, named: Collection[str]) -> Experiments:
    """`named` are the symbols that the user gave a guess or bounds, and so surely means to fit."""
    columns = data.controls
    if isinstance(circuit, cirq.AbstractCircuit):
        used = set(symbols_in(circuit) & set(columns))
        controls, of_lines = _distinct(columns, used)
        circuits = [circuit] * len(controls)
    else:
        columns = columns.assign(key=data.keys) if data.keys else columns
        every, used = _called(circuit, columns, data)
        controls, of_lines = _distinct(columns, used)
        circuits = [every[line] for line in np.unique(of_lines, return_index=True)[1]]
    qids = _qids(list({id(each): each for each in circuits}.values()))
    reader = Reader(qids, columns.columns)
    rows = _records(controls)
    parts = [_parted(reader.items(each, row)) for each, row in zip(circuits, rows, strict=True)]
    fitted = tuple(sorted(reader.symbols - set(columns)))
    if not fitted and not reader.has_time:
        raise ValueError(
            "The circuit has no symbol to fit, and no evolution or wait whose decay could be. "
            "Write what is unknown as a sympy.Symbol that names no column of the data."
        )
    _check_symbols(fitted, reader, columns, used, named)
    _check_unused(columns, used, of_lines)
    return Experiments(
        circuit=circuit,
        qids=qids,
        reader=reader,
        controls=controls,
        of_lines=of_lines,
        items=[items for items, _ in parts],
        measurements=[measurements for _, measurements in parts],
        fitted=fitted or (NO_SYMBOL,),
    )


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return frame.to_dict("records") if len(frame.columns) else [{}] * len(frame)


def _distinct(columns: pd.DataFrame, used: Collection[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct rows of the used columns, sorted, and each line's place among them."""
    names = [name for name in columns if name in used]
    of_lines = columns.groupby(names).ngroup().to_numpy() if names else np.zeros(len(columns), int)
    first = np.unique(of_lines, return_index=True)[1]
    if len(first) > MAX_SETTINGS:
        raise ValueError(
            f"The data have {len(first):,} settings of {_checks.listing(names)}, past the limit of "
            f"{MAX_SETTINGS:,}. Keep fewer."
        )
    return columns[names].iloc[first].reset_index(drop=True), of_lines


def _called(
    function: Callable[[Mapping[str, Any]], cirq.AbstractCircuit],
    columns: pd.DataFrame,
    data: SweepTable,
) -> tuple[list[cirq.AbstractCircuit], set[str]]:
    """Each line's circuit, and the columns that the function or its circuits use."""
    settings, of_lines = _distinct(columns, list(columns))
    used: set[str] = set()
    circuits: list[cirq.AbstractCircuit] = []
    symbols: dict[cirq.Operation, Collection[str]] = {}
    for number, row in enumerate(_records(settings)):
        try:
            circuit = function(_RecordingRow(row, used))
        except _MissingControl as error:
            raise ValueError(
                f"The circuit's function asks for the control {error}, but the data's controls "
                f"are {_checks.listing(list(columns), 12) or 'none'}. Add or rename a column."
            ) from None
        if not _is_circuit(circuit):
            place = data.place(int(np.argmax(of_lines == number)))
            raise TypeError(
                f"For {place}, the function returned {circuit!r}. Return a cirq.Circuit."
            )
        if not circuits:
            _qids([circuit])
        circuits.append(circuit)
        if used < row.keys():
            used |= row.keys() & _cached_symbols(circuit, symbols)
    return [circuits[number] for number in of_lines], used


def _cached_symbols(
    circuit: cirq.AbstractCircuit, known: dict[cirq.Operation, Collection[str]]
) -> set[str]:
    found: set[str] = set()
    for operation in circuit.all_operations():
        if not isinstance(operation.gate, cirq.Gate) or operation.gate.__hash__ is not None:
            if operation not in known:
                known[operation] = symbols_in(operation)
            found.update(known[operation])
        else:
            found.update(symbols_in(operation))
    return found


def _qids(circuits: Sequence[cirq.AbstractCircuit]) -> tuple[cirq.Qid, ...]:
    qids = tuple(sorted(frozenset().union(*(circuit.all_qubits() for circuit in circuits))))
    states = math.prod(cirq.qid_shape(qids))
    if states > MAX_STATES:
        raise ValueError(
            f"The circuit's {len(qids)} sites have {states:,} states, past the limit of "
            f"{MAX_STATES}, which is 8 qubits or 5 three-level sites. Fit one region at a time."
        )
    return qids


def _sites(item: Item) -> set[int]:
    if isinstance(item, Loop):
        return set().union(*map(_sites, item.items))
    if isinstance(item, Pulse):
        return set(item.hamiltonian.sites)
    return set(item.sites) if isinstance(item, Fixed | Measurement) else set()


def _parted(items: tuple[Item, ...]) -> tuple[tuple[Item, ...], tuple[Measurement, ...]]:
    """Into what the circuit does, and its measurements."""
    others: list[Item] = []
    measurements: list[Measurement] = []
    for item in items:
        earlier = next((each for each in measurements if _sites(each) & _sites(item)), None)
        if earlier:
            raise ValueError(
                f"The circuit goes on with a site of the measurement {earlier.key!r}. Measure "
                "each site once, at the end."
            )
        if isinstance(item, Measurement):
            measurements.append(item)
        else:
            others.append(item)
    if not measurements:
        raise ValueError("The circuit measures nothing. End it with cirq.measure.")
    return tuple(others), tuple(measurements)


def _is_near(symbol: str, column: str, is_swept: bool) -> bool:
    """Whether they differ in case; or, if it is swept, in a unit, an ending or a few letters."""
    symbol, column = symbol.lower(), column.lower()
    if symbol == column or not is_swept:
        return symbol == column
    short, long = sorted((symbol, column), key=len)
    is_start = long.startswith(short) and (len(short) > 2 or not long[len(short)].isalnum())
    is_start |= symbol == "t" and column.startswith("time")
    return is_start or difflib.SequenceMatcher(None, symbol, column).ratio() >= _SIMILAR


def _check_symbols(
    fitted: Sequence[str],
    reader: Reader,
    columns: pd.DataFrame,
    used: Collection[str],
    named: Collection[str],
) -> None:
    listed = _checks.listing(list(columns), 12) or "none"
    for symbol in sorted(set(fitted) - set(named)):
        to_fit = f"If {symbol} is to be fitted, give it a guess or bounds."
        for column in columns.columns.difference(list(used)):
            if _is_near(symbol, column, columns[column].nunique() > 1):
                raise ValueError(
                    f"The symbol {symbol!r} nearly matches the column {column!r}, which is "
                    f"not used. To make it a control, give both the same name. {to_fit}"
                )
        if symbol in reader.fitted_times:
            raise ValueError(
                f"The time {symbol!r} of an evolution is not among the data's controls ({listed}). "
                f"Add that column, or rename one. {to_fit}"
            )


def _check_unused(columns: pd.DataFrame, used: Collection[str], of_lines: np.ndarray) -> None:
    """A column that tells apart rows with the same circuit may be a control that it lacks."""
    for name in columns.columns.difference(list(used)):
        column = columns[name]
        if column.is_unique and _COUNTS_REPEATS.search(name):
            continue
        if column.groupby(of_lines).nunique().max() < 2 or name == "key":
            continue
        is_swept = pd.api.types.is_numeric_dtype(column) and column.nunique() >= _SWEPT_VALUES
        if is_swept and not _COUNTS_REPEATS.search(name):
            raise ValueError(
                f"The data sweep the column {name!r}, but the circuit has no such control. Use "
                f"sympy.Symbol({name!r}) in the circuit; or if it changes nothing, drop the column."
            )
        _checks.warn(
            f"Rows that differ only in the column {name!r} count as repeats, as the circuit does "
            "not use it. If it marks different experiments, keep the rows of one; if not, drop it."
        )
