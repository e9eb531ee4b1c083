"""The model that the lattice protocols fit. Energies are in units of the local bound."""

import attrs

from cirq_hamtest.models._decay import BLOCH_RATES, rate_groups
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameters import TERMS, Group, site_labels
from cirq_hamtest.models._quasi_static import DETUNING, DETUNING_VARIANCE, QuasiStatic
from cirq_hamtest.models._spam import Spam
from cirq_hamtest.models._steady import qubit_system, steady_model
from cirq_hamtest.models.propagators.series._propagator import LocalSeries
from cirq_hamtest.paulis._local import LocalPaulis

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
# Nuisances may be a little negative, so that their estimates stay normal around 0. At this readout
# error a probability after shrinkage is still positive.
_SPAM = Spam(readout_bounds=((SHRINKAGE - 1) / 4, Spam().readout_bounds[1]))


@attrs.frozen(eq=False)
class LatticeModel:
    """These terms, each qubit's decay and readout error, and a time offset of up to `reach`."""

    terms: LocalPaulis
    series: LocalSeries
    reach: float

    @classmethod
    def of(cls, terms: LocalPaulis, cut: float, reach: float) -> "LatticeModel":
        return cls(terms, LocalSeries(qubit_system(terms, BLOCH_RATES), cut), reach)

    def tightened(self) -> "LatticeModel":
        return attrs.evolve(self, series=self.series.tightened())

    def steady(self) -> Model:
        limits = {"low": -MAX_DECAY_EXPONENT, "high": MAX_DECAY_EXPONENT, "time_power": 1}
        groups = [
            Group(TERMS, self.terms.labels, spread=_TERM_SPREAD),
            *rate_groups(BLOCH_RATES, self.terms.num_qubits, **limits),
        ]
        return attrs.evolve(steady_model(self.series, groups, self.reach), spam=_SPAM)

    def detuned(self) -> Model:
        """The larger model with a quasi-static detuning of each qubit, to first order in it."""
        sites = site_labels(self.terms.num_qubits)
        variance = Group(DETUNING_VARIANCE, sites, spread=_VARIANCE_SPREAD)
        noise = QuasiStatic(DETUNING, variance, is_expanded=True)
        return attrs.evolve(self.steady(), quasi_static=noise)
