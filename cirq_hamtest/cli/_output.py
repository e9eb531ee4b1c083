"""What the commands print, and how they fail."""

import functools
import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cirq
import click

from cirq_hamtest._checks import HamtestWarning
from cirq_hamtest.results._learner_result import LearnerResult
from cirq_hamtest.results._property_result import PropertyResult

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class BadInput(click.ClickException):
    exit_code = 2


def note(message: str) -> None:
    click.echo(message, err=True)


def combined(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda f, apply: apply(f), decorators[::-1], command)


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


def writable(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    """Checks a path before the run, so that no result is lost to a typing error."""
    if path is not None and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise click.BadParameter(f"{path.parent} is not a folder that can be written to.")
    return path


def _picture(context: click.Context, option: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise click.BadParameter(f"{path} must end in .png, .pdf, .svg or .jpg.")
    return writable(context, option, path)


NEW_FILE = click.Path(dir_okay=False, path_type=Path)
OLD_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

output_options = combined(
    click.option("--json", "as_json", is_flag=True, help="Print JSON that cirq.read_json reads."),
    click.option("--plot", type=NEW_FILE, callback=_picture, help="Draw the result in this file."),
)


def show(result: PropertyResult | LearnerResult, options: dict[str, Any]) -> None:
    click.echo(cirq.to_json(result) if options["as_json"] else str(result))
    if options["plot"]:
        import matplotlib

        matplotlib.use("agg")
        result.plot().figure.savefig(options["plot"], dpi=150)  # type: ignore[union-attr]
