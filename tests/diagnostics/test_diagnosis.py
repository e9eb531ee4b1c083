"""The one diagnosis, on counts that are simulated by code that shares nothing with the models."""

import numpy as np
import pytest

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._diagnosis import SIGNIFICANT, Explanation, diagnose, evidence_of
from cirq_hamtest.learners.quench._model import QuenchFitter, quench_model
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._schedule import offset_group
from cirq_hamtest.models._steady import with_detuning
from cirq_hamtest.paulis._labels import to_codes
from tests import lab

TRUE = {"XY": 0.5, "ZI": -0.3}


def diagnosed(terms=TRUE, **faults):
    rng = np.random.default_rng(0)
    rows = lab.random_settings([0, 0.5, 1, 2, 4], 2, 32, rng)
    chances = lab.chances(terms, rows, flips=(0.02, 0.03), **faults)
    counts = [Counts.from_dense(rng.multinomial(1_000, p / p.sum()), 2) for p in chances]
    table = CountsTable(Settings.of_labels(*zip(*rows, strict=True)), counts)
    model = quench_model(to_codes(list(TRUE), 2))
    fitted = QuenchFitter().fit(model, table, {TERMS: np.array(list(TRUE.values()))})
    larger = {
        Cause.RAMPS: model.with_groups(offset_group(0.4)),
        Cause.DETUNING: with_detuning(model),
    }
    refits = {
        cause: QuenchFitter().fit(each, table, fitted.values) for cause, each in larger.items()
    }
    return diagnose([Explanation.of_refit(c, fitted, refit) for c, refit in refits.items()])


@pytest.mark.parametrize(
    ("faults", "causes"),
    [
        ({}, ()),
        ({"relaxation": 0.05}, ()),
        ({"offset": -0.1}, (Cause.RAMPS,)),
        ({"jumps": [0, 0.2]}, (Cause.DETUNING,)),
    ],
)
def test_the_larger_model_that_removes_the_misfit_is_named(faults, causes):
    diagnosis = diagnosed(**faults)
    assert diagnosis.causes == causes
    assert diagnosis.is_complete == bool(causes)


def test_two_faults_at_once_are_said_to_be_more_than_the_one_that_is_named():
    diagnosis = diagnosed(TRUE | {"IX": 0.04}, offset=-0.35)
    assert diagnosis.causes == (Cause.RAMPS,)
    assert str(diagnosis) == "Something else is amiss as well."


def test_a_fault_that_no_larger_model_has_gets_no_guess():
    diagnosis = diagnosed(TRUE | {"IX": 0.06})
    assert not diagnosis.causes
    assert str(diagnosis) == (
        "Allowing for a time offset or quasi-static detuning does not explain the misfit, so its "
        "cause is not known."
    )


def test_a_near_tie_names_both_and_a_clear_lead_one():
    def causes(ramps, bound):
        return diagnose([Explanation(Cause.RAMPS, ramps), Explanation(Cause.BOUND, bound)]).causes

    assert causes(40, 41) == (Cause.RAMPS, Cause.BOUND)
    assert causes(40, 50) == (Cause.BOUND,)
    assert causes(np.inf, 50) == (Cause.RAMPS,)
    assert causes(14, 16) == (Cause.BOUND, Cause.RAMPS)
    assert causes(8, 12) == ()


@pytest.mark.parametrize(("parameters", "choices"), [(1, 1), (4, 1), (1, 30)])
def test_chance_alone_is_rarely_significant(parameters, choices):
    gains = np.random.default_rng(0).chisquare(parameters, (400_000, choices)).max(axis=1)
    assert 12 <= np.sum(gains + evidence_of(0, parameters, choices) > SIGNIFICANT) <= 80
