"""Learning and testing a chain."""

from pathlib import Path

import cirq
import networkx as nx
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main

qubits = cirq.LineQubit.range(4)
graph = nx.path_graph(qubits)
ising = {"XIII": 0.6, "IXII": 0.5, "IIXI": -0.4, "IIIX": 0.6, "ZZII": 0.3, "IZZI": 0.2, "IIZZ": 0.3}
box = ht.HamiltonianBox(ising)
assert abs(box.local_bound - 1) < 1e-9

sampler = ht.TensorNetworkSampler(1, readout_error=0.02, max_bond=16)
learned = ht.LatticeLearner(box, ht.SupportedOn(ising), epsilon=0.05).run(sampler, seed=1)
assert isinstance(learned, ht.LatticeResult)
assert all(abs(learned.terms[label] - ising[label]) < 0.1 for label in ising)
assert max(learned.error_bars) <= 0.05
assert (learned.strays, learned.warnings, learned.skipped_checks) == ((), (), ())
figures = {"reduced_chi_square", "p_value", "decay_rate", "time_offset", "truncation_error"}
assert figures <= learned.diagnostics.keys()
assert abs(learned.diagnostics["readout_error"] - 0.02) < 0.015
assert sampler.largest_bond <= 4 and sampler.truncation_error < 1e-3
assert cirq.read_json(json_text=cirq.to_json(learned)) == learned
learned.plot()
learned.plot_terms()

gate = ht.EvolutionGate(ising | {"YIYI": 0.3})
faulty = ht.CircuitBox(qubits, lambda time: gate.with_time(time)(*qubits), local_bound=1.3)
tester = ht.LatticeTester(faulty, ht.OnGraph(graph), epsilon=0.25, among=ht.KLocal(2), checks=False)
tested = tester.run(seed=1)
assert isinstance(tested, ht.LatticeTestResult)
assert tested.verdict == tested.findings[0].verdict == "far"
assert 0 < tested.distance[0] < 0.35 and tested.distance[1] > 0.25
stray = tested.strays[0]
assert stray.label == "YIYI" and abs(stray.coefficient - 0.3) < 2 * stray.error_bar
assert abs(tested.fit.terms["XIII"] - 0.6) < 0.25
assert cirq.read_json(json_text=cirq.to_json(tested)) == tested
tested.plot()

Path("pair.txt").write_text("XI 0.5\nZZ 0.3\n")
line = "learn pair.txt --method lattice --epsilon 0.15 --local-bound 1 --seed 1 --json"
run = CliRunner().invoke(main, line.split())
assert abs(cirq.read_json(json_text=run.stdout).terms["XI"] - 0.5) < 0.3
