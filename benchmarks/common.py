"""Timing, memory, tables and input files for the benchmarks."""

import concurrent.futures
import multiprocessing
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import cirq_hamtest as ht
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.samplers._base import Delivery, Request

ROOT = Path(__file__).parents[1]
H2 = ht.read_hamiltonian(ROOT / "examples" / "h2.data")


def public_file(name: str) -> Any:
    """A third-party Hamiltonian from the folder $HAMILTONIANS, or None if it is not there."""
    path = Path(os.environ.get("HAMILTONIANS", ROOT / "hamiltonians")) / name
    if path.exists():
        return ht.read_hamiltonian(path)
    print(f"\nSkipped {name}: set HAMILTONIANS to a folder that has it.")
    return None


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells: Any) -> None:
    def shown(cell: Any) -> str:
        if isinstance(cell, float):
            return f"{cell:,.0f}" if 1e3 <= cell < 1e5 else f"{cell:.3g}"
        return f"{cell:,}" if isinstance(cell, int) else str(cell)

    print("|", " | ".join(map(shown, cells)), "|", flush=True)


def timed(function: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """Returns the value and the processor seconds, all threads together."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def isolated(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float, int]:
    """Runs in a fresh process with cold caches. Returns the value, seconds, and peak MB."""
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, arguments).result()


def _measured(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[Any, float, int]:
    value, seconds = timed(function, *arguments)
    # Linux only. getrusage would report the parent's peak if that was higher.
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return value, seconds, int(peak) // 1024


def slope(x: Any, y: Any) -> float:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


class Remembering(ht.QsimSampler):
    """Simulates each distinct circuit once, as most come up again with every seed."""

    def __init__(self) -> None:
        super().__init__()
        self._seen = {}

    def deliver(self, requests):
        for index, request in enumerate(requests):
            key = tuple(request.circuit.all_operations())
            if key not in self._seen:
                (exact,) = super().deliver([Request(request.circuit, 10**15, 0)])
                self._seen[key] = exact.counts
            exact, rng = self._seen[key], np.random.default_rng(request.seed)
            drawn = rng.multinomial(request.shots, exact.frequencies / exact.shots)
            counts = Counts(exact.width, exact.keys[drawn > 0], drawn[drawn > 0])
            yield Delivery(index, counts, "QsimSampler")
