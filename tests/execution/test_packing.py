import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.execution.journals import _packing


def random_counts(width, outcomes, most=1):
    rng = np.random.default_rng([width, outcomes])
    bits = rng.integers(2, size=(outcomes, width), dtype=np.uint8)
    return Counts.of(bits, rng.integers(1, most + 1, outcomes))


@given(st.integers(1, 140), st.integers(1, 200), st.sampled_from([1, 2, 10**9]))
def test_counts_come_back_through_text(width, outcomes, most):
    counts = random_counts(width, outcomes, most)
    assert _packing.counts_in(json.loads(json.dumps(_packing.compact(counts)))) == counts


def test_wide_counts_take_little_more_than_their_bits_and_narrow_ones_stay_readable():
    assert len(json.dumps(_packing.compact(random_counts(98, 1_500)))) < 1_500 * 16.5
    narrow = random_counts(12, 1_500)
    assert _packing.compact(narrow) == {"counts": narrow.as_mapping()}


@pytest.mark.parametrize(
    "damage",
    [{"width": 97}, {"outcomes": 10**15}, {"repeats": [-1]}, {"repeats": [2] * 101}, {"bits": "!"}],
)
def test_damage_is_noticed(damage):
    packed = _packing.compact(random_counts(98, 100))["packed"]
    with pytest.raises(ValueError, match=r"whole numbers|does not hold|base64"):
        _packing.counts_in({"packed": {**packed, **damage}})
