"""From parameters and controls to the coefficients of a system's generators."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np
import sympy

from cirq_hamtest.models._parameters import Parameters
from cirq_hamtest.models._prediction import Jacobian
from cirq_hamtest.models._system import System


@attrs.frozen(eq=False)
class Linear:
    """The coefficients `weights @ parameters`, for weights of shape (generators, parameters)."""

    group: str
    weights: np.ndarray


# A group of parameters, one for each generator; a linear map of one; or an expression for each.
Source = str | Linear | Sequence[sympy.Expr | float]


class Coefficients(NamedTuple):
    """The coefficients of some generators, at one value of the parameters.

    Attributes:
        values: Shape (generators,).
        columns: The packed parameters that they depend on.
        jacobian: Shape (generators, columns). None if it is the identity.
    """

    values: np.ndarray
    columns: np.ndarray
    jacobian: np.ndarray | None

    def chain(self, by_members: np.ndarray, members: np.ndarray, axis: int = -1) -> Jacobian:
        """From derivatives by some of the coefficients, along `axis`, to those by parameters."""
        if self.jacobian is None:
            return Jacobian(self.columns[members], by_members)
        used = np.flatnonzero(self.jacobian[members].any(axis=0))
        weights = self.jacobian[np.ix_(members, used)].astype(by_members.real.dtype)
        chained = np.tensordot(by_members, weights, (axis, 0))
        return Jacobian(self.columns[used], np.moveaxis(chained, -1, axis))


# Takes the values of its own columns. Returns the coefficients, and their Jacobian by those.
_Function = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@attrs.frozen(eq=False)
class BoundMap:
    """A parameter map for one model, and one value of each control.

    Attributes:
        generators: The system's generators that it drives.
        columns: The packed parameters that it depends on.
        at: Takes the packed vector.
    """

    generators: np.ndarray
    columns: np.ndarray
    at: Callable[[np.ndarray], Coefficients]


@attrs.frozen(eq=False, slots=False)
class ParameterMap:
    """Says where the coefficients of each group of generators come from. All others are 0.

    A group of parameters that a model does not have counts as 0. So one map serves a family of
    nested models, which differ only in their groups.

    In an expression, a symbol is the parameter with that label if there is one, and otherwise the
    control with that name.
    """

    sources: Mapping[str, Source]

    @functools.cached_property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        lists = (each for each in self.sources.values() if not isinstance(each, str | Linear))
        found = {s for each in lists for entry in each for s in _exact(entry).free_symbols}
        return tuple(sorted(found, key=str))

    def controls(self, parameters: Parameters) -> list[str]:
        """The names of its symbols that are not parameters."""
        return [s.name for s in self.symbols if parameters.find(s.name) is None]

    def bind(
        self, system: System, parameters: Parameters, controls: Mapping[str, float]
    ) -> BoundMap:
        sources = {
            name: source
            for name, source in self.sources.items()
            if _group_of(source) is None or parameters.has(str(_group_of(source)))
        }
        generators = system.indices(*sources)
        links = [self._link(name, parameters, controls) for name in sources]
        every = np.concatenate([np.zeros(0, int), *(own for own, _ in links)])
        columns = np.unique(every)
        if len(columns) == len(every) and all(isinstance(s, str) for s in sources.values()):
            return BoundMap(
                generators, every, lambda vector: Coefficients(vector[every], every, None)
            )

        # The linear sources' Jacobian is the same at every point.
        matrix, expressions, start = np.zeros((len(generators), len(columns))), [], 0
        for (name, source), (own, function) in zip(sources.items(), links, strict=True):
            rows = slice(start, start + len(system.indices(name)))
            start, places = rows.stop, np.searchsorted(columns, own)
            if _group_of(source) is None:
                expressions.append((rows, places, own, function))
            else:
                matrix[rows, places] = function(np.zeros(len(own)))[1]

        def at(vector: np.ndarray) -> Coefficients:
            values, jacobian = matrix @ vector[columns], matrix.copy() if expressions else matrix
            for rows, places, own, function in expressions:
                values[rows], jacobian[rows, places] = function(vector[own])
            return Coefficients(values, columns, jacobian)

        return BoundMap(generators, columns, at)

    def _link(
        self, name: str, parameters: Parameters, controls: Mapping[str, float]
    ) -> tuple[np.ndarray, _Function]:
        """The columns that one group's coefficients depend on, and how."""
        source = self.sources[name]
        if isinstance(source, str):
            return parameters.indices(source), lambda own: (own, np.eye(len(own)))
        if isinstance(source, Linear):
            weights = source.weights
            return parameters.indices(source.group), lambda own: (weights @ own, weights)
        return _expression_link(tuple(source), parameters, controls)


