"""Instances at the two edges of the promise, each chosen to be hard for its tester.

The norm bound is 1 throughout. The benchmarks run the same ones with more seeds.
"""

import math
from typing import Any, NamedTuple

import cirq

import cirq_hamtest as ht
from tests import truth
from tests.seeds import assert_rare


class Edge(NamedTuple):
    name: str
    tester: Any
    subject: Any
    terms: dict
    distance: float
    options: dict

    @property
    def expected(self):
        return "far" if self.distance > self.options.get("tolerance", 0) else "close"

    def build(self):
        qubits = cirq.LineQubit.range(len(next(iter(self.terms))))
        assert truth.half_spread(self.terms) <= 1 + 1e-9
        return self.tester(
            truth.opaque_box(self.terms, qubits, norm_bound=1), self.subject, **self.options
        )

    def failures(self, seeds, sampler=None):
        """How many verdicts are not the expected one, and how many intervals miss the distance."""
        tester = self.build()
        wrong, missed = zip(
            *(self._faults(tester.run(sampler, seed=seed)) for seed in seeds), strict=True
        )
        return sum(wrong), sum(missed)

    def assert_error_rates(self, seeds, sampler=None):
        """Both kinds of failure are as rare as the default delta allows in that many seeds."""
        tester = self.build()
        assert_rare(lambda seed: self._faults(tester.run(sampler, seed=seed)), seeds)

    def _faults(self, result):
        low, high = result.distance
        return result.verdict != self.expected, not low <= self.distance <= high


def hidden(big, small, distance):
    """The big term anticommutes with the small ones, which slows their growth the most."""
    return {
        big: math.sqrt(1 - distance**2),
        **dict.fromkeys(small, distance / math.sqrt(len(small))),
    }


def product(first, second, extra=None, distance=0.0):
    """Two commuting halves make their product as likely as it can be."""
    half = (1 - distance) / 2
    return {first: half, second: -half, **({extra: distance} if extra else {})}


SHARP, TOLERANT = {"epsilon": 0.1}, {"epsilon": 0.1, "tolerance": 0.05}
COARSE, WIDE_GAP = {"epsilon": 0.2}, {"epsilon": 0.5, "tolerance": 0.15}
LINE = ht.OnGraph([(0, 1), (1, 2)])
TWO = ht.SupportedOn(["ZI", "IY"])
# Six equal terms that anticommute with each other and with ZII.
SMALL = ["XXI", "XYI", "XZX", "XZY", "XZZ", "YII"]
ROTATED = {"ZI": 0.995, "XY": math.sqrt(0.01 - 0.005**2)}

