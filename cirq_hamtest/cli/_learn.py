"""hamtest learn"""

from typing import Any

from cirq_hamtest.boxes._hamiltonian_box import HamiltonianBox
from cirq_hamtest.cli._output import plain_errors
from cirq_hamtest.cli._properties import PROPERTY_OPTIONS, lattice_support, properties, term_count
from cirq_hamtest.cli._running import execute, given, load, refuse_unused
from cirq_hamtest.files._write import write_hamiltonian
from cirq_hamtest.learners._echo import EchoLearner
from cirq_hamtest.learners._pseudo_choi import PseudoChoiLearner
from cirq_hamtest.learners._shadow import ShadowLearner
from cirq_hamtest.learners._static_field import StaticFieldLearner
from cirq_hamtest.learners.hopping._learner import HoppingLearner
from cirq_hamtest.learners.lattice._learner import LatticeLearner
from cirq_hamtest.learners.quench._learner import QuenchLearner
from cirq_hamtest.properties._supports import KLocal

_SUPPORTS = ("local", "graph", "supported_on")
_ABILITIES = ("reversible", "controllable")
# Each method's learner, the options passed on to it, and the other options that it takes.
_METHODS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "echo": (EchoLearner, ("max_terms",), ()),
    "shadow": (ShadowLearner, ("terms",), (*_SUPPORTS, "sparse")),
    "quench": (QuenchLearner, ("time_step", "max_time"), _SUPPORTS),
    "lattice": (LatticeLearner, ("max_time",), (*_SUPPORTS, "local_bound")),
    "hopping": (HoppingLearner, ("max_time",), ("graph", "local_bound")),
    "static-field": (
        StaticFieldLearner,
        ("field_strength", "solver", "schedule", "initial_guess"),
        (),
    ),
    "pseudo-choi": (
        PseudoChoiLearner,
        ("max_terms", "readout", "p", "terms_only"),
        (*_SUPPORTS, *_ABILITIES),
    ),
}


@plain_errors
def run(**options: Any) -> None:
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

    if options["terms_only"]:
        refuse_unused(options, "--terms-only", "output", "plot")

    hamiltonian = load(options["file"], options["qubit_order"])
    box = HamiltonianBox(hamiltonian, **given(options, "norm_bound", "local_bound", *_ABILITIES))
    arguments = given(options, "epsilon", "delta", "max_shots", "checks", *passed)
    for name in given(options, "terms", "initial_guess"):
        arguments[name] = load(options[name], options["qubit_order"])
    if "max_terms" in passed and not structures and not options["terms_only"]:
        arguments["max_terms"] = term_count(options, hamiltonian)
    if method == "quench":
        arguments["support"] = structures[0] if structures else KLocal(2)
    elif method == "lattice":
        arguments["support"] = lattice_support(options, hamiltonian)
    elif method == "hopping":
        refuse_unused(options, "--method hopping", "norm_bound")
        arguments["graph"] = lattice_support(options, hamiltonian)
    elif structures and method == "pseudo-choi":
        arguments["candidates"] = structures[0]
    elif structures:
        arguments["structure"] = structures[0]
    result = execute(learner(box, **arguments), options)
    if result is not None and options["output"]:
        write_hamiltonian(result.hamiltonian, options["output"])
