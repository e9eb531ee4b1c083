"""Each command's options and help.

The work is in a module of the command's name, which is imported only when the command runs. Help
and usage errors therefore do not wait for Cirq.
"""

from typing import Any

import click

from cirq_hamtest.cli._options import (
    NEW_FILE,
    OLD_FILE,
    assumption_options,
    output_options,
    property_options,
    qubit_order_option,
    run_options,
    writable,
)


def _layer_run_options() -> list[click.Parameter]:
    """The `run_options`, less those that a layer words differently or has no use for."""
    left_out = (
        "file",
        "epsilon",
        "max_shots",
        "norm_bound",
        "qubit_order",
        "sampler",
        "ideal_evolution",
    )
    every = click.command()(run_options(lambda: None)).params
    return [option for option in every if option.name not in left_out]


@click.command()
@click.argument("file", type=OLD_FILE, required=False)
@click.option("--epsilon", type=float, required=True, help="The accuracy, in radians a layer.")
@click.option(
    "--moment", type=int, metavar="N", help="Learn only this moment of FILE, counted from 0."
)
@click.option(
    "--standard",
    type=click.Choice(["A", "B", "C", "D"], case_sensitive=False),
    help="Without FILE: one of the four layers that cover the processor's couplers.  [default: A]",
)
@click.option(
    "--gate",
    type=click.Choice(["cz", "sqrt-iswap", "sycamore"]),
    help="The standard layer's gate.  [default: cz on willow_pink, or else sqrt-iswap]",
)
@click.option(
    "--gates", type=click.IntRange(min=1), metavar="N", help="Only the standard layer's first N."
)
@click.option("--crosstalk", is_flag=True, help="Fit ZZ between all neighbouring qubits.")
@click.option("--max-depth", type=int, help="The most repeats in a circuit.  [default: 1024]")
@click.option(
    "--max-shots",
    type=float,
    metavar="N",
    help="Stop there.  [default: 1e10, or 2e7 past 20 qubits]",
)
@click.option("--table", type=NEW_FILE, callback=writable, help="Write a row a gate here, as CSV.")
@click.option(
    "--compensated",
    type=NEW_FILE,
    callback=writable,
    help="Write the circuit here with its one-qubit errors cancelled, in Cirq's JSON.",
)
def layer(**options: Any) -> None:
    """Learn the coherent error of every gate in a layer or a circuit.

    FILE holds a moment or a whole circuit, in Cirq's JSON. Of a circuit, each distinct moment that
    has a two-qubit gate is learned. Without FILE, one of the standard layers of --processor is.
    Without a processor the gates are simulated as ideal.
    """
    from cirq_hamtest.cli._layer import run

    run(**options)


layer.params += _layer_run_options()


@click.command()
@click.argument("file", type=OLD_FILE)
@property_options
@click.option(
    "--delta", type=float, default=0.05, show_default=True, help="The allowed chance of error."
)
@click.option("--guess", type=OLD_FILE, help="A rough Hamiltonian, to choose a sign or an alias.")
@click.option("--circuit", type=OLD_FILE, help="Fit this circuit's symbols. It is in Cirq's JSON.")
@click.option(
    "--start",
    type=(str, float),
    multiple=True,
    metavar="SYMBOL VALUE",
    help="With --circuit: a guess for a symbol.",
)
@click.option(
    "--bounds",
    type=(str, float, float),
    multiple=True,
    metavar="SYMBOL LOW HIGH",
    help="With --circuit: the range of a symbol; inf for no bound.",
)
@click.option(
    "--rotations/--no-rotations",
    default=True,
    help="Allow for errors of the pulses that prepare and measure.  [default: yes]",
)
@click.option(
    "--progress/--no-progress", default=None, help="[default: for long work in a terminal]"
)
@qubit_order_option
@click.option(
    "--output",
    type=NEW_FILE,
    callback=writable,
    help="Write the fitted Hamiltonian here; with --circuit, the table of parameters.",
)
@output_options
def fit(**options: Any) -> None:
    """Fit a Hamiltonian, or a circuit's symbols, to the data in FILE.

    FILE is CSV or .xlsx. For a Hamiltonian it has the columns time, prepare, measure, outcome and
    count, and --local, --graph or --supported-on gives the candidate terms; the default is
    --local 2. With --circuit it has a column for each control, and the other symbols are fitted.
    """
    from cirq_hamtest.cli._fit import run

    run(**options)


