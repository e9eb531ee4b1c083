"""The propagator of one excitation, against the whole Hilbert space and finite differences."""

import functools

import attrs
import numpy as np
import pytest
import scipy.linalg

from cirq_hamtest.counts._counts import Counts
from cirq_hamtest.counts._table import CountsTable, Settings
from cirq_hamtest.fitting._likelihood import Likelihood
from cirq_hamtest.fitting._observations import Observations
from cirq_hamtest.fitting._penalized import PenalizedLikelihood
from cirq_hamtest.learners.hopping._model import PENALIZED, HoppingModel
from tests import truth


def family(size, **options):
    edges = tuple((site, site + 1) for site in range(size - 1))
    return HoppingModel(size=size, edges=edges, ramp_time=1, couplings=np.ones(size - 1), **options)


def observations(size, rng, rows=12):
    is_source = rng.integers(size, size=(rows, 1)) == np.arange(size)
    settings = Settings(
        times=rng.choice([1.5, 4.0, 9.0], rows),
        inputs=np.where(is_source, rng.choice([1, 3], (rows, 1)), 2),
        minus=is_source * rng.integers(2, size=(rows, 1)),
        axes=rng.choice([1, 3], (rows, size)),
    )
    counts = [Counts.of(rng.integers(2, size=(20, size), dtype=np.uint8)) for _ in range(rows)]
    return Observations.by_site(CountsTable(settings, counts), 1.0)


def point(parameters, rng, ramps=0.1):
    large = {"terms", "strays", "rotations"}
    values = {}
    for group in parameters.groups:
        scale = 1 if group.name in large else ramps
        values[group.name] = scale * rng.uniform(-1, 1, len(group.labels))
        if "(" in group.name or group.name in {
            "preparation error",
            "Z errors",
            "detuning variance",
        }:
            values[group.name] = rng.uniform(0.01, 0.1, len(group.labels))
    return parameters.pack(values)


def test_it_agrees_with_a_master_equation_on_all_states():
    rng, seen = np.random.default_rng(0), observations(3, np.random.default_rng(1))
    predictor = family(3, strays={(0, 2, True): 1.0}).model.predictor(seen.marginals)
    vector = point(predictor.parameters, rng)
    values = predictor.parameters.unpack(vector)

    def hopping(pair, real, imaginary):
        def label(letters):
            return "".join(letters[pair.index(i)] if i in pair else "I" for i in range(3))

        terms = {"XX": real, "YY": real, "XY": imaginary, "YX": -imaginary}
        return truth.matrix({label(letters): value for letters, value in terms.items()})

    def fields(own):
        return truth.matrix(dict(zip(["ZII", "IZI", "IIZ"], own, strict=True)))

    def ramp(name):
        first, second = values[name], values[f"{name}, second order"]
        total = hopping((0, 1), *first[:2]) + hopping((1, 2), *first[2:]) + hopping((0, 2), *second)
        return scipy.linalg.expm(-1j * total)

    terms, unit = values["terms"], np.eye(8)
    hold = fields(terms[:3]) + hopping((0, 1), terms[3], 0) + hopping((1, 2), terms[4], 0)
    hold = hold + hopping((0, 2), 0, values["strays"][0])
    generator = -1j * (np.kron(hold, unit) - np.kron(unit, hold.T))
    for z, rate in zip(map(fields, np.eye(3)), values["Z errors"], strict=True):
        generator += rate / 4 * (np.kron(z, z) - np.eye(64))
    before = ramp("ramp in") @ scipy.linalg.expm(-1j * fields(values["rotations"][:3]))
    after = scipy.linalg.expm(-1j * fields(values["rotations"][3:])) @ ramp("ramp out")

    settings, paulis = seen.marginals[0].settings, [truth.PAULIS[letter] for letter in "IXZY"]
    predicted = [each.probabilities[:, 1] for each in predictor.predict(vector, False)]
    for row, time in enumerate(settings.times):
        flips = values["preparation error"] * (settings.inputs[row] != 2)
        lengths = (1 - 2 * settings.minus[row]) * (1 - 2 * flips)
        sites = [
            (paulis[0] + r * paulis[c]) / 2
            for r, c in zip(lengths, settings.inputs[row], strict=True)
        ]
        state = before @ functools.reduce(np.kron, sites) @ before.conj().T
        channel = scipy.linalg.expm((time + values["time offset"][0]) * generator)
        state = after @ (channel @ state.ravel()).reshape(8, 8) @ after.conj().T
        for site, axis in enumerate(settings.axes[row]):
            label = "I" * site + "IXZY"[axis] + "I" * (2 - site)
            one = (1 - np.trace(truth.matrix({label: 1}) @ state).real) / 2
            read = one * (1 - values["p(0|1)"][site]) + (1 - one) * values["p(1|0)"][site]
            assert predicted[site][row] == pytest.approx(read, abs=1e-7)


@pytest.mark.parametrize(
    ("model", "ramps", "tolerance"),
    [
        (family(4, strays={(0, 3, False): 1.0}, has_detuning=True).model, 0.3, 2e-5),
        (attrs.evolve(family(3), couplings=None).model, 0.1, 2e-5),
        # So wide that the ramps' far parameters are left out, each below 1e-3.
        (family(26).model, 0.02, 2e-3),
    ],
    ids=["full", "rough", "wide"],
)
def test_its_jacobian_is_that_of_finite_differences(model, ramps, tolerance):
    rng, size = np.random.default_rng(2), model.system.num_sites
    predictor = model.predictor(observations(size, rng).marginals)
    vector = point(predictor.parameters, rng, ramps)
    predictions = list(predictor.predict(vector, True))
    columns = range(len(vector)) if size < 9 else rng.choice(len(vector), 25, replace=False)
    for column in columns:
        step = 1e-6 * (np.arange(len(vector)) == column)
        up, down = (
            [p.probabilities for p in predictor.predict(vector + x, False)] for x in (step, -step)
        )
        found = [p.jacobian.values @ (p.jacobian.columns == column) for p in predictions]
        np.testing.assert_allclose(found, np.subtract(up, down) / 2e-6, atol=tolerance)
    if size > 9:
        assert len(predictions[0].jacobian.columns) < len(vector) - 4 * size


def test_a_penalized_likelihood_is_the_plain_one_less_its_prior():
    rng, model = np.random.default_rng(3), family(26).model
    seen = observations(26, rng)
    plain, penalized = Likelihood.of(model, seen), PenalizedLikelihood(model, seen, PENALIZED)
    vector = point(plain.parameters, rng, 0.02)
    names = [group.name for group in plain.parameters.groups for _ in group.labels]
    pull = np.char.startswith(names, "ramp") * vector / plain.parameters.each("spread") ** 2
    wanted, found = plain.expand(vector), penalized.expand(vector)
    assert found.value == pytest.approx(wanted.value - pull @ vector / 2)
    assert penalized.value(vector) == pytest.approx(found.value)
    np.testing.assert_allclose(found.score, wanted.score - pull, atol=1e-9)
    np.testing.assert_allclose(found.information, wanted.information, atol=1e-9)


@pytest.mark.parametrize(("state", "axes"), [("X+X+", "XX"), ("X+Z-", "XX"), ("X+Z+", "XZ")])
def test_rows_outside_the_sector_are_refused(state, axes):
    settings = Settings.of_labels([1.0], [state], [axes])
    seen = Observations.by_site(CountsTable(settings, [Counts.from_mapping({"00": 1})]), 1.0)
    with pytest.raises(ValueError, match="one site along X or Y"):
        family(2).model.predictor(seen.marginals)
