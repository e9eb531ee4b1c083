"""One description of an experiment, and what it predicts. docs/architecture.md has the map."""
