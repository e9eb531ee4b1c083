"""Rotations at a pulse's ends, ramps from idle frequencies, preparation error and slow noise."""

import json

import numpy as np
import pytest
import scipy.linalg

import cirq_hamtest as ht
from cirq_hamtest.learners.lattice._frames import Frames, closure
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._spam import ROTATIONS
from tests import lattices, own_circuits, truth
from tests.experiments import paulis
from tests.lattices import MHZ, Laboratory, local_size, pulse_box

QUBITS, GRAPH = lattices.grid(1, 3)
CHAIN = ht.OnGraph(GRAPH)
HOPPING = {"ZII": 0.7, "IZI": -0.4, "IIZ": 0.2, "XXI": 1.0, "YYI": 1.0, "IXX": 0.8, "IYY": 0.8}
ISING = {"XII": 2.4, "IYI": -2.0, "IIX": 2.8, "ZZI": 1.0, "IZZ": -1.2}
# Bars at this delta fail once in ten thousand runs.
SURE = 1e-4


def run(terms, support, epsilon, protocol=ht.LatticeLearner, **faults):
    box = pulse_box(QUBITS, local_size(terms) + faults.get("wander", 0))
    laboratory = Laboratory(terms, QUBITS, 0, **faults)
    return protocol(box, support, epsilon=epsilon, delta=SURE).run(laboratory, seed=0)


def test_a_shift_turns_the_terms_as_z_rotations_do():
    terms, shifts = closure(paulis(["XYI", "ZIY", "IXZ"])), np.array([0.3, -1.1, 2.0])
    values = {TERMS: np.arange(1.0, len(terms) + 1), ROTATIONS: np.zeros(6)}
    shifted = Frames(terms).shifted(values, shifts)
    before, after = (
        truth.matrix(dict(zip(terms.labels, each[TERMS], strict=True)))
        for each in (values, shifted)
    )
    fields = truth.matrix(dict(zip(["ZII", "IZI", "IIZ"], shifts / 2, strict=True)))
    turn = scipy.linalg.expm(-1j * fields)
    assert np.allclose(after, turn @ before @ turn.conj().T)


def test_the_frame_of_a_grid_is_found_whatever_its_shifts():
    (qubits, graph), rng = lattices.grid(5, 5), np.random.default_rng(0)
    true = lattices.disordered("xy", qubits, graph, rng)
    terms = closure(paulis(true))
    frames, coefficients = Frames(terms), np.array([true.get(x, 0.0) for x in terms.labels])
    values = frames.shifted({TERMS: coefficients, ROTATIONS: np.zeros(50)}, rng.uniform(-3, 3, 25))
    values = frames.shifted(values, frames.best_shifts(values[TERMS], coefficients != 0))
    values = frames.shifted(values, frames.positive_shifts(values[TERMS]))
    assert np.allclose(values[TERMS], coefficients)


def test_unequal_rotations_are_fitted_where_the_support_fixes_them():
    rotations = [[0.5, -0.3, 0.1], [-0.1, -0.4, 0.6]]
    result = run(ISING, ht.SupportedOn([*ISING, "ZII"]), 0.08, rotations=rotations)
    assert truth.covered(result, ISING)
    assert max(result.error_bars) <= 0.08
    assert result.diagnostics["z_rotation"] == pytest.approx(0.7, abs=0.06)


def test_equal_rotations_need_no_such_support():
    assert truth.covered(run(HOPPING, CHAIN, 0.08, rotations=[[0.3, -0.2, 0.1]] * 2), HOPPING)


def test_a_frame_that_the_counts_leave_open_is_said_to_be_chosen():
    with pytest.warns(ht.HamtestWarning, match="only up to a Z rotation.*real.*positive"):
        result = run(HOPPING, CHAIN, 0.08, rotations=[[2.9, -1.0, 0.4], [-0.5, -2.0, 2.2]])
    assert truth.covered(result, HOPPING)
    assert len(result.warnings) == 1


@pytest.mark.parametrize("strays", [{}, {"XIZ": 0.3}])
def test_rotations_neither_fake_a_stray_nor_hide_one(strays):
    rotations, support = [[0.8, -0.6, 0.2], [0, 0, 0]], ht.SupportedOn(ISING)
    with pytest.warns(ht.HamtestWarning, match="ramps"):
        result = run(ISING | strays, support, 0.3, ht.LatticeTester, rotations=rotations)
    assert result.verdict == ("far" if strays else "close")
    assert [stray.label for stray in result.strays] == list(strays)


