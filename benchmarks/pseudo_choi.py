"""The pseudo-Choi learner, with the echo learner beside it."""

import cirq_hamtest as ht
from benchmarks.common import header, row, slope, timed
from tests import truth

TERMS = {"XY": 0.5, "ZI": -0.3, "IY": 0.2}


def main() -> None:
    header(
        "Box",
        "Epsilon",
        "Largest error",
        "Total time",
        "Queries",
        "Seconds",
        "Echo's time",
        "Echo's queries",
    )
    strong = ht.HamiltonianBox(TERMS, reversible=True, controllable=True)
    cases = [("Reversible, controllable", strong, 2.0**-k) for k in range(3, 9)]
    cases.append(("Opaque, reversible, twirled", truth.opaque_box(TERMS, reversible=True), 0.1))
    cases.append(("Opaque, forward only, twirled", truth.opaque_box(TERMS), 0.15))
    totals = []
    for name, box, epsilon in cases:
        result, seconds = timed(
            ht.PseudoChoiLearner(box, epsilon=epsilon, max_terms=3, checks=False).run, seed=0
        )
        cost, echo = (
            result.cost,
            ht.EchoLearner(box, epsilon=epsilon, max_terms=3, checks=False).run(seed=0).cost,
        )
        totals.append(cost.total_time)
        error = truth.errors(result, TERMS).max()
        row(
            name,
            epsilon,
            error,
            cost.total_time,
            float(cost.queries),
            seconds,
            echo.total_time,
            float(echo.queries),
        )
    fitted = -slope([epsilon for *_, epsilon in cases[:6]], totals[:6])
    print(f"\nSlope of log time against log(1 / epsilon): {fitted:.2f}")
