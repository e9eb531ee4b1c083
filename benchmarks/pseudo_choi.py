"""The pseudo-Choi learner, with the echo learner beside it."""

import numpy as np

import cirq_hamtest as ht
from benchmarks.common import Remembering, header, row, slope, timed
from tests import truth

TERMS = {"XY": 0.5, "ZI": -0.3, "IY": 0.2}

# Two terms are just above epsilon, where they are the easiest to miss.
EDGE, EPSILON = {"XY": 0.7, "YZ": -0.101, "ZI": 0.101}, 0.1


def parts_on_their_own() -> None:
    """The search for terms and the estimate of a pool, beside the whole learner."""
    header("Box", "Asked for", "Right", "Warned", "Median false terms", "Median total time")
    own_control = ht.HamiltonianBox(EDGE, reversible=True, controllable=True)
    forward = ht.HamiltonianBox(EDGE, controllable=True)
    twirled = truth.opaque_box(EDGE, reversible=True)
    for name, box, asked, options, seeds in [
        ("Reversible, controllable", own_control, "Terms and values", {"max_terms": 3}, 100),
        (
            "Reversible, controllable",
            own_control,
            "A pool of 15",
            {"candidates": ht.KLocal(2)},
            100,
        ),
        ("Reversible, controllable", own_control, "Terms only", {"terms_only": True}, 200),
        ("Forward only, controllable", forward, "Terms only", {"terms_only": True}, 200),
        ("Opaque, reversible, twirled", twirled, "Terms only", {"terms_only": True}, 20),
    ]:
        learner, sampler = ht.PseudoChoiLearner(box, epsilon=EPSILON, **options), Remembering()
        results = [learner.run(sampler, seed=seed) for seed in range(seeds)]
        found = [{*result.labels, *result.undetermined} for result in results]
        right = sum(
            set(EDGE) <= labels and truth.covered(result, EDGE)
            for result, labels in zip(results, found, strict=True)
        )
        row(
            name,
            asked,
            f"{right} of {seeds}",
            sum(bool(result.warnings) for result in results),
            float(np.median([len(labels - set(EDGE)) for labels in found])),
            float(np.median([result.cost.total_time for result in results])),
        )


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
    parts_on_their_own()
