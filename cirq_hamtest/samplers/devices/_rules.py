"""What a service asks of a circuit, beyond what its `cirq.Device` says."""

import cirq
from cirq_google.engine.engine_validator import MAX_MOMENTS


class TooDeepError(ValueError):
    """The circuit compiles to more than the service allows."""


class Rules:
    """Those of a service that states none.

    Attributes:
        name: Whose they are, as an error says it.
        max_moments: The most that a compiled circuit may have.
        merging_warning: Raised for a circuit that uses a box, if the service may optimise it.
    """

    name = "the compiler"
    # Ten times what Engine takes. A compiled circuit is held whole, and its device walks all of it.
    max_moments = 100_000
    merging_warning = ""

    def check_operation(self, operation: cirq.Operation) -> None:
        """Raises a ValueError if the service has no such operation."""

    def rewritten(self, operation: cirq.Operation) -> list[cirq.Operation]:
        """The same operation, with its angles in the ranges that the service takes."""
        return [operation]

    def check_circuit(self, circuit: cirq.AbstractCircuit) -> None:
        """Raises a ValueError if the service would refuse the compiled circuit."""

    def too_deep(self, limit: str) -> TooDeepError:
        return TooDeepError(
            f"The circuit is too deep for {self.name}: it compiles to more than {limit}. Nothing "
            "was sent. Shorten it."
        )


class EngineRules(Rules):
    name = "Engine"
    max_moments = MAX_MOMENTS
