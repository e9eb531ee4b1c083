"""Tables on which a plain fit is confidently wrong."""

import numpy as np
import pandas as pd
import pytest

import cirq_hamtest as ht
from tests import lab, truth

FLIPS = (0.02, 0.02)


def fitted(counts, support, **options):
    return ht.fit_counts(counts, ht.SupportedOn(list(support)), delta=1e-4, **options)


def test_a_ramsey_fringe_with_a_constant_phase():
    counts = lab.ramsey_with_phase(0.03, 0.3, 20_000, np.random.default_rng(0))
    fit = fitted(counts, "Z")
    assert truth.covered(fit, {"Z": 0.03})
    assert fit.error_bars[0] < 0.01
    value, error_bar = fit.noise["readout_rotation_z[0]"]
    assert abs(value - 0.3) < error_bar
    # The time offset trades against the rotation. Together they are the phase, with its sign.
    phase = value + 2 * fit.terms["Z"] * fit.diagnostics["time_offset"]
    assert phase == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("support", ["X", "XYZ"])
def test_inverted_outcomes_with_no_row_at_time_zero(support):
    settings = lab.tomography(0.01 + 0.25 * np.arange(40), ["Z+"], "YZ")
    counts = lab.simulated({"X": 0.2}, settings, 1000, flips=FLIPS)
    with pytest.warns(ht.HamtestWarning, match="the outcomes are inverted"):
        fit = fitted(counts.assign(outcome=counts.outcome.map({"0": "1", "1": "0"})), support)
    assert fit.alternatives[0]["X"] == pytest.approx(0.2, abs=0.02)


def test_reversed_qubits_are_not_blamed_on_missing_terms():
    terms = {"XI": 1.3, "ZY": -0.7}
    counts = lab.simulated(terms, lab.random_settings([0.3, 0.8], 2, 25, np.random.default_rng(0)))
    mirrored = counts.assign(
        prepare=counts.prepare.str[2:] + counts.prepare.str[:2],
        measure=counts.measure.str[::-1],
        outcome=counts.outcome.str[::-1],
    )
    with pytest.warns(ht.HamtestWarning, match="table's qubits are in reversed order") as caught:
        fit = fitted(mirrored, terms)
    assert "missing" not in str(caught[0].message)
    assert fit.alternatives[0] == pytest.approx(terms, abs=0.1)


def test_long_sequences_lose_no_term_and_fix_the_angle():
    terms = {"X": 0.6, "Z": 0.03}
    settings = lab.tomography(2 ** np.arange(14), ["Z+", "X+", "Y+"], "XYZ")
    counts = lab.simulated(terms, settings, 200, flips=FLIPS, dephasing=1e-4)
    short, whole = fitted(counts[counts.time <= 16], "XYZ"), fitted(counts, "XYZ")
    assert whole.undetermined == ()
    assert truth.covered(whole, terms)
    assert np.all(np.array(whole.error_bars) < 1.1 * np.array(short.error_bars))
    value, error_bar = whole.derived["|H|"]
    assert abs(value - np.hypot(0.6, 0.03)) < error_bar < 1e-4


def test_rows_that_have_decayed_lose_no_term():
    settings = lab.tomography([*np.linspace(0, 4, 9), 3000, 9000], ["X+"], "XY")
    counts = lab.simulated({"Z": 0.002}, settings, flips=FLIPS, dephasing=0.1)
    fit = fitted(counts, "Z")
    assert fit.undetermined == ()
    assert truth.covered(fit, {"Z": 0.002})


def test_a_slow_alias_is_a_warning_where_the_data_can_show_it():
    settings = lab.tomography(0.13 + 0.5 * np.arange(20), ["Z+"], "YZ")
    counts = lab.simulated({"X": 0.4 + 2 * np.pi}, settings, flips=FLIPS)
    with pytest.warns(ht.HamtestWarning, match=r"slow alias .* X = 6\.68"):
        fitted(counts, "X")
    with pytest.warns(ht.HamtestWarning, match=r"fit equally well, such as X = 0\.[34]"):
        guessed = fitted(counts, "X", guess={"X": 7})
    assert truth.covered(guessed, {"X": 0.4 + 2 * np.pi})


@pytest.mark.parametrize("noise", ["shots", "error", None])
def test_probabilities(noise):
    terms = {"XI": 1.3, "ZY": -0.7}
    settings = lab.tomography(np.linspace(0.1, 2, 8), ["Z+X+"], ["ZZ", "YX"])
    counts = lab.simulated(terms, settings, 1000, flips=FLIPS)
    shares = counts["count"] / 1000
    columns = {"shots": {"shots": 1000}, "error": {"error": (shares * (1 - shares) / 1000) ** 0.5}}
    table = counts.drop(columns="count").assign(probability=shares, **columns.get(noise, {}))
    fit, exact = truth.round_trip(fitted(table, terms)), fitted(counts, terms)
    assert truth.covered(fit, terms)
    assert fit.error_bars == pytest.approx(exact.error_bars, rel=1e-3 if noise == "shots" else 0.9)
    assert isinstance(fit.table("points"), pd.DataFrame)
    assert fit.table("points").residual.std() == pytest.approx(1, abs=0.6)
