"""What is known of the service behind a sampler."""

import attrs
import cirq

from cirq_hamtest.samplers.devices._target import Target
from cirq_hamtest.samplers.devices.sending._links import Link


@attrs.frozen(kw_only=True)
class Service:
    """How to compile for a sampler, how to send to it, and what to call it.

    Attributes:
        name: Which chip it is; empty if that is not known, or if it is a simulator.
        description: What results and journals say ran the shots.
        seed: The sampler's own, if it has one.
        is_like_googles: Whether Google's limit on a circuit's duration holds by default.
    """

    target: Target
    link: Link
    name: str = ""
    description: str
    seed: int | None = None
    is_like_googles: bool = False


@attrs.frozen(kw_only=True)
class Options:
    """What the user chose. None leaves the choice to the service."""

    device: cirq.Device | None
    gateset: cirq.CompilationTargetGateset | None
    circuits_per_job: int | None
    name: str | None
