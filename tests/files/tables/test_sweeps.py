import collections

import cirq
import hypothesis
import hypothesis.strategies as st
import numpy as np
import pandas as pd
import pytest
import sympy

import cirq_hamtest as ht
from cirq_hamtest.files.tables._sweep import read_sweep

SIGNALS = "Amplitude,time,signal,error\n0.25,1,-0.002,0.5\n0.5,1200,1.5e-3,0\n"
SEMICOLONS = SIGNALS.replace(",", ";").replace(".", ",")
SPACES = SIGNALS.replace(",", " ")


@pytest.fixture
def read(tmp_path):
    def from_text(content, *symbols):
        path = tmp_path / "sweep.csv"
        path.write_text(content)
        return read_sweep(path, symbols=symbols)

    return from_text


def levels(outcomes, shape):
    table = read_sweep(pd.DataFrame({"outcome": outcomes, "count": 1}))
    return ["".join(map(str, row)) for row in table.levels([shape] * len(table))]


SAVED = {
    "clean": SIGNALS,
    "semicolons": SEMICOLONS.replace("1200", "1.200"),
    "a title that says signal": "signal against time\n12 May 2024\n" + SIGNALS,
    "the same between spaces": "signal against time and error\n# " + SPACES,
    "a comment below the header": SPACES.replace("error\n", "error\n# signal and error, V\n"),
    "settings above": "kind,signal\naverages,1000\n\n" + SIGNALS,
    "units": SIGNALS.replace("signal,error\n", "Signal (V),Error [V]\nV,ns,V,V\n"),
    "the header again": SIGNALS.replace("\n0.5,", "\nAmplitude,time,signal,error\n0.5,"),
}


@pytest.mark.parametrize("symbols", [(), ("time", "Amplitude", "g")])
@pytest.mark.parametrize("name", SAVED)
def test_sweeps_as_people_save_them(read, name, symbols):
    table = read(SAVED[name], *symbols)
    expected = pd.DataFrame({"Amplitude": [0.25, 0.5], "time": [1, 1200]})
    pd.testing.assert_frame_equal(table.controls, expected)
    assert (table.kind, table.values.tolist()) == ("signal", [-0.002, 0.0015])
    assert table.errors.tolist() == [0.5, 0]
    assert table.shots is table.keys is table.measured is None


def test_controls_are_whole_numbers_or_numbers_or_text(read):
    table = read(
        "germ,n,x,state,echo,pair,key,outcome,count\n"
        ',1.0,1,01,True,"1,2",a,0,5\nxy,2,0.5,10,False,"2,3",0,1,0\n',
        "x",
    )
    assert table.controls.to_dict("list") == {
        "germ": ["", "xy"],
        "n": [1, 2],
        "x": [1, 0.5],
        "state": ["01", "10"],
        "echo": [1, 0],
        "pair": ["1,2", "2,3"],
    }
    assert table.controls["n"].dtype == np.int64
    assert (table.kind, table.values.tolist(), table.keys) == ("count", [5, 0], ["a", "0"])
    assert table.place(1).endswith("sweep.csv, line 3")


def test_a_frame_may_have_gaps_in_text_and_controls_in_its_index():
    frame = pd.DataFrame({"germ": [np.nan, "x"], "signal": [1, 2]}, pd.Index([4, 8], name="n"))
    table = read_sweep(frame)
    assert table.controls.to_dict("list") == {"n": [4, 8], "germ": ["", "x"]}
    assert table.place(1) == "The table, row 8"


def test_a_symbol_is_a_control_whatever_its_name(read):
    table = read("error,shots,outcome,probability\n-0.1,7,1,1.02\n", "error")
    assert table.controls.to_dict("list") == {"error": [-0.1]}
    assert (table.values.tolist(), table.shots.tolist(), table.errors) == ([1.02], [7], None)


def test_empty_optional_columns_and_the_encoding_of_accents_change_nothing():
    frame = pd.DataFrame({"label": ["\u00e9", "e\u0301"], "signal": 1, "error": None, "key": ""})
    table = read_sweep(frame)
    assert table.errors is table.keys is None
    assert table.controls.to_dict("list") == {"label": ["\u00e9"] * 2}


