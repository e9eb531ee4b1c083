"""A lattice's fit in the user's units."""

from collections.abc import Sequence

import cirq
import numpy as np

from cirq_hamtest.analysis._tails import joint_quantile
from cirq_hamtest.diagnostics._diagnosis import FALSE_CAUSE
from cirq_hamtest.learners.lattice._assumptions import USE_HOPPING, mean_decay_rate
from cirq_hamtest.learners.lattice._candidates import Candidates
from cirq_hamtest.learners.lattice._fit import LatticeFit
from cirq_hamtest.learners.lattice._frames import LARGE_ROTATION, PulseRotations, is_transverse
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import PREPARATION, ROTATIONS, mean_readout_error
from cirq_hamtest.results._lattice_results import LatticeResult, Stray

# Radians. A shift that is held at 0 or π is off by less than this.
_ROUNDING = 1e-6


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


def diagnostics(estimate: LatticeFit, unit: float) -> dict[str, float]:
    """The goodness of the fit, and a figure for each kind of nuisance."""
    values, goodness = estimate.values, estimate.goodness
    figures = {
        "reduced_chi_square": goodness.reduced_chi_square,
        "p_value": goodness.p_value,
        "readout_error": max(mean_readout_error(values), 0.0),
        "decay_rate": mean_decay_rate(estimate) * unit,
        "time_offset": float(values[OFFSET][0]) / unit,
        "truncation_error": float(estimate.truncation_errors().max()) * unit,
    }
    if estimate.model.has_spam:
        figures["preparation_error"] = float(values[PREPARATION].mean())
        figures["z_rotation"] = PulseRotations.of(values).largest
    return figures


def frame_warnings(estimate: LatticeFit, *, trusts_support: bool) -> list[str]:
    """Says so if the pulse turns the qubits about Z, and the frame of H is then a choice.

    Args:
        trusts_support: Whether the support alone may settle the frame.
    """
    if not estimate.has_rotations:
        return []
    terms, is_pinned = estimate.model.terms, estimate.model.is_pinned
    size, rotations = terms.num_qubits, PulseRotations.of(estimate.values)
    quantile = joint_quantile(FALSE_CAUSE, len(terms))
    is_shifted = np.abs(rotations.shifts) > estimate.error_bars(quantile, ROTATIONS)[size:]
    clear = terms[np.abs(estimate.values[TERMS]) > estimate.error_bars(quantile)]
    has_x_or_y = np.isin(range(size), clear.qubits[is_transverse(clear)])
    is_large = rotations.largest > LARGE_ROTATION
    # If small and equal rotations give a real H, or one within the support, that is no accident.
    is_chosen = np.where(
        is_pinned, is_shifted & (not trusts_support), is_shifted | (not estimate.is_real)
    )
    if not np.any(has_x_or_y & (is_chosen | is_large)):
        return []
    if is_pinned.any():
        frame = "that keeps it within the support"
    elif np.abs(np.sin(rotations.shifts)).max() > _ROUNDING:
        frame = "in which it is most nearly real"
    else:
        frame = "that makes the two rotations equal"
    signs = ", with the signs that make its largest terms positive" if is_large else ""
    return [
        f"The pulse turns the qubits about Z by up to {rotations.largest:.2g} rad, as ramps from "
        "idle frequencies do. That was fitted, but counts show only the sum of the rotations "
        "before and after a pulse. So H is known only up to a Z rotation of each qubit, which "
        f"mixes X with Y. It is given in the frame {frame}{signs}. Such ramps may also shift the "
        f"terms by a little more than their error bars. {USE_HOPPING}"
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
