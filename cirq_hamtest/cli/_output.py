"""What the commands print, and how they fail."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import cirq
import click

from cirq_hamtest._checks import HamtestWarning
from cirq_hamtest.results._learner_result import LearnerResult
from cirq_hamtest.results._parameter_fit import ParameterFit
from cirq_hamtest.results._property_result import PropertyResult


class BadInput(click.ClickException):
    exit_code = 2


def note(message: str) -> None:
    click.echo(message, err=True)


def plain_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Turns errors and warnings into single messages on standard error."""

    @functools.wraps(command)
    def guarded(**options: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("always", HamtestWarning)
            warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
            try:
                command(**options)
            except BrokenPipeError:
                raise
            except OSError as error:
                raise BadInput(
                    f"{error.filename}: {error.strerror}." if error.filename else str(error)
                ) from error
            except ValueError as error:
                raise BadInput(str(error)) from error

    return guarded


def show(result: PropertyResult | LearnerResult | ParameterFit, options: dict[str, Any]) -> None:
    click.echo(cirq.to_json(result) if options["as_json"] else str(result))
    if options["plot"]:
        import matplotlib

        matplotlib.use("agg")
        result.plot().figure.savefig(options["plot"], dpi=150)  # type: ignore[union-attr]
        note(f"Wrote the plot to {options['plot']}.")
