"""Google's virtual engine, with each processor's published noise."""

import functools
from collections.abc import Iterator, Sequence

import cirq
import cirq_google
import numpy as np
from cirq_google.engine import engine_validator, virtual_engine_factory

from cirq_hamtest import _checks
from cirq_hamtest.samplers._base import Delivery, HistogramSampler, Request
from cirq_hamtest.samplers._readout import Readout
from cirq_hamtest.samplers.devices._compiler import without_ideal
from cirq_hamtest.samplers.devices._inspection import Inspector, distinct
from cirq_hamtest.samplers.devices._published_noise import cirq_noise, noisy_moments
from cirq_hamtest.samplers.simulators._density import MAX_DENSITY_QUBITS, noisy_probabilities
from cirq_hamtest.samplers.simulators._groups import Grouped, Product
from cirq_hamtest.samplers.simulators._qsim import QsimSampler, check_groups

PROCESSORS = ("willow_pink", "weber", "rainbow")


class VirtualEngine(cirq.Sampler):
    """Simulates a circuit by its independent groups of qubits, if each has at most 10.

    Other jobs each go to a fresh virtual processor, as one would keep every record in memory.
    """

    def __init__(self, name: str, seed: int | None = None, ideal_evolution: bool = False) -> None:
        self._name = _checks.one_of(*PROCESSORS)("The processor", name)
        self.seed, self.ideal_evolution = seed, ideal_evolution
        self.description = f"virtual {name}"
        if ideal_evolution:
            self.description += " with ideal evolution"
        self._prng = np.random.RandomState()
        self.device = _device(name)
        # The two older processors accept CZ, but their published noise does not cover it.
        self.gateset = None if name == "willow_pink" else cirq.SqrtIswapTargetGateset()

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        # The published noise joins no qubits that a gate does not.
        check_groups(circuit, is_noisy=True)

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        seed = self._prng.randint(2**31)
        grouped = Grouped.of(noisy_moments(self._name, program)) if _is_plain(program) else None
        if grouped is None or grouped.widest > MAX_DENSITY_QUBITS:
            engine = self._on_cirqs_engine(seed, program.all_qubits())
            return engine.run_sweep(program, params, repetitions)
        _inspector(self._name).validate(without_ideal(program))
        engine_validator.validate_for_engine([program], [params], repetitions)
        outcomes = _Outcomes(seed, grouped.distribution(noisy_probabilities), grouped.readout)
        return outcomes.run_sweep(program[-1:], params, repetitions)

    def _on_cirqs_engine(self, seed: int, qubits: frozenset[cirq.Qid]) -> cirq.Sampler:
        processor = cirq_google.engine.SimulatedLocalProcessor(
            processor_id=self._name,
            sampler=QsimSampler(seed, cirq_noise(self._name, qubits)),
            device=_WithIdealGates(self.device),
            validator=engine_validator.create_engine_validator(),
        )
        return cirq_google.engine.SimulatedLocalEngine([processor]).get_sampler(self._name)


def _is_plain(circuit: cirq.AbstractCircuit) -> bool:
    """Whether it has gates alone, with no symbol, and measures in its last moment only."""
    gates = {id(op.gate): op.gate for moment in distinct(circuit[:-1]) for op in moment}
    if any(gate is None or isinstance(gate, cirq.MeasurementGate) for gate in gates.values()):
        return False
    last = [op.gate for op in circuit[-1]] if len(circuit) else []
    if not last or not all(isinstance(gate, cirq.MeasurementGate) for gate in last):
        return False
    return not any(map(cirq.is_parameterized, gates.values()))


class _Outcomes(HistogramSampler):
    """Makes records from probabilities that are known already."""

    def __init__(self, seed: int, product: Product, readout: Readout) -> None:
        super().__init__(seed)
        self._product, self._readout = product, readout

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        for index, request in enumerate(requests):
            counts = self._product.draw(self._readout, request.shots, self._generator(request))
            yield Delivery(index, counts, self.source_names[0])


class _WithIdealGates(cirq.Device):
    def __init__(self, device: cirq.Device) -> None:
        self._device = device

    def validate_circuit(self, circuit: cirq.AbstractCircuit) -> None:
        self._device.validate_circuit(without_ideal(circuit))


_device = functools.cache(virtual_engine_factory.create_device_from_processor_id)


@functools.cache
def _inspector(name: str) -> Inspector:
    return Inspector(_device(name))