@pytest.mark.parametrize(
    ("protocol", "epsilon", "undone"),
    [(ht.LatticeLearner, 0.3, False), (ht.LatticeTester, 0.4, True)],
)
def test_ramps_from_idle_frequencies_are_named_and_give_no_stray(protocol, epsilon, undone):
    box, graph, terms, laboratory = lattices.analog(2, 2, 0, undone)
    with pytest.warns(ht.HamtestWarning, match="ramps.*HoppingLearner"):
        result = protocol(box, ht.OnGraph(graph), epsilon=epsilon * MHZ).run(laboratory, seed=0)
    (warning,) = result.warnings
    assert "local_bound" not in warning
    assert "change from shot to shot" not in warning
    assert not result.strays
    assert getattr(result, "verdict", "inconclusive") == "inconclusive"
    assert truth.errors(getattr(result, "fit", result), terms).max() < 4 * MHZ


def test_such_ramps_are_named_without_a_min_time():
    box, graph, _, laboratory = lattices.analog(1, 2, 0)
    learner = ht.LatticeLearner(
        pulse_box(box.qubits, box.local_bound), ht.OnGraph(graph), epsilon=MHZ
    )
    with pytest.warns(ht.HamtestWarning, match="idle frequencies.*min_time.*HoppingLearner"):
        learner.run(laboratory, seed=0)


def test_a_stray_that_ramps_could_fake_stands_if_nothing_shows_ramps():
    strays = {"XZX": 0.2, "YZY": 0.2}
    result = run(HOPPING | strays, CHAIN, 0.2, ht.LatticeTester)
    assert {stray.label for stray in result.strays} == set(strays)


def test_ramps_that_are_longer_than_min_time_are_named():
    learner = ht.LatticeLearner(pulse_box(QUBITS, 5, min_time=0.02), CHAIN, epsilon=0.1)
    with pytest.warns(ht.HamtestWarning, match="less than its time.*Raise min_time"):
        learner.run(Laboratory(ISING, QUBITS, 0, ramp=0.11), seed=0)


def test_an_offset_at_the_end_of_its_range_is_flagged():
    class Late(Laboratory):
        def _acting_time(self, time):
            return max(time - 0.17, 0)

    learner = ht.LatticeLearner(pulse_box(QUBITS, 5, min_time=0.15), CHAIN, epsilon=0.1)
    with pytest.warns(ht.HamtestWarning, match="at least 0.15 less.*most that can be fitted"):
        learner.run(Late(ISING, QUBITS, 0), seed=0)


def test_preparation_error_is_told_from_readout_error():
    """Taken for readout error, it would shrink the couplings by 0.08 or more."""
    errors = [0.05, 0.04, 0.06]
    result = run(ISING, ht.SupportedOn(ISING), 0.03, preparation=errors, flips=(0.01, 0.02))
    assert truth.covered(result, ISING)
    assert max(result.error_bars) <= 0.03
    assert result.diagnostics["preparation_error"] == pytest.approx(0.05, abs=0.008)
    assert result.diagnostics["readout_error"] == pytest.approx(0.015, abs=0.008)


def test_a_lone_field_is_told_from_decay_and_a_time_offset():
    learner = ht.LatticeLearner(pulse_box(QUBITS[:1], 1), ht.KLocal(1), epsilon=0.04, delta=SURE)
    result = learner.run(Laboratory({"Y": 0.7}, QUBITS[:1], 0), seed=0)
    assert truth.covered(result, {"Y": 0.7})
    assert result.cost.shots < 10 * learner.cost().shots


def test_clear_detuning_leaves_little_bias():
    """Taken for decay, it makes every term 4% too large or more. Its second order leaves 1%."""
    with pytest.warns(ht.HamtestWarning, match="change from shot to shot"):
        result = run(HOPPING, ht.SupportedOn(HOPPING), 0.015, wander=0.8)
    assert truth.errors(result, HOPPING).max() < 0.03


def test_strong_detuning_is_named_before_any_other_cause():
    with pytest.warns(ht.HamtestWarning) as caught:
        run(HOPPING, CHAIN, 0.1, wander=1.8)
    assert "change from shot to shot" in str(caught[0].message).split("Or else")[0]


def test_one_trotter_step_of_second_order_is_named():
    assert own_circuits.outcome("Lattice", "one step of second order", seed=0) == "named"


def test_a_journal_from_before_spam_was_fitted_goes_on_and_doubts_its_answer(tmp_path):
    box = pulse_box(QUBITS, local_size(ISING))
    learner = ht.LatticeLearner(box, ht.SupportedOn(ISING), epsilon=0.02)
    first, second = (Laboratory(ISING, QUBITS, seed, preparation=0.06) for seed in (0, 1))
    journal = tmp_path / "journal"
    with pytest.warns(ht.HamtestWarning, match="new journal"):
        learner._evolved(fits_spam=False).run(first, seed=0, journal=journal)
    lines = journal.read_text().splitlines(keepends=True)[:100]
    journal.write_text("".join(lines))
    with pytest.warns(ht.HamtestWarning, match="new journal"):
        result = learner.run(second, journal=journal)
    stored = sum(sum(json.loads(line)["counts"].values()) for line in lines[1:])
    assert second.shots == result.cost.shots - stored
