"""Any `cirq.Sampler` as a source of histograms."""

from collections.abc import Iterator, Sequence

import cirq

from cirq_hamtest.samplers._base import Delivery, HistogramSource, Request, reseeded, tally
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

    @property
    def source_names(self) -> tuple[str, ...]:
        return (type(self._sampler).__name__,)

    def check(self, circuit: cirq.AbstractCircuit) -> None:
        if isinstance(self._sampler, cirq.DensityMatrixSimulator):
            check_width(len(circuit.all_qubits()), copies=2)
        elif isinstance(self._sampler, cirq.Simulator) or "QSim" in type(self._sampler).__name__:
            check_width(len(circuit.all_qubits()))

    def deliver(self, requests: Sequence[Request]) -> Iterator[Delivery]:
        for index, request in enumerate(requests):
            sampler = reseeded(self._sampler, request.seed) if self._shared else self._sampler
            name, missing = self.source_names[0], request.shots
            while missing:
                counts = tally(request.circuit, sampler.run(request.circuit, repetitions=missing))
                if not 0 < counts.shots <= missing:
                    raise RuntimeError(
                        f"{name} returned {counts.shots:,} shots when asked for {missing:,}. "
                        "Check the sampler; DeviceSampler retries empty results."
                    )
                missing -= counts.shots
                yield Delivery(index, counts, name)