def test_what_was_derived_from_counts_is_no_control(read):
    table = read("t,outcome,count,probability,error\n1,0,3,75,x\n")
    assert (table.kind, list(table.controls), table.errors) == ("count", ["t"], None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,signal\n1,2\n2,\n", "line 3: the signal '' is not a number"),
        ("t,signal\n1,2\n,3\n", "line 3: the t '' is not a number"),
        ("t,signal\n1,\n2,3\nt,signal\n3,4\n", "line 2: the signal ''"),
        ("t,signal\n1,1e999\n", "line 2: .* not finite"),
        ("t,signal,error\n1,2,-1\n", "line 2: the error '-1' is negative. Write one standard"),
        ("t,outcome,probability\n1,0,0.5\n2,0,45\n", "line 3: .* divide percentages by 100"),
        ("t,outcome,probability\n1,0,0.5%\n", "line 2: .* divide percentages by 100"),
        ("t,outcome,probability (%)\n1,0,0.5\n", "line 1: .* divide percentages by 100"),
        ("t,outcome,probability,shots\n1,0,0.5,0\n", "line 2: the number of shots '0'"),
        ("t,outcome,count\n1,,5\n", "line 2: the outcome is missing"),
        ("t,key,signal\n1,,5\n2,a,5\n", "line 2: the key is missing"),
        ("t,outcome,count\n1,0,0\n", "every count is 0"),
        ("t,probability\n1,0.5\n", "line 1: the header has no column 'outcome'"),
        ("t,t,signal\n1,2,3\n", "several columns are named 't'"),
        ("t,u,signal\n1,2,3\nu,t,signal\n2,1,3\n", "line 3: this header differs"),
        ("t\tsignal\n1\t1,200\n", "line 2: .* decimals or for thousands"),
    ],
)
def test_faults_are_named_with_their_line(read, text, message):
    with pytest.raises(ValueError, match=f"sweep.csv.*{message}"):
        read(text, "t")


@pytest.mark.parametrize(
    ("outcomes", "shape", "expected"),
    [
        ([0, 1, 10, 11], (2,) * 4, ["0000", "0001", "0010", "0011"]),
        ([0, 2, 10, 11], (2,) * 4, ["0000", "0010", "1010", "1011"]),
        (["0010", "0"], (2,) * 4, ["0010", "0000"]),
        ([2, 11, 20], (3, 3), ["02", "11", "20"]),
        ([2, 3, 5], (2, 3), ["02", "10", "12"]),
        (["0x1", "0xA", "0b110"], (2,) * 4, ["1000", "0101", "0110"]),
        ([(0, 2), np.array([1, 0]), "[1 2]", "|01>"], (2, 3), ["02", "10", "12", "01"]),
        (["(np.int8(1), np.int8(0))", np.array([False, True])], (2, 2), ["10", "01"]),
    ],
)
def test_each_way_of_writing_outcomes(outcomes, shape, expected):
    assert levels(outcomes, shape) == expected


@pytest.mark.parametrize(
    ("outcomes", "shape", "first", "message"),
    [
        ([10, 0], (2,) * 4, "0010", "row 0: .* may be an integer"),
        ([10, 11] * 20 + [2], (2,) * 4, "1010", "row 40: .* whole column integers"),
        ([3, 0], (3, 3), "10", "fold_base"),
    ],
)
def test_outcomes_in_doubt_give_a_warning(outcomes, shape, first, message):
    with pytest.warns(ht.HamtestWarning, match=message):
        assert levels(outcomes, shape)[0] == first


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        (["01", "2"], "'2' is not a string of bits"),
        ([2, 4, 3], "'4' is too large: .* 0 to 3"),
        (["0x1", "0x4"], "'0x4' is too large"),
        (["0x1", "10"], "'10' does not have the form"),
        ([(0, 1), (1, 0, 0)], "is of width 3"),
        ([(0, 1), (1, -1)], "is not a string of bits"),
    ],
)
def test_outcomes_that_do_not_fit_name_their_row(outcomes, message):
    with pytest.raises(ValueError, match=f"row 1: .*{message}"):
        levels(outcomes, (2, 2))


