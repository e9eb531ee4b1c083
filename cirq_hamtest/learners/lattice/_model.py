"""The model that the lattice protocols fit. Energies are in units of the local bound."""

import functools
import math

import attrs
import numpy as np

from cirq_hamtest.counts._table import Settings
from cirq_hamtest.learners.lattice._frames import pinned_qubits
from cirq_hamtest.models._decay import BLOCH_RATES, rate_groups
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameter_map import Linear, ParameterMap
from cirq_hamtest.models._parameters import TERMS, Group, Parameters, site_labels
from cirq_hamtest.models._quasi_static import DETUNING, DETUNING_VARIANCE, QuasiStatic
from cirq_hamtest.models._schedule import Segment, Steps
from cirq_hamtest.models._spam import ROTATIONS, Spam
from cirq_hamtest.models._steady import qubit_system, steady_model
from cirq_hamtest.models._system import FIELDS
from cirq_hamtest.models.propagators.series._propagator import LocalSeries
from cirq_hamtest.paulis._local import LocalPaulis
from cirq_hamtest.paulis._sites import Z

# The most qubits that one may share terms with: a site's window must hold them, and a few more.
MAX_DEGREE = 18
# As `Observations.shrinkage`. The series' error of about 1e-4 is then far below any row's noise.
SHRINKAGE = 0.98
# In the longest time. Past this exponent a qubit shows too little of H, and the series grows long.
MAX_DECAY_EXPONENT = 1.2

# Twice the local bound, which no term exceeds.
_TERM_SPREAD = 2.0
# The variance of a detuning of half the local bound.
_VARIANCE_SPREAD = 0.3
# Any angle is as likely as any other.
_ROTATION_SPREAD = math.pi / 2
# Nuisances may be a little negative, so that their estimates stay normal around 0. At this readout
# error a probability after shrinkage is still positive.
_SPAM = Spam(readout_bounds=((SHRINKAGE - 1) / 4, Spam().readout_bounds[1]))


@attrs.frozen(eq=False, slots=False)
class LatticeModel:
    """These terms, each qubit's decay and readout error, and a time offset of up to `reach`.

    Attributes:
        has_spam: Whether each qubit also has a preparation error, and `PulseRotations`.
        fits_shifts: Whether the shifts of those are fitted, where the terms fix them.
    """

    terms: LocalPaulis
    series: LocalSeries
    reach: float
    has_spam: bool = False
    fits_shifts: bool = False

    @classmethod
    def of(
        cls, terms: LocalPaulis, cut: float, reach: float, has_spam: bool = False
    ) -> "LatticeModel":
        return cls(terms, LocalSeries(qubit_system(terms, BLOCH_RATES), cut), reach, has_spam)

    def tightened(self) -> "LatticeModel":
        return attrs.evolve(self, series=self.series.tightened())

    def steady(self) -> Model:
        limits = {"low": -MAX_DECAY_EXPONENT, "high": MAX_DECAY_EXPONENT, "time_power": 1}
        groups = [
            Group(TERMS, self.terms.labels, spread=_TERM_SPREAD),
            *rate_groups(BLOCH_RATES, self.terms.num_qubits, **limits),
        ]
        return self._with_spam(steady_model(self.series, groups, self.reach))

    def _with_spam(self, model: Model) -> Model:
        spam = attrs.evolve(_SPAM, has_preparation_error=self.has_spam)
        if not self.has_spam:
            return attrs.evolve(model, spam=spam)
        size = self.terms.num_qubits
        labels = [f"{kind}[{site}]" for kind in ("total", "shift") for site in range(size)]
        # A rotation by an angle is exp(-i angle Z / 2).
        weights = (np.kron([1 / 4, sign / 2], np.eye(size)) for sign in (1, -1))
        before, after = (Segment(ParameterMap({FIELDS[Z]: Linear(ROTATIONS, w)})) for w in weights)
        assert isinstance(model.schedule, tuple)
        pulse = before, *model.schedule, after

        def schedule(settings: Settings) -> list[Steps]:
            """The rotations are the pulse's, so a row with no pulse has none."""
            return [pulse if time else () for time in settings.times]

        model = model.with_groups(Group(ROTATIONS, labels, spread=_ROTATION_SPREAD))
        return attrs.evolve(model, spam=spam, schedule=schedule)

    @functools.cached_property
    def is_pinned(self) -> np.ndarray:
        """For each qubit, whether the terms fix its shift."""
        return pinned_qubits(self.terms)

    def shifts(self, parameters: Parameters) -> np.ndarray:
        """Their columns."""
        if not self.has_spam:
            return np.zeros(0, int)
        return parameters.indices(ROTATIONS)[self.terms.num_qubits :]

    def held_shifts(self, parameters: Parameters) -> np.ndarray:
        """The columns of those that are not fitted."""
        shifts = self.shifts(parameters)
        return shifts[~self.is_pinned] if self.fits_shifts else shifts

    def detuned(self) -> Model:
        """The larger model with a quasi-static detuning of each qubit, to first order in it."""
        sites = site_labels(self.terms.num_qubits)
        variance = Group(DETUNING_VARIANCE, sites, spread=_VARIANCE_SPREAD)
        noise = QuasiStatic(DETUNING, variance, is_expanded=True)
        return attrs.evolve(self.steady(), quasi_static=noise)
