"""The properties that the options name."""

import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cirq

from cirq_hamtest.cli._output import note
from cirq_hamtest.cli._running import load, refuse_unused
from cirq_hamtest.properties._families import LowIntersection, Sparse
from cirq_hamtest.properties._supports import KLocal, OnGraph, Property, Support, SupportedOn

PROPERTY_OPTIONS = ("local", "sparse", "low_intersection", "graph", "supported_on")


def term_count(options: dict[str, Any], hamiltonian: cirq.PauliSum) -> int:
    """--max-terms, or else as many as the Hamiltonian has."""
    if options["max_terms"] is not None:
        return int(options["max_terms"])
    count = max(1, sum(1 for term in hamiltonian if term.qubits))
    note(f"Taking --max-terms {count} from the file.")
    return count


def properties(options: dict[str, Any]) -> list[Property]:
    return [
        *map(KLocal, options["local"]),
        *map(Sparse, options["sparse"]),
        *(LowIntersection(*pair) for pair in options["low_intersection"]),
        *(
            OnGraph(_edges(text, options["qubit_order"]), options["graph_k"])
            for text in options["graph"]
        ),
        *(SupportedOn(load(path, options["qubit_order"])) for path in options["supported_on"]),
    ]


def lattice_support(options: dict[str, Any], hamiltonian: cirq.PauliSum) -> Support:
    """The one support that was named, or else the graph of the Hamiltonian's own terms."""
    refuse_unused(options, "--method lattice", "sparse", "low_intersection", "norm_bound")
    named = [found for found in properties(options) if isinstance(found, Support)]
    if len(named) > 1:
        raise ValueError(f"--method lattice takes one property, and {len(named)} were given.")
    if named:
        return named[0]
    widest = max((len(term) for term in hamiltonian), default=0)
    support = OnGraph(_couplings(hamiltonian), max(options["graph_k"], widest))
    note(f"Taking the support from the file: {support}.")
    return support


def _edges(text: str, qubit_order: str | None) -> Sequence[Sequence[cirq.Qid | int]]:
    if re.fullmatch(r"\s*\d+-\d+([\s,]+\d+-\d+)*\s*", text):
        return [(int(first), int(second)) for first, second in re.findall(r"(\d+)-(\d+)", text)]
    if not os.path.isfile(text):
        raise ValueError(
            f"--graph is {text!r}. List edges between qubit numbers, as in 0-1,1-2, or name a "
            "Hamiltonian's file."
        )
    return _couplings(load(Path(text), qubit_order))


def _couplings(hamiltonian: cirq.PauliSum) -> list[tuple[cirq.Qid, cirq.Qid]]:
    return [pair for term in hamiltonian for pair in itertools.combinations(term.qubits, 2)]
