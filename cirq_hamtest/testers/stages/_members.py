"""The check of a support that was chosen from the counts: are its members terms of H?

A strong detuning can take the place of a term in the support of a `Sparse` property. That term then
counts as a violation, and passes every check of one.
"""

import math

import numpy as np

from cirq_hamtest.analysis.verdicts._property_analysis import outlook
from cirq_hamtest.diagnostics._coherence import is_impure
from cirq_hamtest.diagnostics._frames import syndromes, tomography
from cirq_hamtest.execution._rounds import Rounds
from cirq_hamtest.properties._supports import Support
from cirq_hamtest.testers.stages._batches import Design
from cirq_hamtest.testers.stages._outcome import Outcome

# Each member takes three circuits. In Bell sampling those on one qubit, like a detuning, go first.
_MOST_MEMBERS = 16
# The events of a member in each circuit: twice those that show it to be wholly impure.
_EVENTS = 200
# The events that find the members, at the rate of the violations, which no member's is below.
_FINDING_EVENTS = 20
# A rare member is measured at up to this multiple of the test's time, which aims at this rate.
_LONGER, _AMPLE_RATE = 2.5, 0.1


def has_impure_member(
    design: Design, outcome: Outcome, support: Support, alpha: float
) -> Rounds[bool]:
    """Measures the purity of the support's syndromes, in the frame that changed most.

    For a unitary box it is true with probability at most `alpha`.
    """
    times, frame = design.allowed_times, outcome.fastest_frames()[0]
    shots = math.ceil(_FINDING_EVENTS / outcome.violation_rate)
    evolution = design.evolution(times.time(outcome.tau))
    ((counts,),) = yield from syndromes([frame], [evolution], [shots])
    bits, frequencies = counts.bits, counts.frequencies
    is_member = ~outlook(outcome.analysis).violations(support, frame.basis, bits) & bits.any(axis=1)
    # One that is far rarer than the violations displaced none of them.
    rows = np.flatnonzero(is_member & (frequencies > _FINDING_EVENTS / 4))
    rows = rows[np.argsort(bits[rows].sum(axis=1), kind="stable")][:_MOST_MEMBERS]
    for row in rows:
        rate = frequencies[row] / shots
        stretch = np.clip(math.sqrt(_AMPLE_RATE / rate), 1, _LONGER)
        tau = times.at_most(stretch * outcome.tau)
        each = math.ceil(_EVENTS / rate * (outcome.tau / tau) ** 2)
        axes = yield from tomography(frame, bits[row], design.evolution(times.time(tau)), each)
        if is_impure(axes, alpha / len(rows)):
            return True
    return False
