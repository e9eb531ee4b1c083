"""A lattice's fit in the user's units."""

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.analysis.dynamics._parameters import TERMS
from cirq_hamtest.analysis.dynamics.lattice._estimate import Estimate
from cirq_hamtest.analysis.dynamics.lattice._scan import Scan
from cirq_hamtest.results.lattice._results import LatticeResult, Stray


def clear_strays(scan: Scan, threshold: float, unit: float) -> list[Stray]:
    """The candidates that are more than `threshold` deviations from 0, the largest first."""
    sizes, bars = np.abs(scan.values), scan.error_bars(threshold)
    clear = np.flatnonzero(sizes > bars)
    clear = clear[np.argsort(-sizes[clear])]
    rows = zip(scan.candidates[clear].labels, scan.values[clear], bars[clear], strict=True)
    return [Stray(label, float(value * unit), float(bar * unit)) for label, value, bar in rows]


def joint_deviations(delta: float, terms: int) -> float:
    """So many deviations hold for all terms at once, with probability 1 - delta."""
    return normal_quantile(delta / (2 * terms))


def support_terms(
    estimate: Estimate,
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
        error_bars=estimate.error_bars(joint_deviations(delta, allowed))[order] * unit,
        delta=delta,
        strays=strays,
        diagnostics=diagnostics,
        warnings=warnings,
    )
