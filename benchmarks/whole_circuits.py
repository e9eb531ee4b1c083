"""CircuitLearner on the virtual Willow: what compensation gains, and what its noise model predicts.

`python -m benchmarks.whole_circuits NAME ...` runs single parts. Times are processor seconds.
"""

import contextlib
import functools
import io
import sys
from collections.abc import Callable, Iterable
from typing import Any
from unittest import mock

import cirq
import numpy as np
from cirq.experiments import two_qubit_xeb, xeb_fitting, z_phase_calibration

import cirq_hamtest as ht
from benchmarks.common import header, row, timed
from benchmarks.layers import _QuickSimulation
from cirq_hamtest.samplers._base import reseeded
from cirq_hamtest.samplers.devices._published_noise import noisy_moments
from cirq_hamtest.samplers.devices._virtual import VirtualEngine
from cirq_hamtest.samplers.simulators._density import noisy_probabilities
from tests import layers, truth

SEED, EPSILON, DEPTH = 100, 3e-3, 20
QUBITS = cirq.GridQubit.rect(2, 5, top=5, left=4)
TOP, BOTTOM = QUBITS[:5], QUBITS[5:]
LAYERS = [
    cirq.Moment(cirq.CZ(line[i], line[i + 1]) for line in (TOP, BOTTOM) for i in (0, 2)),
    cirq.Moment(map(cirq.CZ, TOP, BOTTOM)),
    cirq.Moment(cirq.CZ(line[i], line[i + 1]) for line in (TOP, BOTTOM) for i in (1, 3)),
]
PAIRS = [operation.qubits for layer in LAYERS for operation in layer]
# The first few of these are simulated with all their noise too, which is slow.
CIRCUITS, NOISY_CIRCUITS = 20, 3
# 1,040 circuits in Cirq's four layers, where ours are 1,359.
PEER_SETTINGS = {"n_circuits": 20, "n_combinations": 20, "cycle_depths": range(4, 101, 8)}

Transformer = Callable[[cirq.Circuit], cirq.Circuit]


class Willow(cirq.Sampler):
    """The virtual willow_pink, where each CZ leaves a further Z phase on each of its qubits.

    Args:
        spread: The standard deviation of those phases, in radians.
    """

    def __init__(self, spread: float) -> None:
        self.engine = reseeded(VirtualEngine("willow_pink"), SEED)
        rng = np.random.default_rng(SEED)
        self._phases = {
            frozenset(pair): [cirq.Z(q) ** (spread * rng.normal() / np.pi) for q in pair]
            for pair in (PAIRS if spread else ())
        }

    def _with_phases(self, circuit: cirq.AbstractCircuit) -> cirq.Circuit:
        known: dict[int, list[cirq.Moment]] = {}
        for moment in circuit:
            if id(moment) not in known:
                pairs = (frozenset(op.qubits) for op in moment if op.gate == cirq.CZ)
                phases = cirq.Moment(self._phases.get(pair, ()) for pair in pairs)
                known[id(moment)] = [moment, phases] if phases else [moment]
        return cirq.Circuit.from_moments(*(m for moment in circuit for m in known[id(moment)]))

    def run_sweep(self, program: Any, params: Any, repetitions: int = 1) -> Any:
        return self.engine.run_sweep(self._with_phases(program), params, repetitions)

    def coherent_state(self, circuit: cirq.Circuit) -> np.ndarray:
        """The final state under the coherent errors alone."""
        return _state(_with_published_errors(self._with_phases(circuit), least_weight=1))

    def probabilities(self, circuit: cirq.Circuit) -> np.ndarray:
        """Of the outcomes, under all the noise."""
        measured = self._with_phases(circuit) + cirq.Moment(cirq.measure(*QUBITS))
        return _probabilities(noisy_moments("willow_pink", measured))


@functools.cache
def _published_errors(least_weight: int) -> dict[Any, cirq.Operation]:
    """Each CZ's, with only the terms on at least so many qubits."""
    errors = {}
    for layer in LAYERS:
        for pair, terms in layers.published_errors("willow_pink", layer).items():
            kept = {label: v for label, v in terms.items() if truth.weight(label) >= least_weight}
            errors[pair] = cirq.MatrixGate(truth.expm(kept, 1)).on(*pair)
    return errors


