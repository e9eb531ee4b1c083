"""The circuits of the static-field learner, and its second look at a signal that fades."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest.analysis.spectroscopy._dephasing import Contrasts, Dip, evidence_of_detuning
from cirq_hamtest.analysis.spectroscopy._frequency import FrequencyAnalysis
from cirq_hamtest.analysis.spectroscopy._gaps import FieldSetting, field_settings
from cirq_hamtest.boxes._box import Box
from cirq_hamtest.diagnostics._causes import Cause
from cirq_hamtest.diagnostics._coherence import detuning_or_decay
from cirq_hamtest.execution._circuits import assemble, eigenstate_layer, readout_layer
from cirq_hamtest.execution._rounds import Job, Rounds, as_check, in_rounds
from cirq_hamtest.paulis._labels import GATES, LETTERS

# For the codes of X, Z and Y, the next Pauli in the cycle X, Y, Z.
_NEXT = {1: 3, 3: 2, 2: 1}


@attrs.frozen
class FieldScan:
    """Measures the oscillation of one qubit under static fields.

    Attributes:
        bound: The norm bound. Times are in units of 1 / bound.
        strength: The field, in the box's units.
    """

    box: Box
    bound: float
    strength: float

    @property
    def tilt(self) -> float:
        """H turns the probe's axis away from the field by an angle whose sine is at most this."""
        return 2 * self.bound / self.strength

    def jobs(self, setting: FieldSetting, taus: np.ndarray, shots: np.ndarray) -> Iterator[Job]:
        """At each time, the cosine and then the sine, up to the sign of the latter."""
        qubits, probe = self.box.qubits, setting.probe
        terms = zip(setting.field(self.strength), setting.axes, qubits, strict=True)
        field = cirq.PauliSum.from_pauli_strings([c * GATES[LETTERS[a]](q) for c, a, q in terms])
        cosine = _NEXT[setting.axes[probe]]
        axes, minus = np.array(setting.axes), np.array(setting.minus)
        axes[probe], minus[probe] = cosine, 0
        prepare = eigenstate_layer(axes, minus, qubits)
        readouts = [readout_layer(np.array([a]), [qubits[probe]]) for a in (cosine, _NEXT[cosine])]
        for tau, each in zip(taus, shots, strict=True):
            evolution = self.box.evolve_in_field(float(tau) / self.bound, field)
            for readout in readouts:
                yield Job(assemble(prepare, evolution, readout, measure=[qubits[probe]]), int(each))

    def signals(
        self, settings: Sequence[FieldSetting], taus: np.ndarray, shots: np.ndarray
    ) -> Rounds[np.ndarray]:
        """Measures cos + i sin of each phase, of shape (settings, times)."""
        histograms = yield from in_rounds(
            job for setting in settings for job in self.jobs(setting, taus, shots)
        )
        means = np.array([1 - 2 * c.nonzero / c.shots for c in histograms])
        cosines, sines = means.reshape(len(settings), -1, 2).transpose(2, 0, 1)
        # Equation 22 gives O_s = -i O_c (-1)^s sigma, which is -(-1)^s times the third Pauli.
        signs = np.array([-((-1) ** setting.minus[setting.probe]) for setting in settings])
        return np.asarray(cosines + 1j * signs[:, None] * sines)

    def dephasing(
        self, schedule: FrequencyAnalysis, signals: np.ndarray, most_shots: float
    ) -> Rounds[tuple[Cause, ...]]:
        """Looks again at the qubit and axis whose signals fade most. Returns why, if they do."""
        settings = field_settings(len(self.box.qubits))
        groups: dict[tuple[int, int], list[int]] = defaultdict(list)
        for row, setting in enumerate(settings):
            groups[setting.probe, setting.axes[setting.probe]].append(row)
        series = (Contrasts.of(schedule.times, schedule.shots, signals[g]) for g in groups.values())
        dips = (Dip.deepest(each, self.tilt) for each in series)
        dip, rows = max(zip(dips, groups.values(), strict=True), key=lambda d: d[0].significance)
        if not dip.is_a_hint:
            return ()
        # An earlier time shows whether the loss grows as t or as t^2.
        taus = schedule.times[[max(dip.index - 2, 0), dip.index]]
        shots = np.full(2, int(most_shots / (2 * len(rows) * len(taus))))
        rounds = self.signals([settings[row] for row in rows], taus, shots)
        again = yield from as_check("dephasing", "a signal that seemed to fade", rounds)
        if again is None:
            return ()
        fresh = Contrasts.of(taus, shots, again)
        if not dip.is_confirmed_by(fresh):
            return ()
        return detuning_or_decay(evidence_of_detuning(dip.series + fresh))
