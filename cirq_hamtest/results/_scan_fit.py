"""What the results of `fit_counts` and `fit_parameters` share."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from cirq_hamtest.paulis._labels import written_sum
from cirq_hamtest.results._learner_result import rounded

# A line each, so that the terms above them stay on the screen.
_PRINTED_FIGURES = 12


def as_rows(rows: Iterable[Sequence[Any]]) -> tuple[Any, ...]:
    return tuple(map(tuple, rows))


def as_columns(lists: Mapping[str, Sequence[Any]]) -> dict[str, Any]:
    return {name: tuple(entries) for name, entries in lists.items()}


def figure_table(figures: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    rows = [(name, *estimate) for name, estimate in figures.items()]
    return pd.DataFrame(rows, columns=["figure", "value", "error_bar"])


def fixed_lines(
    combinations: Iterable[tuple[Mapping[str, float], float, float]],
    derived: Mapping[str, tuple[float, float]],
) -> list[str]:
    """What the data fix besides single terms."""
    lines = [
        f"They do fix {written_sum(weights)} = {value:.5g} +/- {error_bar:.2g}."
        for weights, value, error_bar in combinations
    ]
    lines += [
        f"The data fix {name} = {rounded(value, error_bar).lstrip('+')} +/- {error_bar:.2g}."
        for name, (value, error_bar) in derived.items()
    ]
    return lines[:_PRINTED_FIGURES]
