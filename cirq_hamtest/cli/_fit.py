"""hamtest fit"""

from typing import Any

from cirq_hamtest.cli._output import note, plain_errors, show
from cirq_hamtest.cli._properties import properties
from cirq_hamtest.cli._running import load, refuse_unused
from cirq_hamtest.files._write import write_hamiltonian
from cirq_hamtest.files.tables._read import read_counts
from cirq_hamtest.learners.fit_counts._fit_counts import fit_counts
from cirq_hamtest.properties._supports import KLocal, Support


@plain_errors
def run(**options: Any) -> None:
    refuse_unused(options, "hamtest fit", "sparse", "low_intersection")
    supports = [each for each in properties(options) if isinstance(each, Support)]
    if len(supports) > 1:
        raise ValueError(f"hamtest fit takes one support, and {len(supports)} were given.")
    _protect_inputs(options)

    counts = read_counts(options["file"], qubit_order=options["qubit_order"] or "left")
    guess = load(options["guess"], options["qubit_order"]) if options["guess"] else None
    support = supports[0] if supports else KLocal(2)
    result = fit_counts(counts, support, delta=options["delta"], guess=guess)
    if options["output"]:
        identity = {"I" * len(result.qubits): 0.0}
        write_hamiltonian(result.terms or identity, options["output"])
        if result.undetermined:
            note(f"{options['output']} leaves out the terms that are undetermined.")
    show(result, options)


def _protect_inputs(options: dict[str, Any]) -> None:
    for flag in ("output", "plot"):
        for path in (options["file"], *options["supported_on"]):
            if options[flag] and options[flag].exists() and options[flag].samefile(path):
                raise ValueError(f"--{flag} would overwrite the input {path}. Choose another path.")
