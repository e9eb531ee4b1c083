import hypothesis
import matplotlib

matplotlib.use("agg")
hypothesis.settings.register_profile(
    "quick", derandomize=True, max_examples=60, deadline=None, database=None
)
hypothesis.settings.load_profile("quick")
