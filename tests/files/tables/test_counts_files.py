import re
import zipfile

import hypothesis
import hypothesis.strategies as st
import openpyxl
import pandas as pd
import pytest

import cirq_hamtest as ht
from cirq_hamtest.files.tables import _sheets
from cirq_hamtest.files.tables._read import COLUMNS, cleaned, read_counts
from cirq_hamtest.files.tables._write import write_counts
from cirq_hamtest.learners.fit_counts._fit_counts import dataset_of

HEADER = "time,prepare,measure,outcome,count\n"
CLEAN = HEADER + (
    "0,Z+Z-X+,ZZX,010,1200\n0.25,X-Y+Y-,XIY,00,7\n0.25,X-Y+Y-,XIY,01,30\n1.5,Z+Z+Z-,IIZ,1,12\n"
)
ROWS = [
    (0.0, "Z+Z-X+", "ZZX", "010", 1200),
    (0.25, "X-Y+Y-", "XIY", "00", 7),
    (0.25, "X-Y+Y-", "XIY", "01", 30),
    (1.5, "Z+Z+Z-", "IIZ", "1", 12),
]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def rows(frame):
    return list(frame.itertuples(index=False, name=None))


@pytest.fixture
def read(tmp_path):
    def from_text(content, **options):
        path = tmp_path / "counts.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return rows(read_counts(path, **options))

    return from_text


def by_line(change):
    return "\n".join(",".join(change(line.split(","))) for line in CLEAN.splitlines())


SAVED = {
    "clean": CLEAN,
    "columns reversed": by_line(reversed),
    "upper case": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "units and other names": CLEAN.replace(HEADER, "Time (µs),Prep,Basis,Bitstring,Counts\n"),
    "semicolons": SEMICOLONS,
    "thousands with points": SEMICOLONS.replace("1200", "1.200"),
    "thousands with commas": CLEAN.replace("1200", '"1,200"'),
    "thousands with spaces": SEMICOLONS.replace("1200", "1\u202f200"),
    "quoted decimal commas": re.sub(r"(\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "tabs": SEMICOLONS.replace(";", "\t"),
    "aligned": "# " + CLEAN.replace(",", "   "),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "title": f'Time and count of "run 7, µs\nsep=,\n\n{CLEAN}'.encode("cp1252"),
    "empty rows": CLEAN.replace("\n", "\n,,,,\n\n# checked\n"),
    "repeated rows": CLEAN.replace("1200", "200") + HEADER + "0.0,01+,ZZX,010,1e3\n",
    "units row and code fence": f"```\n{CLEAN}```".replace(HEADER, HEADER + "(us),,,-,shots\n"),
    "full-width digits": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
    "zero counts": CLEAN + "2,Z+Z+Z+,ZZZ,000,0\n",
    "dropped zeros": CLEAN.replace(",010,", ",10,").replace(",00,", ",0,").replace(",01,", ",1.0,"),
    "kept as text": CLEAN.replace(",010,", ',"=""010""",').replace(",01,", ",'01,"),
    "short states": CLEAN.replace("X-Y+Y-", "-rl").replace("Z+Z+Z-", "0 0 1"),
    "index and trailing cells": by_line(lambda cells: ["", *cells, "", ""]),
}


@pytest.mark.parametrize("name", SAVED)
def test_tables_as_people_save_them(read, name):
    assert read(SAVED[name]) == ROWS


def test_the_right_end_may_be_qubit_zero(read):
    assert read(HEADER + "1,X+Z-r,XIZ,1,5", qubit_order="right") == [(1, "Y+Z-X+", "ZIX", "10", 5)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",30", ",-30", "line 4: the count '-30' is negative. Write the whole number"),
        (",30", ",30.5", "line 4: the count '30.5' is fractional"),
        (",30", ",1e400", "line 4: .* past the limit"),
        (",30", ",", "line 4: the count '' is not a number"),
        (",30", ",3 0", "line 4: the count '3 0' is not a number"),
        (",30", "", "line 4: .* has 4 cells, but the header has 5"),
        ("1.5", "1,5", "line 5: .* has 6 cells"),
        ("1.5", '"1,5"', "line 5: .* does not have the decimal mark"),
        ("1.5", "-1.5", "line 5: the time '-1.5' is negative"),
        ("1.5", "nan", "line 5: the time 'nan' is not a number"),
        ("1.5", "1.5 us", "line 5: .* no unit"),
        ("1.5", "#REF!", "line 5: the time '#REF!'"),
        ("Z+Z+Z-", "Z+Q+Z-", "line 5: the state 'Z.Q.Z-' is unknown. For each qubit write"),
        ("Z+Z+Z-", "Z+Z+", "line 5: .* of width 2, but .* of width 3"),
        ("Z+Z+Z-", "1", "line 5: .* may have lost a leading"),
        ("IIZ", "IZ", "line 5: .* of width 2, but others are of width 3"),
        ("IIZ", "IIW", "line 5: the measurement 'IIW' is unknown"),
        ("IIZ", "III", "line 5: .* reads no qubit"),
        ("IIZ", "Z" * 9, "line 5: .* 9 qubits, past the limit of 8"),
        (",1,12", ",001,12", "line 5: .* none for an I"),
        (",010,", ",01,", "line 2: the outcome '01' is of width 2"),
        (",1,12", ",2,12", "line 5: the outcome '2' is not a string of bits"),
        ("outcome", "result", "line 1: the header has no column 'outcome'"),
        ("count\n", "count,Count\n", "line 1: 2 columns are 'count'"),
        (HEADER, "", "it has no header"),
        (CLEAN, HEADER, "no rows below its header"),
        (CLEAN, HEADER + "1,0,Z,0,0", "every count is 0"),
        (CLEAN, HEADER.replace(",", "\t") + "1,200\t0\tZ\t0\t5", "decimals or for thousands"),
    ],
)
def test_faults_are_named_with_their_line(read, old, new, message):
    with pytest.raises(ValueError, match=f"counts.csv.*{message}"):
        read(CLEAN.replace(old, new))


