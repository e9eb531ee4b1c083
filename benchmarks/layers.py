"""LayerLearner: a whole chip, crosstalk, other gates, and Cirq's own calibration beside it.

`python -m benchmarks.layers NAME ...` runs single parts. Times are processor seconds.
"""

import contextlib
import io
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import cirq
import cirq_google
import numpy as np
import pandas as pd
import scipy.stats
from cirq.experiments import xeb_fitting, z_phase_calibration
from cirq.experiments.xeb_simulation import simulate_2q_xeb_circuits

import cirq_hamtest as ht
from benchmarks.common import header, isolated, row, timed
from cirq_hamtest.samplers._base import reseeded
from cirq_hamtest.samplers.devices._virtual import VirtualEngine
from tests import layers

EPSILON = 1.5e-3
SEEDS = range(100, 102)
PEER_SHOTS = 180_000
# Modelled on the best of 13 settings, tried on eight other pairs: many circuits and many depths.
PEER_SETTINGS = {"n_circuits": 30, "n_combinations": 40, "cycle_depths": range(4, 101, 4)}


def _largest_errors(result: Any, errors: dict[Any, Any]) -> np.ndarray:
    """For each gate that has terms."""
    true, largest = layers.flat(errors), {}
    owner = {qubit: qubits for qubits in errors for qubit in qubits}
    for key, (value, _) in layers.learned(result).items():
        gates = {owner[qubit] for qubit, _ in key}
        if len(gates) == 1:
            (gate,) = gates
            largest[gate] = max(largest.get(gate, 0), abs(value - true[key]))
    return np.array(list(largest.values()))


