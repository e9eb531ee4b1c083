"""What only the series has: packed strings, a cut, and an expansion of quasi-static noise."""

import attrs
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models.propagators.series import _propagator
from cirq_hamtest.models.propagators.series._ends import IdealEnds
from cirq_hamtest.models.propagators.series._expansion import Flow, SiteEvolution
from cirq_hamtest.models.propagators.series._propagator import LocalSeries
from cirq_hamtest.models.propagators.series._strings import Commutators, Window
from tests import truth
from tests.experiments import Experiment, marginal, paulis


@given(st.lists(st.text("IXYZ", min_size=3, max_size=3), min_size=2, max_size=2))
def test_commutators(labels):
    window = Window([2, 0, 1], 3)
    left, right = window.words(paulis(labels))
    moved = Commutators(np.array([left])).act(np.array([right]), np.array([0]))
    label_of = dict(zip(window.words(paulis(truth.labels(3))), truth.labels(3), strict=True))
    found = truth.matrix({label_of[w]: f for w, f in zip(moved.words, moved.factors, strict=True)})
    first, second = (truth.matrix({label: 1}) for label in labels)
    assert np.allclose(found, 1j * (first @ second - second @ first))


def errors(experiment, model, **changes):
    predictor = model.predictor([marginal(experiment.settings, [q]) for q in range(3)])
    parameters = predictor.parameters
    vector = parameters.pack({**parameters.unpack(experiment.vector(parameters)), **changes})
    found = [each.probabilities for each in predictor.predict(vector, False)]
    exact = [experiment.probabilities(parameters.unpack(vector), [q]) for q in range(3)]
    return np.subtract(found, exact)


def test_tightening_the_cut_shows_the_error():
    experiment = Experiment(3, 0)
    model = experiment.model("series")
    rough = LocalSeries(model.system, 3e-3)
    coarse, fine = (
        errors(experiment, attrs.evolve(model, propagator=each))
        for each in (rough, rough.tightened())
    )
    assert 0 < np.std(fine) < np.std(fine - coarse)


def test_expanded_detuning_is_the_mixture_to_first_order_in_the_variance(monkeypatch):
    monkeypatch.setattr(_propagator, "_NUISANCE_CUT", 1e-6)
    experiment = Experiment(3, 1, has_detuning=True)
    model, variances = experiment.model("series"), {DETUNING_VARIANCE: [0.004, 0.001, 0.002]}
    expanded = attrs.evolve(model, quasi_static=attrs.evolve(model.quasi_static, is_expanded=True))
    predictor = expanded.predictor([marginal(experiment.settings, [q]) for q in range(3)])
    values = predictor.parameters.unpack(experiment.vector(predictor.parameters))
    steady = attrs.evolve(experiment, has_detuning=False)
    effect = [
        experiment.probabilities(values | variances, [q]) - steady.probabilities(values, [q])
        for q in range(3)
    ]
    assert np.linalg.norm(errors(experiment, expanded, **variances)) < 0.01 * np.linalg.norm(effect)


def test_terms_past_its_reach_predict_coin_flips():
    experiment = Experiment(2, 0)
    predictor = experiment.model("series").predictor([marginal(experiment.settings, [0])])
    (found,) = predictor.predict(predictor.parameters.pack({TERMS: 50}), False)
    assert np.allclose(found.probabilities, 0.5)


def test_gates_at_the_ends_have_the_derivatives_of_their_commutators():
    terms, gates, time = {"XYI": 0.5, "IZX": -0.4, "YII": 0.3}, ["XXI", "IYZ", "ZII"], 0.9
    window = Window([0, 1, 2], 3)
    flow = Flow.of(Commutators(window.words(paulis(terms))), np.array(list(terms.values())))
    evolution = SiteEvolution(window, [flow], time, 1e-10)
    ends = IdealEnds(Settings.of_labels([time], ["Y+X+Z+"], ["XZZ"]), np.array([time]))
    moves = Commutators(window.words(paulis(gates)))
    before, after = (ends.read(each, window)[0] for each in evolution.end_derivatives(moves, 1e-10))

    state = np.kron(np.kron([1, 1j], [1, 1]), [1, 0]) / 2
    unitary, measured = truth.expm(terms, time), truth.matrix({"XII": 1})
    for gate, by_first, by_last in zip(gates, before, after, strict=True):
        change = -1j * truth.matrix({gate: 1})
        for found, changed in (by_first, unitary @ change), (by_last, change @ unitary):
            assert np.isclose(found, 2 * np.vdot(unitary @ state, measured @ changed @ state).real)
