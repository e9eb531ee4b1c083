"""The service behind Google's samplers, and behind any sampler that no vendor is known for."""

import cirq
import cirq_google

from cirq_hamtest.samplers.devices import _configuration
from cirq_hamtest.samplers.devices._inspection import gate_durations
from cirq_hamtest.samplers.devices._rules import EngineRules, Rules
from cirq_hamtest.samplers.devices._target import Target
from cirq_hamtest.samplers.devices._virtual import PROCESSORS, VirtualEngine
from cirq_hamtest.samplers.devices.sending import _links
from cirq_hamtest.samplers.devices.sending._service import Options, Service

# Google's guide to its devices gives about this much. This very object marks the default, so that
# a limit of 40 us that the user sets is told apart from it.
MAX_DURATION = cirq.Duration(micros=40)


def service(sampler: cirq.Sampler, options: Options) -> Service:
    device, configured = _devices(sampler, options.device)
    name = options.name or _links.processor_id(sampler)
    if isinstance(sampler, VirtualEngine):
        (model,) = set(sampler.description.split()).intersection(PROCESSORS)
        return Service(
            target=Target(device, options.gateset, sampler.ideal_evolution, model),
            # It stands for Engine in a forecast of the jobs.
            link=_links.link_to(sampler, _links.ENGINE_CIRCUITS),
            name=name,
            description=sampler.description,
            seed=sampler.seed,
            is_like_googles=True,
        )
    is_like_googles = isinstance(sampler, cirq_google.ProcessorSampler) or _is_like_googles(device)
    model = _links.processor_id(sampler) if _links.is_simulated(sampler) else ""
    rules = EngineRules() if is_like_googles else Rules()
    return Service(
        target=Target(device, options.gateset, model=model, rules=rules, within=configured),
        link=_links.link_to(sampler, options.circuits_per_job),
        name=name,
        description=_links.description(sampler, name),
        is_like_googles=is_like_googles,
    )


def _devices(
    sampler: cirq.Sampler, given: cirq.Device | None
) -> tuple[cirq.Device, cirq.Device | None]:
    """The device to compile for, and another whose qubits and couplers must be kept to."""
    if not isinstance(sampler, cirq_google.ProcessorSampler):
        if given is None:
            raise TypeError(
                f"A {type(sampler).__name__} does not say which device it runs. Pass that too: "
                "DeviceSampler(sampler, device)."
            )
        return given, None
    configured = _configuration.configured_device(sampler)
    if configured is None:
        return given or _configuration.whole_chip(sampler), None
    if given is None or _configuration.is_whole_chip(given, sampler):
        return configured, None
    return given, configured


def _is_like_googles(device: cirq.Device) -> bool:
    """A device that lists no durations, or has a single gate past the limit, is of another kind."""
    if isinstance(device, cirq_google.GridDevice):
        return True
    durations = gate_durations(device).values()
    return bool(durations) and max(durations) <= MAX_DURATION
