import functools

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import cirq_hamtest as ht
from tests import lab, truth

DRIVE = {"IX": 3.1, "IY": -1.9, "IZ": 0.4, "ZI": 9.0, "ZX": -7.2, "ZY": 0.8, "ZZ": -0.6}
NOISE = {"flips": (0.02, 0.06), "relaxation": 0.05, "dephasing": 0.1, "offset": -0.015}
SCAN = lab.tomography(np.linspace(0.1, 0.6, 31))
DELTA = 1e-4


def fitted(terms, settings, support=None, shots=500, options=None, **noise):
    counts = lab.simulated(terms, settings, shots, **noise)
    support = ht.SupportedOn(list(support or terms))
    return ht.fit_counts(counts, support, delta=DELTA, **(options or {}))


def is_within(estimate, value):
    return abs(estimate[0] - value) <= estimate[1]


@functools.cache
def drive():
    return fitted(DRIVE, SCAN, shots=4000, **NOISE)


def test_a_cross_resonance_drive_and_its_noise():
    fit = drive()
    assert (fit.undetermined, fit.combinations, fit.alternatives) == (("ZI",), (), ())
    assert sorted(fit.terms) == sorted(set(DRIVE) - {"ZI"})
    assert truth.covered(fit, DRIVE)
    assert max(fit.uncertainty.values()) < 0.15
    assert is_within(fit.noise["time_offset"], -0.015)
    assert fit.noise["time_offset"][1] < 0.003
    assert is_within(fit.noise["readout_0_as_1[1]"], 0.02)
    assert is_within(fit.noise["readout_1_as_0[1]"], 0.06)
    assert is_within(fit.noise["decay_rate[1]"], 2 * (0.05 + 0.1) / 3)
    assert "decay_rate[0]" not in fit.noise
    assert fit.diagnostics["reduced_chi_square"] == pytest.approx(1, abs=0.5)
    assert fit.cost.shots == 4000 * len(SCAN)


@pytest.mark.parametrize("unit", [1e3, 1e-6])
def test_neither_the_unit_of_time_nor_the_order_of_rows_matters(unit):
    counts = lab.simulated(DRIVE, SCAN, 4000, **NOISE)[::-1]
    fit = ht.fit_counts(counts.assign(time=unit * counts.time), ht.SupportedOn(DRIVE), delta=DELTA)
    assert unit * np.array(fit.coefficients) == pytest.approx(drive().coefficients)
    assert unit * np.array(fit.error_bars) == pytest.approx(drive().error_bars)
    assert fit.diagnostics["time_offset"] / unit == pytest.approx(drive().noise["time_offset"][0])


@pytest.mark.parametrize(
    ("scale", "times", "offset"),
    [
        (4, np.linspace(0.1, 0.6, 61), -0.01),
        (1, np.linspace(1, 1.5, 21), 0.02),
        (1, [0.11, 0.16, 0.29, 0.33, 0.47, 0.58], 0),
        (0.05, np.linspace(0, 0.6, 13), 0),
        (1, np.linspace(0, 0.6, 21), 0.08),
    ],
    ids=["fast", "late", "few and uneven", "slow", "long edges"],
)
def test_the_optimum_is_found_with_no_guess(scale, times, offset):
    terms = {label: scale * value for label, value in DRIVE.items()}
    fit = fitted(terms, lab.tomography(times), **NOISE | {"offset": offset})
    assert fit.undetermined == ("ZI",)
    assert truth.covered(fit, terms)


@pytest.mark.parametrize(("size", "count"), [(1, 3), (3, 12), (5, 10)])
def test_random_states_and_bases(size, count):
    rng = np.random.default_rng(size)
    terms = truth.random_terms(size, count, rng, max_weight=2, norm=3)
    fit = fitted(terms, lab.random_settings([0.2, 0.5, 1.1], size, 20, rng), flips=(0.01, 0.04))
    assert sorted(fit.terms) == sorted(terms)
    assert truth.covered(fit, terms)
    assert max(fit.error_bars) < 0.4
    ax = fit.plot()
    assert (ax.get_xlabel() == "Fitted expectation") == (size > 1)
    plt.close(ax.figure)


