"""Every protocol, through the vendors' own clients. `benchmarks.vendors` runs every pairing."""

import pytest

from tests.samplers.devices.vendors import table

ON_EACH = ("BellTester", "MatchTester", "QuenchLearner")
PAIRINGS = [
    *((name, vendor) for name in ON_EACH for vendor in ("AQT local", "IonQ simulator", "Pasqal")),
    ("BellTester", "IonQ Aria"),
    ("MatchTester, a circuit", "IonQ Aria"),
    ("MubTester", "AQT"),
    ("MubTester", "IonQ Aria"),
    ("LayerLearner", "AQT"),
    ("LayerLearner", "Pasqal"),
    ("EchoTester", "AQT"),
    ("ZenoTester", "AQT"),
    ("EchoLearner", "IonQ simulator"),
    ("ShadowLearner", "AQT"),
    ("LatticeTester", "IonQ Aria"),
    ("LatticeLearner", "AQT"),
]


@pytest.mark.parametrize(("name", "vendor"), PAIRINGS)
def test_a_protocol_is_right_on_the_sampler_as_it_is(name, vendor):
    is_right, answer, result = table.outcome(name, vendor)
    assert is_right, answer
    assert vendor.split()[0] in result.sampler
