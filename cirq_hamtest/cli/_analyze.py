"""hamtest analyze"""

from typing import Any

import attrs

from cirq_hamtest import _checks
from cirq_hamtest.cli._output import plain_errors, show
from cirq_hamtest.cli._properties import properties
from cirq_hamtest.cli._running import given
from cirq_hamtest.execution._journal import stored_result
from cirq_hamtest.results._property_result import PropertyResult


@plain_errors
def run(**options: Any) -> None:
    result: Any = stored_result(options["journal"])
    asked, changes = properties(options), given(options, "epsilon", "tolerance", "delta")
    if asked or changes:
        if not isinstance(result, PropertyResult):
            raise ValueError(
                f"{options['journal']} holds a learner's run, whose shots cannot test a property. "
                "Leave out the options to see its result."
            )
        asked = asked or [finding.property for finding in result.findings]
        if "delta" in changes:
            changes["delta"] = _checks.error_probability("delta", changes["delta"]) / len(asked)
        result = attrs.evolve(
            result, findings=[result.analysis.finding(p, **changes) for p in asked]
        )
    show(result, options)