def test_an_offset_that_also_acts_at_time_zero():
    terms, times = {"X": 4.0, "Z": 1.0}, np.linspace(0, 2, 21)
    counts = lab.simulated(terms, lab.tomography(times + 0.2, ["Z+"], "XYZ"))
    counts["time"] = (counts.time - 0.2).round(9).abs()
    fit = ht.fit_counts(counts, ht.SupportedOn(terms), delta=DELTA)
    assert truth.covered(fit, terms)
    assert is_within(fit.noise["time_offset"], 0.2)
    assert "also acts at time 0" in str(fit)


def test_a_single_time_has_no_offset():
    settings = lab.random_settings([0.3], 2, 60, np.random.default_rng(0))
    terms = {"XY": 0.5, "ZI": -0.9}
    fit = fitted(terms, settings)
    assert truth.covered(fit, terms)
    assert "time_offset" not in fit.diagnostics
    assert "cannot show a time offset" in str(fit)


IDLE = {"ZI": -0.09, "IZ": 0.17, "ZZ": -0.11}
RAMSEY = lab.ramsey(np.linspace(0, 80, 41), 2)


def test_relaxation_fixes_the_sign_of_zz_and_jumps_are_found():
    fit = fitted(IDLE, RAMSEY, shots=2000, relaxation=0.01, dephasing=0.005, jumps=[0.025, 0])
    assert truth.covered(fit, IDLE)
    assert len(fit.terms) == 3
    assert is_within(fit.noise["jump[0]"], 0.025)
    assert fit.noise["jump[0]"][1] < 0.005
    assert is_within(fit.noise["relaxation_rate[1]"], 0.01)


def test_a_sign_that_fits_equally_well_is_named_and_a_guess_chooses():
    counts = lab.simulated(IDLE, RAMSEY, dephasing=0.01)
    for guess, sign in [
        ({"ZZ": -0.1}, -1),
        (truth.pauli_sum({"ZZ": 0.1}, cirq.LineQubit.range(2)), 1),
    ]:
        with pytest.warns(ht.HamtestWarning, match="Other signs of ZZ fit equally well"):
            fit = ht.fit_counts(counts, ht.SupportedOn(IDLE), guess=guess)
        (other,) = fit.alternatives
        assert fit.terms["ZZ"] == pytest.approx(sign * 0.11, abs=0.003)
        assert other == pytest.approx(fit.terms | {"ZZ": -sign * 0.11}, abs=0.003)


def test_a_near_alias_is_named_and_one_time_off_the_grid_removes_it():
    terms, grid = {"Z": 1.9}, np.arange(12.0)
    with pytest.warns(ht.HamtestWarning, match="Aliases or other values of Z"):
        fit = fitted(terms, lab.ramsey(grid, 1))
    assert fit.terms["Z"] == pytest.approx(1.9 - np.pi, abs=0.02)
    assert pytest.approx(terms, abs=0.02) in fit.alternatives
    assert "grid of 1" in str(fit)
    assert truth.covered(fitted(terms, lab.ramsey([*grid, 0.37], 1)), terms)


def test_a_fast_term_is_preferred_where_only_it_fits_a_small_table():
    with pytest.warns(ht.HamtestWarning, match="of Y fit equally well"):
        fit = fitted({"Y": -6.0}, lab.tomography(np.linspace(0.3, 2, 5), ["Z-"], "X"), shots=5000)
    assert pytest.approx({"Y": -6}, abs=0.1) in [fit.terms, *fit.alternatives]


