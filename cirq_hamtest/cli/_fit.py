"""hamtest fit"""

from typing import Any

from cirq_hamtest.cli._output import note, plain_errors, show
from cirq_hamtest.cli._properties import properties
from cirq_hamtest.cli._running import load, load_circuit, refuse_unused
from cirq_hamtest.files._write import write_hamiltonian
from cirq_hamtest.files.tables._read import read_counts
from cirq_hamtest.files.tables._write import write_table
from cirq_hamtest.learners.fit_counts._fit_counts import fit_counts
from cirq_hamtest.learners.fit_parameters._fit_parameters import fit_parameters
from cirq_hamtest.properties._supports import KLocal, Support


@plain_errors
def run(**options: Any) -> None:
    refuse_unused(options, "hamtest fit", "sparse", "low_intersection")
    shared = {name: options[name] for name in ("delta", "rotations", "progress")}
    if options["circuit"]:
        _fit_circuit(options, shared)
    else:
        _fit_hamiltonian(options, shared)


def _fit_circuit(options: dict[str, Any], shared: dict[str, Any]) -> None:
    if properties(options):
        raise ValueError("With --circuit, the circuit gives the terms. Leave the support out.")
    if options["guess"]:
        raise ValueError("--guess takes a Hamiltonian. For a symbol, pass --start SYMBOL VALUE.")
    refuse_unused(options, "--circuit", "qubit_order")
    _protect_inputs(options)
    result = fit_parameters(
        load_circuit(options["circuit"]),
        options["file"],
        guess=dict(options["start"]),
        bounds={name: (low, high) for name, low, high in options["bounds"]},
        **shared,
    )
    if options["output"]:
        write_table(result.table(), options["output"], "parameters")
    show(result, options)


def _fit_hamiltonian(options: dict[str, Any], shared: dict[str, Any]) -> None:
    refuse_unused(options, "a fit that has no --circuit", "start", "bounds")
    supports = [each for each in properties(options) if isinstance(each, Support)]
    if len(supports) > 1:
        raise ValueError(f"hamtest fit takes one support, and {len(supports)} were given.")
    _protect_inputs(options)

    counts = read_counts(options["file"], qubit_order=options["qubit_order"] or "left")
    guess = load(options["guess"], options["qubit_order"]) if options["guess"] else None
    support = supports[0] if supports else KLocal(2)
    result = fit_counts(counts, support, guess=guess, **shared)
    if options["output"]:
        identity = {"I" * len(result.qubits): 0.0}
        write_hamiltonian(result.terms or identity, options["output"])
        if result.undetermined:
            note(f"{options['output']} leaves out the terms that are undetermined.")
    show(result, options)


def _protect_inputs(options: dict[str, Any]) -> None:
    for flag in ("output", "plot"):
        for path in filter(None, (options["file"], options["circuit"], *options["supported_on"])):
            if options[flag] and options[flag].exists() and options[flag].samefile(path):
                raise ValueError(f"--{flag} would overwrite the input {path}. Choose another path.")
