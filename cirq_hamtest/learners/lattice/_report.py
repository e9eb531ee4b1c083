"""A lattice's fit in the user's units."""

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.learners.lattice._candidates import Candidates
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.results._lattice_results import LatticeResult, Stray


def clear_strays(outside: Candidates, threshold: float, unit: float) -> list[Stray]:
    """The candidates that are more than `threshold` standard errors from 0, the largest first."""
    sizes, error_bars = np.abs(outside.values), outside.error_bars(threshold)
    clear = np.flatnonzero(sizes > error_bars)
    clear = clear[np.argsort(-sizes[clear])]
    rows = zip(outside.paulis[clear].labels, outside.values[clear], error_bars[clear], strict=True)
    return [
        Stray(label, float(value * unit), float(error_bar * unit))
        for label, value, error_bar in rows
    ]


def support_terms(
    estimate: LatticeFit,
    allowed: int,
    *,
    qubits: Sequence[cirq.Qid],
    unit: float,
    delta: float,
    strays: Sequence[Stray],
    diagnostics: dict[str, float],
    warnings: Sequence[str] = (),
) -> LatticeResult:
    """The estimate's first `allowed` terms, which are the support's."""
    labels = estimate.model.terms.labels[:allowed]
    order = sorted(range(allowed), key=labels.__getitem__)
    return LatticeResult(
        qubits=qubits,
        labels=sorted(labels),
        coefficients=estimate.values[TERMS][order] * unit,
        error_bars=estimate.error_bars(joint_quantile(delta, allowed))[order] * unit,
        delta=delta,
        strays=strays,
        diagnostics=diagnostics,
        warnings=warnings,
    )
