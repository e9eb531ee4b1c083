"""A laboratory of transmons with the faults of real chips. It shares nothing with cirq_hamtest."""

from tests.transmons._device import Faults
from tests.transmons._lab import TransmonLab

__all__ = ["Faults", "TransmonLab"]