def _expression_link(
    expressions: tuple[sympy.Expr | float, ...],
    parameters: Parameters,
    controls: Mapping[str, float],
) -> tuple[np.ndarray, _Function]:
    names, compiled = _compiled(expressions)
    found = [parameters.find(name) for name in names]
    is_fitted = np.array([each is not None for each in found], bool)
    columns, origins, units = np.reshape([each for each in found if each], (-1, 3)).T
    arguments = np.array([controls.get(name, 0.0) for name in names], float)

    def function(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point = arguments.copy()
        point[is_fitted] = origins + units * own
        table = compiled(point)
        return table[:, 0], table[:, 1:][:, is_fitted] * units

    return columns.astype(int), function


def function_of(expression: sympy.Expr, names: Sequence[str]) -> Callable[[np.ndarray], float]:
    """Its value, for the values of the symbols with these names."""
    own, compiled = _compiled((expression,))
    places = [names.index(name) for name in own]
    return lambda values: float(compiled(values[places])[0, 0])


def _group_of(source: Source) -> str | None:
    if isinstance(source, Linear):
        return source.group
    return source if isinstance(source, str) else None


@functools.lru_cache(maxsize=4096)
def _compiled(
    expressions: tuple[sympy.Expr | float, ...],
) -> tuple[list[str], Callable[[np.ndarray], np.ndarray]]:
    """The names of their symbols, and a function of those.

    For each expression, it returns the value and then the derivative by each symbol.
    """
    exact = sympy.Tuple(*map(_exact, expressions))
    symbols = tuple(sorted(exact.free_symbols, key=str))
    # Rows often differ only in their numbers. With those as arguments, they share one function.
    floats = (each for each in sympy.preorder_traversal(exact) if each.is_Float)
    numbers = {each: _placeholder(place) for place, each in enumerate(dict.fromkeys(floats))}
    table = _lambdified(exact.xreplace(numbers), symbols, tuple(numbers.values()))
    constants = np.array(list(numbers), float)

    def compiled(point: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.real(table(*point, *constants)).astype(float, copy=False)
        # A search may step outside the domain of a root or a quotient. It finds a bad fit there.
        return values if np.isfinite(values).all() else np.nan_to_num(values, posinf=0, neginf=0)

    return [symbol.name for symbol in symbols], compiled


@functools.cache
def _placeholder(place: int) -> sympy.Dummy:
    return sympy.Dummy(f"number_{place}", real=True)


@functools.lru_cache(maxsize=256)
def _lambdified(
    expressions: sympy.Tuple, symbols: tuple[sympy.Symbol, ...], numbers: tuple[sympy.Dummy, ...]
) -> Callable[..., list[list[float]]]:
    for expression in expressions:
        if expression.atoms(sympy.core.function.AppliedUndef):
            raise ValueError(f"{expression} calls an undefined function. Use sympy's own.")
    # Dummies stand for the symbols, so no name becomes code. Real ones let |x| be differentiated.
    dummies = [sympy.Dummy(real=True) for _ in symbols]
    real = expressions.xreplace(dict(zip(symbols, dummies, strict=True)))
    table = [[each, *(each.diff(dummy) for dummy in dummies)] for each in real]
    return sympy.lambdify([*dummies, *numbers], table, ["numpy", "scipy"])


def _exact(expression: sympy.Expr | float) -> sympy.Expr:
    """Strict, so that text is refused and never parsed."""
    return sympy.sympify(expression, strict=True)
