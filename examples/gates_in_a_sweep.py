"""Our gates in a circuit of your own: two spins swap an excitation, unless a field detunes them."""

import cirq
import sympy

import cirq_hamtest as ht

a, b = cirq.LineQubit.range(2)
exchange = 0.5 * (cirq.X(a) * cirq.X(b) + cirq.Y(a) * cirq.Y(b))
time = sympy.Symbol("t")

for gate in (ht.EvolutionGate(exchange, time), ht.StaticFieldGate(exchange, 2 * cirq.Z(a), time)):
    circuit = cirq.Circuit(cirq.X(a), gate.on(a, b), cirq.measure(b, key="b"))
    results = ht.QsimSampler(seed=1).run_sweep(circuit, cirq.Linspace("t", 0, 1.57, 5), 2_000)
    print(circuit)
    print("Swapped:", *(f"{result.measurements['b'].mean():.2f}" for result in results), "\n")
