"""Where a search begins, when nothing is known of the terms or of their size."""

import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from cirq_hamtest.counts._dataset import Dataset
from cirq_hamtest.fitting.multistart import _times
from cirq_hamtest.fitting.multistart._space import SearchSpace
from cirq_hamtest.models._parameters import TERMS, Parameters, Values
from cirq_hamtest.models._quasi_static import DETUNING_VARIANCE
from cirq_hamtest.models._schedule import OFFSET
from cirq_hamtest.models._spam import SIGNAL_OFFSET, SIGNAL_SCALE

# Its multiples fill an interval evenly, however many are taken.
_GOLDEN = (5**0.5 - 1) / 2
# After so many starts, later ones go this far past what the times resolve: uneven times show more.
_PLAIN_STARTS, _WIDEST = 12, 3.0


@attrs.frozen
class Start:
    """Values to maximise from.

    Attributes:
        uncertainty: How far off its angular frequencies may be. It sets the first window of times.
        held: The packed parameters that stay as they are until the last window.
    """

    values: Values
    uncertainty: float = np.inf
    held: tuple[int, ...] = ()


def starts(parameters: Parameters, table: Dataset, space: SearchSpace) -> Iterator[Start]:
    """An endless sequence that depends on the table alone.

    The first is near H = 0, and leads to the optimum whenever the shortest times are short. The
    others have random directions. Their sizes alternate between those that the table's spectrum
    suggests, and a ladder over all frequencies that its times can show.
    """
    rng, times = np.random.default_rng(0), _times.lengths(table)
    slowest = 1 / times[-1]
    offset = tuple(parameters.indices(OFFSET).tolist()) if parameters.has(OFFSET) else ()
    yield Start({TERMS: space.draw(rng, 0.2 * slowest)})
    peaks, resolved = _times.strongest_frequencies(table), _times.resolution(times)
    step = _times.grid_step(times)
    # On a grid, anything faster has a slower alias. That is not so of a few times and many terms.
    widest = max(np.pi / step, resolved) if step and len(times) > 2 else _WIDEST * resolved
    for number in itertools.count(1):
        is_late = number > _PLAIN_STARTS
        if peaks and number % 3:
            frequency = np.quantile(peaks, rng.uniform(0.4, 1)) * rng.uniform(0.5, 1.3)
        else:
            fastest = min(widest, _WIDEST * resolved) if is_late else resolved
            # The square root favours high frequencies, where there are more optima to try.
            frequency = slowest * (fastest / slowest) ** np.sqrt(number * _GOLDEN % 1)
        values = {TERMS: space.draw(rng, frequency)}
        # Most offsets are small, and a free one lets a short window drift to any phase.
        if number % 4 or not parameters.has(OFFSET):
            yield Start(values, frequency, offset)
        else:
            reach = min(*parameters[OFFSET].each("high"), np.pi / frequency)
            values[OFFSET] = rng.uniform(-min(reach, times[0]), reach, 1)
            yield Start(values, frequency)


def detuning_starts(
    parameters: Parameters, steady: Values, longest: float, space: SearchSpace
) -> Iterator[Start]:
    """Endlessly, a steady fit's terms, with quasi-static detuning of all sizes up to theirs."""
    rng, size = np.random.default_rng(0), len(parameters[DETUNING_VARIANCE].labels)
    kept = {
        name: steady[name]
        for name in (TERMS, OFFSET, SIGNAL_OFFSET, SIGNAL_SCALE)
        if name in steady
    }
    largest = max(np.abs(space.rates(steady[TERMS])).max() * longest, 4)
    # At short times detuning and a coupling look alike. A field may have locked onto either line.
    couplings = tuple(parameters.indices(TERMS)[space.couplings].tolist())
    yield Start(steady, 0)
    yield Start(kept, held=couplings)
    while True:
        sigmas = largest ** rng.uniform(0, 1, size) * rng.uniform(0.3, 1) / longest
        yield Start({**kept, DETUNING_VARIANCE: sigmas**2}, 2 * sigmas.max(), couplings)
