"""Boxes and gates in a user's own circuits."""

import cirq
import numpy as np
import scipy.linalg
import sympy

import cirq_hamtest as ht

a, b, control = cirq.LineQubit.range(3)
terms = {"XY": 0.5, "ZI": -0.3}
hamiltonian = 0.5 * cirq.X(a) * cirq.Y(b) - 0.3 * cirq.Z(a)
matrix = hamiltonian.matrix([a, b])


def unitary(operations):
    return cirq.Circuit(operations).unitary(qubit_order=[a, b])


def exact(time, generator=matrix):
    return scipy.linalg.expm(-1j * time * generator)


box = ht.HamiltonianBox(hamiltonian, reversible=True, controllable=True)
assert box.qubits == (a, b)
assert abs(box.norm_bound - np.hypot(0.5, 0.3)) < 1e-6
assert (box.reversible, box.controllable, box.takes_fields) == (True, True, True)
assert np.allclose(unitary(box.evolve(-0.7)), exact(-0.7))
field = cirq.PauliSum.wrap(2 * cirq.X(b))
with_field = exact(0.7, matrix + field.matrix([a, b]))
assert np.allclose(unitary(box.evolve_in_field(0.7, field)), with_field)
controlled = cirq.Circuit(box.evolve_controlled(0.7, control)).unitary(qubit_order=[control, a, b])
assert np.allclose(controlled, scipy.linalg.block_diag(np.eye(4), exact(0.7)))

pulses = ht.CircuitBox([a, b], lambda t: [cirq.rx(t)(a), cirq.rz(t)(b)], norm_bound=1)
assert np.allclose(unitary(pulses.evolve(0.4)), unitary([cirq.rx(0.4)(a), cirq.rz(0.4)(b)]))
cycles = ht.CycleBox(cirq.CZ(a, b) ** 0.01, norm_bound=0.1)
assert cycles.time_step == 1
assert np.allclose(unitary(cycles.evolve(5)), cirq.unitary(cirq.CZ**0.05))
assert np.allclose(unitary(ht.IdleBox([a, b], norm_bound=1e-3).evolve(100)), np.eye(4))

gate = ht.EvolutionGate(terms, sympy.Symbol("t"))
assert dict(gate.hamiltonian) == terms
assert np.allclose(cirq.unitary(cirq.resolve_parameters(gate, {"t": 0.3})), exact(0.3))
assert np.allclose(cirq.unitary(gate.with_time(0.3) ** -1), exact(-0.3))
sweep = cirq.Circuit(gate(a, b), cirq.measure(b, key="b"))
results = ht.QsimSampler(seed=1).run_sweep(sweep, cirq.Points("t", [0, 2]), repetitions=4000)
flips = [result.measurements["b"].mean() for result in results]
assert np.allclose(flips, [0, abs(exact(2)[3, 0]) ** 2], atol=0.05)

static = ht.StaticFieldGate(terms, {"IX": 2}, 0.7)
assert np.allclose(cirq.unitary(static), with_field)
basis = ht.MubGate(2, 3)
assert np.allclose(abs(cirq.unitary(basis)), 0.5)
twirled = ht.ControlizedEvolutionGate.from_box(box, 0.2, diamond_error=0.01, seed=1)
assert np.allclose(cirq.unitary(twirled)[4:, 4:], exact(0.2), atol=1e-6)
for each in (gate, static, basis):
    assert cirq.read_json(json_text=cirq.to_json(each)) == each

encoding = ht.BlockEncoder(box).hamiltonian(0.01)
assert np.linalg.norm(encoding.scale * cirq.unitary(encoding)[:4, :4] - matrix, 2) <= 0.01
