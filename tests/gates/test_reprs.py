"""The repr of every public gate evaluates back to an equal gate."""

import cirq
import numpy as np
import pytest
import sympy

import cirq_hamtest as ht

A, B = cirq.NamedQubit("z"), cirq.GridQubit(0, 1)
T = sympy.Symbol("t")
TERMS = {"XY": np.float64(0.5), "ZI": -0.3}
CONTROLLED = ht.HamiltonianBox(TERMS, qubits=[A, B], reversible=True, controllable=True)
PLAIN = ht.CircuitBox([A], cirq.rx(T)(A), norm_bound=0.5, reversible=True)


def encoder(box=CONTROLLED):
    return ht.BlockEncoder(box, diamond_error=0.1, seed=0)


GATES = {
    "EvolutionGate": [
        lambda: ht.EvolutionGate(TERMS, np.float64(0.3)),
        lambda: ht.EvolutionGate(TERMS, 2 * T) ** -1,
    ],
    "StaticFieldGate": [lambda: ht.StaticFieldGate(TERMS, {"IZ": 2}, T)],
    "MubGate": [lambda: ht.MubGate(np.int64(3), 5), lambda: ht.MubGate(2, 1) ** -1],
    "ControlizedEvolutionGate": [
        lambda: ht.ControlizedEvolutionGate.from_box(PLAIN, np.float64(0.4), control_values=[0, 1]),
        lambda: ht.ControlizedEvolutionGate.from_box(
            ht.CycleBox(cirq.rz(0.1)(B), norm_bound=0.05), 2
        ),
    ],
    "BlockEncodingGate": [
        lambda: encoder().sine(),
        lambda: encoder(PLAIN).sine().controlled_on(B, 0),
        lambda: encoder().estimate(TERMS),
        lambda: encoder().logarithm(0.1),
        lambda: encoder().hamiltonian(0.05) ** -1,
        lambda: encoder().residual({"XY": 0.4}, 0.1),
    ],
}


@pytest.mark.parametrize("build", [build for builds in GATES.values() for build in builds])
def test_a_repr_evaluates_back(build):
    gate, modules = build(), {"cirq": cirq, "cirq_hamtest": ht, "np": np, "sympy": sympy}
    assert eval(repr(gate), modules) == gate


def test_a_block_encoding_prints_as_a_summary():
    assert str(encoder().sine()) == "<BlockEncodingGate of sin H, scale=1, error=0>"