@pytest.mark.parametrize("seed", [2009, 3002])
def test_a_fast_alias_that_is_found_first_gives_way_to_the_slow_one(seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=7) * [4, 1.5, 0.5, 10, 6, 1.5, 0.5]
    terms = dict(zip(lab.CROSS_RESONANCE, values, strict=True))
    noise = {"relaxation": 0.03, "dephasing": 0.05, "offset": rng.uniform(-0.02, 0.02)}
    settings = lab.tomography(np.linspace(1, 1.5, 41))
    counts = lab.sampled(
        settings, lab.chances(terms, settings, flips=(0.02, 0.05), **noise), 500, rng
    )
    fit = ht.fit_counts(counts, ht.SupportedOn(terms), delta=DELTA)
    assert fit.undetermined == ("ZI",)
    assert truth.covered(fit, terms)


def test_sums_of_undetermined_terms_are_reported():
    fit = fitted(DRIVE, [row for row in SCAN if row[1] == "Z-Z+"], **NOISE)
    assert fit.terms == {}
    assert [weights for weights, _, _ in fit.combinations] == [
        pytest.approx({f"I{axis}": 1, f"Z{axis}": -1}, abs=0.01) for axis in "XYZ"
    ]
    for (_, *estimate), axis in zip(fit.combinations, "XYZ", strict=True):
        assert is_within(estimate, DRIVE[f"I{axis}"] - DRIVE[f"Z{axis}"])
    assert "They do fix IX - ZX = 10." in str(fit)
    assert truth.round_trip(fit) == fit


def test_the_sign_of_a_sum_may_be_open_too():
    terms = {"XX": 2.0, "YY": 2.0, "ZI": 0.7, "IZ": -0.4}
    with pytest.warns(ht.HamtestWarning, match=r"Other signs of IZ - ZI, XX \+ YY fit"):
        fit = fitted(terms, lab.tomography(np.linspace(0, 3, 40), ["Z+Z-"], ["ZZ"]), shots=5000)
    reported = dict(zip(fit.alternatives[0], (row[1] for row in fit.combinations), strict=True))
    assert pytest.approx({"IZ - ZI": -1.1, "XX + YY": 4}, abs=0.1) in [reported, *fit.alternatives]


def test_a_field_of_unknown_direction_is_no_number():
    with pytest.warns(ht.HamtestWarning, match="fix no term"):
        fit = fitted({"X": 5.0, "Y": 0.0}, lab.tomography(np.linspace(0, 2, 31), ["Z+"], "Z"))
    assert fit.undetermined == ("X", "Y")
    assert "combination of X, Y that is not a sum" in str(fit)


def test_a_term_that_is_seen_only_to_second_order_is_bounded_near_zero():
    terms = IDLE | {"ZZ": 0.0}
    fit = fitted(terms, RAMSEY, dephasing=0.01)
    assert fit.undetermined == ()
    assert truth.covered(fit, terms)
    assert max(fit.error_bars) < 0.02


def test_a_missing_term_is_named():
    with pytest.warns(ht.HamtestWarning, match=r"fit is poor.* missing .* with ZY \(about 0\.[78]"):
        fit = fitted(DRIVE, SCAN[:96], set(DRIVE) - {"ZY"}, **NOISE)
    assert fit.diagnostics["p_value"] < 1e-5


RABI = {"X": 4.0, "Z": 1.0}
RABI_SCAN = lab.tomography(np.linspace(0.5, 1.5, 21), ["Z+"], "XYZ")


def test_scatter_beyond_shot_noise_is_named_and_widens_the_bars():
    counts = lab.simulated(RABI, RABI_SCAN, flips=(0.05, 0.05))
    with pytest.warns(ht.HamtestWarning, match="scatter beyond shot noise"):
        fit = ht.fit_counts(counts.assign(count=9 * counts["count"]), ht.SupportedOn(RABI))
    honest = ht.fit_counts(counts, ht.SupportedOn(RABI))
    assert fit.error_bars == pytest.approx(honest.error_bars, rel=0.3)


