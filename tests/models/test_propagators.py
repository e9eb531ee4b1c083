"""Every propagator, with every kind of noise: against expm, differences, and each other."""

import attrs
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_hamtest.models._decay import BLOCH_RATES, ERROR_RATES, rate_groups
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameter_map import Linear, ParameterMap
from cirq_hamtest.models._parameters import TERMS, Group
from cirq_hamtest.models._schedule import FixedGate, Repeat, RowTime, Segment, offset_group
from cirq_hamtest.models._spam import Spam
from cirq_hamtest.models._steady import qubit_system, steady_model
from cirq_hamtest.models.propagators._eigensystem import Eigensystem
from cirq_hamtest.models.propagators._expectations import Expectations
from cirq_hamtest.models.propagators._jet import Jet
from cirq_hamtest.models.propagators._space import Action
from cirq_hamtest.models.propagators._spectral import Spectral
from cirq_hamtest.models.propagators.series import _propagator as series
from tests import experiments, lab
from tests.experiments import LOCAL_RATES, PROPAGATORS, Experiment, jacobian_errors, marginal

SEEDS = st.integers(0, 10**6)
WHOLE_STATES = [kind for kind in PROPAGATORS if kind != "series"]


def some_experiments(rates, most=3):
    flags = dict.fromkeys(
        ["has_offset", "has_preparation_error", "has_rotations", "has_detuning"], st.booleans()
    )
    return st.builds(Experiment, st.integers(1, most), SEEDS, st.sampled_from(rates), **flags)


def compiled(experiment, kind):
    """The marginals are of all qubits in reverse and of the first, or else of each alone."""
    qubits = list(range(experiment.size))
    reads = [[q] for q in qubits] if kind == "series" else [qubits[::-1], qubits[:1]]
    marginals = [marginal(experiment.settings, read) for read in reads]
    predictor = experiment.model(kind).predictor(marginals)
    return predictor, experiment.vector(predictor.parameters), reads


@pytest.mark.parametrize("kind", PROPAGATORS)
@settings(max_examples=15)
@given(data=st.data())
def test_probabilities_are_those_of_expm(kind, data):
    exact_rates = () if "vectors" in kind else LOCAL_RATES if kind == "series" else ERROR_RATES
    experiment = data.draw(some_experiments([(), exact_rates]))
    predictor, vector, reads = compiled(experiment, kind)
    values = predictor.parameters.unpack(vector)
    for read, found in zip(reads, predictor.predict(vector, False), strict=True):
        assert found.probabilities == pytest.approx(
            experiment.probabilities(values, read), abs=1e-8
        )


@pytest.mark.parametrize("kind", PROPAGATORS)
@settings(max_examples=8)
@given(data=st.data())
def test_jacobians_are_those_of_differences(kind, data):
    rates = LOCAL_RATES if kind == "series" else ERROR_RATES
    experiment = data.draw(some_experiments([(), rates], most=2))
    with pytest.MonkeyPatch.context() as patch:
        for name in "JACOBIAN_CUT", "_NUISANCE_CUT", "_STALE_PHASE":
            patch.setattr(series, name, 1e-9)
        predictor, vector, _ = compiled(experiment, kind)
        assert jacobian_errors(predictor, vector).max() < 2e-6


def test_a_wide_jacobian_in_single_precision():
    experiment = Experiment(6, 0, ERROR_RATES, has_offset=True, has_preparation_error=True)
    predictor, vector, _ = compiled(experiment, "spectral on state vectors")
    # Rounding at 1e-7, over gaps between energies of about 0.01.
    assert jacobian_errors(predictor, vector).max() < 2e-5


@settings(max_examples=15)
@given(some_experiments([ERROR_RATES]))
def test_decay_after_the_evolution_is_exact_if_nothing_evolves(experiment):
    experiment = attrs.evolve(experiment, has_detuning=False, has_rotations=False)
    predictor, vector, reads = compiled(experiment, "spectral on state vectors")
    parameters = predictor.parameters
    # Relaxation does not commute with the depolariser.
    for name in TERMS, ("relaxation", "depolarising")[experiment.seed % 2]:
        vector[parameters.indices(name)] = 0
    for read, found in zip(reads, predictor.predict(vector, False), strict=True):
        expected = experiment.probabilities(parameters.unpack(vector), read)
        assert found.probabilities == pytest.approx(expected, abs=1e-10)


