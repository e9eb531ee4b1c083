import pickle

from cirq_hamtest.samplers._cache import Cache


def test_the_least_recently_used_value_makes_room():
    cache = Cache(25, len, overhead=1)
    for key in "abac":
        cache.get(key, lambda key=key: key * 10)
    assert [cache.get(key, str) for key in "acb"] == ["a" * 10, "c" * 10, ""]


def test_what_cannot_be_kept_is_computed_and_evicts_nothing():
    cache = Cache(25, len, overhead=1)
    cache.get("small", lambda: "kept")
    assert cache.get("large", lambda: "x" * 25) == "x" * 25
    assert cache.get(["unhashable"], lambda: "y") == "y"
    assert [cache.get(key, str) for key in ("small", "large", ["unhashable"])] == ["kept", "", ""]


def test_a_copy_starts_empty():
    cache = Cache(25, len, overhead=1)
    cache.get("key", lambda: "old")
    assert pickle.loads(pickle.dumps(cache)).get("key", lambda: "new") == "new"
