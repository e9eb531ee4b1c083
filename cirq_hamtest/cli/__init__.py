"""The hamtest command."""

import click

from cirq_hamtest._version import __version__
from cirq_hamtest.cli._commands import analyze, fit, layer, learn, run_test


@click.group(
    commands=[layer, fit, learn, run_test, analyze], context_settings={"max_content_width": 100}
)
@click.version_option(__version__)
def main() -> None:
    """Test and learn a Hamiltonian from its time evolution.

    `layer` learns the errors of gates on a virtual processor, and `fit` reads counts that were
    measured elsewhere. `learn` and `test` simulate the Hamiltonian in a file as a black box.
    Results go to standard output. The exit status is 0 when it ran, and 2 for bad input.
    """
