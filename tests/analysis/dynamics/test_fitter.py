import attrs
import numpy as np
import pytest

from cirq_hamtest.analysis.dynamics._fitter import fit, fit_outwards, goodness_at
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.dense._unitary import UnitaryModel
from cirq_hamtest.paulis._labels import to_codes
from tests import quenches

TRUE = {"XY": 0.5, "ZI": -0.3, "IY": 0.2}
CODES = to_codes(list(TRUE), 2)


def table(times, each=40, terms=TRUE, **changes):
    rng = np.random.default_rng(0)
    settings = attrs.evolve(quenches.random_settings(2, times, each, rng), **changes)
    chances = quenches.probabilities(terms, settings)
    flips = np.kron(*[[[0.95, 0.05], [0.05, 0.95]]] * 2)
    return quenches.sampled(settings, chances @ flips, 500, rng)


def is_right(fitted):
    return np.all(np.abs(fitted.values[TERMS] - list(TRUE.values())) < fitted.error_bars(1e-4))


def test_continuation_reaches_times_at_which_a_plain_fit_is_lost():
    counts = table([0, 0.5, 1, 2, 4, 8, 16, 32, 64])
    fitted = fit_outwards(UnitaryModel(CODES), counts, 0.5)
    assert is_right(fitted)
    assert not fitted.goodness.is_poor
    assert not is_right(fit(UnitaryModel(CODES), counts.select(np.arange(320, 360))))


def test_fresh_counts_test_a_fit():
    model = UnitaryModel(CODES)
    values = fit_outwards(model, table([0, 0.5, 1, 2]), 0.5).values
    assert not goodness_at(model, table([0.7]), values).is_poor
    assert goodness_at(model, table([0.7], terms=TRUE | {"XX": 0.1}), values).is_poor


def test_what_the_counts_cannot_see_is_undetermined():
    along_z = np.c_[np.full(120, 2), np.tile([1, 2, 3], 40)]
    counts = table([0, 0.5, 1], terms={"ZI": 0.4, "IY": 0.2}, inputs=along_z)
    model = UnitaryModel(to_codes(["ZI", "IY", "ZX"], 2))
    assert fit(model, counts).undetermined == ("ZI",)


def test_shots_that_are_seen_twice_do_not_shrink_the_bars():
    class Twice(UnitaryModel):
        shares_shots = True

        def marginals(self, table):
            return 2 * super().marginals(table)

    counts = table([0, 0.5, 1], each=150)
    once, twice = (fit(kind(CODES), counts) for kind in (UnitaryModel, Twice))
    assert twice.deviations() == pytest.approx(once.deviations(), rel=0.25)
    assert not twice.goodness.is_poor