def test_what_may_have_been_misread_is_said(read):
    with pytest.warns(ht.HamtestWarning, match="'amplitude' were added up"):
        read("amplitude," + HEADER + "".join(f"{a},{t},0,Z,0,5\n" for a in "12" for t in "12"))
    with pytest.warns(ht.HamtestWarning, match="read as Z.Z-, but"):
        read(HEADER + "1,1,ZZ,0,5")
    assert [row[1] for row in read(HEADER + "1,1,ZZ,0,5\n1,10,ZZ,0,5")] == ["Z+Z-", "Z-Z+"]


def test_too_many_rows_are_refused_before_any_is_parsed(read):
    with pytest.raises(ValueError, match="limit of 500,000 rows"):
        read(HEADER + "x\n" * (_sheets.MAX_ROWS + 1_000))


def test_a_frame_is_checked_as_a_file_is():
    frame = pd.DataFrame(ROWS, columns=HEADER.upper().strip().split(","), index=list("abcd"))
    numeric = frame.astype({"OUTCOME": float, "COUNT": float})
    assert rows(cleaned(numeric)) == rows(cleaned(frame.set_index("TIME"))) == ROWS
    numeric.loc["c", "COUNT"] = None
    with pytest.raises(ValueError, match="row c: the count ''"):
        cleaned(numeric)
    with pytest.raises(TypeError, match=r"read_counts\(path\)"):
        cleaned("counts.csv")


def test_the_table_has_a_histogram_for_each_setting():
    table = dataset_of(cleaned(pd.DataFrame(ROWS, columns=COLUMNS)))
    assert table.values[1].tolist() == [7, 30, 0, 0]
    assert table.settings.state_labels() == ["Z+Z-X+", "X-Y+Y-", "Z+Z+Z-"]
    assert table.settings.axes[1].tolist() == [1, 0, 3]


