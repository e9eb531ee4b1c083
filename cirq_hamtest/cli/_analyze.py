"""hamtest analyze"""

from typing import Any

import attrs
import click

from cirq_hamtest import _checks
from cirq_hamtest.cli._output import OLD_FILE, output_options, plain_errors, show
from cirq_hamtest.cli._properties import properties, property_options
from cirq_hamtest.cli._running import given, qubit_order_option
from cirq_hamtest.execution._journal import stored_result
from cirq_hamtest.results._property_result import PropertyResult


@click.command()
@click.argument("journal", type=OLD_FILE)
@property_options
@click.option("--epsilon", type=float, help="[default: the run's]")
@click.option("--tolerance", type=float, help="[default: the run's]")
@click.option(
    "--delta", type=float, help="Shared by the properties.  [default: the run's, for each]"
)
@qubit_order_option
@output_options
@plain_errors
def analyze(**options: Any) -> None:
    """Ask new questions of the shots in JOURNAL. With no question, print its result."""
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
