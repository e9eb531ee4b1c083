"""hamtest test"""

from typing import Any

import click

from cirq_hamtest.boxes._hamiltonian_box import HamiltonianBox
from cirq_hamtest.cli._output import OLD_FILE, plain_errors
from cirq_hamtest.cli._properties import PROPERTY_OPTIONS, properties, property_options
from cirq_hamtest.cli._running import execute, given, load, refuse_unused, run_options
from cirq_hamtest.testers._bell import BellTester
from cirq_hamtest.testers._match import MatchTester
from cirq_hamtest.testers._mub import MubTester

_BELL_OPTIONS = ("sparsity_rule",)
_MUB_OPTIONS = ("ancillas", "shots_per_circuit")


@click.command("test")
@property_options
@click.option("--match", type=OLD_FILE, help="H is the Hamiltonian in this file.")
@click.option(
    "--tolerance", type=float, help="The largest distance that must be close.  [default: 0]"
)
@click.option("--method", type=click.Choice(["bell", "mub"]), help="[default: bell]")
@click.option("--schedule", type=click.Choice(["tight", "paper"]), help="[default: tight]")
@click.option("--sparsity-rule", type=click.Choice(["top-energy", "distinct"]), help="For bell.")
@click.option("--ancillas", type=int, help="For mub.  [default: the fewest that do]")
@click.option("--shots-per-circuit", type=int, help="For mub.")
@click.option(
    "--calibrate/--no-calibrate",
    default=None,
    help="Correct for noise.  [default: if there is any]",
)
@run_options
@plain_errors
def run_test(**options: Any) -> None:
    """Decide whether the Hamiltonian in FILE has each property. These may be repeated."""
    hamiltonian = load(options["file"], options["qubit_order"])
    common = given(options, "epsilon", "tolerance", "delta", "max_shots", "calibrate")
    if options["match"]:
        refuse_unused(
            options,
            "--match",
            *PROPERTY_OPTIONS,
            "method",
            "schedule",
            *_BELL_OPTIONS,
            *_MUB_OPTIONS,
        )
        target = load(options["match"], options["qubit_order"])
        qubits = sorted({*hamiltonian.qubits, *target.qubits})
        box = HamiltonianBox(hamiltonian, qubits=qubits, norm_bound=options["norm_bound"])
        execute(MatchTester(box, target, **common), options)
        return
    tested = properties(options)
    if not tested:
        raise ValueError("There is nothing to test. Name a property, such as --local 2.")
    box = HamiltonianBox(hamiltonian, norm_bound=options["norm_bound"])
    is_mub = options["method"] == "mub"
    own, foreign = (_MUB_OPTIONS, _BELL_OPTIONS) if is_mub else (_BELL_OPTIONS, _MUB_OPTIONS)
    refuse_unused(options, f"--method {options['method'] or 'bell'}", *foreign)
    tester = MubTester if is_mub else BellTester
    execute(tester(box, tested, **common, **given(options, "schedule", *own)), options)
