"""Rows that look like comments, files that are mostly padding, and other formats."""

import gzip
import importlib
import pickle
import re
import tracemalloc
import zipfile

import cirq
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

import cirq_hamtest as ht
from cirq_hamtest.files.tables import _sheets
from cirq_hamtest.files.tables._read import cleaned
from cirq_hamtest.files.tables._sweep import read_sweep

HEADER, ROW = "time,prepare,measure,outcome,count", "1,0,Z,0,5"


@pytest.fixture(params=["counts", "sweep"])
def shots(request):
    """The sum of the counts in a file, by either reader."""
    if request.param == "counts":
        return lambda path: ht.read_counts(path)["count"].sum()
    return lambda path: read_sweep(path, symbols=["time"]).values.sum()


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        path = tmp_path / "table.csv"
        path.write_text("\n".join(lines))
        return path

    return save


@pytest.mark.parametrize("name", ["run", "", "#"])
def test_a_label_may_start_with_a_hash(shots, saved, name):
    header, labelled = f"{name},{HEADER}", ["#2,2,0,Z,0,7", "# b,3,0,Z,0,1"]
    assert shots(saved(header, *labelled, "# a, b, c, d, e, 5")) == 8
    with pytest.warns(ht.HamtestWarning, match="line 3: this row and 1 more .* read as data"):
        assert shots(saved(header, f"1,{ROW}", *labelled)) == 13
    with pytest.raises(ValueError, match="line 2: the count ''"):
        shots(saved(header, "#2,2,0,Z,0,"))


def test_a_row_that_was_commented_out_is_named(shots, saved):
    with pytest.warns(ht.HamtestWarning, match="line 3: this row starts .* left out"):
        assert shots(saved(HEADER, ROW, "#2,0,Z,0,7")) == 5


def test_a_frame_has_labels_and_no_comments():
    frame = pd.DataFrame({"run": ["1", "#2"], "time": [1, 2], "outcome": 0, "count": 5})
    assert len(read_sweep(frame)) == len(cleaned(frame.assign(prepare="0", measure="Z"))) == 2


def test_trailing_commas_take_no_memory(shots, saved):
    path = saved(HEADER + "," * 5_000, *[ROW] * 2_000)
    tracemalloc.start()
    try:
        assert shots(path) == 10_000
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    # The buffer for the file takes 34 MB. Rows padded to the header's width would take 80 MB.
    assert peak < 50e6


def test_short_rows_below_many_names_are_refused(shots, saved):
    names = ",".join([HEADER, *"a" * 4_000])
    with pytest.raises(ValueError, match=r"4,005 columns have more than the limit of .* cells"):
        shots(saved(names, *[ROW] * 10_000))


def workbook(folder, added):
    """A workbook of one row of counts, with this XML after it."""
    book, plain, path = openpyxl.Workbook(), folder / "plain.xlsx", folder / "table.xlsx"
    book.active.append(HEADER.split(","))
    book.active.append(ROW.split(","))
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", added + b"</sheetData>"))
    return path


def test_far_cells_of_a_workbook(shots, tmp_path, monkeypatch):
    monkeypatch.setattr(_sheets, "MAX_ROWS", 1_000)
    assert shots(workbook(tmp_path, b'<row r="900"><c r="XFD900"><v>1</v></c></row>')) == 5
    with pytest.raises(ValueError, match="row numbered past the limit"):
        shots(workbook(tmp_path, b'<row r="2000000000"><c><v>1</v></c></row>'))
    with pytest.raises(ValueError, match="nearly all padding"):
        shots(workbook(tmp_path, b"<row>" + b"<c/>" * 2**21 + b"</row>"))


COLUMNS = {"time": [0.5, 1.5], "signal": [0.25, -1.0]}
FRAME = pd.DataFrame(COLUMNS)
CONVERTED = {
    "a.npz": (lambda path: np.savez(path, **COLUMNS), "archive of NumPy arrays"),
    "a.mat": (lambda path: scipy.io.savemat(path, COLUMNS), "MATLAB file"),
    "old.mat": (lambda path: scipy.io.savemat(path, COLUMNS, format="4"), "MATLAB file"),
    "a.dat": (FRAME.to_pickle, "pickle"),
    "old.pkl": (lambda path: path.write_bytes(pickle.dumps(FRAME, protocol=0)), "pickle"),
    "a.json": (FRAME.to_json, "JSON"),
    "rows.json": (lambda path: FRAME.to_json(path, orient="records", indent=1), "JSON"),
    "a.jsonl": (lambda path: FRAME.to_json(path, orient="records", lines=True), "JSON"),
    "a.csv.gz": (lambda path: FRAME.to_csv(path, index=False), "compressed file"),
    "a.zip": (lambda path: FRAME.to_csv(path, index=False), "zip archive"),
    "a.npy": (lambda path: np.save(path, FRAME.to_numpy()), "NumPy array"),
}


@pytest.mark.parametrize("name", CONVERTED)
def test_the_line_that_an_error_gives_converts_the_file(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    save, kind = CONVERTED[name]
    save(tmp_path / name)
    with pytest.raises(ValueError, match=f"{name}: it is (an? )?{kind}") as refusal:
        read_sweep(name)
    line = str(refusal.value).partition("converts it: ")[2].replace("[...]", str(list(COLUMNS)))
    eval(line, {module: importlib.import_module(module) for module in ("pandas", "numpy", "scipy")})
    table = read_sweep("table.csv")
    assert {**table.controls.to_dict("list"), "signal": table.values.tolist()} == COLUMNS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89HDF\r\n\x1a\n\0", "HDF5 file.*h5py.File"),
        (b"MATLAB 7.3 MAT-file, Platform\0", "version 7.3.*h5py.File"),
        (b"PAR1\x15\x04", "Parquet file.*read_parquet"),
        (b"\xd0\xcf\x11\xe0", "old or locked workbook.*read_excel"),
        (gzip.compress(b"1"), "compressed"),
        (cirq.to_json([cirq.ResultDict()]).encode(), "Cirq's JSON.*cirq.read_json"),
        (b"\x89PNG\r\n\x1a\n\0", re.escape("not text. Save it as CSV or .xlsx.")),
    ],
    ids=range(7),
)
def test_a_file_is_known_by_its_content(shots, tmp_path, content, message):
    (tmp_path / "table.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        shots(tmp_path / "table.csv")


def test_a_table_is_read_under_any_name_and_title(shots, tmp_path):
    (tmp_path / "table.mat").write_text(f'{{"run": 1}}\n{HEADER}\n{ROW}')
    assert shots(tmp_path / "table.mat") == 5
