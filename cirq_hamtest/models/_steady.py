"""The model of qubits under one constant Hamiltonian, with decay. Most protocols state this one."""

from collections.abc import Iterable

import attrs

from cirq_hamtest.models._decay import BLOCH_RATES, ERROR_RATES, dissipators
from cirq_hamtest.models._model import Model
from cirq_hamtest.models._parameter_map import ParameterMap
from cirq_hamtest.models._parameters import TERMS, Group
from cirq_hamtest.models._quasi_static import DETUNING, QuasiStatic
from cirq_hamtest.models._schedule import RowTime, Segment, offset_group
from cirq_hamtest.models._system import FIELDS, System
from cirq_hamtest.models.propagators._propagator import Propagator
from cirq_hamtest.paulis._local import LocalPaulis
from cirq_hamtest.paulis._sites import Z

_COEFFICIENTS = ParameterMap(
    {TERMS: TERMS, **{name: name for name in (*ERROR_RATES, *BLOCH_RATES)}, FIELDS[Z]: DETUNING}
)


def qubit_system(terms: LocalPaulis, rates: tuple[str, ...] = ERROR_RATES) -> System:
    """Qubits with these terms, and the dissipators of these rates."""
    dimensions = (2,) * terms.num_qubits
    return System(dimensions, {TERMS: terms, **dissipators(rates, dimensions)})


def steady_model(
    propagator: Propagator,
    groups: Iterable[Group],
    offset_reach: float = 0.0,
    offset_at_zero: bool = False,
) -> Model:
    """One segment, which lasts for each row's time, on a `qubit_system`.

    Args:
        groups: The terms, and the rates of decay.
        offset_reach: If not 0, a time offset of up to this size is fitted.
        offset_at_zero: Whether it also acts at time 0.
    """
    offset = [offset_group(offset_reach)] if offset_reach else []
    schedule = (Segment(_COEFFICIENTS, RowTime(offset_at_zero)),)
    return Model(propagator=propagator, schedule=schedule, groups=(*groups, *offset))


def with_detuning(model: Model, is_normal: bool = False) -> Model:
    """The larger model in which each site has a quasi-static detuning."""
    noise = attrs.evolve(QuasiStatic.detuning(model.system.num_sites), is_normal=is_normal)
    return attrs.evolve(model, quasi_static=noise)
