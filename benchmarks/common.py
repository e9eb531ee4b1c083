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