@click.command()
@click.option(
    "--method",
    type=click.Choice(
        ["echo", "shadow", "quench", "lattice", "hopping", "static-field", "pseudo-choi"]
    ),
    default="echo",
    show_default=True,
)
@click.option(
    "--max-terms", type=int, help="For echo and pseudo-choi.  [default: as many as FILE has]"
)
@property_options
@click.option("--time-step", type=float, help="For quench: times are multiples of this.")
@click.option(
    "--max-time", type=float, help="For quench, lattice and hopping: the longest evolution."
)
@click.option(
    "--field-strength",
    type=float,
    help="For static-field.  [default: 8 x the norm bound, or 96 x with --schedule paper]",
)
@click.option(
    "--schedule", type=click.Choice(["tight", "paper"]), help="For static-field.  [default: tight]"
)
@click.option("--initial-guess", type=OLD_FILE, help="For static-field: a start for the fit.")
@click.option("--terms", type=OLD_FILE, help="For shadow: estimate just this file's terms.")
@click.option(
    "--terms-only", is_flag=True, default=None, help="For pseudo-choi: find terms, but no values."
)
@click.option(
    "--solver", type=click.Choice(["least-squares", "fixed-point"]), help="For static-field."
)
@click.option(
    "--reversible", is_flag=True, default=None, help="For pseudo-choi: allow negative times."
)
@click.option(
    "--controllable",
    is_flag=True,
    default=None,
    help="For pseudo-choi: allow controlled evolution.",
)
@click.option("--readout", type=click.Choice(["quadratures", "shadows"]), help="For pseudo-choi.")
@click.option(
    "--p", type=float, help="For pseudo-choi, forward only: larger means shorter queries."
)
@click.option(
    "--output", type=NEW_FILE, callback=writable, help="Write the learned Hamiltonian here."
)
@assumption_options
@run_options
def learn(**options: Any) -> None:
    """Learn the Hamiltonian in FILE.

    For shadow, --local, --graph, --supported-on or --sparse states a structure. For quench, the
    first three give the candidate terms; the default is --local 2. For lattice they do too, and
    the default is the graph of FILE's own terms. For hopping, --graph gives the coupled pairs, with
    the same default. For pseudo-choi, they replace the search.
    """
    from cirq_hamtest.cli._learn import run

    run(**options)


@click.command("test")
@property_options
@click.option("--match", type=OLD_FILE, help="H is the Hamiltonian in this file.")
@click.option(
    "--tolerance", type=float, help="The largest distance that must be close.  [default: 0]"
)
@click.option(
    "--method",
    type=click.Choice(["bell", "zeno", "mub", "echo", "lattice"]),
    help="[default: bell]",
)
@click.option("--schedule", type=click.Choice(["tight", "paper"]), help="[default: tight]")
@click.option("--sparsity-rule", type=click.Choice(["top-energy", "distinct"]), help="For bell.")
@click.option(
    "--varying", is_flag=True, default=None, help="For bell and mub: H may change between shots."
)
@click.option("--ancillas", type=int, help="For mub.  [default: the fewest that do]")
@click.option("--shots-per-circuit", type=int, help="For mub.")
@click.option("--max-terms", type=int, help="For echo.  [default: as many as FILE has]")
@click.option(
    "--among",
    type=int,
    metavar="K",
    help="For lattice: look at all terms on up to K qubits.  [default: 2, and connected triples]",
)
@click.option("--max-time", type=float, help="For zeno and lattice: the longest evolution.")
@click.option(
    "--reversible",
    is_flag=True,
    default=None,
    help="For zeno: allow negative times, and so amplify.",
)
@click.option(
    "--calibrate/--no-calibrate",
    default=None,
    help="Correct for noise.  [default: if there is any]",
)
@assumption_options
@run_options
def run_test(**options: Any) -> None:
    """Decide whether the Hamiltonian in FILE has each property. These may be repeated.

    The lattice method takes one of --graph, --local and --supported-on, and looks for the largest
    term outside it.
    """
    from cirq_hamtest.cli._test import run

    run(**options)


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
def analyze(**options: Any) -> None:
    """Ask new questions of the shots in JOURNAL. With no question, print its result."""
    from cirq_hamtest.cli._analyze import run

    run(**options)
