"""Titles, comments, columns and keys around the terms do not change what is read."""

import warnings

import cirq
import pytest

import cirq_hamtest as ht
from tests import truth
from tests.files import samples

TERMS = {"XI": 0.5, "IZ": -0.25}


@pytest.mark.parametrize(
    "text",
    [
        "pauli,value,sign\nXI,0.5,+\nIZ,-0.25,-",
        "value sign pauli\n0.5 + XI\n0.25 - IZ",
        "pauli,value,sites\nXI,0.5,1\nIZ,-0.25,2",
        "pauli note value\nXI fit 0.5\nIZ -0.25",
        "XXZ, Delta = 0.5\nXI 0.5\nIZ -0.25",
        "pauli,value,unit\nXI,0.5,Ha\nIZ,-0.25,Hartree",
        "pauli,value,unit\nXI,0.5,MHz\nIZ,-0.25,",
        "pauli,value,units,unit\nXI,0.5,MHz,Ha\nIZ,-0.25,,Hartree",
        "pauli,value,op\nXI,0.5,gate\nIZ,-0.25,gate",
        "# in Ha\nXI 0.5\n# in Hartree\nIZ -0.25",
        "2.1 Couplings\nZ = 0.5 * X0 - 0.25 * Z1",
        '{"terms": {"XI": 0.5, "IZ": -0.25}, "constant": 0, "scale": 1}',
        '{"terms": {"XI": 0.5, "IZ": -0.25}, "values": [-1.5, 0.5, 1.0]}',
    ],
)
def test_what_cannot_change_the_terms_gives_no_warning(text, read):
    assert truth.terms_of(read(text)) == TERMS


def test_capitals_in_a_comment_do_not_make_titles_of_lower_case_terms(read):
    assert truth.terms_of(read("% Z2 symmetry\nz 1\ni 2")) == {"Z": 1, "I": 2}


def test_a_row_of_words_may_lack_its_empty_cells(read):
    text = "pauli support coefficient\nII  2.0\nIX 1 -0.5"
    assert truth.terms_of(read(text)) == {"II": 2, "IX": -0.5}


@pytest.mark.filterwarnings("ignore::cirq_hamtest.HamtestWarning")
@pytest.mark.parametrize(
    "titles",
    [
        "Jxy 1.0\nXXZ 8",
        "ZZ = 0.1 MHz\nH = H0 + V",
        "y(0) = 1\nZZ = 0.1 MHz",
        "-1\ninf",
        "x: 4, y: 4",
        "Hamiltonian: 4\n10 Z terms",
    ],
)
def test_several_titles_that_resemble_terms(titles, read):
    assert truth.terms_of(read(f'{titles}\n{{"XI": 0.5, "IZ": -0.25}}')) == TERMS


def test_a_generated_file_is_read_rightly_or_refused_or_warned_of(read):
    """benchmarks/released_readers.py runs more of these files, and the releases beside them."""
    files = [each for each in map(samples.sample, range(600)) if not each.ambiguity]
    right = 0
    for each in files:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ht.HamtestWarning)
            try:
                found = read(each.text)
            except ValueError:
                continue
        qubits = cirq.LineQubit.range(len(next(iter(each.terms))))
        is_right = found == truth.pauli_sum(each.terms, qubits)
        assert is_right or caught, each.text
        right += is_right
    # The benchmark measures 97%. No release reads the rest rightly, unless it is ambiguous.
    assert right > 0.96 * len(files)
