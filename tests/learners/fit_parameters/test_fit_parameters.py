import functools

import cirq
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import sympy

import cirq_hamtest as ht
from tests import lab, sweeps, truth
from tests.sweeps import QUBIT, TIME, covered, grid

A, B, C, AMPLITUDE, REPEATS = sympy.symbols("a b c amplitude repeats")
RABI = {"omega": 3.1, "resonance": 5000.4}
RABI_ROWS = grid(frequency=[4998.0, 5000.0, 5003.0], time=np.linspace(0.1, 4, 24))
POSITIVE = {"omega": (0, None)}
fit = functools.partial(ht.fit_parameters, delta=1e-4)


@functools.cache
def rabi(kind):
    ones = sweeps.rabi_ones(RABI_ROWS, **RABI, relaxation=0.05, dephasing=0.08, offset=-0.03)
    data = sweeps.recorded(RABI_ROWS, ones, kind, np.random.default_rng(0))
    return fit(sweeps.rabi_circuit(), data, bounds=POSITIVE)


@pytest.mark.parametrize("kind", sweeps.KINDS)
def test_each_kind_of_data_with_no_guess(kind):
    found = rabi(kind)
    assert covered(found, RABI)
    assert max(found.error_bars.values()) < 0.25
    value, error_bar = found.noise["time_offset"]
    assert abs(value + 0.03) < error_bar < 0.1
    assert found.table("points").residual.std() == pytest.approx(1, abs=0.35)
    if kind.startswith("signal"):
        value, error_bar = found.noise["signal_scale[0]"]
        assert abs(value + 0.003) < error_bar < 0.002


def test_the_result_prints_tabulates_plots_and_round_trips():
    found = truth.round_trip(rabi("counts"))
    assert found == rabi("counts")
    assert "omega" in str(found) and "resonance" in found._repr_html_()
    assert found.table().set_index("parameter").value.to_dict() == found.parameters
    resolved = cirq.resolve_parameters(sweeps.rabi_circuit(), found.resolver)
    assert cirq.parameter_names(resolved) == {"frequency", "time"}
    value, error_bar = found.estimate(sympy.pi / sympy.Symbol("omega"))
    assert abs(value - np.pi / 3.1) < error_bar < 0.05

    ax = found.plot()
    (curve,) = (line for line in ax.lines if line.get_label() == "5003")
    rows = grid(frequency=[5003.0], time=curve.get_xdata())
    ones = sweeps.rabi_ones(rows, **RABI, relaxation=0.05, dephasing=0.08, offset=-0.03)
    assert len(rows) > 100
    assert np.allclose(curve.get_ydata(), 0.02 + 0.93 * ones, atol=0.05)
    plt.close("all")


def chevron(*measured):
    qutrits, up = cirq.LineQid.range(2, dimension=3), cirq.XPowGate(dimension=3)
    terms = {"|11><02|": A, "|02><02|": B * (AMPLITUDE - C)}
    pulse = ht.EvolutionGate(terms, TIME, qid_shape=(3, 3))
    read = [qutrits[site] for site in measured]
    return cirq.Circuit(up.on_each(qutrits), pulse(*qutrits), cirq.measure(*read))


@pytest.mark.parametrize("measured", [(1, 0), (0,)])
def test_a_chevron_of_three_level_sites(measured):
    rows = grid(amplitude=np.linspace(0.19, 0.22, 7), time=np.linspace(4, 60, 12))
    detunings, times = 25 * (pd.DataFrame(rows).amplitude - 0.204), pd.DataFrame(rows).time
    rate = np.hypot(0.066, detunings / 2)
    joints = np.zeros((len(rows), 3, 3))
    joints[:, 0, 2] = (0.066 / rate * np.sin(rate * times)) ** 2
    joints[:, 1, 1] = 1 - joints[:, 0, 2]
    joints = joints.transpose(0, 2, 1) if len(measured) > 1 else joints.sum(axis=2)[:, :2]
    found = fit(chevron(*measured), sweeps.counted(rows, joints), guess={A: 0.05, "b": 15})
    assert covered(found, {"a": 0.066, "b": 25, "c": 0.204})
    assert found.error_bars["c"] < 3e-4
    assert "Other signs of a, b fit equally well" in str(found)
    assert ("readout_2_as_1[1]" in found.noise) == (len(measured) > 1)
    titles = [each.get_title() for each in found.plot().figure.axes]
    assert {"Data", "Fit", "Residuals"} <= set(titles)
    plt.close("all")


