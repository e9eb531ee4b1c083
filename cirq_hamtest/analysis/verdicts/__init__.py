"""From a tester's counts to a verdict: rate bounds, schedules and the correction for noise."""
