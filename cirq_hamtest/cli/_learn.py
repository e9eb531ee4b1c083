"""hamtest learn"""

from typing import Any

import click

from cirq_hamtest.boxes._hamiltonian_box import HamiltonianBox
from cirq_hamtest.cli._output import NEW_FILE, plain_errors, writable
from cirq_hamtest.cli._properties import (
    PROPERTY_OPTIONS,
    lattice_support,
    promise_options,
    properties,
    property_options,
    term_count,
)
from cirq_hamtest.cli._running import execute, given, load, refuse_unused, run_options
from cirq_hamtest.files._write import write_hamiltonian
from cirq_hamtest.learners._echo import EchoLearner
from cirq_hamtest.learners._pseudo_choi import PseudoChoiLearner
from cirq_hamtest.learners._shadow import ShadowLearner
from cirq_hamtest.learners._static_field import StaticFieldLearner
from cirq_hamtest.learners.lattice._learner import LatticeLearner
from cirq_hamtest.learners.quench._learner import QuenchLearner
from cirq_hamtest.properties._supports import KLocal

_SUPPORTS = ("local", "graph", "supported_on")
_ABILITIES = ("reversible", "controllable")
# Each method's learner, the options passed on to it, and the other options that it takes.
_METHODS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "echo": (EchoLearner, ("max_terms",), ()),
    "shadow": (ShadowLearner, (), ("local", "sparse")),
    "quench": (QuenchLearner, ("time_step", "max_time"), _SUPPORTS),
    "lattice": (LatticeLearner, ("max_time",), (*_SUPPORTS, "local_bound")),
    "static-field": (StaticFieldLearner, ("field_strength", "solver"), ()),
    "pseudo-choi": (PseudoChoiLearner, ("max_terms", "readout", "p"), _ABILITIES),
}


@click.command()
@click.option("--method", type=click.Choice(list(_METHODS)), default="echo", show_default=True)
@click.option(
    "--max-terms", type=int, help="For echo and pseudo-choi.  [default: as many as FILE has]"
)
@property_options
@click.option("--time-step", type=float, help="For quench: times are multiples of this.")
@click.option("--max-time", type=float, help="For quench and lattice: the longest evolution.")
@click.option(
    "--field-strength", type=float, help="For static-field.  [default: 8 x the norm bound]"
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
@promise_options
@run_options
@plain_errors
def learn(**options: Any) -> None:
    """Learn the Hamiltonian in FILE.

    For shadow, --local or --sparse promises a structure. For quench, --local, --graph or
    --supported-on gives the candidate terms; the default is --local 2. For lattice they do too,
    and the default is the graph of FILE's own terms.
    """
    method = options["method"]
    learner, passed, others = _METHODS[method]
    every = {name for _, names, _ in _METHODS.values() for name in names} | {
        *PROPERTY_OPTIONS,
        *_ABILITIES,
        "local_bound",
    }
    refuse_unused(options, f"--method {method}", *sorted(every - {*passed, *others}))
    structures = properties(options)
    if len(structures) > 1:
        raise ValueError(f"--method {method} takes one property, and {len(structures)} were given.")

    if options["output"] and options["output"].resolve() == options["file"].resolve():
        raise ValueError(
            f"--output would overwrite the input {options['file']}. Choose another path."
        )

    hamiltonian = load(options["file"], options["qubit_order"])
    box = HamiltonianBox(hamiltonian, **given(options, "norm_bound", "local_bound", *_ABILITIES))
    arguments = given(options, "epsilon", "delta", "max_shots", "checks", *passed)
    if "max_terms" in passed:
        arguments["max_terms"] = term_count(options, hamiltonian)
    if method == "quench":
        arguments["support"] = structures[0] if structures else KLocal(2)
    elif method == "lattice":
        arguments["support"] = lattice_support(options, hamiltonian)
    elif structures:
        arguments["structure"] = structures[0]
    result = execute(learner(box, **arguments), options)
    if result is not None and options["output"]:
        write_hamiltonian(result.hamiltonian, options["output"])