def _deviations(result: Any, errors: dict[Any, Any]) -> np.ndarray:
    """Each term's error in its own standard deviations."""
    misses, bars = layers.misses(result, errors)
    terms = len(result.labels) + len(result.undetermined)
    return misses / bars * scipy.stats.norm.isf(result.delta / 2 / terms)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _willow(seed: int, with_crosstalk: bool) -> tuple[Any, int]:
    willow = ht.DeviceSampler.virtual("willow_pink")
    layer = layers.full_layer(willow.device, cirq.CZ)
    learner = ht.LayerLearner(
        layer, epsilon=EPSILON, crosstalk=willow.device if with_crosstalk else None
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "layer.jsonl"
        return learner.run(willow, seed=seed, journal=path), path.stat().st_size


def chip() -> None:
    willow = ht.DeviceSampler.virtual("willow_pink")
    layer = layers.full_layer(willow.device, cirq.CZ)
    errors = layers.published_errors("willow_pink", layer)
    header(
        *("ZZ on couplers", "Shots", "Circuits", "Median gate", "Worst gate", "Error bars missed"),
        *("rms of error / sd", "Strays", "Seconds", "MB", "Journal MB"),
    )
    results = []
    for seed in SEEDS:
        with_crosstalk = bool(seed % 2)
        (result, size), seconds, memory = isolated(_willow, seed, with_crosstalk)
        largest = _largest_errors(result, errors)
        misses, bars = layers.misses(result, errors)
        row(
            *(with_crosstalk, result.cost.shots, result.cost.circuits),
            *(float(np.median(largest)), float(largest.max())),
            f"{(misses > bars).sum()} of {len(bars)}",
            *(_rms(_deviations(result, errors)), len(result.strays), seconds, memory, size / 1e6),
        )
        results.append(result)
    header("Rate", "Qubits", "Error bars missed", "rms of error / sd", "Median rate", "Median sd")
    for result in results:
        _decay_rates(result)


def _decay_rates(result: Any) -> None:
    """Against the T1 and Tφ of the noise model, in units of one CZ's duration."""
    noise, table = (
        cirq_google.engine.load_device_noise_properties("willow_pink"),
        result.table("qubits"),
    )
    quantile = scipy.stats.norm.isf(result.delta / 2 / len(result.labels))
    for name, times in {"relaxation": noise.t1_ns, "dephasing": noise.tphi_ns}.items():
        true = noise.gate_times_ns[cirq.CZPowGate] / table.qubit.map(times)
        shares = (table[name] - true).abs() / table[f"{name}_bar"]
        typical = float(true.median()), float(table[f"{name}_bar"].median() / quantile)
        row(name, len(table), int((shares > 1).sum()), quantile * _rms(shares.to_numpy()), *typical)


def alone() -> None:
    """Every seventh gate of that layer."""
    willow = ht.DeviceSampler.virtual("willow_pink")
    gates = layers.full_layer(willow.device, cirq.CZ).operations[::7]
    header("One gate alone, frames", "Least shots", "Median", "Most")
    for frames in None, "static":
        learners = (ht.LayerLearner([gate], epsilon=EPSILON, frames=frames) for gate in gates)
        shots = [each.run(willow, seed=seed).cost.shots for seed, each in enumerate(learners)]
        row(frames, min(shots), int(np.median(shots)), max(shots))


def crosstalk(runs: int = 5) -> None:
    """Six CZs side by side on a 2 x 6 grid, so that each neighbouring two share two couplers."""
    grid = [cirq.GridQubit(i, j) for i in range(6) for j in range(2)]
    layer = cirq.Moment(cirq.CZ(*grid[i : i + 2]) for i in range(0, 12, 2))
    named, stray = [(grid[i], grid[i + 2]) for i in range(10)], (grid[0], grid[9])
    header(
        *("Stray ZZ", "Runs", "Found it", "False stray", "Error bar missed", "Worst error"),
        *("rms of error / sd", "Most shots"),
    )
    for planted in (0.008, 0.0):
        found, false, missed, worst, deviations, shots = 0, 0, 0, 0.0, [], 0
        for seed in range(100, 100 + runs):
            errors = layers.random_errors(layer, 0.01, np.random.default_rng(seed))
            errors |= {pair: {"ZZ": 0.005} for pair in named} | {stray: {"ZZ": planted}}
            laboratory = layers.Laboratory(layer, errors, seed)
            result = ht.LayerLearner(layer, epsilon=2e-3, crosstalk=named, max_depth=64).run(
                laboratory, seed=seed
            )
            misses, bars = layers.misses(result, errors)
            found += bool(planted) and stray in result.strays
            false += any(pair != stray or not planted for pair in result.strays)
            missed += bool((misses > bars).any())
            worst, shots = max(worst, float(misses.max())), max(shots, result.cost.shots)
            deviations += list(_deviations(result, errors))
        row(planted, runs, found, false, missed, worst, _rms(np.array(deviations)), shots)


def other_gates() -> None:
    header(
        *("Processor", "Gates", "Shots", "Circuits", "Median gate", "Worst gate without a flag"),
        *("rms of error / sd", "Flags", "Seconds"),
    )
    for name in ("weber", "rainbow"):
        for gate in (cirq.SQRT_ISWAP, cirq_google.SYC):
            processor = ht.DeviceSampler.virtual(name)
            layer = layers.full_layer(processor.device, gate)
            errors = layers.published_errors(name, layer)
            with warnings.catch_warnings(action="ignore", category=ht.HamtestWarning):
                result, seconds = timed(
                    ht.LayerLearner(layer, epsilon=5e-3).run, processor, seed=100
                )
            table = result.table()
            sound = table.qubits[table.flag == ""]
            worst = [layers.misses(result, errors, qubits)[0].max() for qubits in sound]
            row(
                *(name, f"{len(layer)} {gate}", result.cost.shots, result.cost.circuits),
                *(float(np.median(worst)), float(max(worst)), _rms(_deviations(result, errors))),
                *(", ".join(table.flag[table.flag != ""]) or "none", seconds),
            )


class _QuickSimulation:
    """Stands in for the simulation inside Cirq's fit, which would take a quarter of an hour.

    Attributes:
        saved: The seconds that Cirq's own would have added, at the pace of its first calls.
    """

    def __init__(self) -> None:
        self.saved = 0.0
        self._own_seconds: list[float] = []
        self._turns: dict[int, tuple[Any, np.ndarray]] = {}

    def __call__(self, circuits: Any, cycle_depths: Any, **options: Any) -> pd.DataFrame:
        quick, seconds = timed(self._simulate, circuits, cycle_depths, options["param_resolver"])
        if options["param_resolver"] and len(self._own_seconds) < 2:
            own, own_seconds = timed(simulate_2q_xeb_circuits, circuits, cycle_depths, **options)
            np.testing.assert_allclose(list(quick.pure_probs), list(own.pure_probs), atol=1e-9)
            self._own_seconds.append(own_seconds)
        elif self._own_seconds:
            self.saved += min(self._own_seconds) - seconds
        return quick

    def _simulate(self, circuits: Any, depths: Any, resolver: Any) -> pd.DataFrame:
        if id(circuits) not in self._turns:
            turns = np.array([[cirq.unitary(m) for m in circuit[::2]] for circuit in circuits])
            self._turns[id(circuits)] = circuits, turns
        turns = self._turns[id(circuits)][1]
        gate = cirq.unitary(cirq.resolve_parameters(circuits[0][1], resolver))
        states = [turns[:, 0, :, :1]]
        for depth in range(1, turns.shape[1]):
            states.append(turns[:, depth] @ (gate @ states[-1]))
        chances = np.abs(np.stack([states[depth] for depth in depths], axis=1)) ** 2
        names = ["circuit_i", "cycle_depth"]
        index = pd.MultiIndex.from_product([range(len(circuits)), list(depths)], names=names)
        return pd.DataFrame({"pure_probs": list(chances.reshape(-1, 4))}, index)


def _cirqs_calibration(pairs: list[Any], shots: int) -> dict[Any, cirq.PhasedFSimGate]:
    options = xeb_fitting.XEBPhasedFSimCharacterizationOptions().with_defaults_from_gate(cirq.CZ)
    circuits = PEER_SETTINGS["n_combinations"] * len(PEER_SETTINGS["cycle_depths"])
    engine = reseeded(VirtualEngine("willow_pink"), 100)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        result, _ = z_phase_calibration.z_phase_calibration_workflow(
            engine,
            pairs=pairs,
            options=options,
            n_repetitions=round(shots / circuits),
            random_state=100,
            num_workers_or_pool=0,
            **PEER_SETTINGS,
        )
    return {pair: cirq.PhasedFSimGate(**result.final_params[pair]) for pair in pairs}


def _largest_miss(gate: cirq.Gate, true: dict[str, float]) -> float:
    terms = layers.error_terms(cirq.unitary(gate) @ cirq.unitary(cirq.CZ))
    return max(abs(terms[label] - value) for label, value in true.items())


def peer() -> None:
    """Cirq fits five angles, so we are scored on `gates` as well as on all 15 terms."""
    willow = ht.DeviceSampler.virtual("willow_pink")
    couplers = sorted(tuple(sorted(edge)) for edge in willow.device.metadata.nx_graph.edges)
    pairs = [pair for pair in couplers if pair in cirq.experiments.GRID_STAGGERED_PATTERN[0]][:3]
    layer = cirq.Moment(cirq.CZ.on_each(pairs))
    errors = layers.published_errors("willow_pink", layer)
    learner = ht.LayerLearner(layer, epsilon=EPSILON, max_shots=PEER_SHOTS)
    with warnings.catch_warnings(action="ignore", category=ht.HamtestWarning):
        result, seconds = timed(learner.run, willow, seed=100)

    def show(name: str, misses: Any, circuits: int, time: float) -> None:
        row(name, *map(float, misses), PEER_SHOTS, circuits, time)

    header(
        "Largest error of a term", *(f"{a} {b}" for a, b in pairs), "Shots", "Circuits", "Seconds"
    )
    ours = [layers.misses(result, errors, pair)[0].max() for pair in pairs]
    show("LayerLearner, 15 terms", ours, result.cost.circuits, seconds)
    ours = [_largest_miss(result.gates[pair], errors[pair]) for pair in pairs]
    show("LayerLearner, 5 angles", ours, result.cost.circuits, seconds)
    with mock.patch.object(xeb_fitting, "simulate_2q_xeb_circuits", _QuickSimulation()) as quick:
        gates, seconds = timed(_cirqs_calibration, pairs, PEER_SHOTS)
    theirs = [_largest_miss(gates[pair], errors[pair]) for pair in pairs]
    circuits = PEER_SETTINGS["n_combinations"] * len(PEER_SETTINGS["cycle_depths"])
    show("z_phase_calibration_workflow, 5 angles", theirs, circuits, seconds + quick.saved)


PARTS = {part.__name__: part for part in (chip, alone, crosstalk, other_gates, peer)}


def main(*names: str) -> None:
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
