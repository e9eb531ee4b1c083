"""Sympy expressions as a gate's coefficients. Every symbol is taken to be real."""

import functools
import re
from collections.abc import Mapping
from typing import Any

import cirq
import sympy
from sympy.functions.elementary.piecewise import ExprCondPair

# What `cirq.to_json` writes by itself.
_CIRQ_ATOMS = sympy.Symbol | sympy.Rational | sympy.Float | sympy.NumberSymbol
_CIRQ_FUNCTIONS = sympy.Add | sympy.Mul | sympy.Pow
# What else a stored expression may hold. Reading one calls nothing but these.
_CONSTANTS = {"ImaginaryUnit": sympy.I, "BooleanTrue": sympy.true}
_FUNCTIONS = {
    function.__name__: function
    for function in (
        *(sympy.Add, sympy.Mul, sympy.Pow, sympy.Mod, sympy.Piecewise, ExprCondPair),
        *(sympy.Eq, sympy.Ne, sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge, sympy.And, sympy.Or),
        *(item for item in vars(sympy.functions).values() if isinstance(item, sympy.FunctionClass)),
    )
}


@functools.lru_cache(maxsize=1024)
def real_and_imaginary(value: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """The two parts. Whatever has no I in it counts as real, and stays as it was written."""
    if not value.has(sympy.I):
        return value, sympy.S.Zero
    masks: dict[sympy.Basic, sympy.Dummy] = {}
    nodes = sympy.preorder_traversal(value)
    for node in nodes:
        if isinstance(node, sympy.Expr) and node.free_symbols and not node.has(sympy.I):
            masks[node] = _real_mask(len(masks)) if node not in masks else masks[node]
            nodes.skip()
    originals = {mask: node for node, mask in masks.items()}
    real, imaginary = value.xreplace(masks).as_real_imag()
    return real.xreplace(originals), imaginary.xreplace(originals)


@functools.cache
def _real_mask(number: int) -> sympy.Dummy:
    """The same ones serve every expression, so that sympy's own cache does."""
    return sympy.Dummy(f"x{number}", real=True)


def resolved(value: Any, resolver: cirq.ParamResolver, recursive: bool) -> Any:
    """Goes by name. The resolver itself misses a symbol that was declared real, inside a cosine."""
    if not isinstance(value, sympy.Expr):
        return value
    values = {symbol: resolver.value_of(symbol, recursive) for symbol in value.free_symbols}
    return value.xreplace({symbol: sympy.S(found) for symbol, found in values.items()})


def source(value: Any) -> str:
    """Python that evaluates to the value."""
    if not isinstance(value, sympy.Basic):
        return repr(value)
    if _cirq_writes(value):
        return cirq._compat.proper_repr(value)
    text = re.sub(r"'[^']*'|\b([A-Za-z]\w*)\b(?!=)", _qualified, sympy.srepr(value))
    return text.replace("sympy.ExprCondPair", "")


def _qualified(name: re.Match[str]) -> str:
    return name[0] if name[1] in (None, "True", "False") else f"sympy.{name[1]}"


def to_stored(value: Any) -> Any:
    """A form that `cirq.to_json` takes. It knows sums, products and powers, but no exp or I."""
    if not isinstance(value, sympy.Basic) or _cirq_writes(value):
        return value
    name = type(value).__name__
    if name not in _FUNCTIONS and name not in _CONSTANTS:
        raise TypeError(f"{value} has no JSON form. Write it with sympy's own functions.")
    return {"function": name, "arguments": list(map(to_stored, value.args))}


def from_stored(stored: Any) -> Any:
    if not isinstance(stored, Mapping):
        return stored
    name = stored.get("function")
    if name in _CONSTANTS:
        return _CONSTANTS[name]
    arguments = list(map(from_stored, stored.get("arguments", ())))
    # Sympy would run an argument that is text as Python.
    if name not in _FUNCTIONS or not all(isinstance(part, sympy.Basic) for part in arguments):
        raise ValueError(f"{stored} is not an expression as cirq.to_json writes it.")
    return _FUNCTIONS[name](*arguments)


def _cirq_writes(value: sympy.Basic) -> bool:
    if isinstance(value, _CIRQ_FUNCTIONS):
        return all(map(_cirq_writes, value.args))
    return isinstance(value, _CIRQ_ATOMS)
