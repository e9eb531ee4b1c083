"""How often the MUB test decides where it decodes a support, at the edges of both verdicts."""

import collections
import math

import numpy as np

import cirq_hamtest as ht
from benchmarks.common import header, row
from tests import truth
from tests.testers.instances import Edge, hidden, product

SEEDS = 20
IDEAL = {"checks": False, "calibrate": False}


def anticommuting(count: int, size: int) -> list[str]:
    """Majorana strings: any sum of them has the l2 norm of its coefficients as its norm."""
    return [("Z" * (i // 2) + "XY"[i % 2]).ljust(size, "I") for i in range(count)]


def equal_terms(count: int, size: int) -> dict[str, float]:
    return dict.fromkeys(anticommuting(count, size), 1 / math.sqrt(count))


def edge(name, prop, terms, distance, epsilon, tolerance=0.0) -> Edge:
    options = {"epsilon": epsilon, "tolerance": tolerance, **IDEAL}
    return Edge(name, ht.MubTester, prop, terms, distance, options)


def edges() -> list[Edge]:
    dense = truth.random_terms(5, 1_023, np.random.default_rng(0))
    rest = float(np.linalg.norm(np.sort(np.abs(list(dense.values())))[:-3]))
    big, *small = anticommuting(13, 7)
    weak = product("ZIIII", "IYXIZ", "ZYIII", 0.15)
    pairs = product("ZIIIIIIX", "IYXIIIII")
    return [
        edge("2 commuting terms", ht.Sparse(2), product("ZIIII", "IYXIZ"), 0, 0.4),
        edge("7 equal terms", ht.Sparse(7), equal_terms(7, 5), 0, 8**-0.5),
        edge("8 equal terms", ht.Sparse(7), equal_terms(8, 5), 8**-0.5, 8**-0.5),
        edge("1 large term and 12 small", ht.Sparse(1), hidden(big, small, 0.4), 0.4, 0.4),
        edge("All 1,023 terms", ht.Sparse(3), dense, rest, rest),
        edge("At the tolerance, 0.15", ht.Sparse(2), weak, 0.15, 0.5, 0.15),
        edge("4 equal terms, tolerance 0.15", ht.Sparse(3), equal_terms(4, 5), 0.5, 0.5, 0.15),
        edge("2 disjoint terms", ht.LowIntersection(2, 1), pairs, 0, 0.6),
        edge(
            "2 terms that meet",
            ht.LowIntersection(2, 1),
            hidden("ZIIIIIIX", ["XYIIIIII"], 0.6),
            0.6,
            0.6,
        ),
    ]


def main() -> None:
    header("H", "Qubits", "Property", "Epsilon", "Circuits", "Right", "Inconclusive", "Wrong")
    for each in edges():
        tester = each.build()
        verdicts = collections.Counter(tester.run(seed=seed).verdict for seed in range(SEEDS))
        right, undecided = verdicts[each.expected], verdicts["inconclusive"]
        cost = tester.cost()
        cells = each.name, cost.qubits, each.subject, tester.epsilon, cost.circuits
        row(*cells, right, undecided, SEEDS - right - undecided)
