"""A protocol in progress."""

import collections
import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Generic, TypeVar

import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution._rounds import Job, Rounds
from cirq_hamtest.execution._run_state import RunState
from cirq_hamtest.results._result import Result
from cirq_hamtest.samplers._base import measurements, tally

R = TypeVar("R", bound=Result)

Shots = cirq.Result | Mapping[str, int]

# Any fixed number would do. Changing it changes which shots a seed keeps.
_SURPLUS_STREAM = 0x5355
# Below 2^53, so a count that was given as a float is exact.
_MOST_SHOTS = 10**15


class Experiment(Generic[R]):
    """A protocol in progress, for users who run the circuits themselves. `start` makes one.

    Until `done`, run each circuit of `jobs` for its shots, and `submit` the results.
    """

    def __init__(
        self, rounds: Rounds[R], seed: int, max_shots: int, *, uses_any_counts: bool = False
    ) -> None:
        self._state = RunState(rounds, seed, max_shots)
        self._uses_any_counts = uses_any_counts
        # What has come so far, by each job's place in the round, and the jobs for the rest.
        self._received: dict[int, list[Counts]] = collections.defaultdict(list)
        self._missing: tuple[Job, ...] = ()
        # A stream of its own, so that a surplus changes none of the protocol's choices.
        self._rng = np.random.default_rng([seed, _SURPLUS_STREAM])

    @property
    def jobs(self) -> tuple[Job, ...]:
        """The current round, as (circuit, shots) pairs; after a shortfall, what it still lacks."""
        return self._missing or self._state.jobs

    @property
    def seed(self) -> int:
        """The seed of the protocol's random choices."""
        return self._state.seed

    @property
    def done(self) -> bool:
        """Whether the result is ready."""
        return self._state.result is not None

    @property
    def result(self) -> R:
        """The result, once `done`."""
        if self._state.result is None:
            raise ValueError("There are jobs still to run. Submit their results.")
        return self._state.result

    def submit(
        self, results: Iterable[Shots | Sequence[Shots]], *, qubit_order: str = "left"
    ) -> None:
        """Hands back the shots of `jobs`, and moves on to the next round once it has enough.

        A learner that fits, such as `QuenchLearner`, uses however many shots came. The guarantee of
        any other protocol needs the planned number: it draws that many at random from a surplus,
        and after a shortfall `jobs` holds just the shots that are missing. The draw depends on the
        seed alone, so the same submissions give the same result in any process.

        Args:
            results: For each job in order: its `cirq.Result`, a mapping from bit strings to counts
                such as {"01": 480, "11": 532}, or a list of those, which add. What `run_batch`
                returns will do. A bit string has a bit for each measured qubit, in the order in
                which the circuit's measurements list them.
            qubit_order: Which end of a bit string is the first of those qubits: "left", or "right"
                as in Qiskit. It does not affect a `cirq.Result`.

        Raises:
            ValueError: The results do not fit the jobs. The round is unchanged: submit again.
        """
        _checks.one_of("left", "right")("qubit_order", qubit_order)
        given = [results] if isinstance(results, cirq.Result | Mapping) else list(results)
        if self.done or len(given) != len(self.jobs):
            raise ValueError(
                f"Got {len(given)} results for {len(self.jobs)} circuits. Submit one for each job."
            )
        received = [
            _histograms(number, job.circuit, result, qubit_order)
            for number, (job, result) in enumerate(zip(self.jobs, given, strict=True))
        ]
        if received and not any(received):
            raise ValueError("The results hold no shot at all. Run the jobs, and submit again.")

        places = self._waiting() if self._missing else range(len(received))
        for place, histograms in zip(places, received, strict=True):
            self._received[place] += histograms
        if self._waiting():
            self._missing = tuple(map(self._rest_of, self._waiting()))
            return
        counts = [self._used(place) for place in range(len(self._state.jobs))]
        self._received, self._missing = collections.defaultdict(list), ()
        self._state.advance(counts, ["the caller's sampler"])

    def _shots(self, place: int) -> int:
        return sum(histogram.shots for histogram in self._received[place])

    def _waiting(self) -> list[int]:
        """The places in the round of the jobs that do not have enough shots yet."""
        return [
            place
            for place, job in enumerate(self._state.jobs)
            if self._shots(place) < (1 if self._uses_any_counts else job.shots)
        ]

    def _rest_of(self, place: int) -> Job:
        circuit, shots = self._state.jobs[place]
        return Job(circuit, shots - self._shots(place))

    def _used(self, place: int) -> Counts:
        counts = Counts.total(self._received[place])
        if self._uses_any_counts:
            return counts
        return _drawn(counts, self._state.jobs[place].shots, self._rng)


def _histograms(
    number: int, circuit: cirq.Circuit, result: Shots | Sequence[Shots], qubit_order: str
) -> list[Counts]:
    """The parts of one job's result that hold any shot."""
    is_list = isinstance(result, Iterable) and not isinstance(result, Mapping | str)
    found = []
    for part in result if is_list else [result]:  # type: ignore[union-attr]
        if isinstance(part, cirq.Result):
            found.append(tally(circuit, part))
        elif isinstance(part, Mapping):
            found.append(_of_mapping(f"Result {number}", circuit, part, qubit_order))
        else:
            raise TypeError(
                f"Result {number} holds a {type(part).__name__}. Pass a cirq.Result, or a mapping "
                "from bit strings to counts."
            )
    return [histogram for histogram in found if histogram.shots]


def _of_mapping(
    name: str, circuit: cirq.Circuit, counts: Mapping[str, int], qubit_order: str
) -> Counts:
    width = sum(len(operation.qubits) for operation in measurements(circuit))
    bits = np.zeros((len(counts), width), np.uint8)
    frequencies = np.zeros(len(counts), np.int64)
    for row, (key, count) in enumerate(counts.items()):
        # Qiskit parts its registers with spaces.
        text = key.replace(" ", "") if isinstance(key, str) else ""
        if len(text) != width or text.strip("01"):
            raise ValueError(
                f"{name} has the outcome {key!r}, but its circuit measures {width} qubits. Write "
                f"each outcome as a string of that many bits, such as {'1'.zfill(width)!r}."
            )
        is_number = isinstance(count, numbers.Real) and not isinstance(count, bool)
        if not (is_number and 0 <= count <= _MOST_SHOTS and count == int(count)):
            raise ValueError(
                f"{name} has the count {count!r} for {key!r}. Pass the whole number of shots as "
                "measured: not a probability, and not corrected for readout error."
            )
        bits[row] = [bit == "1" for bit in text]
        frequencies[row] = count
    if not frequencies.any():
        return Counts(width, bits[:0], frequencies[:0])
    return Counts.of(bits if qubit_order == "left" else bits[:, ::-1], frequencies)


def _drawn(counts: Counts, shots: int, rng: np.random.Generator) -> Counts:
    """So many of the shots, each subset being as likely as any other.

    Each pass keeps every candidate with the same chance, which favours none. If that keeps too
    many, they are the next candidates; if too few, they stay, and the rest are. NumPy's own draw
    stops at 1e9 shots.
    """
    if counts.shots == shots:
        return counts
    chosen, candidates = np.zeros_like(counts.frequencies), counts.frequencies
    while chosen.sum() < shots:
        wanted = shots - chosen.sum()
        kept = rng.binomial(candidates, wanted / candidates.sum())
        if kept.sum() > wanted:
            candidates = kept
        else:
            chosen, candidates = chosen + kept, candidates - kept
    return Counts.of(counts.bits, chosen)
