import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np


def test_googles_analog_mode(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "analog_mode.py"))
    plt.close("all")
    design, planted = names["design"], names["miscalibration"]
    left = [names["corrected"][key] + planted[key] - design[key] for key in design]
    assert np.abs(left).max() < 0.6
    before, after = (list(names["measured_errors"](names[x]).values()) for x in ("before", "after"))
    assert np.linalg.norm(after) < np.linalg.norm(before) / 3
    assert Path("analog_mode_after.png").exists()

    circuit = names["learner"](names["on_hardware"](design)).start(seed=0).jobs[-1].circuit
    assert circuit.all_qubits() == set(design)
    ours = [op for op in circuit.all_operations() if not op.tags]
    assert {qubit for op in ours for qubit in op.qubits} == set(names["qubits"])
