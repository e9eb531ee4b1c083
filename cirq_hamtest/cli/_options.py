"""The options that commands share. Like `_commands`, this module must not import Cirq."""

import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

# Those of `DeviceSampler.virtual`, whose module imports Cirq.
PROCESSORS = ("willow_pink", "weber", "rainbow")


def combined(*decorators: Decorator) -> Decorator:
    return lambda command: functools.reduce(lambda f, apply: apply(f), decorators[::-1], command)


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


def _if_typed(context: click.Context, option: click.Parameter, value: str) -> str | None:
    is_default = context.get_parameter_source(option.name or "") == ParameterSource.DEFAULT
    return None if is_default else value


qubit_order_option = click.option(
    "--qubit-order",
    type=click.Choice(["left", "right"]),
    default="left",
    callback=_if_typed,
    help="Which end of a label is qubit 0; Qiskit's is right.  [default: left, unless the file "
    "states its order or is a Qiskit operator]",
)

run_options = combined(
    click.argument("file", type=OLD_FILE),
    click.option(
        "--epsilon", type=float, required=True, help="The accuracy, in FILE's energy units."
    ),
    click.option(
        "--delta", type=float, default=0.05, show_default=True, help="The allowed chance of error."
    ),
    click.option(
        "--norm-bound", type=float, help="Half the spread of the energies.  [default: computed]"
    ),
    click.option(
        "--max-shots", type=float, metavar="N", help="Refuse a longer run.  [default: 1e10]"
    ),
    qubit_order_option,
    click.option("--plan", is_flag=True, help="Print the cost and stop."),
    click.option("--seed", type=int, help="Makes the run repeatable."),
    click.option(
        "--journal",
        type=NEW_FILE,
        callback=writable,
        help="Keep the shots here, and resume from them.",
    ),
    click.option(
        "--sampler",
        type=click.Choice(["qsim", "expansion", "tensor-network"]),
        help="[default: by the width]",
    ),
    click.option("--readout-error", type=float, help="Flip each measured bit with this chance."),
    click.option(
        "--processor", type=click.Choice(PROCESSORS), help="Run on this noisy virtual processor."
    ),
    click.option(
        "--ideal-evolution", is_flag=True, help="On a processor, keep the evolution noiseless."
    ),
    click.option(
        "--max-duration",
        type=float,
        metavar="MICROSECONDS",
        help="On a processor, the longest that a circuit may last; inf for no limit.  "
        "[default: 40, past which a circuit runs with a warning]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    click.option(
        "--progress/--no-progress", default=None, help="[default: for long work in a terminal]"
    ),
    output_options,
)


property_options = combined(
    click.option(
        "--local", type=int, multiple=True, metavar="K", help="Terms act on at most K qubits."
    ),
    click.option(
        "--sparse", type=int, multiple=True, metavar="S", help="There are at most S terms."
    ),
    click.option(
        "--low-intersection",
        type=(int, int),
        multiple=True,
        metavar="K DEGREE",
        help="K-local, and each term overlaps at most DEGREE terms, itself included.",
    ),
    click.option(
        "--graph",
        multiple=True,
        metavar="EDGES|FILE",
        help="Terms lie on these edges, as in 0-1,1-2, or on the graph of this file's terms.",
    ),
    click.option(
        "--graph-k",
        type=int,
        default=2,
        help="The most qubits in a term on the graph.  [default: 2]",
    ),
    click.option(
        "--supported-on", type=OLD_FILE, multiple=True, help="Terms are among this file's."
    ),
)

assumption_options = combined(
    click.option(
        "--local-bound",
        type=float,
        help="For lattice and hopping: the largest sum of |coefficients| on one qubit.  "
        "[default: computed]",
    ),
    click.option(
        "--checks/--no-checks",
        default=True,
        help="Check the assumptions about the box.  [default: checks]",
    ),
)
