"""The hamtest command."""

import click

from cirq_hamtest._version import __version__
from cirq_hamtest.cli._analyze import analyze
from cirq_hamtest.cli._learn import learn
from cirq_hamtest.cli._test import run_test


@click.group(commands=[run_test, learn, analyze], context_settings={"max_content_width": 100})
@click.version_option(__version__)
def main() -> None:
    """Test and learn a Hamiltonian from its time evolution.

    The Hamiltonian in FILE is simulated as a black box, and seen through measurements alone.
    Results go to standard output. The exit status is 0 when it ran, and 2 for bad input.
    """