def test_a_bad_row_is_named():
    counts = lab.simulated(RABI, RABI_SCAN, flips=(0.05, 0.05))
    counts.loc[len(counts)] = 1.0, "Z+", "Y", "0", 3_000
    with pytest.warns(ht.HamtestWarning, match=r"bad rows: check \(1, Z\+, Y\)"):
        ht.fit_counts(counts, ht.SupportedOn(RABI))


def test_inverted_outcomes_are_named():
    counts = lab.simulated({"Z": 3.0}, lab.ramsey(np.linspace(0, 0.2, 5), 1))
    inverted = counts.assign(outcome=counts.outcome.map({"0": "1", "1": "0"}))
    with pytest.warns(ht.HamtestWarning) as caught:
        ht.fit_counts(inverted, ht.SupportedOn(["Z"]))
    assert "X in the state X+ has the mean -1.00" in str(caught[0].message)


def test_qubits_may_be_named():
    qubits = truth.scrambled_qubits(2)
    counts = lab.simulated(DRIVE, SCAN, 4000, **NOISE)
    support = ht.SupportedOn(truth.pauli_sum(DRIVE, qubits))
    fit = ht.fit_counts(counts, support, delta=DELTA, qubits=qubits)
    assert truth.terms_of(fit.hamiltonian, qubits) == drive().terms


def test_the_result_prints_tabulates_plots_and_round_trips():
    fit = truth.round_trip(drive())
    assert fit == drive()
    assert isinstance(fit, ht.LearnerResult)
    assert "Undetermined by these counts: ZI." in str(fit)
    assert "Undetermined" in fit._repr_html_()
    terms = fit.table().set_index("term")
    assert terms.coefficient.dropna().to_dict() == fit.terms
    assert not terms.determined["ZI"]
    assert len(fit.table("noise")) == len(fit.noise)
    assert fit.table("points").residual.std() == pytest.approx(1, abs=0.25)

    _, ax = plt.subplots()
    assert fit.plot(ax) is ax
    assert [each.get_ylabel() for each in ax.figure.axes[::2]] == ["<IX>", "<IY>", "<IZ>"]
    (curve,) = (line for line in ax.lines if line.get_label() == "Z-Z+")
    times, drawn = curve.get_data()
    chances = lab.chances(DRIVE, lab.tomography(times, ["Z-Z+"], ["IX"]), **NOISE)
    assert np.allclose(drawn, np.array(chances) @ [1, -1], atol=0.03)
    assert len(fit.plot_terms().patches) == 6
    plt.close("all")


ONE_ROW = pd.DataFrame([(1.0, "00", "ZZ", "00", 5)], columns=lab.COLUMNS)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"support": ["ZX"]}, "not a fixed set of Paulis"),
        ({"support": ht.SupportedOn(["ZXI"])}, "3 letters, but it needs 2.*the table"),
        ({"support": ht.KLocal(0)}, "has 0 terms"),
        ({"counts": ONE_ROW.assign(time=0)}, "H never acts"),
        (
            {
                "counts": ONE_ROW.assign(prepare="0" * 8, measure="Z" * 8, outcome=0),
                "support": ht.KLocal(3),
            },
            "305",
        ),
        ({"delta": 0.95}, "strictly between"),
        ({"guess": {"XX": 1}}, "XX, outside the support"),
        ({"qubits": cirq.LineQubit.range(3)}, "lists 3, but the table has 2"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ht.fit_counts(**{"counts": ONE_ROW, "support": ht.KLocal(1)} | changes)


def test_too_large_a_job_is_refused_at_once():
    counts = pd.DataFrame([(t, "0" * 8, "Z" * 8, "0", 1) for t in range(2000)], columns=lab.COLUMNS)
    with pytest.raises(ValueError, match="past the limit of 100,000,000"):
        ht.fit_counts(counts, ht.KLocal(2))


def test_too_few_counts_are_said_to_be():
    with pytest.warns(ht.HamtestWarning, match="too few to test|fix no term"):
        ht.fit_counts(ONE_ROW, ht.KLocal(1))
