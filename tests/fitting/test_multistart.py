import numpy as np
import pytest

from cirq_hamtest.files.tables._read import cleaned
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._optimizer import maximize
from cirq_hamtest.fitting.multistart import _moves, _times
from cirq_hamtest.fitting.multistart._search import Multistart, windows
from cirq_hamtest.fitting.multistart._space import PauliSpace
from cirq_hamtest.fitting.multistart._starts import starts
from cirq_hamtest.learners.fit_counts._fit_counts import dataset_of
from cirq_hamtest.learners.quench._model import quench_model
from cirq_hamtest.paulis._labels import to_codes
from tests import lab, truth


def table_of(terms, settings):
    return dataset_of(cleaned(lab.simulated(terms, settings, flips=(0.02, 0.02))))


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([0.7], 0.7),
        ([1, 2, 4, 8], 1),
        ([0.3, 0.5, 0.8, 1.3], 0.1),
        (np.round(np.arange(1, 90) * 0.0035556, 5), 0.0035556),
        ([1, 2**0.5, np.e, np.pi], None),
    ],
)
def test_the_grid_of_rounded_and_uneven_times(times, step):
    assert _times.grid_step(np.array(times, float)) == (step and pytest.approx(step, rel=1e-3))


def test_the_spectrum_of_uneven_times_leaves_out_flat_series():
    times = np.random.default_rng(0).uniform(1, 3, 40)
    found = _times.strongest_frequencies(table_of({"X": 11}, lab.tomography(times, ["Z+"], "XYZ")))
    assert found == pytest.approx([22, 22], abs=0.6)


def test_windows_grow_and_a_long_table_is_thinned():
    tables = windows(table_of({"X": 1}, lab.tomography(np.arange(1000.0), ["Z+"], "Z")), 1)
    ends = [table.settings.times.max() for table in tables]
    assert np.all(np.diff(np.log2(ends)) == pytest.approx(1, abs=0.4))
    assert ends[0] < 8 < 990 < ends[-1]
    assert len(tables[-1]) < 700


def test_time_reversal_is_the_first_sign_change_and_keeps_the_chances():
    terms = truth.random_terms(2, 15, np.random.default_rng(0))
    rows = lab.tomography([0.9], ["Z+Y-", "X-Y+"], ["XX", "ZY"])
    values, settings = np.array(list(terms.values())), table_of(terms, rows).settings
    mirrored = next(_moves.sign_changes(to_codes(list(terms), 2), values, settings))
    assert not np.allclose(mirrored, values)
    other = dict(zip(terms, mirrored, strict=True))
    assert np.allclose(lab.chances(other, rows), lab.chances(terms, rows))


def test_the_search_finds_what_a_single_start_misses():
    terms = {"X": 7.0, "Y": -3.0, "Z": 4.0}
    table = table_of(terms, lab.tomography([1, 1.07, 1.2, 1.31, 1.5], ["Z+", "X+"], "XYZ"))
    space = PauliSpace(to_codes(list(terms), 1))
    model = quench_model(space.codes)
    assert maximize(Likelihood.of_scan(model, table), {}).goodness.is_poor
    every = starts(model.parameters(1.5), table, space)
    best, *_ = Multistart(model, windows(table, 3), space).run(every, effort=2_000)
    assert best.terms == pytest.approx(terms, abs=0.3)