BELL = [
    Edge("2-local", ht.BellTester, ht.KLocal(2), product("ZZII", "IIXY"), 0, SHARP),
    Edge("2-local", ht.BellTester, ht.KLocal(2), hidden("ZII", ["XYZ"], 0.1), 0.1, SHARP),
    Edge(
        "tolerant",
        ht.BellTester,
        ht.KLocal(2),
        product("ZZII", "IIXY", "ZZIY", 0.05),
        0.05,
        TOLERANT,
    ),
    Edge("tolerant", ht.BellTester, ht.KLocal(2), hidden("ZII", ["XYZ"], 0.1), 0.1, TOLERANT),
    Edge("graph", ht.BellTester, LINE, product("XII", "IIY"), 0, COARSE),
    Edge("graph", ht.BellTester, LINE, hidden("ZII", ["XIY"], 0.2), 0.2, COARSE),
    Edge("support", ht.BellTester, TWO, product("ZI", "IY"), 0, COARSE),
    Edge("support", ht.BellTester, TWO, hidden("ZI", ["XY"], 0.2), 0.2, COARSE),
    Edge(
        "paper",
        ht.BellTester,
        TWO,
        product("ZI", "IY", "ZY", 0.05),
        0.05,
        TOLERANT | {"schedule": "paper"},
    ),
    Edge(
        "paper",
        ht.BellTester,
        TWO,
        hidden("ZI", ["XY"], 0.1),
        0.1,
        TOLERANT | {"schedule": "paper"},
    ),
    Edge("sparse", ht.BellTester, ht.Sparse(2), product("ZII", "IXY"), 0, COARSE),
    Edge("sparse", ht.BellTester, ht.Sparse(3), hidden("ZII", SMALL, 0.2 * 1.5**0.5), 0.2, COARSE),
    Edge(
        "sparse, paper",
        ht.BellTester,
        ht.Sparse(2),
        product("ZII", "IXY"),
        0,
        COARSE | {"schedule": "paper"},
    ),
    Edge(
        "sparse, paper",
        ht.BellTester,
        ht.Sparse(3),
        hidden("ZII", SMALL, 0.2 * 1.5**0.5),
        0.2,
        COARSE | {"schedule": "paper"},
    ),
    Edge(
        "distinct",
        ht.BellTester,
        ht.Sparse(2),
        product("ZII", "IXY"),
        0,
        COARSE | {"sparsity_rule": "distinct"},
    ),
    Edge(
        "distinct",
        ht.BellTester,
        ht.Sparse(1),
        hidden("ZII", SMALL, 0.2),
        0.2,
        COARSE | {"sparsity_rule": "distinct"},
    ),
    Edge("intersection", ht.BellTester, ht.LowIntersection(2, 1), product("ZII", "IXY"), 0, COARSE),
    Edge(
        "intersection",
        ht.BellTester,
        ht.LowIntersection(3, 3),
        hidden("ZII", SMALL, 0.2 * 1.5**0.5),
        0.2,
        COARSE,
    ),
    Edge("match", ht.MatchTester, {"ZI": 0.6, "XY": 0.8}, {"ZI": 0.6, "XY": 0.8}, 0, SHARP),
    Edge("match", ht.MatchTester, {"ZI": 1}, ROTATED, 0.1, SHARP),
    Edge("match, tolerant", ht.MatchTester, {"ZI": 0.95}, {"ZI": 1}, 0.05, TOLERANT),
    Edge("match, tolerant", ht.MatchTester, {"ZI": 1}, ROTATED, 0.1, TOLERANT),
]

MUB = [
    Edge("1-local", ht.MubTester, ht.KLocal(1), product("ZI", "IY"), 0, {"epsilon": 0.5}),
    Edge("1-local", ht.MubTester, ht.KLocal(1), hidden("ZI", ["XY"], 0.5), 0.5, {"epsilon": 0.5}),
    Edge("tolerant", ht.MubTester, TWO, product("ZI", "IY", "ZY", 0.15), 0.15, WIDE_GAP),
    Edge("tolerant", ht.MubTester, TWO, hidden("ZI", ["XY"], 0.5), 0.5, WIDE_GAP),
    Edge("graph", ht.MubTester, LINE, product("XII", "IIY"), 0, {"epsilon": 0.5}),
    Edge("graph", ht.MubTester, LINE, hidden("ZII", ["XIY"], 0.5), 0.5, {"epsilon": 0.5}),
    Edge("sparse", ht.MubTester, ht.Sparse(2), product("ZI", "IY"), 0, {"epsilon": 0.5}),
    Edge(
        "sparse",
        ht.MubTester,
        ht.Sparse(1),
        hidden("ZI", ["XX", "XY", "XZ", "YI"], 0.5),
        0.5,
        {"epsilon": 0.5},
    ),
    Edge(
        "intersection",
        ht.MubTester,
        ht.LowIntersection(1, 1),
        product("ZI", "IY"),
        0,
        {"epsilon": 0.5},
    ),
    Edge(
        "intersection",
        ht.MubTester,
        ht.LowIntersection(1, 1),
        hidden("ZI", ["XI"], 0.5),
        0.5,
        {"epsilon": 0.5},
    ),
]
