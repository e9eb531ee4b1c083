"""Forecasts, and the limit on how long a circuit lasts."""

from pathlib import Path

import cirq
from click.testing import CliRunner

import cirq_hamtest as ht
from cirq_hamtest.cli import main

a, b = cirq.GridQubit(6, 7), cirq.GridQubit(5, 7)
willow = ht.DeviceSampler.virtual("willow_pink", seed=1)
unlimited = ht.DeviceSampler.virtual("willow_pink", seed=1, max_duration=None)

tester = ht.BellTester(ht.IdleBox([a, b], norm_bound=1e-4), ht.KLocal(1), epsilon=2e-5)
forecast = tester.forecast(willow)
assert isinstance(forecast, ht.Forecast)
assert (forecast.jobs, forecast.cost) == (2, tester.cost())
assert 0 < forecast.longest_seconds < forecast.processor_seconds
assert cirq.read_json(json_text=cirq.to_json(forecast)) == forecast

# A protocol that chooses its waits keeps within 40 us.
learner = ht.QuenchLearner(ht.IdleBox([a], norm_bound=1e-4), ht.KLocal(1), epsilon=1e-6)
assert learner.forecast(willow).longest_seconds <= 40e-6
assert learner.forecast(unlimited).longest_seconds > 40e-6
result = learner.run(willow, seed=1)
assert max(map(abs, result.coefficients)) < 2e-6
assert result.warnings == ()


class Laboratory(cirq.Sampler):
    def run_sweep(self, program, params, repetitions=1):
        raise AssertionError("A circuit past max_duration was sent.")


wait = cirq.Circuit(cirq.wait(a, micros=50), cirq.measure(a, key="m"))
assert unlimited.run(wait, repetitions=10).measurements["m"].shape == (10, 1)
limited = [
    ht.DeviceSampler.virtual("willow_pink", max_duration=cirq.Duration(micros=40)),
    ht.DeviceSampler.virtual("willow_pink", max_duration=45_000),
    ht.DeviceSampler(Laboratory(), willow.device, name="mine", circuits_per_job=2),
]
for sampler in limited:
    try:
        sampler.run(wait)
    except ValueError as error:
        assert "max_duration" in str(error)
    else:
        raise AssertionError("A circuit past max_duration was not refused.")

Path("h.txt").write_text("ZZ 1\n")
line = "test h.txt --local 1 --epsilon 0.4 --processor willow_pink"
plan = CliRunner().invoke(main, [*line.split(), "--plan"])
assert "processor time" in plan.stdout
assert CliRunner().invoke(main, [*line.split(), "--max-duration", "0.1"]).exit_code == 2
