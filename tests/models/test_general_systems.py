"""Experiments that no protocol has, stated with the core's own parts and no new class."""

import functools
import itertools

import attrs
import numpy as np
import pytest
import scipy.linalg
import sympy

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.fitting._optimizer import fit
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._operators import Dissipator, Operator
from cirq_hamtest.models._parameter_map import Linear, ParameterMap
from cirq_hamtest.models._parameters import TERMS, Group
from cirq_hamtest.models._quasi_static import sign_patterns
from cirq_hamtest.models._schedule import RowTime, Segment
from cirq_hamtest.models._system import System
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._products import Products
from cirq_hamtest.models.propagators._spectral import Spectral
from cirq_hamtest.models.propagators._state_vectors import StateVectors
from tests import experiments, lab, truth

LOWERING = np.diag([1, 2**0.5], 1)
TRUE = {"drive": 0.9, "detuning": -0.25, "anharmonicity": -1.7, "relaxation": 0.06}
WAIT = 0.8


def transmon_chances(time, amplitude, prepare, measure):
    """A driven three-level transmon that then waits. Level 2 reads as 1, and 3% are misread."""
    idle = np.diag([0, TRUE["detuning"], 2 * TRUE["detuning"] + TRUE["anharmonicity"]])
    driven = idle + amplitude * TRUE["drive"] * (LOWERING + LOWERING.T)
    unit, loss = np.eye(3), LOWERING.T @ LOWERING / 2
    decay = np.kron(LOWERING, LOWERING) - np.kron(loss, unit) - np.kron(unit, loss)
    start = np.append(lab.eigenvectors(prepare[0])[:, int(prepare[1] == "-")], 0)
    state = np.outer(start, start.conj()).ravel()
    for matrix, duration in (driven, time), (idle, WAIT):
        generator = -1j * (np.kron(matrix, unit) - np.kron(unit, matrix.T))
        state = scipy.linalg.expm(duration * (generator + TRUE["relaxation"] * decay)) @ state
    plus = np.append(lab.eigenvectors(measure)[:, 0], 0)
    zero = 0.03 + 0.94 * (plus.conj() @ state.reshape(3, 3) @ plus).real
    return [zero, 1 - zero]


@functools.cache
def transmon_table():
    rows = list(itertools.product([0, 0.4, 0.9, 1.5, 2.4], [0.5, 1.0], ["Z+", "Z-", "X+"], "XYZ"))
    times, amplitudes, prepare, measure = zip(*rows, strict=True)
    settings = Settings.of_labels(times, prepare, measure)
    settings = attrs.evolve(settings, controls={"amplitude": np.array(amplitudes)})
    rng = np.random.default_rng(0)
    draws = [rng.multinomial(4_000, transmon_chances(*row)) for row in rows]
    return CountsTable(settings, [Counts.from_dense(each, 1) for each in draws])


@pytest.mark.parametrize("propagator", [Spectral, Products])
def test_three_levels_a_tied_parameter_and_two_segments(propagator):
    def transition(ket, bra):
        return Operator.transition({0: ket}, {0: bra}, dimensions=(3,))

    system = System(
        dimensions=(3,),
        groups={
            "levels": [transition(1, 1), transition(2, 2)],
            "transitions": [transition(0, 1), transition(1, 2)],
            "decay": [Dissipator(0, ((1.0, LOWERING),))],
        },
    )
    drive, detuning, anharmonicity, relaxation, amplitude = sympy.symbols([*TRUE, "amplitude"])
    idle = {"levels": [detuning, 2 * detuning + anharmonicity], "decay": [relaxation]}
    # One parameter drives both transitions, and the detuning acts in both segments.
    driven = {**idle, "transitions": [amplitude * drive, sympy.sqrt(2) * amplitude * drive]}
    model = Model(
        propagator=propagator(Expectations.whole(system)),
        schedule=(Segment(ParameterMap(driven), RowTime()), Segment(ParameterMap(idle), WAIT)),
        groups=(Group(TERMS, TRUE, spread=2),),
    )

    fitted = fit(model, Observations.by_time(transmon_table()), {TERMS: [0.7, 0, -1.2, 0]})

    assert fitted.is_converged
    assert not fitted.goodness.is_poor
    error_bars = fitted.error_bars(delta=1e-4)
    assert np.all(np.abs(fitted.values[TERMS] - list(TRUE.values())) < error_bars)
    assert np.all(error_bars < 0.25 * np.abs(list(TRUE.values())))
    table = fitted.table().set_index(["group", "label"])
    assert table.determined.all()
    assert table.value["p(1|0)", "0"] == pytest.approx(0.03, abs=0.01)


