import cirq
import cirq_google
import matplotlib.pyplot as plt
import numpy as np
import pytest

import cirq_hamtest as ht
from cirq_hamtest.results._lattice_results import Stray

PER_MHZ = np.pi / 1_000
A, B, C = cirq.GridQubit.rect(1, 3)
# The labels list the qubits backwards. A is at +5 MHz, and its coupling to B is 9 MHz.
MHZ = {"IIZ": -5, "IZI": 2, "ZII": 0, "IXX": 9, "IYY": 9, "XXI": 11, "YYI": 11}
RESULT = ht.HoppingResult(
    qubits=[C, B, A],
    labels=MHZ,
    coefficients=[PER_MHZ * value for value in MHZ.values()],
    error_bars=[0.2 * PER_MHZ] * len(MHZ),
    delta=0.05,
    strays=[Stray(label, 0.5 * PER_MHZ, 0.1 * PER_MHZ) for label in ("XIX", "YIY")],
)
DESIGN = {A: 4.0, B: -2.1, (B, A): -9.5, cirq_google.Coupler(B, C): 11.0}


def test_megahertz():
    assert RESULT.frequencies_mhz == pytest.approx({A: 5, B: -2, C: 0})
    assert RESULT.couplings_mhz == pytest.approx({(A, B): 9, (B, C): 11})
    assert list(RESULT.table("mhz")["error_bar"]) == pytest.approx([0.2] * 5)
    assert "g q(0, 0)-q(0, 1)  +9.00" in str(RESULT)
    assert "cannot see ZZ" in RESULT._repr_html_()


def test_errors_against_a_design_whose_signs_the_couplings_take():
    table = RESULT.table("mhz", design=DESIGN)
    np.testing.assert_allclose(table["mhz"], [5, -2, 0, -9, 11])
    np.testing.assert_allclose(table["error"], [1, 0.1, np.nan, 0.5, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("design", "message"),
    [({(A, C): 1}, "no edge of its graph"), ({A: "5"}, "in MHz"), ([5, 2], "Pass a mapping")],
)
def test_a_bad_design_is_refused(design, message):
    with pytest.raises((ValueError, TypeError), match=message):
        RESULT.plot(design=design)


def test_the_plot_marks_what_is_off_by_more_than_its_error_bar():
    plain, compared = RESULT.plot(), RESULT.plot(design=DESIGN)
    assert {ax.get_ylabel() for ax in plain.figure.axes} >= {"Frequency (MHz)", "Coupling (MHz)"}
    assert "A: +0.5 MHz" in [text.get_text() for text in plain.get_legend().get_texts()]
    (marks,) = [line for line in compared.lines if line.get_label().startswith("Off by")]
    assert len(marks.get_xdata()) == 2
    plt.close("all")
