"""Recognises a vendor's sampler without importing the vendor's package."""

import sys
from collections.abc import Callable
from typing import Any

import cirq

from cirq_hamtest.samplers.devices.sending._service import Options, Service
from cirq_hamtest.samplers.devices.vendors import _aqt, _ionq, _pasqal

Vendor = Callable[[Any, Options], Service]

# By the vendor's package and its sampler's class.
_VENDORS: dict[tuple[str, str], Vendor] = {
    ("cirq_aqt", "AQTSampler"): _aqt.service,
    ("cirq_ionq", "Sampler"): _ionq.service,
    ("cirq_pasqal", "PasqalSampler"): _pasqal.service,
}


def vendor_of(sampler: cirq.Sampler) -> Vendor | None:
    """Whoever has such a sampler has imported its package already."""
    for (package, name), vendor in _VENDORS.items():
        if isinstance(sampler, getattr(sys.modules.get(package), name, ())):
            return vendor
    return None
