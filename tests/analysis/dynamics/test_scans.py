import functools
import itertools

import numpy as np
import pytest

from cirq_hamtest.analysis.dynamics._fitter import fit_outwards
from cirq_hamtest.analysis.dynamics._likelihood import Likelihood
from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, OFFSET, WANDER
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.dense._base import RELAXATION
from cirq_hamtest.analysis.dynamics.dense._lindblad import dense_model
from cirq_hamtest.analysis.dynamics.dense._wander import Wandering, jump_patterns
from cirq_hamtest.analysis.dynamics.scans._open import OpenModel, closed_blocks
from cirq_hamtest.analysis.dynamics.scans._pure import PureModel
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.paulis._labels import to_codes
from tests import lab, truth

TIMES = [0, 0.1, 0.45, 1.0]


def table_of(rows, chances, shots=1000):
    settings, rng = Settings.of_labels(*zip(*rows, strict=True)), np.random.default_rng(0)
    draws = [rng.multinomial(shots, row / row.sum()) for row in chances]
    return CountsTable(settings, [Counts.from_dense(d, len(d).bit_length() - 1) for d in draws])


def case(size):
    """Terms, and settings of which some leave the first or the last qubit unread."""
    rng = np.random.default_rng(size)
    rows = lab.random_settings(TIMES, size, 4, rng)
    if size > 1:
        rows += [(t, p, "I" + m[1:]) for t, p, m in rows[::3]]
        rows += [(t, p, m[:-1] + "I") for t, p, m in rows[:16:3]]
    return truth.random_terms(size, 6, rng, norm=3), rows


def build(kind, settings, codes):
    if kind == "pure":
        return PureModel(codes, offset_reach=0.5)
    return OpenModel(codes, closed_blocks(codes, settings), offset_reach=0.5)


def predicted(model, table, values):
    parameters, marginals = model.parameters(table.settings), model.marginals(table)
    values = {**parameters.unpack(np.zeros(len(parameters))), **values}
    rows = {}
    for marginal, found in zip(marginals, model.predict(values, marginals, False), strict=True):
        rows.update(zip(marginal.rows, found.probabilities, strict=True))
    return np.concatenate([rows[row] for row in range(len(table))])


@pytest.mark.parametrize(("kind", "size"), [("pure", 1), ("pure", 5), ("open", 1), ("open", 3)])
def test_predictions_are_those_of_expm(kind, size):
    terms, rows = case(size)
    rates = np.random.default_rng(0).uniform(0, 1 if kind == "open" else 0, (2, size))
    jumps = [0.4, 0.9, 0.2][:size] if size < 4 else None
    noise = {"flips": (0.02, 0.07), "offset": -0.2, "relaxation": rates[0], "dephasing": rates[1]}
    expected = lab.chances(terms, rows, jumps=jumps, **noise)
    table, codes = table_of(rows, expected), to_codes(list(terms), size)
    values = {
        TERMS: np.array(list(terms.values())),
        FLIPS_UP: np.full(size, 0.02),
        FLIPS_DOWN: np.full(size, 0.07),
        OFFSET: np.array([-0.2]),
        RELAXATION: rates[0],
        "Z decay": 2 * rates[1],
        WANDER: np.square(jumps or 0),
    }
    steady = functools.partial(build, kind, table.settings)
    model = Wandering(steady, codes) if jumps else steady(codes)
    assert np.allclose(predicted(model, table, values), np.concatenate(expected), atol=1e-8)


@pytest.mark.parametrize("wanders", [False, True])
@pytest.mark.parametrize("at_zero", [False, True])
@pytest.mark.parametrize(("kind", "size"), [("pure", 2), ("pure", 5), ("open", 2)])
def test_the_score_is_the_slope_of_the_likelihood(kind, size, at_zero, wanders):
    terms, rows = case(size)
    table, codes = table_of(rows, lab.chances(terms, rows)), to_codes(list(terms), size)
    steady = functools.partial(build, kind, table.settings)
    likelihood = Likelihood(Wandering(steady, codes) if wanders else steady(codes), table)
    rng = np.random.default_rng(0)
    vector = rng.uniform(0.02, 0.2, len(likelihood.parameters))
    if at_zero:
        # All energies are then equal, which is the other branch of the derivatives.
        vector[likelihood.parameters.indices(TERMS)] = 0
    score = likelihood.expand(vector).score
    for step in 1e-6 * rng.normal(size=(3, len(vector))):
        change = (likelihood.value(vector + step) - likelihood.value(vector - step)) / 2
        assert score @ step == pytest.approx(change, rel=1e-3)


def test_an_idle_chain_falls_into_small_blocks_and_a_driven_one_does_not():
    rows = lab.ramsey([1], 8)
    settings = table_of(rows, [np.ones(2)] * len(rows)).settings
    idle = [("I" * q + term).ljust(8, "I") for term in ("Z", "ZZ") for q in range(9 - len(term))]
    assert max(map(len, closed_blocks(to_codes(idle, 8), settings))) == 8
    driven = [*idle, *(("I" * q + "X").ljust(8, "I") for q in range(8))]
    assert closed_blocks(to_codes(driven, 8), settings) is None


@pytest.mark.parametrize("size", [3, 5, 8])
def test_any_three_qubits_jump_independently(size):
    patterns = jump_patterns(size)
    for count in (1, 2, 3):
        for qubits in itertools.combinations(range(size), count):
            assert patterns[:, qubits].prod(axis=1).sum() == 0


def test_wander_is_told_from_decay_in_a_quench():
    terms = {"XY": 0.5, "ZI": -0.3}
    rows = lab.random_settings([0, 0.5, 1, 2, 4], 2, 32, np.random.default_rng(0))
    table, codes = table_of(rows, lab.chances(terms, rows, jumps=[0, 0.2])), to_codes([*terms], 2)
    assert fit_outwards(dense_model(codes), table, 0.5).goodness.is_poor
    fitted = fit_outwards(Wandering(dense_model, codes), table, 0.5)
    assert not fitted.goodness.is_poor
    assert np.all(abs(fitted.values[WANDER] - [0, 0.04]) < fitted.error_bars(1e-4, WANDER))
    assert np.all(abs(fitted.values[TERMS] - [0.5, -0.3]) < fitted.error_bars(1e-4))
