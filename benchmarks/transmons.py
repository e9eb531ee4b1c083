"""LayerLearner on transmons with each fault alone, and with all of them together.

`python -m benchmarks.transmons [--seeds N] [FAULT ...]`. The further part "chip" is for 49 gates,
"fsim" for √iSWAP and Sycamore, and "second" for the independent simulator in the file
$TRANSMON_LAB. Each run also prints a line to the standard error.
"""

import argparse
import os
import runpy
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import cirq
import cirq_google
import numpy as np

import cirq_hamtest as ht
from benchmarks.common import header, row, timed
from tests import layers
from tests.transmon_cases import FAULTS, QUBITS, Case, misses

EPSILON = 1.5e-3
# The constants were chosen on seeds below this.
FIRST_SEED = 300
CASES = {"none": (), **{name: (name,) for name in FAULTS}, "all": FAULTS}
_HEADER = (
    *("Fault", "Runs", "Wrong, no flag", "Wrong, flagged", "Error bar missed", "Flags"),
    *("Effects reported", "Median shots", "Most shots", "Seconds"),
)


def _reports(names: Sequence[str], result: Any, known: dict[str, Any]) -> list[bool]:
    """For each effect of the case that the result should give, whether it does."""
    gates, found = result.table().set_index("qubits"), []
    for pair, chance in known["leakage"].items():
        gate = gates.loc[[pair]].iloc[0]
        if "leakage" in names:
            found.append(abs(gate.leakage / chance - 1) < 0.3)
        if "frames" in names and not np.isnan(gate.frame_step):
            difference = np.angle(np.exp(1j * (gate.frame_step - known["swap_step"][pair])))
            found.append(abs(difference) < 0.03)
        if "flux tails" in names:
            size = np.linalg.norm(list(known["back_to_back"][pair].values()))
            found.append(abs(gate.back_to_back - size) < gate.back_to_back_bar)
    for pair, angle in known["exchange"].items():
        error = abs(result.exchange.get(pair, 0) - angle)
        found.append(pair in result.strays and error < 2 * EPSILON)
    return found


def _row(
    name: str, names: Sequence[str], seeds: range, gate: cirq.Gate, epsilon: float, count: int = 1
) -> None:
    silent, flagged, missed, flags, reports, shots, seconds = 0, 0, 0, [], [], [], []
    for seed in seeds:
        (result, known), spent = timed(Case.of(names, seed, gate, count).run, epsilon, seed)
        errors, error_bars = misses(result, known)
        own = {flag for flag in result.table().flag if flag}
        own |= {"false stray" for pair in result.strays if pair not in known["exchange"]}
        is_wrong = bool(errors.max() > epsilon)
        silent += is_wrong and not result.warnings
        flagged += is_wrong and bool(result.warnings)
        missed += bool((errors > error_bars).any())
        flags += own
        own_reports = _reports(names, result, known) if gate == cirq.CZ else []
        reports += own_reports
        print(
            f"{name}, seed {seed}: {result.cost.shots:,} shots, worst error {errors.max():.2g} or "
            f"{(errors / error_bars).max():.2f} error bars, flags {sorted(own)}, "
            f"{sum(own_reports)} of {len(own_reports)} effects reported",
            file=sys.stderr,
        )
        shots.append(result.cost.shots)
        seconds.append(spent)
    named = ", ".join(f"{flags.count(flag)} {flag}" for flag in sorted(set(flags))) or "none"
    row(
        *(name, len(seeds), silent, flagged, missed, named),
        f"{sum(reports)} of {len(reports)}" if reports else "",
        *(int(np.median(shots)), max(shots), float(np.median(seconds))),
    )


def chip(runs: int) -> None:
    """Without slow noise, which would take five times as long to simulate."""
    header(*_HEADER)
    names = [name for name in FAULTS if name != "slow noise"]
    _row("49 gates", names, range(FIRST_SEED, FIRST_SEED + runs), cirq.CZ, EPSILON, 49)