def test_workbooks(tmp_path):
    path, book = tmp_path / "counts.xlsx", openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("run")
    for row in [["A title"], [], [None, *COLUMNS]]:
        sheet.append(row)
    for time, prepare, measure, outcome, count in ROWS:
        sheet.append([None, time, prepare, measure, int(outcome), count])
    book.save(path)
    assert rows(read_counts(path)) == ROWS
    sheet["F5"] = 0.5
    book.save(path)
    with pytest.raises(ValueError, match=r"line 5: the count '0.5' is fractional"):
        read_counts(path)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(ValueError, match="'run' and 'run Copy' each hold counts"):
        read_counts(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("other.txt", "")
    with pytest.raises(ValueError, match="not a workbook"):
        read_counts(path)


def test_a_written_workbook_keeps_text_as_text(tmp_path):
    frame = pd.DataFrame([(0.5, "+-", "zz", "01", 3)], columns=COLUMNS)
    write_counts(frame, tmp_path / "counts.xlsx")
    _, cells = openpyxl.load_workbook(tmp_path / "counts.xlsx").active.rows
    assert [cell.value for cell in cells] == [0.5, "X+X-", "ZZ", "01", 3]
    assert [(cell.data_type, cell.number_format) for cell in cells[1:4]] == [("s", "@")] * 3


def test_a_refused_write_leaves_the_file(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text(CLEAN)
    with pytest.raises(ValueError, match="negative"):
        write_counts(read_counts(path).assign(count=-1), path)
    assert path.read_text() == CLEAN


@st.composite
def frames(draw):
    size = draw(st.integers(1, 8))

    def text(letters, length):
        return draw(st.text(letters, min_size=length, max_size=length))

    records = []
    for time in draw(st.lists(st.floats(0, 1e12), min_size=1, max_size=4)):
        measure = text("IXYZ", size - 1) + "Y"
        outcome = text("01", size - measure.count("I"))
        records.append((time, text("01+-rl", size), measure, outcome, draw(st.integers(1, 10**9))))
    return pd.DataFrame(records, columns=COLUMNS)


@hypothesis.settings(max_examples=30)
@hypothesis.given(frames(), st.sampled_from(["csv", "tsv", "xlsx"]))
def test_what_is_written_reads_back(tmp_path_factory, frame, suffix):
    path = tmp_path_factory.mktemp("counts") / f"counts.{suffix}"
    write_counts(frame, path)
    pd.testing.assert_frame_equal(read_counts(path), cleaned(frame), rtol=1e-14, atol=0)


def test_integer_and_hexadecimal_outcomes(read):
    def table(*outcomes):
        return HEADER + "".join(f"1,000,ZXY,{cell},{n}\n" for n, cell in enumerate(outcomes, 1))

    def outcomes(text, **options):
        return {row[4]: row[3] for row in read(text, **options)}

    assert outcomes(table(1, 6)) == {1: "001", 2: "110"}
    assert outcomes(table(1, 6), qubit_order="right") == {1: "100", 2: "011"}
    for order in ("left", "right"):
        assert outcomes(table("0x1", "0x6"), qubit_order=order) == {1: "100", 2: "011"}


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_probabilities_are_kept_row_by_row(tmp_path, suffix):
    path = tmp_path / "probabilities.csv"
    path.write_text(
        "Error;time;prepare;measure;outcome;Probability;shots\n"
        "0,01;2;+;Z;1;-0,02;1.000\n0,02;1;0;Z;0;0;500\n0,03;2;+;Z;1;0,5;500\n"
    )
    frame = read_counts(path)
    assert list(frame) == [*COLUMNS[:4], "probability", "shots", "error"]
    assert rows(frame) == [
        (1, "Z+", "Z", "0", 0, 500, 0.02),
        (2, "X+", "Z", "1", -0.02, 1000, 0.01),
        (2, "X+", "Z", "1", 0.5, 500, 0.03),
    ]
    write_counts(frame, tmp_path / f"again.{suffix}")
    pd.testing.assert_frame_equal(read_counts(tmp_path / f"again.{suffix}"), frame)
    assert list(cleaned(frame[:2].assign(count=1))) == list(COLUMNS)
