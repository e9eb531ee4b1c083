"""The rounds of one run: a first look, a ladder of times, shots until epsilon, and a check."""

import math
from collections.abc import Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.execution._circuits import quench_circuits
from cirq_hamtest.execution._rounds import Check, Job, Rounds
from cirq_hamtest.learners.hopping._aiming import aimed, information_of_a_shot
from cirq_hamtest.learners.hopping._assumptions import (
    CONSERVATION,
    CONSERVATION_SHOTS,
    HOPELESS,
    NO_SIGNAL,
    NOT_TRIED,
    Explained,
    gained_excitations,
    is_time_ignored,
)
from cirq_hamtest.learners.hopping._design import (
    FIRST_GAP,
    RUNG_SHOTS,
    USEFUL_PHASE,
    Design,
    rounded_shots,
    sourced,
    vacuum,
)
from cirq_hamtest.learners.hopping._fit import HoppingFit
from cirq_hamtest.learners.hopping._model import FREE, HoppingModel
from cirq_hamtest.learners.hopping._report import Report
from cirq_hamtest.learners.hopping._start import FirstLook
from cirq_hamtest.results._hopping_result import HoppingResult

# The check of conservation evolves for so many of the longest times.
CHECKED_TIMES = 3
# If the first look turns the fastest state by less than this, the bound is loose, and the look is
# taken again over a gap that is so many times as long.
_WEAK_PHASE, _GAP_GROWTH = 0.6, 3.0
# The ladder ends before a time by which the signal would have decayed by this exponent.
_MOST_DECAY = 2.0
# The first full fit has this share of the usual shots. Later shots are aimed, and so worth more.
# On a wide lattice they are not, and a second full fit is what takes the time.
_FIRST_SHARE, _FIRST_SHARE_IF_WIDE = 0.3, 0.65
# These show whether further shots can help at all, however small epsilon is.
_MOST_FIRST_SHOTS = 2e6
# A run takes at most so many times the usual shots, and a round adds at least this share.
_MOST_SHOTS, _LEAST_GROWTH = 5.0, 0.05
# Nothing can mimic H then, so further shots always help.
_MOST_SHOTS_WITHOUT_RAMPS = 50.0
# Shots aim at error bars of this share of epsilon, since each fit moves them a little.
_MARGIN = 0.96
# Where epsilon is out of reach, shots stop once error bars are within this of the best in reach.
_NEAR_THE_BEST = 1.3
# A misfit has had a part in stopping a run if the shots could not grow so many times.
_NEARLY_SPENT = 3.0
# Rounds of further shots. The first nearly always does.
_MOST_LOOKS = 3
# Halvings in the search for the shots that reach epsilon. Each inverts the information.
_BISECTIONS = 6
# From here on, the fits leave out the twins and the short rungs, which tell little and take time.
_WIDE_SITES = 40
# A fitted lattice that is so many times its bound is past it by more than its error bars.
_CLEARLY_FASTER = 1.5


