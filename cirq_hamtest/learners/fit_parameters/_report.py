"""A sweep's analysis as the result that the user gets."""

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cirq_hamtest import _checks
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.counts._dataset import Dataset, Kind, outcome_levels
from cirq_hamtest.counts._table import Marginal
from cirq_hamtest.fitting._likelihood import Likelihood, NormalLikelihood
from cirq_hamtest.learners.fit_parameters._angles import angles
from cirq_hamtest.learners.fit_parameters._experiments import NO_SYMBOL
from cirq_hamtest.learners.fit_parameters._problem import SweepProblem
from cirq_hamtest.learners.fit_parameters._sweep import Sweep
from cirq_hamtest.learners.scans import _noise
from cirq_hamtest.learners.scans._messages import Messages
from cirq_hamtest.learners.scans._presentation import Presentation
from cirq_hamtest.models._decay import RELAXATION
from cirq_hamtest.results._parameter_fit import ParameterFit

# A measurement with more outcomes than two qubits have is shown as each site's mean outcome.
_MOST_SHOWN_OUTCOMES = 4


@attrs.frozen(eq=False, slots=False)
class SweepPresentation(Presentation):
    sweep: Sweep

    @property
    def noun(self) -> str:
        return "parameter"

    @property
    def has_terms(self) -> bool:
        return self._problem.labels != (NO_SYMBOL,)

    @property
    def _problem(self) -> SweepProblem:
        assert isinstance(self.analysis.problem, SweepProblem)
        return self.analysis.problem

    @property
    def units(self) -> tuple[np.ndarray, np.ndarray]:
        return self._problem.space.origins, self._problem.space.units

    @functools.cached_property
    def _controls(self) -> pd.DataFrame:
        """For each row."""
        return self.sweep.found.controls.iloc[self.sweep.rows.experiments].reset_index(drop=True)

    def row(self, index: int) -> str:
        return f"({', '.join(f'{k}={v}' for k, v in self._controls.iloc[index].items())})"

    def grid_note(self, step: float) -> str:
        return (
            "The sweep is on an even grid, so it cannot tell a rotation from one that makes whole "
            "turns more in each step. Much faster aliases are not listed."
        )

    def result(self) -> ParameterFit:
        fitted, labels = self.analysis.fitted, self._problem.labels
        noise, messages = _noise.noise(self, self.sweep.rows.signal_units), Messages(self)
        region = self.region()
        derived = {name: region.estimate(each) for name, each in angles(self._problem).items()}
        marginals = fitted.likelihood.observations.marginals
        points = self._frame(marginals, fitted.expansion.probabilities)
        values = zip(labels, self.terms(fitted).tolist(), strict=True)
        keys = [read.key for read in self.sweep.rows.reads]
        return ParameterFit(
            qubits=self.sweep.found.qids,
            parameters={name: value for name, value in values if name != NO_SYMBOL},
            error_bars={name: self.error_bars[name] for name in labels if name in self.error_bars},
            delta=self.delta,
            combinations=self.combinations(),
            derived={name: each for name, each in derived.items() if np.isfinite(each[1])},
            alternatives=self.alternatives(),
            noise=noise,
            diagnostics={**self.diagnostics(), **_noise.means(noise)},
            warnings=messages.warnings(),
            notes=[*messages.notes(), *self._notes()],
            region=region,
            **_stored(points, self._controls, keys, "points", "point_controls"),
            **self._curves(),
            cost=self._cost(),
        )

    def _notes(self) -> Iterator[str]:
        table, qids = self._problem.table, self.sweep.found.qids
        read = sorted({site for sites in table.reads for site in sites})
        merged = [qids[site] for site in read if table.outcomes[site] < qids[site].dimension]
        if merged:
            yield (
                f"The data never show the highest level of {_checks.listing(merged)}, so it is "
                "taken to be read as the one below."
            )
        if self._problem.is_timed and RELAXATION not in self.analysis.fitted.values:
            yield "Decay is not fitted on so many sites of more than two levels."
        if not table.is_noise_known:
            yield "The data have no stated errors, so their scatter around the fit sets them."

    def _curves(self) -> dict[str, Any]:
        sweep = self.sweep
        if sweep.curves is None:
            return {"curves": {}, "curve_controls": {}}
        likelihood = Likelihood.of_scan(self.analysis.priced.model, sweep.curves)
        predicted = likelihood.probabilities(self.analysis.fitted.vector)
        frame = self._frame(likelihood.observations.marginals, predicted)
        frame = frame.drop(columns=["measured", "error"])
        return _stored(frame, sweep.curve_controls, sweep.curve_keys, "curves", "curve_controls")

    def _frame(
        self, marginals: Sequence[Marginal], predicted: Sequence[np.ndarray]
    ) -> pd.DataFrame:
        """A line for each row and observable."""
        fitted, table, parts = self.analysis.fitted, self._problem.table, []
        scatter = 1.0
        if isinstance(fitted.likelihood, NormalLikelihood):
            scatter = fitted.likelihood.scatter(fitted.expansion)
        for marginal, own in zip(marginals, predicted, strict=True):
            origin, unit = self.sweep.rows.signal_units[marginal.qubits[0]]
            for name, weights in self._observables(table, marginal).items():
                measured, errors = _measured(marginal, own, weights)
                columns = {
                    "row": marginal.rows,
                    "observable": name,
                    "measured": origin + unit * measured,
                    "error": unit * scatter * errors,
                    "fitted": origin + unit * (own @ weights),
                }
                parts.append(pd.DataFrame(columns).dropna())
        return pd.concat(parts).sort_values(["row", "observable"], ignore_index=True)

    def _observables(self, table: Dataset, marginal: Marginal) -> dict[str, np.ndarray]:
        """Each one's value at each outcome."""
        if table.kind is Kind.SIGNAL:
            return {"signal": np.ones(1)}
        levels = outcome_levels([table.outcomes[site] for site in marginal.qubits])
        is_whole = marginal.weights is None or marginal.weights.all()
        if len(levels) > _MOST_SHOWN_OUTCOMES and is_whole:
            qids = (self.sweep.found.qids[site] for site in marginal.qubits)
            return {f"mean of {qid}": own * 1.0 for qid, own in zip(qids, levels.T, strict=True)}
        names = (f"P({''.join(map(str, row))})" for row in levels)
        every = dict(zip(names, np.eye(len(levels)), strict=True))
        return {"P(1)": every["P(1)"]} if len(levels) == 2 and is_whole else every

    def _cost(self) -> Cost:
        table = self._problem.table
        first = np.unique(table.runs, return_index=True)[1]
        shots = table.row_shots[first].sum() if table.kind is Kind.COUNTS else 0
        return Cost(shots=round(shots), circuits=len(first), qubits=len(table.outcomes))


