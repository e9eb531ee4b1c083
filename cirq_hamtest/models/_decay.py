"""The decay of sites. Every model's dissipators are defined here."""

import functools

import numpy as np

from cirq_hamtest.models._operators import Depolarizer, Dissipator
from cirq_hamtest.models._parameters import Group, Values, site_labels
from cirq_hamtest.paulis._sites import X, Y, Z, site_pauli

# A Pauli error at the rate r has the jump operator sqrt(r / 4) P. The other axes decay at r / 2.
PAULI_ERRORS = {X: "X errors", Z: "Z errors", Y: "Y errors"}
# At the rate 1 / T1, with the jump operator |0><1|.
RELAXATION = "relaxation"
# Of all qubits together.
DEPOLARISING = "depolarising"
# Non-negative rates of these always give a physical channel.
ERROR_RATES = (*PAULI_ERRORS.values(), RELAXATION, DEPOLARISING)

# The same single-qubit decay in the terms of Bloch's equations: the rate at which each of <X>, <Z>
# and <Y> decays, and the constant in d<Z>/dt. Each of these shows in one measured axis alone.
AXIS_DECAY = {X: "<X> decay", Z: "<Z> decay", Y: "<Y> decay"}
Z_DRIFT = "<Z> drift"
BLOCH_RATES = (*AXIS_DECAY.values(), Z_DRIFT)


def _jumps(name: str, dimension: int) -> tuple[tuple[float, np.ndarray], ...]:
    """Past two levels, relaxation is an oscillator's, and the Paulis are `site_pauli`'s."""
    lowering = np.diag(np.sqrt(np.arange(1.0, dimension)), 1)
    paulis = {code: site_pauli(code, dimension) for code in (X, Y, Z)}
    return {
        **{own: ((1 / 4, paulis[code]),) for code, own in PAULI_ERRORS.items()},
        RELAXATION: ((1.0, lowering),),
        **{
            own: tuple((-1 / 4 if other == code else 1 / 4, paulis[other]) for other in paulis)
            for code, own in AXIS_DECAY.items()
        },
        Z_DRIFT: ((1 / 2, lowering), (-1 / 2, lowering.T)),
    }[name]


@functools.lru_cache(maxsize=32)
def dissipators(
    names: tuple[str, ...], dimensions: tuple[int, ...]
) -> dict[str, list[Dissipator | Depolarizer]]:
    """A system's groups for these rates."""
    groups: dict[str, list[Dissipator | Depolarizer]] = {}
    for name in names:
        if name == DEPOLARISING:
            groups[name] = [Depolarizer()]
            continue
        jumps = {size: _jumps(name, size) for size in set(dimensions)}
        groups[name] = [Dissipator(site, jumps[size]) for site, size in enumerate(dimensions)]
    return groups


def rate_groups(names: tuple[str, ...], num_qubits: int, **limits: float) -> list[Group]:
    """A parameter for each of those dissipators. The `limits` are those of a `Group`."""
    qubits = site_labels(num_qubits)
    return [
        Group(name, ("",) if name == DEPOLARISING else qubits, **limits)  # type: ignore[arg-type]
        for name in names
    ]


def signal_decay(name: str, axes: tuple[int, ...] = (X, Z, Y)) -> float:
    """The mean rate at which a qubit decays along these axes, for a unit of this rate."""
    if name == DEPOLARISING:
        return 1.0
    return float(-Dissipator(0, _jumps(name, 2)).generator.diagonal()[list(axes)].mean())


def decay_rates(values: Values) -> np.ndarray:
    """For each qubit, the mean rate at which its <X>, <Y> and <Z> decay."""
    names = [name for name in (*ERROR_RATES, *BLOCH_RATES) if name in values]
    return np.asarray(sum(signal_decay(name) * values[name] for name in names))
