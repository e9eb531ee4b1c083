"""hamtest test"""

from typing import Any

import click

from cirq_hamtest.boxes._hamiltonian_box import HamiltonianBox
from cirq_hamtest.cli._output import OLD_FILE, plain_errors
from cirq_hamtest.cli._properties import (
    PROPERTY_OPTIONS,
    lattice_support,
    promise_options,
    properties,
    property_options,
    term_count,
)
from cirq_hamtest.cli._running import execute, given, load, refuse_unused, run_options
from cirq_hamtest.properties._supports import KLocal
from cirq_hamtest.testers._bell import BellTester
from cirq_hamtest.testers._echo import EchoTester
from cirq_hamtest.testers._lattice import LatticeTester
from cirq_hamtest.testers._match import MatchTester
from cirq_hamtest.testers._mub import MubTester

# Each method's tester, the options passed on to it, and the other options that it takes.
_METHODS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "bell": (BellTester, ("schedule", "calibrate", "sparsity_rule"), ()),
    "mub": (MubTester, ("schedule", "calibrate", "ancillas", "shots_per_circuit"), ()),
    "echo": (EchoTester, (), ("max_terms",)),
    "lattice": (LatticeTester, ("max_time",), ("among", "local_bound")),
}
_SPECIFIC = {name for _, passed, others in _METHODS.values() for name in (*passed, *others)}


@click.command("test")
@property_options
@click.option("--match", type=OLD_FILE, help="H is the Hamiltonian in this file.")
@click.option(
    "--tolerance", type=float, help="The largest distance that must be close.  [default: 0]"
)
@click.option("--method", type=click.Choice(list(_METHODS)), help="[default: bell]")
@click.option("--schedule", type=click.Choice(["tight", "paper"]), help="[default: tight]")
@click.option("--sparsity-rule", type=click.Choice(["top-energy", "distinct"]), help="For bell.")
@click.option("--ancillas", type=int, help="For mub.  [default: the fewest that do]")
@click.option("--shots-per-circuit", type=int, help="For mub.")
@click.option("--max-terms", type=int, help="For echo.  [default: as many as FILE has]")
@click.option(
    "--among",
    type=int,
    metavar="K",
    help="For lattice: look at all terms on up to K qubits.  [default: 2, and connected triples]",
)
@click.option("--max-time", type=float, help="For lattice: the longest evolution.")
@click.option(
    "--calibrate/--no-calibrate",
    default=None,
    help="Correct for noise.  [default: if there is any]",
)
@promise_options
@run_options
@plain_errors
def run_test(**options: Any) -> None:
    """Decide whether the Hamiltonian in FILE has each property. These may be repeated.

    The lattice method takes one of --graph, --local and --supported-on, and looks for the largest
    term outside it.
    """
    hamiltonian = load(options["file"], options["qubit_order"])
    common = given(options, "epsilon", "tolerance", "delta", "max_shots", "checks")
    if options["match"]:
        unused = *PROPERTY_OPTIONS, "method", *sorted(_SPECIFIC - {"calibrate"})
        refuse_unused(options, "--match", *unused)
        target = load(options["match"], options["qubit_order"])
        qubits = sorted({*hamiltonian.qubits, *target.qubits})
        box = HamiltonianBox(hamiltonian, qubits=qubits, norm_bound=options["norm_bound"])
        execute(MatchTester(box, target, **common, **given(options, "calibrate")), options)
        return
    if not given(options, *PROPERTY_OPTIONS):
        example = "--graph FILE" if options["method"] == "lattice" else "--local 2"
        raise ValueError(f"There is nothing to test. Name a property, such as {example}.")
    method = options["method"] or "bell"
    tester, passed, others = _METHODS[method]
    refuse_unused(options, f"--method {method}", *sorted(_SPECIFIC - {*passed, *others}))
    tested = lattice_support(options, hamiltonian) if method == "lattice" else properties(options)
    box = HamiltonianBox(hamiltonian, **given(options, "norm_bound", "local_bound"))
    arguments = common | given(options, *passed)
    if method == "echo":
        arguments["max_terms"] = term_count(options, hamiltonian)
    if options["among"] is not None:
        arguments["among"] = KLocal(options["among"])
    execute(tester(box, tested, **arguments), options)
