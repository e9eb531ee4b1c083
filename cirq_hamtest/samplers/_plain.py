"""Any `cirq.Sampler` as a source of histograms."""

from collections.abc import Iterator, Sequence

import cirq
import qsimcirq

from cirq_hamtest.gates._layer import repeats_a_layer
from cirq_hamtest.samplers._base import Delivery, HistogramSource, Request, reseeded, tally
from cirq_hamtest.samplers._noise import NoiseCheck
from cirq_hamtest.samplers._unrolling import unrolled
from cirq_hamtest.samplers.simulators._qsim import check_width


class PlainSource(HistogramSource):
    """Calls a sampler in bounded chunks, and tallies its records.

    Args:
        sampler: Any sampler.
        shared: Whether workers get copies of it, which then need random streams of their own.
    """

    chunk_shots = 100_000

    def __init__(self, sampler: cirq.Sampler, shared: bool) -> None:
        self._sampler = reseeded(sampler, 0) if shared else sampler
        self._shared = shared
        noise = getattr(sampler, "noise", None)
        is_noisy = isinstance(noise, cirq.NoiseModel) and noise != cirq.NO_NOISE
        self._check_noise = NoiseCheck(noise) if noise and is_noisy else None

    @property
    def source_names(self) -> tuple[str, ...]:
        return (type(self._sampler).__name__,)

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        if isinstance(self._sampler, cirq.DensityMatrixSimulator):
            check_width(len(circuit.all_qubits()), copies=2)
        elif isinstance(self._sampler, cirq.Simulator) or "QSim" in type(self._sampler).__name__:
            check_width(len(circuit.all_qubits()))
        if self._check_noise:
            self._check_noise(circuit)

    def _runnable(self, circuit: cirq.AbstractCircuit) -> cirq.AbstractCircuit:
        """A simulator applies its noise model to a block as a whole, so blocks are unrolled."""
        if self._check_noise or self._hides_channels(circuit) or repeats_a_layer(circuit):
            return cirq.Circuit.from_moments(*unrolled(circuit))
        return circuit

    def _hides_channels(self, circuit: cirq.AbstractCircuit) -> bool:
        """qsim translates channels only at the top level."""
        if not isinstance(self._sampler, qsimcirq.QSimSimulator):
            return False
        blocks = (op for op in circuit.all_operations() if op.gate is None)
        return not all(map(cirq.has_unitary, blocks))

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        for index, request in enumerate(requests):
            sampler = reseeded(self._sampler, request.seed) if self._shared else self._sampler
            name, missing = self.source_names[0], request.shots
            circuit = self._runnable(request.circuit)
            while missing:
                counts = tally(request.circuit, sampler.run(circuit, repetitions=missing))
                if not 0 < counts.shots <= missing:
                    raise RuntimeError(
                        f"{name} returned {counts.shots:,} shots when asked for {missing:,}. "
                        "Check the sampler; DeviceSampler retries empty results."
                    )
                missing -= counts.shots
                yield Delivery(index, counts, name)
