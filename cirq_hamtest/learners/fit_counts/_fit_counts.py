"""Fitting the counts that a laboratory already has."""

from collections.abc import Iterable, Mapping, Sequence

import attrs
import cirq
import numpy as np
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest.counts._dataset import Dataset, Kind
from cirq_hamtest.counts._lines import Lines
from cirq_hamtest.counts._table import Settings
from cirq_hamtest.files.tables._read import cleaned
from cirq_hamtest.fitting import _progress
from cirq_hamtest.fitting._model_choice import ModelChoice
from cirq_hamtest.learners.fit_counts._report import CountsPresentation
from cirq_hamtest.learners.scans._analysis import analyse
from cirq_hamtest.paulis._labels import check_length, to_label, to_labels
from cirq_hamtest.properties._supports import Support, SupportedOn
from cirq_hamtest.results._counts_fit import CountsFit

# All terms of five qubits.
MAX_TERMS = 1_023
# The terms, times the entries of H: 320 MB of derivatives.
MAX_MATRIX_ENTRIES = 20_000_000
# The possible outcomes of all settings, times the parameters: seconds for each step.
MAX_DERIVATIVES = 100_000_000

# Two readout errors and four rates of decay.
_NUISANCES_PER_QUBIT = 6


def fit_counts(
    counts: pd.DataFrame,
    support: Support,
    *,
    delta: float = 0.05,
    guess: Mapping[str, float] | cirq.PauliSum | None = None,
    qubits: Iterable[cirq.Qid] | None = None,
    rotations: bool = True,
    progress: bool | None = None,
) -> CountsFit:
    """Fits a Hamiltonian to counts from product states and product measurements.

    It is `fit_parameters` for one evolution with a symbol for each Pauli. It needs no first guess
    and no norm bound, and is deterministic. Readout error, decay, a time offset and small rotations
    at preparation and readout are fitted too, and so is quasi-static detuning if the counts show
    it. The error bars are those of a likelihood fit, widened by any misfit: measured, not proved.
    It warns of a poor fit, with the likely cause, and of signs and aliases that fit too.

    Args:
        counts: What `read_counts` returns, or any DataFrame with the columns time, prepare,
            measure, outcome and count, on at most 8 qubits. In place of count it may have
            probability, with shots or error if they are known.
        support: The candidate terms: `KLocal`, `SupportedOn` or `OnGraph`.
        delta: The allowed probability that any term is outside its error bar.
        guess: Rough coefficients, by label or as a sum. The search also starts there, and of the
            optima that fit equally well it returns the nearest instead of the slowest.
        qubits: The qubits in the table's order. By default `cirq.LineQubit` 0, 1, 2, ...
        rotations: False takes the pulses that prepare and measure as exact, which can give shorter
            error bars.
        progress: Whether to show progress. By default, after 2 seconds in a terminal or a notebook.

    Returns:
        The coefficients, in radians a unit of the time column, for evolution under exp(-iHt).

    Raises:
        ValueError: A row is malformed, the support does not suit the table, or they are past a
            limit.
    """
    delta = _checks.error_probability("delta", delta)
    table = dataset_of(cleaned(counts))
    register = _register(qubits, table.settings.num_qubits)
    codes = _codes(support, register)
    _check_table(table, len(codes))
    unit = float(table.settings.times.max())
    start = None if guess is None else unit * _guessed(guess, to_labels(codes), register)
    # Rounding makes the search the same in any unit of time.
    times = np.array([_checks.significant(time / unit) for time in table.settings.times])
    scaled = attrs.evolve(table, settings=attrs.evolve(table.settings, times=times))
    with _progress.shown(progress):
        analysis = analyse(ModelChoice(table=scaled, codes=codes, guess=start), delta, rotations)
        result = CountsPresentation(analysis, unit, delta).result(register)
    for message in result.warnings:
        _checks.warn(message)
    return result


