"""Learns the coherent error of every CZ on the virtual willow_pink, then cancels its Z phases.

Four layers, A to D, cover all couplers. `willow_couplers.py 3 AB` takes only the chip's first three
rows, and two of the layers.
"""

import sys

import cirq
import matplotlib.pyplot as plt
import pandas as pd

import cirq_hamtest as ht

ROWS = int(sys.argv[1]) if len(sys.argv) > 1 else 13
LAYERS = sys.argv[2] if len(sys.argv) > 2 else "ABCD"
EPSILON = 3e-3

willow = ht.DeviceSampler.virtual("willow_pink")
couplers = sorted(tuple(sorted(pair)) for pair in willow.device.metadata.qubit_pairs)
couplers = [(a, b) for a, b in couplers if b.row < ROWS]

before, after = [], []
for name in LAYERS:
    seed = "ABCD".index(name)
    pattern = cirq.experiments.HALF_GRID_STAGGERED_PATTERN[seed]
    layer = cirq.Moment(cirq.CZ(*pair) for pair in couplers if pair in pattern)
    found = ht.LayerLearner(layer, epsilon=EPSILON).run(willow, seed=seed)
    # Z rotations are virtual on this processor, so the correction costs no time and adds no error.
    corrected = ht.LayerLearner(layer, epsilon=EPSILON, correction=found.z_correction())
    before.append(found)
    after.append(corrected.run(willow, seed=4 + seed))
    print(f"Layer {name}: {len(layer)} CZs in {found.cost.shots:,} shots", flush=True)

figure, axes = plt.subplots(1, 2, figsize=(12.5, 5.2), layout="constrained")
largest = max(result.table()["error"].max() for result in before)
infidelities = []
for ax, title, results in zip(
    axes, ("As found", "Z phases cancelled"), (before, after), strict=True
):
    # The square of a gate's error is the infidelity that it causes.
    infidelities.append((pd.concat(result.table() for result in results)["error"] ** 2).mean())
    caption = f"{title}: mean coherent infidelity {infidelities[-1]:.3%}"
    print(caption)
    results[0].plot(ax, others=results[1:], largest=largest).set_title(caption)
figure.suptitle(f"{len(couplers)} CZ gates of the virtual willow_pink, in {len(LAYERS)} layers")
figure.savefig("willow_couplers.png", dpi=110)
