"""The two kinds of row that results share: a learner's term, and a tester's finding."""

import math
from collections.abc import Iterable

import pandas as pd

from cirq_hamtest.analysis.verdicts._findings import Finding

# Stated, so that a column has the same type whether or not it has any values.
_TERM_COLUMNS = {"term": str, "coefficient": float, "error_bar": float}
_FINDING_COLUMNS = {
    "property": str,
    "verdict": str,
    "distance_low": float,
    "distance_high": float,
    "epsilon": float,
    "tolerance": float,
    "delta": float,
    "violations": object,
    "reason": str,
    "shots_needed": float,
}


def term_table(
    estimates: Iterable[tuple[str, float, float]], undetermined: Iterable[str] = ()
) -> pd.DataFrame:
    """A row for each (label, coefficient, error bar), and then for each undetermined label."""
    rows = [*estimates, *((label, math.nan, math.nan) for label in undetermined)]
    table = pd.DataFrame(rows, columns=list(_TERM_COLUMNS)).astype(_TERM_COLUMNS)
    return table.assign(determined=table.coefficient.notna())


def finding_table(findings: Iterable[Finding]) -> pd.DataFrame:
    rows = [
        {
            "property": str(finding.property),
            "verdict": finding.verdict.value,
            "distance_low": finding.distance[0],
            "distance_high": finding.distance[1],
            "epsilon": finding.epsilon,
            "tolerance": finding.tolerance,
            "delta": finding.delta,
            "violations": tuple(label for label, _ in finding.violations),
            "reason": finding.reason,
            "shots_needed": finding.shots_needed,
        }
        for finding in findings
    ]
    return pd.DataFrame(rows, columns=list(_FINDING_COLUMNS)).astype(_FINDING_COLUMNS)