def dataset_of(frame: pd.DataFrame) -> Dataset:
    """Takes a cleaned frame."""
    names = ["time", "prepare", "measure"]
    of_lines = frame.groupby(names).ngroup().to_numpy()
    distinct = frame[names].iloc[np.unique(of_lines, return_index=True)[1]]
    settings = Settings.of_labels(*(distinct[name].tolist() for name in names))
    is_counts = "count" in frame
    lines = Lines(
        kind=Kind.COUNTS if is_counts else Kind.PROBABILITIES,
        settings=of_lines,
        outcomes=np.array([int(bits, 2) for bits in frame.outcome]),
        widths=2 ** np.count_nonzero(settings.axes, axis=1),
        values=frame["count" if is_counts else "probability"].to_numpy(float),
        errors=frame["error"].to_numpy(float) if "error" in frame else None,
        shots=frame["shots"].to_numpy(float) if "shots" in frame else None,
    )
    return lines.with_noise(
        Dataset.of_qubits(settings.select(lines.row_settings), lines.row_values())
    )


def _register(qubits: Iterable[cirq.Qid] | None, size: int) -> tuple[cirq.Qid, ...]:
    if qubits is None:
        return tuple(cirq.LineQubit.range(size))
    register = _checks.distinct_qubits("qubits", qubits)
    if len(register) != size:
        raise ValueError(
            f"qubits lists {len(register)}, but the table has {size}. List one for each letter of "
            "a measurement."
        )
    return register


def _codes(support: Support, qubits: Sequence[cirq.Qid]) -> np.ndarray:
    if not isinstance(support, Support):
        raise TypeError(
            f"support is {support!r}, not a fixed set of Paulis. Pass KLocal, OnGraph, or "
            "SupportedOn with a list of labels."
        )
    for pauli in support.paulis if isinstance(support, SupportedOn) else ():
        if isinstance(pauli, str):
            check_length(pauli, len(qubits), "the table")
    support.check(qubits)
    most = min(MAX_TERMS, MAX_MATRIX_ENTRIES // 4 ** len(qubits))
    terms = support.size(qubits) - 1
    if not 0 < terms <= most:
        raise ValueError(
            f"The support has {terms:,} terms, and fit_counts fits 1 to {most:,} on "
            f"{len(qubits)} qubits. Change the support."
        )
    codes = support.codes(qubits)
    return codes[np.argsort(to_labels(codes))]


def _check_table(table: Dataset, terms: int) -> None:
    settings = table.settings
    if not settings.times.any():
        raise ValueError("Every time in the table is 0, so H never acts. Add rows at later times.")
    outcomes = int(np.sum(2 ** np.count_nonzero(settings.axes, axis=1)))
    parameters = terms + _NUISANCES_PER_QUBIT * settings.num_qubits
    if outcomes * parameters > MAX_DERIVATIVES:
        raise ValueError(
            f"The table's settings have {outcomes:,} possible outcomes and the fit {parameters:,} "
            f"parameters, whose product is past the limit of {MAX_DERIVATIVES:,}. Keep fewer "
            "times, or fewer terms."
        )


def _guessed(
    guess: Mapping[str, float] | cirq.PauliSum, labels: list[str], qubits: Sequence[cirq.Qid]
) -> np.ndarray:
    if isinstance(guess, cirq.PauliSum | cirq.PauliString):
        _checks.within(guess.qubits, qubits, "The guess", "Pass the table's qubits as `qubits`.")
        terms = cirq.PauliSum.wrap(guess)
        guess = {to_label(term, qubits): complex(term.coefficient).real for term in terms}
    if not isinstance(guess, Mapping):
        raise TypeError(f"guess is {guess!r}. Pass coefficients by label, such as {{'ZX': 6.5}}.")
    given = {str(x).upper(): _checks.real(f"guess[{x!r}]", value) for x, value in guess.items()}
    foreign = sorted(x for x in given if given[x] and x not in (*labels, "I" * len(qubits)))
    if foreign:
        for label in foreign:
            check_length(label, len(qubits), "the table")
        raise ValueError(
            f"The guess has {_checks.listing(foreign)}, outside the support. Remove those, or add "
            "them to the support."
        )
    return np.array([given.get(label, 0.0) for label in labels])
