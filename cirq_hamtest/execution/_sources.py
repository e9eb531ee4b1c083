"""Turns what the user gave as a sampler into a source of histograms."""

from collections.abc import Callable

import cirq

from cirq_hamtest.samplers._base import HistogramSource
from cirq_hamtest.samplers._plain import PlainSource
from cirq_hamtest.samplers.simulators._expansion import WideDefaultSampler
from cirq_hamtest.samplers.simulators._qsim import QsimSampler

_SIMULATORS: dict[str, Callable[[], HistogramSource]] = {
    "qsim": QsimSampler,
    "expansion": WideDefaultSampler,
}


def source_for(sampler: cirq.Sampler | None, simulator: str, shared: bool) -> HistogramSource:
    """With no sampler, the named simulator. `shared` says that workers will get copies."""
    if sampler is None:
        return _SIMULATORS[simulator]()
    if not isinstance(sampler, cirq.Sampler):
        raise TypeError(
            f"sampler is {sampler!r}, not a cirq.Sampler. Pass one such as cirq.Simulator(), and "
            "give a seed by name."
        )
    return sampler if isinstance(sampler, HistogramSource) else PlainSource(sampler, shared)