@settings(max_examples=10)
@given(SEEDS)
def test_the_series_and_the_whole_state_agree_on_bloch_rates(seed):
    experiment = Experiment(3, seed, BLOCH_RATES, has_offset=True)
    local, vector, reads = compiled(experiment, "series")
    marginals = [marginal(experiment.settings, read) for read in reads]
    whole = experiment.model("products on expectations").predictor(marginals)
    for first, second in zip(local.predict(vector, True), whole.predict(vector, True), strict=True):
        assert first.probabilities == pytest.approx(second.probabilities, abs=1e-8)
        pruned, exact = (experiments.dense_jacobian(p, len(vector)) for p in (first, second))
        # Such an error changes an error bar by its square.
        assert np.linalg.norm(pruned - exact) < 0.05 * np.linalg.norm(exact)


def sequence_model(kind, seed, repeats, rates):
    """A pulse whose terms are tied to a control, a gate, and a tied segment, some times over."""
    rng, labels = np.random.default_rng(seed), ["XY", "ZI", "IX"]
    drive, phase, amplitude = sympy.symbols("drive phase amplitude")
    tied = [drive * amplitude * sympy.cos(phase), 0.2, drive * sympy.sin(phase)]
    pulse = Segment(ParameterMap({TERMS: tied, **{name: name for name in rates}}), RowTime())
    wait = Segment(ParameterMap({TERMS: Linear("idle", rng.normal(size=(3, 2)))}), 0.7)
    cycle = FixedGate((scipy.stats.unitary_group.rvs(4, random_state=rng),)), wait
    middle = (Repeat(cycle, repeats),) if "products" in kind else cycle * repeats
    groups = (
        Group(TERMS, ("drive", "phase"), spread=1),
        Group("idle", ("a", "b"), spread=1),
        offset_group(0.3),
        *rate_groups(rates, 2, spread=1),
    )
    propagator = PROPAGATORS[kind](qubit_system(experiments.paulis(labels), rates))
    return Model(propagator=propagator, schedule=(pulse, *middle, pulse), groups=groups)


@settings(max_examples=12)
@given(SEEDS, st.integers(0, 7), st.booleans())
def test_whole_state_propagators_agree_on_segments_gates_and_repeats(seed, repeats, decays):
    rng = np.random.default_rng(seed)
    rows = experiments.random_settings(2, [0, 0.5, 0.5, 1.2], rng)
    rows = attrs.evolve(rows, controls={"amplitude": np.array([1, 1, -0.4, 2])})
    kinds = [kind for kind in WHOLE_STATES if not (decays and "vectors" in kind)]
    models = [sequence_model(kind, seed, repeats, ERROR_RATES * decays) for kind in kinds]
    first, *others = (model.predictor([marginal(rows, [1, 0])]) for model in models)
    vector = rng.uniform(0.02, 0.25, len(first.parameters))
    assert jacobian_errors(first, vector).max() < 1e-6
    (expected,) = first.predict(vector, True)
    for other in others:
        (found,) = other.predict(vector, True)
        assert found.probabilities == pytest.approx(expected.probabilities, abs=1e-8)
        jacobians = (experiments.dense_jacobian(p, len(vector)) for p in (found, expected))
        assert np.allclose(*jacobians, atol=1e-5)


@pytest.mark.parametrize("kind", WHOLE_STATES)
def test_stacked_matrices_give_what_each_row_alone_does(kind):
    """So many rows are stacked, and single rows are not."""
    rng, size = np.random.default_rng(0), 60
    rows = experiments.random_settings(2, rng.choice([0, 0.5, 1.2], size), rng)
    rows = attrs.evolve(rows, controls={"amplitude": rng.choice(np.arange(-1, 1, 0.1), size)})
    model = sequence_model(kind, 0, 2, ERROR_RATES * ("vectors" not in kind))
    model = attrs.evolve(model, spam=Spam(has_preparation_error=True))
    whole = model.predictor([marginal(rows, [1, 0])])
    vector = rng.uniform(0.02, 0.25, len(whole.parameters))
    (found,) = whole.predict(vector, True)
    for row in range(0, size, 12):
        alone = model.predictor([marginal(rows.select(np.array([row])), [1, 0])])
        (expected,) = alone.predict(vector, True)
        assert found.probabilities[row] == pytest.approx(expected.probabilities[0], abs=1e-8)
        jacobians = [experiments.dense_jacobian(p, len(vector)) for p in (found, expected)]
        assert np.allclose(jacobians[0][row], jacobians[1][0], atol=1e-5)


