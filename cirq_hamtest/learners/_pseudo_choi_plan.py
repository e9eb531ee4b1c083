"""The error budget of one round of pseudo-Choi learning, worked out without building circuits."""

import math

import attrs
import numpy as np

from cirq_hamtest.analysis._tails import normal_quantile
from cirq_hamtest.gates import _polynomials
from cirq_hamtest.gates._block_encoder import logarithm_order, logarithm_series
from cirq_hamtest.gates._controlized import twirl_steps

# Shares of a round's accuracy.
ENCODING, TWIRL, STATISTICS = 0.25, 0.25, 0.5
# Amplifying by less than this does not shrink the scale enough to matter.
MIN_GAIN = 2.0
_SETTINGS = 8


@attrs.frozen(kw_only=True)
class Encoding:
    """The shape of a round's block encoding, in units of the norm bound.

    Attributes:
        scale: The block is the residual divided by this.
        ancillas: How many it needs.
        times: Each length of controlled query, with how often it occurs.
        degree: Of the amplifying polynomial; 0 if there is none.
        bound: The promised norm of the residual that it amplifies.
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
    unit = normalisation * 2 ** (p - 1)
    order, _ = logarithm_order(p, ENCODING * accuracy / unit)
    times = tuple((2**bit / unit, 1) for bit in range(order.bit_length()))
    scale = unit * float(np.abs(logarithm_series(order)).sum())
    return Encoding(scale=scale, ancillas=len(times), times=times)


def reversible_encoding(
    normalisation: float, accuracy: float, bound: float, known_size: float, known_terms: int
) -> Encoding:
    """For a residual of norm at most `bound`, and an estimate with this l1 norm and term count."""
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
class Budget:
    """The circuits and shots that learn the residual's coefficients to `accuracy`.

    Attributes:
        largest: A bound on the residual's coefficients.
        delta: The round's error probability: half for missing a term, half for the estimates.
    """

    encoding: Encoding
    accuracy: float
    largest: float
    delta: float
    twirled: bool
    shadows: bool

    @property
    def _signal(self) -> float:
        return self.accuracy / self.encoding.scale

    @property
    def twirl_share(self) -> float:
        return TWIRL if self.twirled else 0.0

    @property
    def twirl_error(self) -> float:
        """For each query. A channel's diamond error moves a mean of +-1 by twice as much."""
        return TWIRL * self._signal / 2 / self.encoding.queries

    def steps(self, time: float) -> int:
        return twirl_steps(time, self.twirl_error) if self.twirled else 1

    @property
    def queries(self) -> int:
        return sum(count * self.steps(time) for time, count in self.encoding.times)

    def structure(self, terms: int) -> tuple[int, int]:
        """Circuits, and shots of each, that see every term above the accuracy.

        The encoding error can shrink a term, so the threshold falls by it.
        """
        shots = (
            math.log(2 * terms / self.delta)
            / ((1 - ENCODING - self.twirl_share) * self._signal) ** 2
        )
        circuits = _SETTINGS if self.twirled else 1
        return circuits, math.ceil(shots / circuits)

    def estimation(self, terms: int) -> tuple[int, int]:
        """Circuits, and shots of each, that estimate so many terms."""
        wanted = (STATISTICS * self._signal) ** 2
        level = normal_quantile(self.delta / (4 * terms)) ** 2
        # One twirl's error is about the square root of the average channel's.
        scatter = self.twirl_error * self.encoding.queries if self.twirled else 0.0
        if self.shadows:
            scatter += 6 * (self.largest / self.encoding.scale) ** 2
            shots = 6 * level / wanted
        else:
            # Hoeffding's bound, for the half of the settings that serve a term.
            shots = 4 * math.log(4 * terms / self.delta) / wanted
        circuits = max(_SETTINGS, math.ceil(level * scatter / wanted))
        return circuits, math.ceil(shots / circuits)
