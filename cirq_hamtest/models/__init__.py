"""One description of an experiment, and what it predicts. See docs/reference/architecture.md."""
