"""The rotation angles of a circuit's one-qubit gates, which long sequences fix best of all."""

import collections
import functools
from collections.abc import Callable, Sequence

import numpy as np
import sympy

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.learners.fit_parameters._operations import Hamiltonian
from cirq_hamtest.learners.fit_parameters._problem import SweepProblem
from cirq_hamtest.models._parameter_map import function_of
from cirq_hamtest.models._parameters import TERMS, Group, Parameters
from cirq_hamtest.models._schedule import Binder, Repeat, RowSteps, RowTime, Segment, Steps
from cirq_hamtest.models.propagators._products import Products
from cirq_hamtest.models.propagators._state_vectors import StateVectors

Function = Callable[[np.ndarray], float]

# A circuit with more gates, or more kinds of repeated block, than this would fill the screen.
_MOST = 6


def angles(problem: SweepProblem) -> dict[str, Function]:
    """As functions of the symbols' values: each |H| and each repeated block's angle."""
    labels, translation = problem.labels, problem.translation
    found: list[tuple[str, Function]] = []
    hamiltonians = [each for each in translation.hamiltonians if _is_on_a_qubit(each, problem)]
    for each in hamiltonians if len(hamiltonians) <= _MOST else ():
        if len(each.terms) > 1 and set() < each.symbols <= {*labels}:
            found.append((f"|H| of {', '.join(sorted(each.symbols))}", _size(each, labels)))
    repeats = (step for steps in translation.steps for step in steps if isinstance(step, Repeat))
    blocks = dict.fromkeys(step.steps for step in repeats)
    is_one_qubit = translation.system.dimensions == (2,) and not translation.has_channels
    for steps in blocks if is_one_qubit and len(blocks) <= _MOST else ():
        names = _symbols_of(steps)
        if len(steps) > 1 and set() < names <= {*labels}:
            name = f"angle of the repeated {', '.join(sorted(names))}"
            found.append((name, _turn(steps, problem)))
    # A name that would stand for several gates says nothing.
    uses = collections.Counter(name for name, _ in found)
    return {name: function for name, function in found if uses[name] == 1}


def _is_on_a_qubit(hamiltonian: Hamiltonian, problem: SweepProblem) -> bool:
    return [problem.translation.system.dimensions[site] for site in hamiltonian.sites] == [2]


def _size(hamiltonian: Hamiltonian, labels: Sequence[str]) -> Function:
    """Half the difference of its energies. In a time t it turns a qubit by 2 |H| t."""
    matrices = [sum(product[0] for product in term.products) for term in hamiltonian.terms]
    coefficients = [
        function_of(sympy.sympify(t.coefficient, strict=True), labels) for t in hamiltonian.terms
    ]

    def size(values: np.ndarray) -> float:
        matrix = np.tensordot([each(values) for each in coefficients], np.array(matrices), 1)
        return float(np.ptp(np.linalg.eigvalsh(matrix))) / 2

    return size


def _symbols_of(steps: Steps) -> set[str]:
    """With a name that is never fitted, if the steps are not the same in every row."""
    segments = [step for step in steps if isinstance(step, Segment)]
    if any(
        isinstance(step, Repeat) or isinstance(getattr(step, "duration", 0), RowTime)
        for step in steps
    ):
        return {""}
    return {symbol.name for segment in segments for symbol in segment.coefficients.symbols}


def _turn(steps: Steps, problem: SweepProblem) -> Function:
    """The angle of the steps' rotation, from 0 to pi."""
    system = problem.translation.system
    parameters = Parameters((Group(TERMS, problem.labels, spread=1),))
    one_row = Settings.of_labels([1.0], ["Z+"], ["Z"])
    bound: RowSteps = Binder(steps, system, parameters, (), ()).bind(one_row)
    matrices = functools.partial(Products(StateVectors(system)).matrices, bound)

    def turn(values: np.ndarray) -> float:
        first, second = np.linalg.eigvals(matrices(values)[0])
        return abs(float(np.angle(first / second)))

    return turn
