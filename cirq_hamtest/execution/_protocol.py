"""The base class of testers and learners."""

import abc
import concurrent.futures
import contextlib
import os
import warnings
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Self, TypeVar

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._cost import Cost
from cirq_hamtest.execution import _runner, _sources
from cirq_hamtest.execution._experiment import Experiment
from cirq_hamtest.execution._plan import Forecast, IsTooLong, Plan
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.execution._run_state import RunState
from cirq_hamtest.results._result import Result

R = TypeVar("R", bound=Result)
P = TypeVar("P", bound="Protocol[Any]")

# Twelve days of a processor at 10,000 shots a second: past this, the user should have to ask.
DEFAULT_MAX_SHOTS = 10**10
# A circuit takes milliseconds to build and simulate, so this is an hour or more.
MAX_CIRCUITS = 1_000_000


@attrs.frozen(slots=False, eq=False)
class Protocol(abc.ABC, Generic[R]):
    """A frozen description of an experiment.

    Every protocol takes these arguments, and has the methods below.

    Args:
        epsilon: The accuracy, in the Hamiltonian's energy units.
        delta: The allowed probability of a wrong answer.
        max_shots: A run that needs more is refused. The default is 1e10, of which a tester that
            finds noise spends at most 1e8.
    """

    epsilon: float = attrs.field(kw_only=True, **_checks.checked(_checks.positive))
    delta: float = attrs.field(
        default=0.05, kw_only=True, **_checks.checked(_checks.error_probability)
    )
    max_shots: int | None = attrs.field(
        default=None, kw_only=True, **_checks.checked(_checks.counting, optional=True)
    )

    # Whether any number of shots will do for a job, as in a fit. A proof needs the planned number.
    _uses_any_counts: ClassVar[bool] = False

    @property
    def _revision(self) -> int:
        """Raise it when the rounds change. Only a protocol that uses any counts may do that."""
        return 1

    @abc.abstractmethod
    def cost(self) -> Cost:
        """What a run will spend, without building its circuits. An estimate, if it adapts."""

    @abc.abstractmethod
    def _rounds(self, rng: np.random.Generator) -> Rounds[R]:
        """Yields lists of jobs, is sent their counts, and returns the result.

        It must depend on nothing but `rng` and the counts: resuming replays it.
        """

    def _all_rounds(self, rng: np.random.Generator) -> Rounds[R]:
        """The protocol's own rounds, and then any that a base class adds to every protocol."""
        return self._rounds(rng)

    @abc.abstractmethod
    def _hardest_circuit(self) -> cirq.Circuit:
        """A circuit as wide and as deep as any to come, for the sampler to refuse early."""

    @property
    def _parts(self) -> "tuple[Protocol[Any], ...]":
        """The protocols that this one runs side by side, if it is made of such."""
        return ()

    @property
    @abc.abstractmethod
    def _coarsest_epsilon(self) -> float:
        """A refusal looks for an epsilon that would fit, up to this one."""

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
                take only what is missing.
            executor: Runs the circuits in parallel: any `concurrent.futures.Executor`, or a Dask
                client's `get_executor()`.
            progress: Whether to draw a progress bar on standard error. By default, only for long
                work in a terminal.

        Raises:
            ValueError: The run is past a limit, the sampler cannot run its circuits, or the
                journal is in use or belongs to another experiment.
        """
        return _runner.run(self._plan(), sampler, seed, journal, executor, progress)

    def start(self, *, seed: int | None = None) -> Experiment[R]:
        """Begins an `Experiment` whose circuits the caller runs."""
        self._check_limits()
        seed = _checks.seed(seed)
        if seed is None:
            seed = int(np.random.default_rng().integers(2**32))
        rounds = self._all_rounds(np.random.default_rng(seed))
        return Experiment(rounds, seed, self._shot_limit, uses_any_counts=self._uses_any_counts)

    def forecast(self, sampler: cirq.Sampler) -> Forecast:
        """The jobs and the processor time of a run on a `DeviceSampler`. Nothing is sent.

        Raises:
            ValueError: The sampler runs no device, or cannot run the circuits.
        """
        expected = _sources.forecast(self._plan(), sampler)
        if expected is None:
            raise ValueError(
                f"{type(sampler).__name__} runs no device, so it has no jobs or gate durations. "
                "Pass a DeviceSampler, or use cost()."
            )
        return expected

    def _plan(self) -> Plan[R]:
        def start(seed: int) -> RunState[R]:
            return RunState(self._all_rounds(np.random.default_rng(seed)), seed, self._shot_limit)

        def shortened_plan(is_too_long: IsTooLong) -> Plan[R]:
            # If shorter circuits take too many shots, the refusal should name the length.
            shorter = self._shortened(is_too_long)
            return plan_of(self if shorter._excess() else shorter)

        def plan_as_begun(description: dict[str, Any]) -> Plan[R]:
            begun = self._as_begun(description)
            return plan if begun is self else plan_of(begun)

        self._check_limits()
        plan = Plan(
            description=self._description(),
            revision=self._revision,
            cost=self.cost(),
            hardest_circuit=self._hardest_circuit(),
            parts=tuple(map(plan_of, self._parts)),
            simulator=self._simulator,
            alternative=self._for_a_lattice,
            shorter_alternative=self._for_shorter_circuits,
            epsilon_advice=self._epsilon_advice,
            start=start,
            shortened=shortened_plan,
            as_begun=plan_as_begun,
        )
        return plan

    def _as_begun(self, description: dict[str, Any]) -> Self:
        """The protocol that began a journal, if an earlier release ran these arguments as one."""
        return self

    def _shortened(self, is_too_long: IsTooLong) -> Self:
        """The same protocol with no circuit that is too long, if it chooses its depths or waits."""
        return self

    @property
    def _name(self) -> str:
        """As users know it."""
        return type(self).__name__

    @property
    def _simulator(self) -> str:
        return "qsim"

    @property
    def _shot_limit(self) -> int:
        return min(self.max_shots or DEFAULT_MAX_SHOTS, 2**62)

    def _alternative(self) -> str:
        """A sentence, after a space, that names a protocol to use when this one is refused."""
        return self._for_a_lattice

    @property
    def _for_a_lattice(self) -> str:
        """Such a sentence, if a lattice protocol could do the same job on a wide box."""
        return ""

    @property
    def _for_shorter_circuits(self) -> str:
        """Such a sentence, unless this protocol is a fit, which takes the shortest circuits."""
        if self._uses_any_counts:
            return ""
        return " QuenchLearner may fit: it can trade the length of its circuits for shots."

    def _epsilon_advice(self, check: Callable[[cirq.Circuit], object]) -> str:
        """Such a sentence, if the circuits at another epsilon would pass the sampler's check.

        A learner's circuits shorten as epsilon grows and most testers' as it falls, while none is
        shorter than one step of the box. So the advice is tried before it is given.
        """
        with warnings.catch_warnings():
            # They would be about runs that nobody asked for.
            warnings.simplefilter("ignore", _checks.HamtestWarning)
            other = self._with_shortest_times()
            if other is self:
                return ""
            try:
                for part in other._parts or [other]:
                    check(part._hardest_circuit())
            except ValueError:
                return ""
        change = "larger" if other.epsilon > self.epsilon else "smaller"
        return f" {self._name}'s circuits are short enough at a {change} epsilon."

    def _with_shortest_times(self) -> "Protocol[R]":
        """Among a few epsilons that are within the limits. A tie goes to this protocol itself."""
        protocols: list[Protocol[R]] = [self]
        nearby = (factor * self.epsilon for factor in (1 / 4, 1 / 2, 2, 4))
        coarsest = self._coarsest_epsilon
        for epsilon in (*(each for each in nearby if each < coarsest), coarsest):
            with contextlib.suppress(ValueError):
                other = self._with_epsilon(epsilon)
                if not other._excess():
                    protocols.append(other)
        return min(protocols, key=lambda protocol: _time_a_shot(protocol.cost()))

    def _checks_cost(self) -> Cost:
        """The part of `cost` that goes on checks of the box."""
        return Cost()

    def _least_shots(self, cost: Cost) -> int:
        return cost.shots

    def _excess(self) -> str:
        """Which limit a run would pass, if any."""
        cost = self.cost()
        # Checks are left out when they would pass the limit, so they do not count here.
        checks = self._checks_cost()
        cost = attrs.evolve(
            cost, shots=cost.shots - checks.shots, circuits=cost.circuits - checks.circuits
        )
        shots = self._least_shots(cost)
        if shots > self._shot_limit:
            return f"{shots:.3g} shots, past the limit of {self._shot_limit:.3g} (max_shots)"
        if cost.circuits > MAX_CIRCUITS:
            return f"{cost.circuits:.3g} circuits, past the limit of {MAX_CIRCUITS:.3g}"
        return ""

    def _check_limits(self) -> None:
        excess = self._excess()
        if excess:
            fitting = self._fitting_epsilon()
            remedy = f"epsilon={fitting:g} would fit" if fitting else "No epsilon would fit"
            raise ValueError(
                f"At epsilon={self.epsilon:g}, {self._name} needs {excess}. {remedy}."
                f"{self._alternative()}"
            )

    def _fitting_epsilon(self) -> float | None:
        """About the smallest epsilon, to two digits, at which a run is within the limits."""

        def fits(epsilon: float) -> bool:
            other = self._with_epsilon(epsilon)
            return not other._excess() and other._least_shots(other.cost()) <= self._shot_limit

        low, high = self.epsilon, _checks.significant(self._coarsest_epsilon, 2)
        if high <= low or not fits(high):
            return None
        while True:
            middle = _checks.significant((low * high) ** 0.5, 2)
            if not low < middle < high:
                return high
            low, high = (low, middle) if fits(middle) else (middle, high)

    def _with_epsilon(self, epsilon: float) -> "Protocol[R]":
        return attrs.evolve(self, epsilon=epsilon)

    def _description(self) -> dict[str, Any]:
        fields = attrs.asdict(self, recurse=False)
        del fields["max_shots"]
        return {"protocol": self._name, **fields}


def _time_a_shot(cost: Cost) -> float:
    return cost.total_time / max(cost.shots, 1)


def plan_of(protocol: Protocol[R]) -> Plan[R]:
    """Raises a ValueError if the protocol is past its limits."""
    return protocol._plan()


def rounds_of(protocol: Protocol[R], rng: np.random.Generator) -> Rounds[R]:
    """For a protocol that is composed of others."""
    return protocol._rounds(rng)


def shortened(protocol: P, is_too_long: IsTooLong) -> P:
    return protocol._shortened(is_too_long)