@attrs.define(kw_only=True)
class Run:
    """The state of one run. Energies are in units of the box's bound.

    Attributes:
        pulses: The box's evolution for each time so far.
        tables: The counts of each time.
        spent: The shots so far.
    """

    design: Design
    family: HoppingModel
    pulses: dict[float, cirq.Operation]
    rng: np.random.Generator
    delta: float
    shot_limit: int
    has_checks: bool
    tables: dict[float, CountsTable] = attrs.Factory(dict)
    spent: int = 0
    is_limited: bool = False

    def rounds(self, epsilon: float, bound_name: str) -> Rounds[HoppingResult]:
        allowed = self.design.allowed
        look = yield from self._first_look()
        family = attrs.evolve(self.family, strays={(*pair, False): FREE for pair in look.strays})
        rough = HoppingFit.of(family, CountsTable.joined(self.tables.values()), look.start(family))
        explained = Explained(rough)
        if look.has_signal:
            rough = yield from self._ladder(rough)
            explained = yield from self._sharpened(rough)
        gain = yield from self._conservation()
        estimate, qubits = explained.estimate, allowed.box.qubits
        report = Report(
            estimate=estimate, qubits=qubits, unit=allowed.bound, epsilon=epsilon, delta=self.delta
        )
        if gain or not look.has_signal:
            return attrs.evolve(report.result([gain or NO_SIGNAL], is_weak=False), strays=())
        if is_time_ignored(estimate, self.design.epsilon, self.delta):
            cause = allowed.explain((Cause.IGNORED_TIME,), for_decay="")
            warning = f"Unless H is 0 between the ramps, the error bars do not hold. {cause}"
            return attrs.evolve(report.result([warning], is_weak=False), strays=())
        doubt, is_poor = explained.warning(qubits), estimate.fit.goodness.is_poor
        # Within the bound, no energy of one excitation is above 2.
        speed = (look.fastest - 2 * look.noise) / 2 if is_poor else estimate.rate / _CLEARLY_FASTER
        too_fast = ""
        if speed > 1:
            too_fast = (
                f" The lattice seems faster than {bound_name}={allowed.bound:g} allows. Raise it, "
                "by 2π if it is in cycles."
            )
        if is_poor:
            return attrs.evolve(report.result([doubt + too_fast], is_weak=False), strays=())
        warnings = [warning for warning in (doubt, report.stray_warning()) if warning]
        widest = estimate.errors().bars(self.delta).max() * allowed.bound
        if widest <= epsilon or doubt:
            return report.result(warnings, is_weak=False)
        reached, longest = (
            f"The error bars reached {widest:.3g}, not epsilon={epsilon:g}",
            max(self.tables),
        )
        is_long = longest * estimate.rate >= USEFUL_PHASE and not too_fast
        if estimate.useful_growth < _NEARLY_SPENT and not self.is_limited:
            warnings.append(
                f"The counts depart a little from the model ({estimate.fit.goodness}). That widens "
                f"the error bars, and limits the shots that can help. {NOT_TRIED}"
            )
        if self.is_limited:
            warnings.append(f"{reached}, within {self.shot_limit:,} shots. Raise max_shots.")
        elif is_long and estimate.is_limited_by_ramps(self.delta):
            return report.result(warnings, is_weak=True)
        else:
            remedy = too_fast or " Raise epsilon, or max_time if that set the longest time."
            warnings.append(
                f"{reached}. The signal has a contrast of {estimate.contrast:.2g} and decays at a "
                f"rate of {estimate.decay_rate * allowed.bound:.2g}, and the longest time was "
                f"{allowed.time(longest):g}.{remedy}"
            )
        return report.result(warnings, is_weak=False)

    def jobs(self, settings: Settings, shots: int) -> list[Job]:
        """For rows of one time."""
        allowed, time = self.design.allowed, float(settings.times[0])
        if time not in self.pulses:
            self.pulses[time] = allowed.box.evolve(allowed.time(time))
        circuits = quench_circuits(settings, self.pulses[time], allowed.box.qubits)
        return [Job(circuit, shots) for circuit in circuits]

    def _measured(self, parts: Sequence[Settings], shots: int) -> Rounds[list[CountsTable]]:
        counts = yield [job for part in parts for job in self.jobs(part, shots)]
        self.spent += sum(each.shots for each in counts)
        ends = np.cumsum([len(part) for part in parts])
        pairs = zip(parts, ends, strict=True)
        return [CountsTable(part, counts[end - len(part) : end]) for part, end in pairs]

    @property
    def _is_wide(self) -> bool:
        return self.design.size >= _WIDE_SITES

    def _can_afford(self, shots: int) -> bool:
        self.is_limited |= self.spent + shots > self.shot_limit
        return not self.is_limited

    def _first_look(self) -> Rounds[FirstLook]:
        design, size, gap = self.design, self.design.size, FIRST_GAP
        parts = [
            sourced(size, t, True, self.rng) for t in (design.first_time, design.second_time(gap))
        ]
        tables = yield from self._measured(parts, design.first_shots)
        look = FirstLook.of(tables[0], tables[1], self.family.graph)
        while look.fastest * gap < _WEAK_PHASE and gap * design.epsilon < _WEAK_PHASE:
            gap *= _GAP_GROWTH
            time = design.second_time(gap)
            is_new = time > tables[-1].settings.times[0]
            if not is_new or not self._can_afford(2 * size * design.first_shots):
                break
            tables += yield from self._measured(
                [sourced(size, time, True, self.rng)], design.first_shots
            )
            look = FirstLook.of(tables[0], tables[-1], self.family.graph)
        for table in tables:
            kept = table.select(np.arange(size)) if self._is_wide else table
            self.tables[float(table.settings.times[0])] = kept
        return look

    def _ladder(self, rough: HoppingFit) -> Rounds[HoppingFit]:
        """Follows the optimum of the rough model out to the longest time."""
        design, second = self.design, max(self.tables)
        for times in design.rounds(second, FIRST_GAP / max(second - design.first_time, FIRST_GAP)):
            is_lost = (
                rough.fit.unexplained > HOPELESS or rough.surely_decays_at * times[0] > _MOST_DECAY
            )
            if is_lost or not self._can_afford(len(times) * design.circuits_a_time * RUNG_SHOTS):
                break
            parts = [sourced(design.size, time, False, self.rng) for time in times]
            tables = yield from self._measured(parts, RUNG_SHOTS)
            self.tables.update(zip(times, tables, strict=True))
            rough = rough.refitted(self._table(sorted(self.tables)[-2:]))
        return rough

    def _table(self, needed: Sequence[float]) -> CountsTable:
        """All counts; on a wide lattice, only those of these times."""
        times = sorted(needed if self._is_wide else self.tables)
        return CountsTable.joined(self.tables[time] for time in times)

    def _sharpened(self, rough: HoppingFit) -> Rounds[Explained]:
        """Adds shots at the long times, until the error bars reach epsilon or stop shrinking."""
        design, rate = self.design, max(rough.rate, self.design.epsilon)
        lasting = [time for time in self.tables if rough.surely_decays_at * time <= _MOST_DECAY]
        times = design.useful(lasting or [min(self.tables)], rate)
        has_ramps = bool(design.ramp_time and self.family.edges)
        signal = max(rough.contrast, 0.1) ** 2
        usual = design.usual_shots(max(times), rate, has_ramps) / signal
        even = Settings.joined([self.tables[time].settings for time in times])
        if rough.fit.unexplained <= HOPELESS:
            first = min(_FIRST_SHARE * usual, _MOST_FIRST_SHOTS)
            yield from self._topped_up(
                even, _FIRST_SHARE_IF_WIDE * usual if self._is_wide else first
            )
        most = (_MOST_SHOTS if has_ramps else _MOST_SHOTS_WITHOUT_RAMPS) * max(usual, self.spent)
        estimate = rough.in_full(self._table(times))
        is_searched = False
        for looks_left in range(_MOST_LOOKS, -1, -1):
            settings, shots = self._further(estimate, even, (most - self.spent) * bool(looks_left))
            # The search for strays takes a fit's time, so it waits for the last shots if it can.
            if not shots or estimate.fit.goodness.is_poor or not (is_searched or self._is_wide):
                explained, is_searched = Explained.of(estimate, design.epsilon), True
                if explained.diagnosis:
                    return explained
                if explained.estimate is not estimate:
                    estimate = explained.estimate
                    left = (most - self.spent) * bool(looks_left)
                    settings, shots = self._further(estimate, even, left)
            if not shots:
                break
            yield from self._topped_up(settings, shots)
            estimate = estimate.refitted(self._table(times))
        return Explained(estimate)

    def _further(self, estimate: HoppingFit, even: Settings, most: float) -> tuple[Settings, float]:
        """The circuits and shots that would reach epsilon, or come near the best that `most` do."""
        epsilon, now = self.design.epsilon, estimate.errors().bars(self.delta)
        least = _LEAST_GROWTH * self.spent
        most = min(most, (estimate.useful_growth - 1) * self.spent)
        if now.max() <= epsilon or most <= least or self.is_limited:
            return even, 0
        if self._is_wide:
            settings, a_shot = even, estimate.fit.expansion.information / estimate.table.shots
        else:
            settings = aimed(estimate, even, (now / now.max()) ** 2)
            a_shot = information_of_a_shot(estimate, settings)
        best = estimate.errors(most * a_shot).bars(self.delta)
        wanted = np.maximum(_MARGIN * epsilon, best)
        if best.max() > epsilon:
            wanted = np.maximum(epsilon, _NEAR_THE_BEST * best)
        if np.all(now <= wanted):
            return even, 0
        low, high = least, most
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            is_enough = np.all(estimate.errors(middle * a_shot).bars(self.delta) <= wanted)
            low, high = (low, middle) if is_enough else (middle, high)
        return settings, high

    def _topped_up(self, settings: Settings, total: float) -> Rounds[None]:
        """Spreads so many more shots over these circuits. As many as the limit allows."""
        shots = rounded_shots(total / len(settings))
        reserve = (CHECKED_TIMES + 1) * CONSERVATION_SHOTS if self.has_checks else 0
        room = (self.shot_limit - reserve - self.spent) // len(settings)
        # A limit scales a round down, so that a journal can top it up when the limit is raised.
        self.is_limited |= shots > room
        if room < 1:
            return
        times = np.unique(settings.times).tolist()
        parts = [settings.select(np.flatnonzero(settings.times == time)) for time in times]
        tables = yield from self._measured(parts, min(shots, room))
        for time, more in zip(times, tables, strict=True):
            self.tables[time] = _merged(self.tables[time], more)

    def _conservation(self) -> Rounds[str]:
        """A warning if the box makes excitations."""
        if not self.has_checks:
            return ""
        times = [0.0, *sorted(self.tables)[-CHECKED_TIMES:]]
        parts = [vacuum(self.design.size, time) for time in times]
        jobs = [job for part in parts for job in self.jobs(part, CONSERVATION_SHOTS)]
        counts: Sequence[Counts] = yield Check("conservation", CONSERVATION, jobs)
        if not counts:
            return ""
        table = CountsTable(Settings.joined(parts), tuple(counts))
        return gained_excitations(table, self.design.allowed.box.qubits)


def _merged(table: CountsTable, more: CountsTable) -> CountsTable:
    """Shots of the same circuits add up, and others are further rows."""
    old, new = table.settings, more.settings
    columns = (old.inputs, new.inputs), (old.minus, new.minus), (old.axes, new.axes)
    if all(np.array_equal(*pair) for pair in columns):
        return table.with_more(more.counts)
    return CountsTable.joined([table, more])