def fsim(runs: int) -> None:
    """At a coarser epsilon, as these gates take more shots."""
    header(*_HEADER)
    covered = "flux tails", "slow noise", "pulses", "drift"
    seeds = range(FIRST_SEED, FIRST_SEED + runs)
    for label, gate in {"√iSWAP": cirq.SQRT_ISWAP, "Sycamore": cirq_google.SYC}.items():
        _row(f"{label}: {', '.join(covered)}", covered, seeds, gate, 4e-3)
        for name in "virtual Z", "frames", "leakage", "exchange":
            _row(f"{label}: {name}", (name,), seeds, gate, 4e-3)


def second(runs: int) -> None:
    """One CZ with a swap of 0.015, or two where there is exchange."""
    if "TRANSMON_LAB" not in os.environ:
        print("\nSkipped the second simulator: set TRANSMON_LAB to its file.")
        return
    laboratory = runpy.run_path(os.environ["TRANSMON_LAB"])
    together = {
        **{"frames_mhz": (0, 130, 0, 0), "virtual_z": True, "flux_tail": 0.01, "t2_star_ns": 2e3},
        **{"overrotation": 0.02, "pulse_detuning": 0.02, "thermal": 0.02, "leakage": 5e-4},
    }
    cases = {
        "frames": {"frames_mhz": (0, 50, 0, 0)},
        "exchange": {"stray_exchange": 0.01, "frames_mhz": (0, 130, -70, 40)},
        "drift": {"frequency_drift_khz": 20, "cz_phase_drift": 0.005},
        "all but those two": together,
    }
    header("Fault", "Worst error", "Flag", "Leakage", "Exchange", "Back to back", "Shots")
    terms = {"ZI": 0.01, "IZ": -0.02, "ZZ": 0.008, "XX": 0.0075, "YY": 0.0075}
    for name, faults in cases.items():
        qubits = QUBITS[: 4 if name == "exchange" else 2]
        errors = dict.fromkeys(zip(qubits[::2], qubits[1::2], strict=True), terms)
        learner = ht.LayerLearner(cirq.CZ.on_each(*errors), epsilon=EPSILON)
        for seed in range(FIRST_SEED, FIRST_SEED + runs):
            sampler = laboratory["TransmonLab"](
                qubits, errors, laboratory["Faults"](**faults), seed
            )
            with warnings.catch_warnings(action="ignore", category=ht.HamtestWarning):
                result = learner.run(sampler, seed=seed)
            means = {pair: _mean_terms(terms, faults, sampler.history) for pair in errors}
            worst = max(layers.misses(result, means, pair)[0].max() for pair in errors)
            gate, exchange = result.table().iloc[0], max(result.exchange.values(), default=0.0)
            figures = float(gate.leakage), exchange, float(gate.back_to_back)
            row(name, float(worst), gate.flag or "none", *figures, result.cost.shots)


def _mean_terms(
    terms: dict[str, float], faults: dict[str, Any], history: list[tuple[int, int]]
) -> dict[str, float]:
    """That simulator drifts by its sizes in 200 circuits, and its CZ lasts 35 ns."""
    shots = [count for count, _ in history]
    drifted = np.average(np.arange(len(shots)), weights=shots) / 200
    detuning = 2e-6 * np.pi * 35 * faults.get("frequency_drift_khz", 0) * drifted
    phase = faults.get("cz_phase_drift", 0) * drifted
    changes = {"ZI": -detuning / 2 - phase / 4, "IZ": -phase / 4, "ZZ": phase / 4}
    return {label: value + changes.get(label, 0) for label, value in terms.items()}


def main(*arguments: str) -> None:
    parts = {"chip": (chip, 1), "fsim": (fsim, 5), "second": (second, 2)}
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=[*CASES, *parts])
    parser.add_argument("--seeds", type=int)
    options = parser.parse_args(arguments)
    header(*_HEADER)
    for name in options.names:
        if name in parts:
            part, runs = parts[name]
            part(options.seeds or runs)
        else:
            seeds = range(FIRST_SEED, FIRST_SEED + (options.seeds or 40))
            _row(name, CASES[name], seeds, cirq.CZ, EPSILON)


if __name__ == "__main__":
    main(*sys.argv[1:])
