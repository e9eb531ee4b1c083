"""The error budget of one round of pseudo-Choi learning, worked out without building circuits."""

import math

import attrs
import numpy as np
from scipy import special

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.gates import _polynomials
from cirq_hamtest.gates._block_encoder import logarithm_order, logarithm_series
from cirq_hamtest.gates._controlized import twirl_steps

# Shares of a round's accuracy. Statistics gets the most: shots grow as its inverse square, but a
# twirl's steps only as the inverse, and the encoding's degree as the logarithm.
ENCODING, TWIRL, STATISTICS = 0.25, 0.25, 0.5
# Amplifying by less than this saves under a factor of 4 in shots, while it multiplies the queries
# of every shot by the polynomial's degree.
MIN_GAIN = 2.0
# The fewest circuits in a random batch. Error bars can come from the variance between circuits, and
# with fewer Student's quantile grows steeply.
_SETTINGS = 8
# A round reads this many sampled Paulis for each allowed term, or more at a tiny delta. Errors of
# the encoding give false ones, so there must be room to spare, but each adds to the union bound.
_READ_PER_TERM = 16


@attrs.frozen(kw_only=True)
class Encoding:
    """The shape of a round's block encoding, in units of the norm bound.

    Attributes:
        scale: The block is the residual divided by this.
        ancillas: How many it needs.
        times: Each length of controlled query, with how often it occurs.
        degree: Of the amplifying polynomial; 0 if there is none.
        bound: The assumed bound on the norm of the residual that it amplifies.
    """

    scale: float
    ancillas: int
    times: tuple[tuple[float, int], ...]
    degree: int = 0
    bound: float = 0.0

    @property
    def queries(self) -> int:
        return sum(count for _, count in self.times)


def forward_encoding(normalisation: float, accuracy: float, p: float) -> Encoding:
    """The encoding of the evolution's logarithm, for a box that cannot run backwards."""
    unit = normalisation * 2 ** (p - 1)
    order, _ = logarithm_order(p, ENCODING * accuracy / unit)
    times = tuple((2**bit / unit, 1) for bit in range(order.bit_length()))
    scale = unit * float(np.abs(logarithm_series(order)).sum())
    return Encoding(scale=scale, ancillas=len(times), times=times)


def reversible_encoding(
    normalisation: float, accuracy: float, bound: float, known_size: float, known_terms: int
) -> Encoding:
    """The encoding of the residual, for a box that can run backwards.

    The residual has norm at most `bound`. The estimate has l1 norm `known_size`, and `known_terms`
    terms.
    """
    error = ENCODING * accuracy
    scale, reach = normalisation * math.pi / 2 + known_size, 2 * bound + error
    ancillas = max(2, (known_terms - 1).bit_length()) + 1 if known_terms else 2
    if scale < MIN_GAIN * reach:
        queries = 2 * _polynomials.arcsine_degree(error / normalisation)
        return Encoding(scale=scale, ancillas=ancillas, times=((1 / normalisation, queries),))
    factor, degree = _polynomials.amplifier_shape(scale / reach, error / 2 / reach)
    queries = 2 * degree * _polynomials.arcsine_degree(error / 2 / normalisation)
    times = ((1 / normalisation, queries),)
    return Encoding(
        scale=reach * factor, ancillas=ancillas + 1, times=times, degree=degree, bound=bound
    )


@attrs.frozen(kw_only=True)
class RoundPlan:
    """The circuits and shots that learn the residual's coefficients to `accuracy`.

    Attributes:
        largest: A bound on the residual's coefficients.
        delta: The round's error probability: half for missing a term, half for the estimates.
        terms_only: Whether no estimate follows, to weed out the false terms that twirls give.
    """

    encoding: Encoding
    accuracy: float
    largest: float
    delta: float
    twirled: bool
    shadows: bool
    terms_only: bool = False

    @property
    def _signal(self) -> float:
        """The amplitude of a term whose coefficient is the accuracy."""
        return self.accuracy / self.encoding.scale

    @property
    def twirl_share(self) -> float:
        return TWIRL if self.twirled else 0.0

    @property
    def twirl_error(self) -> float:
        """The diamond error allowed to each query. It moves a mean of +-1 by twice as much.

        It can also put as large a share of the shots on false terms. So to find terms alone, it
        must be below the square of a term's amplitude (Zhao, Lemma 7.5).
        """
        if self.terms_only:
            return (TWIRL * self._signal) ** 2 / self.encoding.queries
        return TWIRL * self._signal / 2 / self.encoding.queries

    def steps(self, time: float) -> int:
        return twirl_steps(time, self.twirl_error) if self.twirled else 1

    @property
    def queries(self) -> int:
        return sum(count * self.steps(time) for time, count in self.encoding.times)

    def structure(self, terms: int) -> tuple[int, int]:
        """Circuits, and shots of each, that see every term above the accuracy.

        N shots miss a term of amplitude a with chance exp(-N a^2), which must be at most
        delta / (2 terms). Errors of the encoding and the twirls can shrink a, so it is lowered by
        their shares.
        """
        shots = (
            math.log(2 * terms / self.delta)
            / ((1 - ENCODING - self.twirl_share) * self._signal) ** 2
        )
        circuits = _SETTINGS if self.twirled else 1
        return circuits, math.ceil(shots / circuits)

    def most_read(self, terms: int, rounds: int) -> int:
        """How many sampled Paulis are read, so that false ones are unlikely to crowd out a term.

        False ones have a total amplitude of at most the encoding's error. If their shots have the
        mean mu, k or more come up with chance at most mu^k / k!. That may be delta / 2^rounds,
        which is what the rounds' shares leave of the learner's delta.
        """
        mean = math.prod(self.structure(terms)) * (ENCODING * self._signal) ** 2
        allowed = math.log(self.delta) - rounds * math.log(2)
        spare = (_READ_PER_TERM - 1) * terms
        while (spare + 1) * math.log(mean) - math.lgamma(spare + 2) > allowed:
            spare += 1
        return terms + spare

    def estimation(self, terms: int) -> tuple[int, int]:
        """Circuits, and shots of each, that estimate so many terms."""
        wanted = (STATISTICS * self._signal) ** 2
        level = normal_quantile(self.delta / (4 * terms)) ** 2
        # One twirl's error is about the square root of the average channel's.
        variance = self.twirl_error * self.encoding.queries if self.twirled else 0.0
        if self.shadows:
            # A Clifford shadow's variance is at most 3 tr(O^2), and a coherence has tr(O^2) = 2.
            variance += 6 * (self.largest / self.encoding.scale) ** 2
            shots = 6 * level / wanted
        else:
            # Hoeffding's bound, for the half of the settings that serve a term.
            shots = 4 * math.log(4 * terms / self.delta) / wanted
        circuits = max(_SETTINGS, math.ceil(level * variance / wanted))
        return circuits, math.ceil(shots / circuits)

    def error_bars(self, means: np.ndarray, each: int) -> np.ndarray:
        """Hoeffding's sqrt(2 log(1 / alpha) / shots), or with twirls or shadows Student's.

        Args:
            means: Of each circuit (row) and term (column); NaN if the circuit does not serve it.
            each: The shots of a circuit.
        """
        # Half of the round's delta is for the estimates, and each has two tails.
        served, alpha = np.isfinite(means).sum(axis=0), self.delta / (4 * means.shape[1])
        if self.twirled or self.shadows:
            spread = np.nanstd(means, axis=0, ddof=1)
            return np.asarray(-special.stdtrit(served - 1, alpha) * spread / np.sqrt(served))
        return np.asarray(np.sqrt(-2 * math.log(alpha) / (served * each)))