def _with_published_errors(circuit: cirq.Circuit, least_weight: int) -> cirq.Circuit:
    errors, moments = _published_errors(least_weight), []
    for moment in circuit:
        moments += [moment, cirq.Moment(errors[op.qubits] for op in moment if op.gate == cirq.CZ)]
    return cirq.Circuit.from_moments(*moments)


def _infidelity(circuits: list[cirq.Circuit], states: Iterable[np.ndarray]) -> float:
    pairs = zip(map(_state, circuits), states, strict=True)
    return 1 - float(np.mean([abs(np.vdot(ideal, state)) ** 2 for ideal, state in pairs]))


def _state(circuit: cirq.Circuit) -> np.ndarray:
    state = np.eye(1, 2 ** len(QUBITS), dtype=complex).reshape((2,) * len(QUBITS))
    return cirq.apply_unitaries(
        circuit.all_operations(),
        QUBITS,
        cirq.ApplyUnitaryArgs(state, state.copy(), range(state.ndim)),
    ).ravel()


def _probabilities(moments: Any) -> np.ndarray:
    operations = [op for moment in moments for op in moment if not cirq.is_measurement(op)]
    return noisy_probabilities(operations, QUBITS)


def random_circuit(seed: int) -> cirq.Circuit:
    """Layers of CZs between quarter turns about random axes."""
    rng = np.random.default_rng(seed)

    def turns() -> cirq.Moment:
        return cirq.Moment(
            cirq.PhasedXZGate(x_exponent=0.5, z_exponent=z, axis_phase_exponent=axis).on(qubit)
            for qubit, (z, axis) in zip(QUBITS, rng.uniform(-1, 1, (len(QUBITS), 2)), strict=True)
        )

    return cirq.Circuit([[turns(), LAYERS[i % len(LAYERS)]] for i in range(DEPTH)], turns())


def _xeb(seen: np.ndarray, ideal: np.ndarray) -> float:
    """The linear cross-entropy fidelity: 1 for the ideal outcomes, and 0 for uniform ones."""
    return float((seen @ ideal - 1 / len(ideal)) / (ideal @ ideal - 1 / len(ideal)))


def _distance(first: np.ndarray, second: np.ndarray) -> float:
    return float(np.abs(first - second).sum() / 2)


class _QuickFidelities:
    """Stands in for the objective of Cirq's fit, which spends its time in pandas.

    Each pair's last value is checked against Cirq's own.
    """

    def __init__(self) -> None:
        self._own = xeb_fitting.benchmark_2q_xeb_fidelities
        self._turns: np.ndarray | None = None
        self._samples: Any = None

    def __call__(self, samples: Any, circuits: Any, depths: Any, **options: Any) -> Any:
        quick = self._fidelities(samples, circuits, depths, options["param_resolver"])
        is_last = "pool" not in options
        if not is_last:
            return {"fidelity": quick}
        own = self._own(samples, circuits, depths, **options)
        np.testing.assert_allclose(quick, own["fidelity"], atol=1e-9)
        return own

    def _fidelities(self, samples: Any, circuits: Any, depths: Any, resolver: Any) -> np.ndarray:
        if self._turns is None:
            self._turns = np.array([[cirq.unitary(m) for m in each[::2]] for each in circuits])
        if samples is not self._samples:
            self._samples, self._seen = samples, np.array(samples["sampled_probs"].to_list())
            self._rows = samples.index.get_level_values("circuit_i").to_numpy()
            self._depths = samples.index.get_level_values("cycle_depth").to_numpy()
        steps = self._turns @ cirq.unitary(cirq.resolve_parameters(circuits[0][1], resolver))
        states = [self._turns[:, 0, :, :1]]
        for depth in range(1, max(depths) + 1):
            states.append(steps[:, depth] @ states[-1])
        ideal = np.abs(np.array(states)[self._depths, self._rows, :, 0]) ** 2
        expected, seen = (ideal**2).sum(axis=1) - 1 / 4, (ideal * self._seen).sum(axis=1) - 1 / 4
        sums = [
            np.bincount(self._depths, expected * each)[list(depths)] for each in (seen, expected)
        ]
        return sums[0] / sums[1]


