"""Checks on arguments, with errors that name the value, the cause and the remedy."""

import inspect
import math
import numbers
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import cirq
import numpy as np

_QUBITS_ONLY = (
    "This package's samplers and protocols run qubits only. Run a circuit that has qutrits on "
    "cirq.Simulator or cirq.DensityMatrixSimulator; fit_parameters takes their results."
)


class HamtestWarning(UserWarning):
    """A result or a plan that should not be trusted before reading this."""


def warn(message: str) -> None:
    """Raises a `HamtestWarning` at the user's own line, however deep the call."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("cirq_hamtest."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HamtestWarning, stacklevel=level)


def real(name: str, value: Any) -> float:
    """Returns `value` as a float, if it is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}, which is not a number. Pass an int or a float.")
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value}, which is not finite. Pass a finite number.")
    return float(value)


def positive(name: str, value: Any) -> float:
    if real(name, value) <= 0:
        raise ValueError(f"{name} is {value}, but it must be above 0.")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if real(name, value) < 0:
        raise ValueError(f"{name} is {value}, but it must be 0 or more.")
    return float(value)


def error_probability(name: str, value: Any) -> float:
    if not 0 < real(name, value) < 0.5:
        raise ValueError(
            f"{name} is {value}, but an error probability must lie strictly between 0 and 0.5. "
            "For 95% confidence pass 0.05."
        )
    return float(value)


def whole(name: str, value: Any) -> int:
    """Returns `value` as an int, if it is one of 0, 1, 2, ... Floats such as 1e6 will do."""
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_integer or real(name, value).is_integer()) or value < 0:
        raise ValueError(f"{name} is {value}, but it must be a whole number, 0 or more.")
    return int(value)


def counting(name: str, value: Any) -> int:
    """Returns `value` as an int, if it is one of 1, 2, 3, ..."""
    if real(name, value) < 1:
        raise ValueError(f"{name} is {value}, but it must be a whole number, 1 or more.")
    return whole(name, value)


def seed(value: Any) -> int | None:
    """Takes None, a whole number, or a NumPy generator to draw one from."""
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return int.from_bytes(value.bytes(4), "little")
    return None if value is None else whole("seed", value)


def one_of(*choices: str) -> Callable[[str, Any], str]:
    def check(name: str, value: Any) -> str:
        if value not in choices:
            raise ValueError(f"{name} is {value!r}. Choose {' or '.join(map(repr, choices))}.")
        return str(value)

    return check


def distinct_qubits(
    name: str, value: Iterable[cirq.Qid], *, any_dimension: bool = False
) -> tuple[cirq.Qid, ...]:
    if not isinstance(value, cirq.Qid | Iterable):
        raise TypeError(f"{name} is {value!r}. List the qubits, as cirq.LineQubit.range(n) does.")
    qubits = (value,) if isinstance(value, cirq.Qid) else tuple(value)
    for qubit in qubits:
        if not isinstance(qubit, cirq.Qid):
            raise TypeError(f"{name} holds {qubit!r}, not a qubit. Use cirq.LineQubit or the like.")
        if qubit.dimension != 2 and not any_dimension:
            raise TypeError(f"{name} holds {qubit!r}, not a qubit. {_QUBITS_ONLY}")
    if len(set(qubits)) < len(qubits):
        twice = next(qubit for qubit in qubits if qubits.count(qubit) > 1)
        raise ValueError(f"{name} holds {twice} twice. List each qubit once.")
    if not qubits:
        raise ValueError(f"{name} is empty. List at least one qubit.")
    return qubits


def only_qubits(circuit: cirq.AbstractCircuit) -> None:
    """Refuses a circuit that has a site of other than two levels."""
    others = sorted(qubit for qubit in circuit.all_qubits() if qubit.dimension != 2)
    if others:
        raise ValueError(f"The circuit acts on {listing(others)}. {_QUBITS_ONLY}")


def within(
    used: Iterable[cirq.Qid], qubits: Sequence[cirq.Qid], what: str, remedy: str = ""
) -> None:
    """Refuses `what` if it uses a qubit outside `qubits`."""
    foreign = sorted(set(used) - set(qubits))
    if not foreign:
        return
    cause = f"{what} acts on {listing(foreign)}, outside the qubits {listing(qubits)}"
    used_kinds, kinds = _kinds(foreign), _kinds(qubits)
    if kinds and not used_kinds & kinds:
        # q(0) and q(0, 0) look alike in print, so the kinds are named.
        cause += f": it has {' and '.join(sorted(used_kinds))}, not {' and '.join(sorted(kinds))}"
        remedy = remedy or "Write it on those qubits, or pass its own as the qubits."
    raise ValueError(f"{cause}. {remedy or 'Remove those, or add them to the qubits.'}")


def _kinds(qubits: Iterable[cirq.Qid]) -> set[str]:
    return {f"{type(qubit).__name__}s" for qubit in qubits}


def listing(items: Sequence[object], most: int = 6) -> str:
    shown = ", ".join(map(str, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def checked(check: Callable[[str, Any], Any], *, optional: bool = False) -> dict[str, Any]:
    """Turns a check into arguments for `attrs.field`."""

    def convert(value: Any, field: "attrs.Attribute[Any]") -> Any:
        return None if optional and value is None else check(field.name, value)

    return {"converter": attrs.Converter(convert, takes_field=True)}


def significant(value: float, digits: int = 12) -> float:
    """Rounds off the last bits, so that plans depend neither on units nor on the machine."""
    return float(f"{value:.{digits}g}")