def test_cirqs_own_gates_a_channel_and_the_results_of_a_sweep():
    first, second = truth.scrambled_qubits(2)
    circuit = cirq.Circuit(
        cirq.PhasedXPowGate(exponent=AMPLITUDE / A, phase_exponent=0.3)(first),
        cirq.ry(0.7)(second),
        cirq.amplitude_damp(0.15)(second),
        cirq.FSimGate(B, 0.4)(first, second),
        cirq.measure(second, key="z"),
        cirq.measure(first, key="a", invert_mask=(True,)),
    )
    values = {"a": 0.31, "b": 0.5}
    sweep = cirq.Linspace("amplitude", 0.0, 1.0, 15)
    simulator = cirq.DensityMatrixSimulator(seed=1)
    results = simulator.run_sweep(cirq.resolve_parameters(circuit, values), sweep, 2000)
    found = fit(circuit, results, bounds={"a": (0, None), "b": (0, 1.5)})
    assert covered(found, values)
    assert max(found.error_bars.values()) < 0.2


def test_marginals_by_key_and_a_fitted_time_offset():
    pair, rows = cirq.LineQubit.range(2), grid(time=np.linspace(0, 3, 16))
    drive = ht.EvolutionGate({"XI": A, "IY": 2 * A, "ZZ": B}, TIME + C)
    circuit = cirq.Circuit(drive(*pair), cirq.measure(pair[0], key="p"), cirq.measure(pair[1]))
    values = {"a": 1.1, "b": 0.6, "c": 0.12}
    joint = sweeps.simulated(circuit, values, rows)
    parts = [
        joint.assign(key=key, outcome=joint.outcome.str[site])
        for site, key in enumerate(["p", str(pair[1])])
    ]
    found = fit(circuit, pd.concat(parts), bounds={"a": (0, None), "b": (0, None)})
    assert covered(found, values)
    assert max(found.error_bars.values()) < 0.4
    assert "time_offset" not in found.noise
    assert found.cost.shots == 16_000


def test_a_billion_repeats_and_the_angle_that_they_fix():
    gate = cirq.FrozenCircuit(cirq.rx(A)(QUBIT), cirq.rz(B)(QUBIT))

    def circuit(row):
        turn = {"X": cirq.Y**-0.5, "Y": cirq.X**0.5, "Z": cirq.I}[row["axis"]]
        repeated = cirq.CircuitOperation(gate, repetitions=row["repeats"])
        return cirq.Circuit(repeated, turn(QUBIT), cirq.measure(QUBIT))

    rows = grid(repeats=[3**k for k in range(0, 20)], axis=list("XYZ"))
    unitary = cirq.unitary(cirq.resolve_parameters(gate, {"a": 0.4, "b": 0.15}))
    joints = []
    for row in rows:
        state = np.linalg.matrix_power(unitary, row["repeats"])[:, 0]
        mean = (state.conj() @ truth.PAULIS[row["axis"]] @ state).real
        joints.append(np.array([1 + mean, 1 - mean]) / 2)
    found = fit(circuit, sweeps.counted(rows, joints, shots=4000))
    assert covered(found, {"a": 0.4, "b": 0.15})
    value, error_bar = found.derived["angle of the repeated a, b"]
    assert abs(value - 2 * np.arccos(np.cos(0.2) * np.cos(0.075))) < error_bar < 1e-7


def test_a_gauge_is_undetermined_and_what_it_leaves_is_not():
    gate = cirq.FrozenCircuit(ht.EvolutionGate({"X": A, "Y": B})(QUBIT))
    circuit = cirq.Circuit(cirq.CircuitOperation(gate, repetitions=REPEATS), cirq.measure(QUBIT))
    rows = grid(repeats=range(20))
    with pytest.warns(ht.HamtestWarning, match="fix no parameter"):
        found = fit(circuit, sweeps.simulated(circuit, {"a": 0.24, "b": -0.18}, rows))
    assert found.undetermined == ("a", "b")
    assert found.uncertainty["a"] == found.estimate(A * B)[1] == np.inf
    value, error_bar = found.derived["|H| of a, b"]
    assert abs(value - 0.3) < error_bar < 0.01


def test_fit_counts_is_a_special_case():
    terms, times = {"X": 4.0, "Y": -1.5, "Z": 1.0}, np.linspace(0.1, 1.2, 12)
    counts = lab.simulated(terms, lab.tomography(times, ["Z+", "X-"], "XYZ"), relaxation=0.1)
    starts = {"Z+": [], "X-": [cirq.X, cirq.H]}
    ends = {"X": [cirq.H], "Y": [cirq.X**0.5], "Z": []}
    evolution = ht.EvolutionGate({label: sympy.Symbol(label) for label in terms}, TIME)

    def circuit(row):
        gates = [*starts[row["prepare"]], evolution, *ends[row["measure"]]]
        return cirq.Circuit((gate(QUBIT) for gate in gates), cirq.measure(QUBIT))

    special, general = ht.fit_counts(counts, ht.KLocal(1), delta=1e-4), fit(circuit, counts)
    assert general.parameters == pytest.approx(special.terms, abs=0.003)
    assert list(general.error_bars.values()) == pytest.approx(special.error_bars, rel=0.1)