def _cirqs_transformers(chip: Willow, shots: int) -> dict[str, Transformer]:
    """Cirq's default fits three angles. The same counts are also fitted with all five."""
    circuits = 4 * PEER_SETTINGS["n_combinations"] * len(PEER_SETTINGS["cycle_depths"])
    five = xeb_fitting.XEBPhasedFSimCharacterizationOptions().with_defaults_from_gate(cirq.CZ)
    taken = []

    def take_once(**arguments: Any) -> Any:
        if not taken:
            taken.append(two_qubit_xeb.parallel_xeb_workflow(**arguments))
        return taken[0]

    def calibrated(options: Any) -> Transformer:
        with (
            mock.patch.object(xeb_fitting, "simulate_2q_xeb_circuits", _QuickSimulation()),
            mock.patch.object(xeb_fitting, "benchmark_2q_xeb_fidelities", _QuickFidelities()),
            mock.patch.object(z_phase_calibration, "parallel_xeb_workflow", take_once),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            gates = z_phase_calibration.calibrate_z_phases(
                chip,
                pairs=PAIRS,
                options=options,
                n_repetitions=round(shots / circuits),
                random_state=SEED,
                num_workers_or_pool=0,
                **PEER_SETTINGS,
            )
        transformer = z_phase_calibration.CalibrationTransformer(cirq.CZ, gates)
        # Its Z gates are merged, as ours are, or they would bring noise of their own.
        return lambda circuit: cirq.merge_single_qubit_moments_to_phxz(transformer(circuit))

    return {"Cirq, three angles": calibrated(None), "Cirq, five angles": calibrated(five)}


def _score(name: str, chip: Willow, transformer: Transformer, circuits: list[Any]) -> list[Any]:
    """Prints the method's row, and returns the outcome probabilities that it led to."""
    changed = list(map(transformer, circuits))
    seen = list(map(chip.probabilities, changed[:NOISY_CIRCUITS]))
    fidelity = np.mean([_xeb(p, abs(_state(c)) ** 2) for p, c in zip(seen, circuits, strict=False)])
    row(name, _infidelity(circuits, map(chip.coherent_state, changed)), float(fidelity))
    return seen


def _predict(result: ht.CircuitResult, circuits: list[Any], seen: list[np.ndarray]) -> None:
    model, figures = result.noise_model(), []
    for circuit, actual in zip(circuits, seen, strict=False):
        ideal = abs(_state(circuit)) ** 2
        predicted = _probabilities((circuit + cirq.Moment(cirq.measure(*QUBITS))).with_noise(model))
        # The usual model, which is even given the true fidelity.
        fidelity = _xeb(actual, ideal)
        faded = fidelity * ideal + (1 - fidelity) / len(ideal)
        guesses = ideal, faded, predicted
        figures.append([[_distance(each, actual), _xeb(each, ideal)] for each in guesses])
    header("Prediction", "Total variation distance", "Predicted XEB fidelity")
    names = "Ideal", "Ideal mixed with uniform", "noise_model()"
    for name, means in zip(names, np.mean(figures, axis=0).tolist(), strict=True):
        row(name, *means)


def _compare(spread: float) -> None:
    chip = Willow(spread)
    circuits = [random_circuit(SEED + number) for number in range(CIRCUITS)]
    learner = ht.CircuitLearner(circuits[0], epsilon=EPSILON)
    result, seconds = timed(learner.run, ht.DeviceSampler(chip, chip.engine.device), seed=SEED)
    header("Added phases", "Shots", "Circuits", "Seconds", "Warnings")
    row(spread, result.cost.shots, result.cost.circuits, seconds, len(result.warnings))

    header("Compensation", "Coherent infidelity", "XEB fidelity")
    seen = _score("None", chip, lambda circuit: circuit, circuits)
    _score("CircuitLearner", chip, result.compensate, circuits)
    floor = (_state(_with_published_errors(circuit, least_weight=2)) for circuit in circuits)
    row("The two-qubit terms alone", _infidelity(circuits, floor), "")
    for name, transformer in _cirqs_transformers(chip, result.cost.shots).items():
        _score(name, chip, transformer, circuits)
    _predict(result, circuits, seen)


def published() -> None:
    _compare(0.0)


def stale_phases() -> None:
    """A chip whose errors are mostly one-qubit terms, as when its calibration has gone stale."""
    _compare(0.15)


PARTS = {part.__name__: part for part in (published, stale_phases)}


def main(*names: str) -> None:
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