def _measured(
    marginal: Marginal, predicted: np.ndarray, observable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Its mean in each row, and that one's standard error. NaN where it is not given."""
    if marginal.weights is None:
        shots = marginal.shots[:, 0]
        variance = predicted @ observable**2 - (predicted @ observable) ** 2
        return marginal.counts @ observable / shots, np.sqrt(
            np.maximum(variance, 1 / shots) / shots
        )
    used = np.flatnonzero(observable)
    variances = 1 / np.where(marginal.weights > 0, marginal.weights, np.nan)
    if marginal.weights.shape[1] > 1:
        # Of a whole row, the weights are shares of Pearson's: see `Lines`.
        total = variances.sum(axis=1, keepdims=True)
        variances = np.where(np.isnan(total), variances, variances * (1 - variances / total))
    return marginal.counts @ observable, np.sqrt(variances[:, used] @ observable[used] ** 2)


def _stored(
    frame: pd.DataFrame, controls: pd.DataFrame, keys: Sequence[str], name: str, of_controls: str
) -> dict[str, Any]:
    """Without digits that no picture shows."""
    rounded: Callable[[float], float] = functools.partial(_checks.significant, digits=7)
    rows = frame.pop("row").tolist()
    labels = [
        f"{keys[row]}: {x}" if keys[row] else x
        for row, x in zip(rows, frame.pop("observable"), strict=True)
    ]
    numbers = {column: list(map(rounded, frame[column])) for column in frame}
    return {
        name: {"observable": labels, **numbers},
        of_controls: controls.iloc[rows].to_dict("list"),
    }