@given(SEEDS, st.booleans(), st.sampled_from([0, 1e-7, 1e-3, 1]), st.sampled_from([1, 3]))
def test_spectral_derivatives_are_those_of_expm_frechet(seed, is_unitary, scale, num_times):
    """Small scales make the eigenvalues equal, or nearly so."""
    rng = np.random.default_rng(seed)
    matrices = rng.normal(size=(3, 4, 4))
    if is_unitary:
        matrices = matrices + 1j * rng.normal(size=matrices.shape)
        matrices = matrices - matrices.conj().swapaxes(1, 2)
    action = Action.of(4, *np.indices(matrices.shape).reshape(3, -1), matrices.ravel())
    coefficients, start = scale * rng.uniform(-0.5, 0.5, 3), rng.normal(size=(4, 1))
    times = rng.uniform(0.2, 1.5, num_times)
    modes = Eigensystem.of(action, coefficients, is_unitary, times.max())
    which = np.zeros(num_times, int)
    found = modes.derivatives(modes.inverse @ start, which, times, modes.vectors)
    generator = np.tensordot(coefficients, matrices, 1)
    for (member, state), _ in np.ndenumerate(found[0]):
        time = times[state]
        _, change = scipy.linalg.expm_frechet(time * generator, time * matrices[member])
        assert found[:, member, state] == pytest.approx(change @ start[:, 0], abs=1e-4, rel=1e-4)


@given(SEEDS, st.sampled_from([0, 0.01, 1, 5]))
def test_the_exponential_of_a_jet_is_that_of_expm_frechet(seed, scale):
    rng = np.random.default_rng(seed)
    exponent, directions = rng.normal(size=(4, 4)), rng.normal(size=(4, 2, 4))
    exponent = scale * (exponent - exponent.T) - 0.1 * scale * np.eye(4)
    value, tangents = Jet(exponent, directions).exponential()
    for member in range(2):
        expected, change = scipy.linalg.expm_frechet(exponent, directions[:, member])
        assert value == pytest.approx(expected, abs=1e-10)
        assert tangents[:, member] == pytest.approx(change, abs=1e-5)


def chain_closure(size, terms, rows):
    labels = [
        ("I" * q + term).ljust(size, "I") for term in terms for q in range(size + 1 - len(term))
    ]
    system = qubit_system(experiments.paulis(labels))
    return labels, Expectations.closure(system, system.indices(TERMS, *ERROR_RATES), rows, 4_096)


def test_an_idle_chain_falls_into_small_blocks_and_a_driven_one_does_not():
    rows = experiments.Settings.of_labels(*zip(*lab.ramsey([1], 8), strict=True))
    assert max(block.size for block in chain_closure(8, ["Z", "ZZ"], rows)[1].blocks) == 8
    assert chain_closure(8, ["Z", "ZZ", "X"], rows)[1] is None


def test_a_closure_predicts_what_the_whole_space_does():
    rows = experiments.random_settings(3, [0.5, 1, 2], np.random.default_rng(0))
    labels, closure = chain_closure(3, ["Z", "ZZ"], rows)
    groups = [Group(TERMS, labels, spread=1), *rate_groups(ERROR_RATES, 3, spread=1)]
    found = []
    for space in closure, Expectations.whole(closure.system):
        predictor = steady_model(Spectral(space), groups).predictor([marginal(rows, [2, 0, 1])])
        vector = np.random.default_rng(0).uniform(0, 0.3, len(predictor.parameters))
        (prediction,) = predictor.predict(vector, True)
        found.append(experiments.dense_jacobian(prediction, len(vector)))
    assert len(closure.blocks) > 1
    assert np.allclose(*found, atol=1e-7)


@pytest.mark.parametrize(
    ("kind", "schedule", "qubits", "message"),
    [
        ("spectral on expectations", (Repeat((), 2),), [0], "no repeats. Use Products"),
        ("spectral on state vectors", (FixedGate((np.eye(4),) * 2),), [0], "Use Expectations"),
        ("series", (FixedGate((np.eye(4),)),), [0], "follows one evolution"),
        ("series", (), [0, 1], "predicts single qubits"),
        ("series", (Segment(ParameterMap({TERMS: [sympy.Symbol("x")]})),), [0], "'x' is neither"),
    ],
)
def test_what_a_propagator_cannot_follow_is_refused(kind, schedule, qubits, message):
    propagator = PROPAGATORS[kind](qubit_system(experiments.paulis(["XY"])))
    model = Model(propagator=propagator, schedule=schedule, groups=(Group(TERMS, "g", spread=1),))
    rows = experiments.random_settings(2, [1], np.random.default_rng(0))
    with pytest.raises(ValueError, match=message):
        list(model.predictor([marginal(rows, qubits)]).predict(np.zeros(5), False))