def ramsey(phase=0.0):
    turn = cirq.PhasedXPowGate(
        exponent=-0.5, phase_exponent=sympy.Symbol("axis") / 2 + phase / np.pi
    )
    idle = ht.EvolutionGate({"Z": A}, TIME)
    return cirq.Circuit(cirq.H(QUBIT), idle(QUBIT), turn(QUBIT), cirq.measure(QUBIT))


@pytest.mark.parametrize("phase", [0.3, 1.8])
def test_a_ramsey_fringe_whose_last_pulse_has_another_phase(phase):
    rows = grid(axis=[0, 1], time=np.linspace(0.2, 20, 20))
    found = fit(ramsey(), sweeps.simulated(ramsey(phase), {"a": 0.03}, rows, shots=4000))
    assert covered(found, {"a": 0.03})
    assert found.error_bars["a"] < 0.01


def test_reversed_outcomes_are_named():
    pair, rows = cirq.LineQubit.range(2), grid(time=np.linspace(0.1, 2, 12))
    drive = ht.EvolutionGate({"XI": A, "IX": 0.4}, TIME)
    circuit = cirq.Circuit(drive(*pair), cirq.measure(*pair))
    data = sweeps.simulated(circuit, {"a": 2.0}, rows)
    with pytest.warns(ht.HamtestWarning, match="outcomes' qubits are in reversed order"):
        found = fit(circuit, data.assign(outcome=data.outcome.str[::-1]), bounds={"a": (0, 9)})
    assert found.alternatives[0]["a"] == pytest.approx(2, abs=0.1)


def test_a_misfit_of_values_with_no_errors_is_seen(capsys):
    rows = grid(frequency=[5000.0], time=np.linspace(0.05, 4, 80))
    ones = sweeps.rabi_ones(rows, 6.0, 5000.0)
    data = sweeps.recorded(rows, ones, "signal", np.random.default_rng(0))
    data["signal"] += 4e-5 * data.time**2
    circuit = cirq.resolve_parameters(sweeps.rabi_circuit(), {"resonance": 5000.0})
    with pytest.warns(ht.HamtestWarning, match="fit is poor .*variance of the noise"):
        fit(circuit, data, bounds=POSITIVE, progress=True)
    assert "evaluations of the model" in capsys.readouterr().err


def test_a_poor_fit_of_five_atoms_is_not_blamed_on_decay():
    atoms, rows = cirq.LineQubit.range(5), grid(time=np.linspace(0.1, 2, 8))
    drive = {("I" * site + "X").ljust(5, "I"): A for site in range(5)}
    true = ht.EvolutionGate(drive | {"ZZIII": 0.5, "IIZZI": 0.4}, TIME)
    data = sweeps.simulated(cirq.Circuit(true(*atoms), cirq.measure(*atoms)), {"a": 2.0}, rows)
    model = cirq.Circuit(ht.EvolutionGate(drive, TIME)(*atoms), cirq.measure(*atoms))
    with pytest.warns(ht.HamtestWarning, match="its cause is not known") as caught:
        fit(model, data, bounds={"a": (0, 4)}, rotations=False)
    assert "strong" not in str(caught[0].message)


def test_two_signals_of_other_signs_and_sizes():
    pair, times = cirq.LineQubit.range(2), np.linspace(0, 10, 30)
    drives = [ht.EvolutionGate({"X": s / 2}, TIME)(q) for s, q in zip((A, B), pair, strict=True)]
    circuit = cirq.Circuit(drives, cirq.measure(pair[0], key="p"), cirq.measure(pair[1], key="r"))
    noise, parts = np.random.default_rng(0).normal(0, 0.02, (2, len(times))), []
    for key, gain, rate, own in zip("pr", (0.5, -0.005), (1.3, 0.9), noise, strict=True):
        signal = 2 + gain * (np.sin(rate * times / 2) ** 2 + own)
        parts.append(pd.DataFrame({"time": times, "key": key, "signal": signal}))
    found = fit(circuit, pd.concat(parts), bounds={"a": (0, None), "b": (0, None)})
    assert covered(found, {"a": 1.3, "b": 0.9})
    assert found.noise["signal_scale[1]"][0] == pytest.approx(-0.005, rel=0.2)


