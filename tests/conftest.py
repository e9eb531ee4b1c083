import gc
import signal

import hypothesis
import matplotlib

matplotlib.use("agg")
hypothesis.settings.register_profile(
    "quick", derandomize=True, max_examples=60, deadline=None, database=None
)
hypothesis.settings.load_profile("quick")

# A shell starts background jobs with Ctrl-C ignored, and the tests of Ctrl-C would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """Spares the garbage collector the million objects that the imports and the tests leave."""
    gc.collect()
    gc.freeze()
    # Circuits are many small objects with few cycles, so Python's default looks far too often.
    gc.set_threshold(20_000)
