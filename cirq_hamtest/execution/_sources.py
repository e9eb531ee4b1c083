"""Turns what the user gave as a sampler into a source of histograms, and fits a plan to it."""

import contextlib
from collections.abc import Callable
from typing import TypeVar

import cirq

from cirq_hamtest.execution._journal import Journal
from cirq_hamtest.execution._plan import Forecast, IsTooLong, Plan
from cirq_hamtest.results._result import Result
from cirq_hamtest.samplers._base import HistogramSource
from cirq_hamtest.samplers._plain import PlainSource
from cirq_hamtest.samplers.devices._device import DeviceSampler, knows_its_device, processor_of
from cirq_hamtest.samplers.devices._processor import Processor, TooLongError
from cirq_hamtest.samplers.devices._rules import TooDeepError
from cirq_hamtest.samplers.simulators._expansion import WideDefaultSampler
from cirq_hamtest.samplers.simulators._one_excitation import HoppingDefaultSampler
from cirq_hamtest.samplers.simulators._qsim import QsimSampler
from cirq_hamtest.samplers.simulators.tensor_network._sampler import LatticeDefaultSampler

R = TypeVar("R", bound=Result)

_SIMULATORS: dict[str, Callable[[], HistogramSource]] = {
    "qsim": QsimSampler,
    "expansion": WideDefaultSampler,
    "lattice": LatticeDefaultSampler,
    "hopping": HoppingDefaultSampler,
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
    if knows_its_device(sampler):
        return DeviceSampler(sampler)
    return sampler if isinstance(sampler, HistogramSource) else PlainSource(sampler, shared)


def hardware_of(source: HistogramSource) -> Processor | None:
    """The source's processor, unless that is a virtual one of ours."""
    processor = processor_of(source)
    return None if processor is None or processor.is_virtual else processor


def fitted(plan: Plan[R], source: HistogramSource, journal: Journal | None = None) -> Plan[R]:
    """The plan within the source's limits. Raises a ValueError if the source cannot run it.

    A journal keeps the plan that it was begun with, whatever the limits are now: its rounds must
    come out the same.
    """
    processor = processor_of(source)
    avoided = None if journal is None else journal.too_long
    # A finished run may need no more shots. If it does, each round is checked before it is sent.
    is_finished = journal is not None and journal.is_finished
    if journal is not None and avoided:
        plan = plan.shortened(lambda circuit: journal.circuit_id(circuit) in avoided)
    elif processor is not None and avoided is None:
        too_long: list[cirq.Circuit] = []
        if not is_finished:
            is_begun = journal is not None and journal.has_shots
            plan, too_long = _shortened_for(processor, plan, is_begun)
        if journal is not None:
            journal.note_too_long(too_long)
    if not is_finished:
        _check(plan, source)
    return plan


def _shortened_for(
    processor: Processor, plan: Plan[R], is_begun: bool
) -> tuple[Plan[R], list[cirq.Circuit]]:
    """The plan for this processor, and the circuits that it avoids.

    A soft limit is kept only where the protocol can keep it, and never at the price of stored
    shots. Otherwise shorter circuits would cost shots, and still pass the limit.
    """
    if not processor.is_limit_soft:
        return _avoiding(processor.is_too_long, plan)
    if not is_begun:
        # A protocol refuses a max_time that is too short for it.
        with contextlib.suppress(ValueError):
            shorter, too_long = _avoiding(processor.is_too_long, plan)
            if not any(map(processor.is_too_long, shorter.hardest_circuits)):
                return shorter, too_long
    return _avoiding(processor.is_too_deep, plan)


def _avoiding(is_too_long: IsTooLong, plan: Plan[R]) -> tuple[Plan[R], list[cirq.Circuit]]:
    too_long = []

    def noting(circuit: cirq.Circuit) -> bool:
        if not is_too_long(circuit):
            return False
        too_long.append(circuit)
        return True

    return plan.shortened(noting), too_long


def _check(plan: Plan[R], source: HistogramSource) -> None:
    """Adds the protocol's advice to the source's refusal."""
    try:
        for circuit in plan.hardest_circuits:
            source.check(circuit)
    except ValueError as refusal:
        advice = plan.alternative
        if isinstance(refusal, TooLongError | TooDeepError):
            advice = plan.shorter_alternative + advice
        advice = plan.epsilon_advice(source.check) + advice
        if not advice:
            raise
        raise ValueError(f"{refusal}{advice}") from refusal


def forecast(plan: Plan[R], sampler: cirq.Sampler | None) -> Forecast | None:
    """None if the sampler runs no device. Raises a ValueError if it cannot run the plan."""
    source = source_for(sampler, plan.simulator, shared=False)
    plan, processor = fitted(plan, source), processor_of(source)
    if processor is None:
        return None
    longest = max(plan.hardest_circuits, key=lambda circuit: processor.compile(circuit).nanos)
    processor.warn_of_forecast(longest)
    return Forecast.of(plan, processor)