def test_the_mirror_image_of_a_detuning_from_five_gigahertz():
    idle = ht.EvolutionGate({"Z": np.pi * (A - 5e9)}, TIME)
    rows = grid(time=np.linspace(0, 2e-4, 41))
    ones = (1 + np.cos(2 * np.pi * 2e4 * pd.DataFrame(rows).time)) / 2
    data = sweeps.recorded(rows, ones, "counts", np.random.default_rng(0))
    with pytest.warns(ht.HamtestWarning, match="fit equally well"):
        found = fit(one_qubit(cirq.X**0.5, idle, cirq.X**0.5), data)
    both = sorted(each["a"] - 5e9 for each in (found.parameters, *found.alternatives))
    assert both == pytest.approx([-2e4, 2e4], rel=0.02)


def test_decay_alone_needs_no_symbol():
    rows = grid(time=np.linspace(0, 6e4, 20))
    ones = np.exp(-pd.DataFrame(rows).time / 2e4)
    circuit = one_qubit(cirq.X, cirq.WaitGate(cirq.Duration(nanos=TIME)))
    found = fit(circuit, sweeps.recorded(rows, ones, "counts", np.random.default_rng(0), 4000))
    value, error_bar = found.noise["1/T1[0]"]
    assert abs(value - 5e-5) < error_bar < 1e-5
    assert found.parameters == {}
    assert "1/T1[0]" in str(found)


@pytest.mark.parametrize(
    "gate",
    [
        lambda time: cirq.rx(2 * A * time).controlled(),
        lambda time: ht.EvolutionGate({"Y": 1, "I": 0.4}, A * time).controlled(),
        lambda time: cirq.PhasedFSimGate(A * time, 0.2, 0.1),
        lambda time: ht.EvolutionGate({"XX": 1.0}, A * TIME),
    ],
    ids=["controlled", "controlled evolution", "phased fsim", "fitted clock"],
)
def test_other_gates_with_the_rows_numbers_written_in(gate):
    pair = cirq.LineQubit.range(2)

    def circuit(row):
        middle = gate(row["time"])(*pair)
        return cirq.Circuit(cirq.H(pair[0]), middle, cirq.X(pair[0]) ** 0.5, cirq.measure(*pair))

    data = sweeps.simulated(circuit, {"a": 0.8}, grid(time=np.linspace(0, 3, 9)))
    found = fit(circuit, data, bounds={"a": (0, 2)}, rotations=False)
    assert covered(found, {"a": 0.8})
    assert found.error_bars["a"] < 0.15


def test_exact_probabilities_give_exact_values():
    ones = sweeps.rabi_ones(RABI_ROWS, **RABI)
    data = pd.DataFrame(RABI_ROWS).assign(outcome="1", probability=ones)
    found = fit(sweeps.rabi_circuit(), data, bounds=POSITIVE)
    assert found.parameters == pytest.approx(RABI, abs=1e-4)


def one_qubit(*gates):
    return cirq.Circuit(*(gate(QUBIT) for gate in gates), cirq.measure(QUBIT))


DRIVE = ht.EvolutionGate({"X": A}, TIME)
TABLE = pd.DataFrame(grid(time=np.arange(6.0), outcome=["0", "1"])).assign(count=5)
WIDE = cirq.LineQubit.range(9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": TABLE.rename(columns={"time": "Time"})}, "'time' nearly matches the column"),
        ({"data": TABLE.rename(columns={"time": "time (ns)"})}, "nearly matches"),
        ({"data": TABLE.rename(columns={"time": "delay"})}, "'time' of an evolution is not among"),
        ({"circuit": one_qubit(cirq.rx(A))}, "sweep the column 'time'"),
        ({"circuit": lambda row: row["delay"]}, "asks for the control 'delay'"),
        ({"circuit": lambda row: None}, "Return a cirq.Circuit"),
        ({"circuit": DRIVE}, "Pass a cirq.Circuit"),
        ({"circuit": one_qubit(cirq.rx(TIME))}, "no symbol to fit"),
        ({"circuit": one_qubit(DRIVE)[:-1]}, "measures nothing"),
        ({"circuit": one_qubit(DRIVE) + one_qubit(cirq.X)}, "Measure each site once"),
        ({"circuit": cirq.Circuit(cirq.rx(A).on_each(WIDE))}, "512 states, past the limit"),
        (
            {
                "circuit": one_qubit(ht.EvolutionGate({"X": 1, "Z": AMPLITUDE - A}, TIME)),
                "data": pd.concat([TABLE] * 3),
            },
            "only as their difference",
        ),
        ({"data": TABLE.assign(key="m")}, "no measurement with the key 'm'"),
        ({"guess": {"time": 1}}, "a column of the data"),
        ({"guess": {"a": 3}, "bounds": {A: (0, 1)}}, "outside its bounds"),
        ({"bounds": {"a": (1, 1)}}, "must be below"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        ht.fit_parameters(**{"circuit": one_qubit(DRIVE), "data": TABLE} | changes)
