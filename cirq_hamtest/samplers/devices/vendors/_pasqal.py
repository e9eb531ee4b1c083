"""Pasqal's neutral atoms, through cirq-pasqal. Its devices state their own rules."""

import copy
from typing import TYPE_CHECKING

from cirq_hamtest.samplers.devices._rules import Rules
from cirq_hamtest.samplers.devices._target import Target
from cirq_hamtest.samplers.devices.sending._links import Link
from cirq_hamtest.samplers.devices.sending._service import Options, Service

if TYPE_CHECKING:
    import cirq_pasqal

_MAY_MERGE = (
    "Pasqal optimises the circuits of a plain PasqalDevice, and cannot be told not to. It may "
    "merge or cancel the box's gates, and the result would then describe other gates than the "
    "box's. Use a PasqalVirtualDevice, which takes circuits that are compiled already."
)


def service(sampler: "cirq_pasqal.PasqalSampler", options: Options) -> Service:
    import cirq_pasqal

    if sampler._device is None:
        if not isinstance(options.device, cirq_pasqal.PasqalDevice):
            raise ValueError(
                "The PasqalSampler has no device, and runs nothing without one. Nothing was sent. "
                "Make it with device=cirq_pasqal.PasqalVirtualDevice(control_radius, qubits)."
            )
        sampler = copy.copy(sampler)
        sampler._device = options.device
    rules = _PasqalRules()
    if not isinstance(sampler._device, cirq_pasqal.PasqalVirtualDevice):
        rules.merging_warning = _MAY_MERGE
    return Service(
        target=Target(options.device or sampler._device, options.gateset, rules=rules),
        link=_PasqalLink(sampler, circuits_per_job=1),
        name=options.name or "",
        # The client has one address to send to, which is that of a simulator.
        description=options.name or "Pasqal's noiseless simulator",
    )


class _PasqalRules(Rules):
    name = "Pasqal"


class _PasqalLink(Link):
    # The client states no limit. Every shot comes back in one JSON text, which this keeps small.
    max_shots = 100_000
