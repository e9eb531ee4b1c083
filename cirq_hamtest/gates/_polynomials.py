"""Polynomials for singular value transformation, and their phase factors."""

import functools
import math

import attrs
import numpy as np
import scipy.fft
from numpy.polynomial import Chebyshev, Polynomial

# The degree is the uses of the encoded block, so this is twice the moments that Engine takes.
MAX_DEGREE = 20_001
# Each 2 more gain a factor of about 16, so this degree is past the phase factors' precision.
_MAX_ARCSINE_DEGREE = 21
# Phase factors become ill-conditioned as a polynomial's size on [-1, 1] nears 1.
_PEAK = 0.95
# What the phase factors may miss their polynomial by. It is checked, and counted in every error.
_PHASE_RESIDUAL = 1e-9


@attrs.frozen(eq=False)
class Approximation:
    """An odd polynomial, below 1 on all of [-1, 1], within `error` of its target where it counts.

    The target is the wanted function divided by `scale`; `error` is in the function's own units.
    """

    polynomial: Chebyshev
    scale: float
    error: float

    @property
    def degree(self) -> int:
        return len(self.polynomial.coef) - 1


@functools.cache
def _arcsine_fit(degree: int) -> tuple[Chebyshev, float]:
    """Near the best fit of this degree to arcsin on [-sin(1/2), sin(1/2)], and its error there."""
    edge = math.sin(0.5)
    series = Chebyshev.interpolate(np.arcsin, 31, domain=[-edge, edge])
    powers = series.truncate(degree + 1).convert(kind=Polynomial).coef
    powers[::2] = 0
    error = float(np.abs(series.coef[degree + 1 :]).sum())
    return Polynomial(powers).convert(kind=Chebyshev), error


def _least_arcsine_degree(error: float) -> int:
    for degree in range(1, _MAX_ARCSINE_DEGREE + 1, 2):
        if _arcsine_fit(degree)[1] + 2 * _PHASE_RESIDUAL <= error:
            return degree
    raise ValueError(
        f"A relative error of {error:.2g} is below the precision of the phase factors, "
        f"{2 * _PHASE_RESIDUAL:g}. Allow a larger error, or use EchoLearner."
    )


def arcsine_degree(error: float) -> int:
    """The degree of `arcsine`. Past double precision, each 2 more are taken to gain a factor 16."""
    reachable = max(error, 3 * _PHASE_RESIDUAL)
    return _least_arcsine_degree(reachable) + 2 * math.ceil(math.log(reachable / error, 16))


@functools.lru_cache(maxsize=256)
def arcsine(error: float) -> Approximation:
    """Takes sin(y) to y / (pi / 2), for |y| <= 1/2."""
    fit, reached = _arcsine_fit(_least_arcsine_degree(error))
    return Approximation(fit / (math.pi / 2), math.pi / 2, reached + 2 * _PHASE_RESIDUAL)


def amplifier_shape(gain: float, error: float) -> tuple[float, int]:
    """The scale of `amplifier` and about its degree, without building it."""
    degree = arcsine_degree(error / 2)
    bandwidth = gain * degree
    # Bessel coefficients die out this far past the bandwidth, by their Airy form.
    tail = 0.4 * math.log(1 / error) ** (2 / 3) * bandwidth ** (1 / 3)
    fit, _ = _arcsine_fit(min(degree, _MAX_ARCSINE_DEGREE))
    return float(fit(1)) / _PEAK, 2 * math.ceil((bandwidth + tail) / 2) - 1


@functools.lru_cache(maxsize=64)
def amplifier(gain: float, error: float) -> Approximation:
    """Takes x to gain x / scale, for |gain x| <= 1/2.

    It is the arcsine's polynomial of sin(gain x): linear where needed, bounded everywhere, and of
    a degree that grows in proportion to the gain.
    """
    scale, estimate = amplifier_shape(gain, error)
    if estimate > MAX_DEGREE:
        raise ValueError(
            f"A gain of {gain:.3g} takes a polynomial of degree {estimate:,}, past the limit of "
            f"{MAX_DEGREE:,}. Amplify less."
        )
    fit, reached = _arcsine_fit(_least_arcsine_degree(error / 2))
    size = 2 * estimate + 128
    nodes = np.cos(np.pi * (np.arange(size) + 0.5) / size)
    series = scipy.fft.dct(fit(np.sin(gain * nodes))) / size
    series[::2] = 0
    tails = np.cumsum(np.abs(series[::-1]))[::-1] + 2 * _PHASE_RESIDUAL
    # The tail that is cut must not lift the peak to 1.
    kept = int(np.argmax(tails <= min(error - reached, 0.02)))
    return Approximation(Chebyshev(series[:kept] / scale), scale, reached + float(tails[kept]))


@functools.lru_cache(maxsize=64)
def phases(approximation: Approximation) -> tuple[float, ...]:
    """Angles p with Re <0| e^(i p0 Z) R e^(i p1 Z) ... R e^(i pd Z) |0> equal to the polynomial.

    R is the reflection [[x, sqrt(1 - x^2)], [sqrt(1 - x^2), -x]].
    """
    from nlft_qsp import QSVTPhaseFactors
    from nlft_qsp.poly import ChebyshevTExpansion

    solved = QSVTPhaseFactors.solve(ChebyshevTExpansion(approximation.polynomial.coef.tolist()))
    angles = np.array(solved.phi, float)
    x = np.cos(np.linspace(0, np.pi / 2, 257))
    y = np.sqrt(1 - x**2)
    top, bottom = np.full(len(x), np.exp(1j * angles[0])), np.zeros(len(x))
    for turn in np.exp(1j * angles[1:]):
        top, bottom = (x * top + y * bottom) * turn, (y * top - x * bottom) / turn
    residual = np.abs(top.real - approximation.polynomial(x)).max()
    if not residual <= _PHASE_RESIDUAL:
        raise RuntimeError(
            f"The phase factors of a polynomial of degree {approximation.degree} miss it by "
            f"{residual:.2g}. Allow a larger error, or amplify less."
        )
    return tuple(angles.tolist())
