"""Every protocol that needs no special ability, and every vendor's sampler, with the truth."""

import contextlib

import cirq
import cirq_aqt

import cirq_hamtest as ht
from tests import truth
from tests.samplers.devices.vendors import services

# No symmetry maps it to itself: not a swap of the qubits, a change of sign, or a conjugation.
TERMS = {"XY": 0.5, "ZI": -0.3}
# On two qubits the shadow learner takes 1,400 circuits.
SHADOW_TERMS = {"Y": 0.5, "Z": -0.3}
HOPPING_TERMS = {"XX": 0.25, "YY": 0.25, "ZI": -0.3}


@contextlib.contextmanager
def _over_http(kind, *arguments, seed):
    with kind(seed=seed) as service:
        yield service.sampler(*arguments)


VENDORS = {
    "AQT local": lambda seed: contextlib.nullcontext(
        cirq_aqt.AQTSamplerLocalSimulator(simulate_ideal=True)
    ),
    "AQT": lambda seed: _over_http(services.Aqt, seed=seed),
    "IonQ simulator": lambda seed: _over_http(services.IonQ, "simulator", seed=seed),
    "IonQ Aria": lambda seed: _over_http(services.IonQ, "qpu.aria-1", seed=seed),
    "Pasqal": lambda seed: _over_http(services.Pasqal, seed=seed),
}


def _box(**options):
    """Sealed gates on a grid qubit and a named one, which no vendor has."""
    return truth.opaque_box(TERMS, **options)


def _lattice():
    return _box(local_bound=0.8)


def _layer():
    """The services run it without error. A qubit or a sign out of place would be a large one."""
    return truth.Sealed(truth.expm(TERMS, 1)).on(*truth.scrambled_qubits(2))


def _whole_circuit():
    """Two distinct layers, which the services run without error."""
    a, b = truth.scrambled_qubits(2)
    return cirq.Circuit(_layer(), cirq.X(a) ** 0.5, cirq.CZ(a, b))


def _hopping():
    box = truth.opaque_box(HOPPING_TERMS, local_bound=0.8)
    return ht.HoppingLearner(box, [box.qubits], epsilon=0.1)


def _circuit_test():
    a, b = truth.scrambled_qubits(2)
    cycle = cirq.Circuit(cirq.CZ(a, b), cirq.X(a) ** 0.5, cirq.CZ(a, b), cirq.T(b))
    return ht.MatchTester(ht.CycleBox(cycle), cycle, epsilon=0.2)


SUPPORT = ht.SupportedOn(["XY", "YX", "ZI", "IZ"])
WITHOUT_XY = ht.SupportedOn(["YX", "ZI", "IZ"])
PROTOCOLS = {
    "BellTester": lambda: ht.BellTester(_box(), [WITHOUT_XY, SUPPORT], epsilon=0.3),
    "MubTester": lambda: ht.MubTester(_box(), ht.KLocal(1), epsilon=0.45, delta=0.3),
    "MatchTester": lambda: ht.MatchTester(_box(), TERMS, epsilon=0.3),
    "MatchTester, a circuit": _circuit_test,
    "EchoTester": lambda: ht.EchoTester(_box(), [WITHOUT_XY, SUPPORT], epsilon=0.3, max_terms=2),
    "ZenoTester": lambda: ht.ZenoTester(_box(), [WITHOUT_XY, SUPPORT], epsilon=0.3),
    "LatticeTester": lambda: ht.LatticeTester(_lattice(), ht.SupportedOn(TERMS), epsilon=0.3),
    "EchoLearner": lambda: ht.EchoLearner(_box(), epsilon=0.15, max_terms=2),
    "QuenchLearner": lambda: ht.QuenchLearner(_box(), SUPPORT, epsilon=0.1),
    "ShadowLearner": lambda: ht.ShadowLearner(truth.opaque_box(SHADOW_TERMS), epsilon=0.2),
    "LatticeLearner": lambda: ht.LatticeLearner(_lattice(), SUPPORT, epsilon=0.15),
    "LayerLearner": lambda: ht.LayerLearner(_layer(), epsilon=0.04, max_depth=2),
    "CircuitLearner": lambda: ht.CircuitLearner(_whole_circuit(), epsilon=0.04, max_depth=2),
    "HoppingLearner": _hopping,
}
OTHER_TERMS = {
    "LayerLearner": {},
    "CircuitLearner": {},
    "ShadowLearner": SHADOW_TERMS,
    "HoppingLearner": HOPPING_TERMS,
}
VERDICTS = {
    "BellTester": ["far", "close"],
    "MubTester": ["far"],
    "MatchTester": ["close"],
    "MatchTester, a circuit": ["close"],
    "EchoTester": ["far", "close"],
    "ZenoTester": ["far", "close"],
    "LatticeTester": ["close"],
}


def outcome(name, vendor, seed=0):
    """Whether the answer is right, the answer in a word, and the result."""
    protocol = PROTOCOLS[name]()
    with VENDORS[vendor](seed) as sampler:
        result = protocol.run(sampler, seed=seed)
    if name in VERDICTS:
        verdicts = [finding.verdict for finding in result.findings]
        return verdicts == VERDICTS[name], ", ".join(verdicts), result
    parts = getattr(result, "layers", [result])
    error = max(truth.errors(part, OTHER_TERMS.get(name, TERMS)).max() for part in parts)
    return error < protocol.epsilon, f"{error:.3f}", result
