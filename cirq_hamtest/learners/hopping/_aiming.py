"""Circuits aimed at the least certain terms."""

import attrs
import numpy as np

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.learners.hopping._fit import HoppingFit, likelihood_of
from cirq_hamtest.models._parameters import TERMS
from cirq_hamtest.paulis._sites import X, Y

# The share of the circuits that is kept. Fewer would be blind to the next weakest terms.
_KEPT_SHARE = 0.5


def aimed(estimate: HoppingFit, settings: Settings, weights: np.ndarray) -> Settings:
    """The best of these rows, with each site read along the axis that shows the terms better.

    A mean outcome with the gradient J lowers the variance of the term k by about (J V_k)^2, for the
    covariance V. `weights` says how much each term's variance counts.
    """
    fit, count = estimate.fit, len(settings)
    columns = fit.covariance[:, fit.parameters.indices(TERMS)] * np.sqrt(weights)
    along = [attrs.evolve(settings, axes=np.full_like(settings.axes, axis)) for axis in (X, Y)]
    predictor = likelihood_of(estimate.family, _unmeasured(Settings.joined(along))).predictor
    gains = []
    for _, jacobian in predictor.predict(fit.vector, True):
        assert jacobian is not None
        gains.append(((jacobian.values[:, 0] @ columns[jacobian.columns]) ** 2).sum(axis=1))
    along_x, along_y = np.transpose(gains).reshape(2, count, -1)
    best = np.argsort(-np.maximum(along_x, along_y).sum(axis=1), kind="stable")
    kept = np.sort(best[: round(_KEPT_SHARE * count) or 1])
    return attrs.evolve(settings, axes=np.where(along_x >= along_y, X, Y)).select(kept)


def information_of_a_shot(estimate: HoppingFit, settings: Settings) -> np.ndarray:
    """What a shot would tell, on average over these rows."""
    table, shrinkage = _unmeasured(settings), estimate.fit.likelihood.observations.shrinkage
    likelihood = likelihood_of(estimate.family, table, shrinkage)
    return likelihood.expand(estimate.fit.vector).information / table.shots


def _unmeasured(settings: Settings) -> CountsTable:
    """One shot in each row. Its outcome changes neither a Jacobian nor the information."""
    shot = Counts.of(np.zeros((1, settings.num_qubits), np.uint8))
    return CountsTable(settings, (shot,) * len(settings))
