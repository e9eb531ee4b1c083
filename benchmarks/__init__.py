"""The measurements behind docs/reference/performance.md."""
