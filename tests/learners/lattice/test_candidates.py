"""The test of stray terms against exact evolution, and the circuits that it aims at them."""

import functools

import numpy as np
import pytest

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.learners.lattice._candidates import CandidateTest
from cirq_hamtest.learners.lattice._design import Designer, reference_settings
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._model import LatticeModel
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.paulis._local import usual_strays
from tests import lattices, truth
from tests.experiments import paulis

LETTERS = "IXZY"


def starts(settings):
    def state(code, minus):
        return np.linalg.eigh(truth.PAULIS[LETTERS[code]])[1][:, 1 - minus]

    rows = zip(settings.inputs, settings.minus, strict=True)
    return np.array([functools.reduce(np.kron, map(state, *row)) for row in rows])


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


def test_the_score_test_measures_near_and_distant_strays():
    qubits, graph = lattices.grid(1, 6)
    rng = np.random.default_rng(0)
    terms = {x: c / 5 for x, c in lattices.disordered("ising", qubits, graph, rng).items()}
    strays = {"YIIIIZ": 0.004, "IXIYII": -0.004, "IIIZXY": 0.004, "ZIIXII": -0.004}
    long = Designer(np.zeros((6, 3)), 1.4).random(300, rng)
    settings = Settings.joined([reference_settings(6, rng), long])
    model = LatticeModel.of(paulis(terms), 1e-6, reach=1e-9)
    start = {TERMS: np.array(list(terms.values()))}
    for label, value in strays.items():
        estimate = LatticeFit.of(model, noiseless_table({**terms, label: value}, settings), start)
        found = CandidateTest(estimate, paulis(strays)).run()
        assert found.values[list(strays).index(label)] == pytest.approx(value, rel=0.05)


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