def test_one_excitation_on_forty_sites():
    size, rng = 40, np.random.default_rng(0)
    dimensions, values = (2,) * size, rng.normal(size=2 * size - 1)
    sites = [Operator.transition({q: 1}, {q: 1}, dimensions) for q in range(size)]
    hops = [Operator.transition({q: 1, q + 1: 0}, {q: 0, q + 1: 1}, dimensions) for q in range(39)]
    system = System(dimensions, {TERMS: [*sites, *hops]}, max_excitations=1)
    model = Model(
        propagator=Spectral(StateVectors(system)),
        schedule=(Segment(ParameterMap({TERMS: TERMS}), RowTime()),),
        groups=(Group(TERMS, map(str, range(len(values))), spread=1),),
    )
    rows = Settings.of_labels([2.0], ["Z+" * 7 + "Z-" + "Z+" * 32], ["Z" * size])
    predictor = model.predictor([experiments.marginal(rows, [q]) for q in range(size)])
    vector = predictor.parameters.pack({TERMS: values, "p(1|0)": 0, "p(0|1)": 0})
    matrix = np.diag(values[:size]) + np.diag(values[size:], 1) + np.diag(values[size:], -1)
    found = [each.probabilities[0, 1] for each in predictor.predict(vector, False)]
    assert found == pytest.approx(np.abs(scipy.linalg.expm(-2j * matrix)[:, 7]) ** 2)


def test_drift_is_a_coefficient_that_depends_on_when_a_row_was_measured():
    rng, times = np.random.default_rng(0), np.tile([0.5, 1, 2], 40)
    rows = experiments.random_settings(1, times, rng)
    rows = attrs.evolve(rows, controls={"when": np.linspace(-1, 1, len(times))})
    counts = []
    for row, when in enumerate(rows.controls["when"]):
        setting = times[row], rows.state_labels()[row], "IXZY"[rows.axes[row, 0]]
        (chances,) = lab.chances({"Y": 0.5 + 0.1 * when}, [setting], flips=(0.02, 0.02))
        counts.append(Counts.from_dense(rng.multinomial(1_000, chances / chances.sum()), 1))
    mean, slope, when = sympy.symbols("mean slope when")
    model = Model(
        propagator=Spectral(StateVectors(System((2,), {TERMS: experiments.paulis("Y")}))),
        schedule=(Segment(ParameterMap({TERMS: [mean + slope * when]}), RowTime()),),
        groups=(Group(TERMS, ["mean", "slope"], spread=1),),
    )
    fitted = fit(model, Observations.by_time(CountsTable(rows, counts)), {TERMS: [0.4, 0]})
    assert np.all(np.abs(fitted.values[TERMS] - [0.5, 0.1]) < fitted.error_bars(1e-4))
    assert fitted.error_bars(1e-4).max() < 0.02


def test_a_group_that_a_model_lacks_counts_as_zero():
    system = System((2,), {TERMS: experiments.paulis("Y"), "more": experiments.paulis("XZ")})
    sources = {TERMS: TERMS, "more": Linear("tied", np.array([[1.0], [-2.0]]))}
    smaller = Model(
        propagator=Products(StateVectors(system)),
        schedule=(Segment(ParameterMap(sources)),),
        groups=(Group(TERMS, "Y", spread=1),),
    )
    rows = Settings.of_labels([1], ["Z+"], ["Z"])
    larger = smaller.with_groups(Group("tied", "t", spread=1))
    for model, terms in (smaller, {"Y": 0.4}), (larger, {"Y": 0.4, "X": 0.3, "Z": -0.6}):
        predictor = model.predictor([experiments.marginal(rows, [0])])
        vector = predictor.parameters.pack({TERMS: 0.4, "tied": 0.3, "p(1|0)": 0, "p(0|1)": 0})
        (found,) = predictor.predict(vector, False)
        assert found.probabilities[0] == pytest.approx(np.abs(truth.expm(terms, 1)[:, 0]) ** 2)


def test_text_is_never_parsed_as_an_expression():
    with pytest.raises(sympy.SympifyError):
        _ = ParameterMap({TERMS: ["2 * x"]}).symbols


@pytest.mark.parametrize("size", [3, 5, 8])
def test_any_three_quasi_static_signs_are_independent(size):
    patterns = sign_patterns(size)
    for count in (1, 2, 3):
        for members in itertools.combinations(range(size), count):
            assert patterns[:, members].prod(axis=1).sum() == 0
