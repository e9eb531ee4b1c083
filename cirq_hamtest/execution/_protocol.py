"""The base class of testers and learners."""

import abc
import concurrent.futures
import functools
import os
from typing import Any, Generic, TypeVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.analysis._cost import Cost
from cirq_hamtest.analysis._results import Result
from cirq_hamtest.boxes._box import Box
from cirq_hamtest.execution import _runner
from cirq_hamtest.execution._experiment import Experiment, Rounds

R = TypeVar("R", bound=Result)

DEFAULT_MAX_SHOTS = 10**10
MAX_CIRCUITS = 1_000_000


def _is_box(_: Any, field: Any, box: Any) -> None:
    if not isinstance(box, Box):
        raise TypeError(
            f"box is a {type(box).__name__}, not a black box. Wrap a Hamiltonian in "
            "HamiltonianBox, or your own operations in CircuitBox or CycleBox."
        )


@attrs.frozen(slots=False, eq=False)
class Protocol(abc.ABC, Generic[R]):
    """A frozen description of an experiment on a black box.

    Every protocol takes these arguments, and has the methods below.

    Args:
        box: What evolves the qubits.
        epsilon: The accuracy, in the Hamiltonian's energy units.
        delta: The allowed probability of a wrong answer.
        max_shots: A run that needs more is refused. The default is 1e10, of which a tester that
            finds noise spends at most 1e8.
    """

    box: Box = attrs.field(validator=_is_box)
    epsilon: float = attrs.field(kw_only=True, **_checks.checked(_checks.positive))
    delta: float = attrs.field(
        default=0.05, kw_only=True, **_checks.checked(_checks.error_probability)
    )
    max_shots: int | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.counting, optional=True)
    )

    @abc.abstractmethod
    def cost(self) -> Cost:
        """What a run will spend, without building its circuits. An estimate, if it adapts."""

    @abc.abstractmethod
    def _rounds(self, rng: np.random.Generator) -> Rounds[R]:
        """Yields lists of jobs, is sent their counts, and returns the result.

        It must depend on nothing but `rng` and the counts: resuming replays it.
        """

    @abc.abstractmethod
    def _hardest_circuit(self) -> cirq.Circuit:
        """A circuit as wide and as deep as any to come, for the sampler to refuse early."""

    def run(
        self,
        sampler: cirq.Sampler | None = None,
        *,
        seed: int | None = None,
        journal: str | os.PathLike[str] | None = None,
        executor: concurrent.futures.Executor | None = None,
        progress: bool | None = None,
    ) -> R:
        """Runs the protocol.

        Args:
            sampler: Any `cirq.Sampler`. By default qsim; for a box on more than 6 qubits, the
                expansion sampler where it applies.
            seed: Fixes the protocol's random choices, and the shots of this package's samplers.
            journal: A file that keeps all counts as they arrive. Run again with the same file to
                buy only what is missing.
            executor: Runs the circuits in parallel: any `concurrent.futures.Executor`, or a Dask
                client's `get_executor()`.
            progress: Whether to draw a progress bar on standard error. By default, only for long
                work in a terminal.

        Raises:
            ValueError: The run is past a limit, the sampler cannot run its circuits, or the
                journal is in use or belongs to another experiment.
        """
        return _runner.run(self, sampler, seed, journal, executor, progress)

    def start(self, *, seed: int | None = None) -> Experiment[R]:
        """Begins an `Experiment` whose circuits the caller runs."""
        self._check_limits()
        if (seed := _checks.seed(seed)) is None:
            seed = int(np.random.default_rng().integers(2**32))
        return Experiment(self._rounds(np.random.default_rng(seed)), seed, self._shot_limit)

    @property
    def _shot_limit(self) -> int:
        return min(self.max_shots or DEFAULT_MAX_SHOTS, 2**62)

    @functools.cached_property
    def _bound(self) -> float:
        """The norm bound, raised to epsilon so that H = 0 too has a time scale."""
        step = self.box.time_step
        return max(self.box.norm_bound, min(self.epsilon, 0.5 / step) if step else self.epsilon)

    def _least_shots(self, cost: Cost) -> int:
        return cost.shots

    def _excess(self) -> str:
        """Which limit a run would pass, if any."""
        cost = self.cost()
        if (shots := self._least_shots(cost)) > self._shot_limit:
            return f"{shots:.3g} shots, past the limit of {self._shot_limit:.3g} (max_shots)"
        if cost.circuits > MAX_CIRCUITS:
            return f"{cost.circuits:.3g} circuits, past the limit of {MAX_CIRCUITS:.3g}"
        return ""

    def _check_limits(self) -> None:
        if excess := self._excess():
            fitting = self._fitting_epsilon()
            remedy = f"epsilon={fitting:g} would fit" if fitting else "No epsilon would fit"
            raise ValueError(
                f"At epsilon={self.epsilon:g}, {type(self).__name__} needs {excess}. {remedy}."
            )

    def _fitting_epsilon(self) -> float | None:
        """About the smallest epsilon, to two digits, at which a run is within the limits."""

        def fits(epsilon: float) -> bool:
            return not self._with_epsilon(epsilon)._excess()

        low, high = self.epsilon, _checks.significant(self._bound, 2)
        if high <= low or not fits(high):
            return None
        while low < (middle := _checks.significant((low * high) ** 0.5, 2)) < high:
            low, high = (low, middle) if fits(middle) else (middle, high)
        return high

    def _with_epsilon(self, epsilon: float) -> "Protocol[R]":
        return attrs.evolve(self, epsilon=epsilon)

    def _description(self) -> dict[str, Any]:
        """What a journal must agree on. The circuits are compared as well, job by job."""
        fields = attrs.asdict(
            self, recurse=False, filter=lambda f, _: f.name not in ("box", "max_shots")
        )
        box = {"qubits": self.box.qubits, "norm_bound": self.box.norm_bound}
        return {"protocol": type(self).__name__, **box, **fields}
