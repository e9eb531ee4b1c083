"""Layers on transmons with faults of fresh sizes, and how a result compares with the truth."""

import dataclasses
import warnings

import cirq
import numpy as np

import cirq_hamtest as ht
from tests import layers, truth
from tests.transmons import Faults, TransmonLab

QUBITS = cirq.LineQubit.range(4)
FAULTS = (
    *("frames", "virtual Z", "flux tails", "slow noise"),
    *("pulses", "leakage", "exchange", "drift"),
)


def gate_error(rng):
    """Phases, and a swap of 0.001 to 0.03. One gate in four has every other term as well."""
    swap, phase = 10 ** rng.uniform(-3, -1.5), rng.uniform(0, 2 * np.pi)
    real, imaginary = swap / 2 * np.cos(phase), swap / 2 * np.sin(phase)
    terms = dict.fromkeys(truth.labels(2)[1:], 0.0)
    if rng.random() < 0.25:
        terms = {label: 0.005 * rng.normal() for label in terms}
    terms |= {label: 0.01 * rng.normal() for label in ("ZI", "IZ", "ZZ")}
    for label, value in {"XX": real, "YY": real, "XY": imaginary, "YX": -imaginary}.items():
        terms[label] += value
    return terms


def sizes(name, rng, qubits, pairs):
    """The arguments of `Faults` for one fault, up to the largest that the learner is for."""

    def each(low, high, keys=qubits, is_signed=False):
        signs = rng.choice([-1, 1], len(keys)) if is_signed else 1
        return dict(zip(keys, signs * rng.uniform(low, high, len(keys)), strict=True))

    if name == "frames":
        return {"frequency_mhz": each(-200, 200), "virtual_z": bool(rng.integers(2))}
    if name == "virtual Z":
        return {"virtual_z": True}
    if name == "flux tails":
        return {"flux_tail": each(-0.02, 0.02), "conditional_tail": each(-0.01, 0.01, pairs)}
    if name == "slow noise":
        return {"t2_star_ns": each(2_000, 5_000)}
    if name == "pulses":
        kinds = "overrotation", "pulse_detuning", "z_overrotation"
        errors = {kind: each(0.01, 0.02, is_signed=True) for kind in kinds}
        return errors | {"preparation_error": each(0.01, 0.02)}
    if name == "leakage":
        phases = each(-np.pi, np.pi, pairs)
        return {"leakage": 5e-4, "leakage_phase": phases, "leaking_qubit": int(rng.integers(2))}
    if name == "exchange":
        between = [tuple(qubits[1:3])]
        found = {"exchange": each(0.005, 0.02, between), "exchange_phase": rng.uniform(0, 6)}
        detuned = dict.fromkeys(qubits[2:], rng.choice([0, rng.uniform(-200, 200)]))
        return found | {"frequency_mhz": detuned}
    assert name == "drift", name
    return {
        "frequency_drift_khz": each(10, 30, is_signed=True),
        "conditional_drift": each(-0.005, 0.005, pairs),
        "drift_period": 200,
    }


@dataclasses.dataclass
class Case:
    layer: cirq.Moment
    errors: dict
    faults: Faults

    @classmethod
    def of(cls, names, seed, gate=cirq.CZ, count=1):
        """So many gates in a line, with those faults. Exchange joins the first two.

        For that a single gate gets a second beside it. Under leakage too, that one is an idle
        qubit, which keeps the simulation quick.
        """
        rng = np.random.default_rng([seed, *(FAULTS.index(name) for name in names)])
        qubits = QUBITS[: 4 if "exchange" in names else 2]
        qubits = qubits[:3] if "leakage" in names else qubits
        if count > 1:
            qubits = cirq.LineQubit.range(2 * count)
        pairs = list(zip(qubits[::2], qubits[1::2], strict=False))
        idle = cirq.I.on_each(qubits[2 * len(pairs) :])
        faults = {"t1_ns": 60e3, "t_phi_ns": 60e3, "misread_0": 0.005, "misread_1": 0.015}
        # Frames come last, so that every qubit keeps a frequency of its own.
        for name in sorted(names, key="frames".__eq__):
            faults |= sizes(name, rng, qubits, pairs)
        errors = {pair: gate_error(rng) for pair in pairs}
        return cls(cirq.Moment(gate.on_each(pairs), idle), errors, Faults(**faults))

    def run(self, epsilon, seed, **options):
        """The result, and the laboratory's truth."""
        laboratory = TransmonLab(self.errors, self.faults, seed=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ht.HamtestWarning)
            learner = ht.LayerLearner(self.layer, epsilon=epsilon, **options)
            result = learner.run(laboratory, seed=seed)
        return result, laboratory.truth(self.layer)


def misses(result, known):
    """The error and the error bar of each term within a gate."""
    parts = [layers.misses(result, known["terms"], qubits) for qubits in known["terms"]]
    return np.concatenate(parts, axis=1)
