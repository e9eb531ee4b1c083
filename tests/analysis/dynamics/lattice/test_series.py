"""The series, its derivatives and the scan, against exact evolution."""

import functools

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from cirq_hamtest.analysis.dynamics._nuisances import FLIPS_DOWN, FLIPS_UP, OFFSET, WANDER
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.lattice import _model
from cirq_hamtest.analysis.dynamics.lattice._design import Designer, reference_settings
from cirq_hamtest.analysis.dynamics.lattice._estimate import Estimate
from cirq_hamtest.analysis.dynamics.lattice._geometry import LocalPaulis, usual_strays
from cirq_hamtest.analysis.dynamics.lattice._model import DECAYS, LatticeModel
from cirq_hamtest.analysis.dynamics.lattice._scan import Scanner
from cirq_hamtest.analysis.dynamics.lattice._strings import Turns, Window
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.paulis._labels import to_codes
from tests import lattices, truth

LETTERS = "IXZY"
SMALL = {"XII": 0.4, "IYI": -0.3, "IIZ": 0.2, "ZYI": 0.25, "IXZ": -0.2, "YIX": 0.1, "XZY": 0.15}


def paulis(labels):
    return LocalPaulis.of_codes(to_codes(list(labels), len(next(iter(labels)))))


def starts(settings):
    def state(code, minus):
        return np.linalg.eigh(truth.PAULIS[LETTERS[code]])[1][:, 1 - minus]

    rows = zip(settings.inputs, settings.minus, strict=True)
    return np.array([functools.reduce(np.kron, map(state, *row)) for row in rows])


def on_site(size, site, matrix):
    return np.kron(np.kron(np.eye(2**site), matrix), np.eye(2 ** (size - site - 1)))


def exact_means(terms, settings, jumps=()):
    """By row and qubit, from the Lindbladian in the Heisenberg picture. All times are equal."""
    size, matrix = settings.num_qubits, truth.matrix(terms)
    one = np.eye(len(matrix))
    generator = 1j * (np.kron(matrix, one) - np.kron(one, matrix.T))
    for jump in jumps:
        loss = jump.conj().T @ jump / 2
        generator += np.kron(jump.conj().T, jump.T) - np.kron(loss, one) - np.kron(one, loss.T)
    flow, states = scipy.linalg.expm(settings.times[0] * generator), starts(settings)
    means = np.zeros(settings.axes.shape)
    for (row, site), code in np.ndenumerate(settings.axes):
        observable = flow @ on_site(size, site, truth.PAULIS[LETTERS[code]]).ravel()
        means[row, site] = (states[row].conj() @ observable.reshape(one.shape) @ states[row]).real
    return means


def values_of(model, settings, **given):
    parameters = model.parameters(settings)
    return parameters.unpack(parameters.pack({FLIPS_UP: 0, FLIPS_DOWN: 0, **given}))


def means_of(model, values, settings):
    return np.transpose([response.means for response in model.responses(values, settings)])


@pytest.fixture
def settings():
    return Designer(np.zeros((3, 3)), 1.4).random(60, np.random.default_rng(0))


@given(st.lists(st.text("IXYZ", min_size=3, max_size=3), min_size=2, max_size=2))
def test_commutators(labels):
    window = Window([2, 0, 1], 3)
    left, right = window.words(paulis(labels))
    moved = Turns(np.array([left])).act(np.array([right]), np.array([0]))
    label_of = dict(zip(window.words(paulis(truth.labels(3))), truth.labels(3), strict=True))
    found = truth.matrix({label_of[w]: f for w, f in zip(moved.words, moved.factors, strict=True)})
    first, second = (truth.matrix({label: 1}) for label in labels)
    assert np.allclose(found, 1j * (first @ second - second @ first))


def test_means_under_relaxation_bit_flips_and_readout_error(settings):
    jumps = [
        on_site(3, 0, 0.4 * np.array([[0, 1], [0, 0]])),
        on_site(3, 2, 0.2 * truth.PAULIS["X"]),
    ]
    rates = [[0.08, 0, 0], [0.16, 0, 0.08], [0.08, 0, 0.08], [0.16, 0, 0]]
    model = LatticeModel(paulis(SMALL), 1e-7)
    given = {TERMS: list(SMALL.values()), FLIPS_UP: 0.01, FLIPS_DOWN: 0.05}
    values = values_of(model, settings, **given, **dict(zip(DECAYS, rates, strict=True)))
    expected = 0.94 * exact_means(SMALL, settings, jumps) + 0.04
    assert np.abs(means_of(model, values, settings) - expected).max() < 2e-5


