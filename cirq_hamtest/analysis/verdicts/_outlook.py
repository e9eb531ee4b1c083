"""The part of a test's analysis that its later stages read."""

from collections.abc import Callable, Sequence

import attrs
import numpy as np

from cirq_hamtest.analysis.verdicts._noisy_evidence import NoisyEvidence
from cirq_hamtest.counts._counts import Sample
from cirq_hamtest.properties._supports import Property


@attrs.frozen(kw_only=True)
class Outlook:
    """What an analysis offers to the stages and checks of a run, and not to users.

    Attributes:
        obstacle: Why the noise cannot be corrected, if it cannot.
        check_level: The significance level of each check of the box.
        reference_needed: The clean reference shots that it takes to trust a property's "far".
        violations: For a property, a basis and syndromes, which of those violate it.
        violating_shots: For a property and samples, how many shots of each violate it.
        log_choices: The log of the union bound's factor, for a support chosen from the counts.
        is_overturned: Whether the repeats of the test show "close".
    """

    obstacle: str
    check_level: float
    evidence: Callable[[Property], NoisyEvidence]
    reference_needed: Callable[[Property], int]
    violations: Callable[[Property, int, np.ndarray], np.ndarray]
    violating_shots: Callable[[Property, Sequence[Sample]], np.ndarray]
    log_choices: Callable[[Property], float]
    is_overturned: Callable[[Property], bool]
