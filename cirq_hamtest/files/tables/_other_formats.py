"""Files that hold data in a format that is not read, and the line of pandas that converts each."""

import os
import re
from collections.abc import Sequence

from cirq_hamtest.files._source import FormatError

# Enough for the longest of the signatures below.
HEAD_BYTES = 32

_ARRAYS = "If it holds an array for each column, all of one length"
_FROM_HDF5 = "pandas.DataFrame({k: v[()].ravel() for k, v in h5py.File(PATH).items()})"
_FROM_MATLAB = (
    "pandas.DataFrame({k: v.ravel() for k, v in scipy.io.loadmat(PATH).items() if k[0] != '_'})"
)
_TRUSTED = "Loading one runs code. If you trust it, and it holds a DataFrame"
_TABLE = "If it holds one table"

# What the file is, when the conversion works, and the DataFrame.
_Format = tuple[str, str, str]

_MATLAB = "a MATLAB file", _ARRAYS, _FROM_MATLAB
_PICKLE = "a pickle", _TRUSTED, "pandas.read_pickle(PATH)"
_BY_SIGNATURE: dict[bytes, _Format] = {
    rb"\x93NUMPY": (
        "a NumPy array (.npy)",
        "With the names of its columns filled in",
        "pandas.DataFrame(numpy.load(PATH), columns=[...])",
    ),
    rb"MATLAB 5\.0 MAT-file": _MATLAB,
    rb"MATLAB 7\.3 MAT-file": ("a MATLAB file of version 7.3", _ARRAYS, _FROM_HDF5),
    rb"\x89HDF": (
        "an HDF5 file",
        f"If pandas wrote it, pandas.read_hdf reads it. {_ARRAYS}",
        _FROM_HDF5,
    ),
    rb"CDF[\x01\x02\x05]": (
        "a NetCDF file",
        _TABLE,
        "xarray.open_dataset(PATH).to_dataframe().reset_index()",
    ),
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"PAR1\x15": ("a Parquet file", _TABLE, "pandas.read_parquet(PATH)"),
    rb"ARROW1\x00": ("a Feather file", _TABLE, "pandas.read_feather(PATH)"),
    rb"SQLite format 3\x00": (
        "an SQLite database",
        "With the name of its table filled in",
        "pandas.read_sql('select * from ...', sqlite3.connect(PATH))",
    ),
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ": (
        "a compressed file",
        "If it holds CSV",
        "pandas.read_csv(PATH, dtype=str)",
    ),
    rb"\xd0\xcf\x11\xe0": (
        "an old or locked workbook",
        "Save it as .xlsx or CSV. Or, if it is not locked",
        "pandas.read_excel(PATH, dtype=str)",
    ),
}
# The oldest versions of these formats have no signature.
_BY_SUFFIX = {".mat": _MATLAB, ".pkl": _PICKLE, ".pickle": _PICKLE}
_JSON_START = re.compile(r'\s*+(?:\{\s*+["}]|\[\s*+[\[\]{"\d])')


def check_signature(path: str | os.PathLike[str], head: bytes) -> None:
    for signature, kind in _BY_SIGNATURE.items():
        if re.match(signature, head):
            raise _refusal(path, kind)


def check_suffix(path: str | os.PathLike[str]) -> None:
    """For a file in which no table was found. A table is read under any name."""
    kind = _BY_SUFFIX.get(os.path.splitext(path)[1].lower())
    if kind:
        raise _refusal(path, kind) from None


def check_archive(path: str | os.PathLike[str], members: Sequence[str]) -> None:
    """A workbook is a zip archive, and so are these."""
    if members and all(name.endswith(".npy") for name in members):
        frame = "pandas.DataFrame({k: v.ravel() for k, v in numpy.load(PATH).items()})"
        raise _refusal(path, ("an archive of NumPy arrays (.npz)", _ARRAYS, frame))
    if "content.xml" in members or "xl/workbook.bin" in members:
        frame = "pandas.read_excel(PATH, dtype=str)"
        raise _refusal(path, ("an .ods or .xlsb workbook", _TABLE, frame))
    if "[Content_Types].xml" not in members:
        frame = "pandas.read_csv(PATH, compression='zip', dtype=str)"
        raise _refusal(path, ("a zip archive, not a workbook", "If it holds one CSV file", frame))


def check_text(path: str | os.PathLike[str], text: str) -> None:
    """A table may have a line of JSON as its title, so the last line must be JSON too."""
    last_line = text.rstrip().rpartition("\n")[2].strip()
    if not (_JSON_START.match(text) and re.match(r"[\[\]{}]", last_line)):
        return
    if '"cirq_type"' in text:
        raise FormatError(
            None,
            "it is Cirq's JSON, not a table. If it holds the results of run_sweep, pass "
            f"cirq.read_json({os.fspath(path)!r}) to fit_parameters.",
        )
    lines = ", lines=True" if last_line.startswith("{") and "\n" in text.strip() else ""
    frame = f"pandas.read_json(PATH, dtype=False, convert_dates=False{lines})"
    raise _refusal(path, ("JSON", "If it holds a list for each column, or a list of rows", frame))


def _refusal(path: str | os.PathLike[str], kind: _Format) -> FormatError:
    name, condition, frame = kind
    line = frame.replace("PATH", repr(os.fspath(path)))
    return FormatError(
        None,
        f"it is {name}, and a table is read from CSV or .xlsx. {condition}, this converts it: "
        f"{line}.to_csv('table.csv', index=False)",
    )