def test_tightening_the_cut_shows_the_error(settings):
    model = LatticeModel(paulis(SMALL), 1e-3)
    values = values_of(model, settings, terms=list(SMALL.values()))
    coarse, fine = (means_of(m, values, settings) for m in (model, model.tightened))
    assert 0 < np.std(fine - exact_means(SMALL, settings)) < np.std(fine - coarse)


def test_every_derivative(settings, monkeypatch):
    monkeypatch.setattr(_model, "DERIVATIVE_CUT", 1e-6)
    monkeypatch.setattr(_model, "_DECAY_CUT", 1e-6)
    model = LatticeModel(paulis(SMALL), 1e-9, offset_reach=0.3)
    given = {
        TERMS: list(SMALL.values()),
        OFFSET: -0.1,
        FLIPS_UP: 0.02,
        **dict.fromkeys(DECAYS, 0.03),
    }
    values = values_of(model, settings, **given)
    responses = list(model.responses(values, settings, derivatives=True))
    here = means_of(model, values, settings)
    for name, group in values.items():
        for member, step in enumerate(1e-4 * np.eye(len(group))):
            expected = (means_of(model, {**values, name: group + step}, settings) - here) / 1e-4
            found = np.zeros_like(expected)
            for site, response in enumerate(responses):
                is_own = response.members.get(name, np.zeros(1)) == member
                found[:, site] = response.slopes[name][:, is_own].sum(axis=1)
            assert np.linalg.norm(found - expected) < 0.002 * np.linalg.norm(expected), name


def test_the_effect_of_a_wandering_frequency(settings):
    model = LatticeModel(paulis(SMALL), 1e-7)
    values = values_of(model, settings, terms=list(SMALL.values()))
    shifted = [exact_means({**SMALL, "IZI": shift}, settings) for shift in (-0.01, 0, 0.01)]
    expected = ((shifted[0] + shifted[2]) / 2 - shifted[1]) / 0.01**2
    responses = model.wandering(values, settings)
    found = np.transpose([r.slopes[WANDER][:, r.members[WANDER] == 1].sum(1) for r in responses])
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(expected)


def noiseless_table(terms, settings):
    """Counts in proportion to the exact probabilities."""
    size, counts = settings.num_qubits, []
    energies, modes = np.linalg.eigh(truth.matrix(terms))
    for time, state, axes in zip(settings.times, starts(settings), settings.axes, strict=True):
        state = modes @ (np.exp(-1j * time * energies) * (modes.conj().T @ state))
        for site, code in enumerate(axes):
            basis = np.linalg.eigh(truth.PAULIS[LETTERS[code]])[1][:, ::-1]
            state = (basis.conj().T @ state.reshape(2**site, 2, -1)).ravel()
        counts.append(Counts.from_dense(np.rint(1e8 * np.abs(state) ** 2), size))
    return CountsTable(settings, counts)


def test_the_scan_measures_near_and_distant_strays():
    qubits, graph = lattices.grid(1, 6)
    rng = np.random.default_rng(0)
    terms = {x: c / 5 for x, c in lattices.disordered("ising", qubits, graph, rng).items()}
    strays = {"YIIIIZ": 0.004, "IXIYII": -0.004, "IIIZXY": 0.004, "ZIIXII": -0.004}
    long = Designer(np.zeros((6, 3)), 1.4).random(300, rng)
    settings = Settings.joined([reference_settings(6, rng), long])
    model = LatticeModel(paulis(terms), 1e-6)
    values = values_of(model, settings, terms=list(terms.values()))
    for label, value in strays.items():
        estimate = Estimate(model, noiseless_table({**terms, label: value}, settings), values)
        scan = Scanner(estimate, paulis(strays)).scan()
        assert scan.values[list(strays).index(label)] == pytest.approx(value, rel=0.05)


def test_the_usual_strays_of_a_chain():
    terms = paulis(["ZZII", "IZZI", "IIZZ", "XIII"])
    expected = {x for x in truth.labels(4) if truth.weight(x) in (1, 2)} - set(terms.labels)
    expected |= {x for x in truth.labels(4) if truth.weight(x) == 3 and "I" in (x[0], x[3])}
    assert sorted(usual_strays(terms).labels) == sorted(expected)


def test_aiming_lifts_the_worst_seen_term():
    terms = usual_strays(paulis([lattices.label(12, {i: "Z", i + 1: "Z"}) for i in range(11)]))
    designer, rng = Designer(np.zeros((12, 3)), 1.4), np.random.default_rng(0)

    def least(settings):
        rows = zip(settings.inputs, settings.axes, strict=True)
        return sum(designer.sightings(terms, *row) for row in rows).min()

    assert least(designer.aimed(terms, 0, 176, rng)) > 1.3 * least(designer.random(176, rng))