def test_results_give_joint_outcomes_and_their_parameters():
    a, b = cirq.LineQubit.range(2)
    c = cirq.LineQid(2, 3)
    circuit = cirq.Circuit(
        cirq.X(a) ** sympy.Symbol("count"),
        cirq.XPowGate(dimension=3)(c) ** 2,
        cirq.Moment(cirq.measure(c, key="z")),
        cirq.Moment(cirq.measure(a, b, key="a")),
    )
    sweeps = [cirq.Points("count", [0, 1]), cirq.Points("count", [0.5])]
    results = cirq.Simulator(seed=1).run_batch([circuit] * 2, sweeps, repetitions=50)
    table = read_sweep(results, symbols=["count"])
    assert table.measured == ("z", "a")
    assert table.controls["count"].tolist() == [0, 1, 0.5, 0.5]
    assert table.levels([(3, 2, 2)] * 4) == [(2, 0, 0), (2, 1, 0)] * 2
    histogram = results[1][0].histogram(key="a")
    assert table.values.tolist() == [50, 50, histogram[0], histogram[2]]
    assert table.place(3) == "data[1][0]"
    other = cirq.Simulator().run(cirq.Circuit(cirq.measure(a, key="a")))
    with pytest.raises(ValueError, match=r"data\[1\]: it has the measurements \['a'\]"):
        read_sweep([results[0][0], other])
    with pytest.raises(ValueError, match="no shots"):
        read_sweep([])
    with pytest.raises(TypeError, match=r"type dict\. Pass a DataFrame"):
        read_sweep({"signal": [1]})


@hypothesis.settings(max_examples=25)
@hypothesis.given(st.lists(st.integers(2, 4), min_size=1, max_size=5), st.integers(0, 2**32))
def test_cirqs_histograms_read_back(shape, seed):
    shots = np.random.default_rng(seed).integers(shape, size=(300, len(shape)))
    histogram = cirq.ResultDict(measurements={"m": shots}).histogram(key="m", fold_base=shape)
    table = read_sweep(pd.DataFrame(histogram.items(), columns=["outcome", "count"]))
    found = dict(zip(table.levels([tuple(shape)] * len(table)), table.values, strict=True))
    assert found == collections.Counter(map(tuple, shots))


REALS = st.floats(-1e9, 1e9)


@hypothesis.settings(max_examples=30)
@hypothesis.given(
    st.lists(st.tuples(REALS, st.text('xy,;" #', max_size=3), REALS), min_size=1, max_size=4),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
)
def test_what_pandas_writes_reads_back(tmp_path_factory, rows, marks):
    frame = pd.DataFrame([(0.5, "x", 0.5), *rows], columns=["t", "germ", "signal"])
    path = tmp_path_factory.mktemp("sweeps") / "sweep.csv"
    frame.to_csv(path, sep=marks[0], decimal=marks[1])
    for table in (read_sweep(path, symbols=["t"]), read_sweep(frame)):
        assert table.values.tolist() == frame["signal"].tolist()
        assert table.controls["t"].tolist() == frame["t"].tolist()
        assert table.controls["germ"].tolist() == frame["germ"].str.strip().tolist()


@pytest.mark.filterwarnings("ignore::cirq_hamtest.HamtestWarning")
@hypothesis.settings(max_examples=100)
@hypothesis.given(
    st.sampled_from(["t,signal", "t;outcome;count", "key outcome probability shots"]),
    st.text('012.,; \n"#-ex(%)', max_size=20),
)
def test_any_text_is_read_or_refused_by_name(tmp_path_factory, header, body):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(f"{header}\n{body}")
    try:
        table = read_sweep(path)
        found = table.levels([(2, 3)] * len(table)) if table.kind != "signal" else table.values
    except ValueError as error:
        assert str(error).startswith(str(path))
    else:
        assert len(found) == len(table.controls) > 0
