"""Google's virtual engine, with each processor's published noise."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import cirq
import cirq_google
import numpy as np
from cirq_google.engine import engine_validator, virtual_engine_factory

from cirq_hamtest import _checks
from cirq_hamtest.samplers.devices._compiler import without_ideal
from cirq_hamtest.samplers.simulators._qsim import QsimSampler, check_width

PROCESSORS = ("willow_pink", "weber", "rainbow")


class VirtualEngine(cirq.Sampler):
    """Sends each job to a fresh virtual processor, as one would keep every record in memory."""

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
        check_width(len(circuit.all_qubits()))

    def run_sweep(
        self, program: cirq.AbstractCircuit, params: cirq.Sweepable, repetitions: int = 1
    ) -> Sequence[cirq.Result]:
        noise = _noise(self._name, program.all_qubits())
        processor = cirq_google.engine.SimulatedLocalProcessor(
            processor_id=self._name,
            sampler=QsimSampler(self._prng.randint(2**31), noise),
            device=_WithIdealGates(self.device),
            validator=engine_validator.create_engine_validator(),
        )
        engine = cirq_google.engine.SimulatedLocalEngine([processor])
        return engine.get_sampler(self._name).run_sweep(program, params, repetitions)


class _WithIdealGates(cirq.Device):
    def __init__(self, device: cirq.Device) -> None:
        self._device = device

    def validate_circuit(self, circuit: cirq.AbstractCircuit) -> None:
        self._device.validate_circuit(without_ideal(circuit))


_device = functools.cache(virtual_engine_factory.create_device_from_processor_id)
_properties = functools.cache(virtual_engine_factory.load_device_noise_properties)


@functools.lru_cache(maxsize=64)
def _noise(name: str, qubits: frozenset[cirq.Qid]) -> cirq.NoiseModel:
    """The published model cut down to these qubits: Cirq searches all of it for every gate."""

    def local(table: dict[Any, Any]) -> dict[Any, Any]:
        return {k: v for k, v in table.items() if qubits.issuperset(getattr(k, "qubits", [k]))}

    properties = _properties(name)
    tables = ("t1_ns", "tphi_ns", "readout_errors", "gate_pauli_errors", "fsim_errors")
    changes: dict[str, Any] = {table: local(getattr(properties, table)) for table in tables}
    return cirq_google.NoiseModelFromGoogleNoiseProperties(
        dataclasses.replace(properties, **changes)
    )
