"""Runs the named benchmarks, or all of them, and prints their tables in Markdown."""

import importlib
import sys
import time

NAMES = [
    "imports",
    "speed",
    "growth",
    "testers",
    "echo",
    "learners",
    "static_fields",
    "pseudo_choi",
    "device",
    "assumptions",
    "reading",
    "released_readers",
    "counts",
    "sweeps",
    "layers",
    "transmons",
    "whole_circuits",
    "lattices",
    "hopping",
    "echo_tester",
    "engine",
    "vendors",
    "circuits",
    "sparsity",
    "zeno",
    "release",
]

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"Unknown benchmarks: {', '.join(unknown)}. Choose from {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        print(f"\n## {name}", flush=True)
        start = time.perf_counter()
        importlib.import_module(f"benchmarks.{name}").main()
        print(f"\n({time.perf_counter() - start:.0f} s)", flush=True)
