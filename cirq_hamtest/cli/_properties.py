"""The options that name properties."""

import re
from typing import Any

import click

from cirq_hamtest.cli._output import OLD_FILE, combined
from cirq_hamtest.cli._running import load
from cirq_hamtest.properties._families import LowIntersection, Sparse
from cirq_hamtest.properties._supports import KLocal, OnGraph, Property, SupportedOn

PROPERTY_OPTIONS = ("local", "sparse", "low_intersection", "graph", "supported_on")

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
        "--graph", multiple=True, metavar="EDGES", help="Terms lie on these edges: 0-1,1-2."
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


def properties(options: dict[str, Any]) -> list[Property]:
    return [
        *map(KLocal, options["local"]),
        *map(Sparse, options["sparse"]),
        *(LowIntersection(*pair) for pair in options["low_intersection"]),
        *(OnGraph(_edges(text), options["graph_k"]) for text in options["graph"]),
        *(SupportedOn(load(path, options["qubit_order"])) for path in options["supported_on"]),
    ]


def _edges(text: str) -> list[tuple[int, int]]:
    if not re.fullmatch(r"\s*\d+-\d+([\s,]+\d+-\d+)*\s*", text):
        raise ValueError(f"--graph is {text!r}. List edges between qubit numbers, as in 0-1,1-2.")
    return [(int(first), int(second)) for first, second in re.findall(r"(\d+)-(\d+)", text)]
