"""Zhao's block encodings of an unknown Hamiltonian, built from a box's operations."""

import functools
import math
from collections.abc import Callable, Sequence

import attrs
import cirq
import numpy as np

from cirq_hamtest import _checks
from cirq_hamtest.gates import _polynomials
from cirq_hamtest.gates._block_encoding import (
    LOGARITHM,
    BlockEncodingGate,
    Step,
    difference,
    transformed,
    weighting,
)
from cirq_hamtest.gates._controlized import ControlizedEvolutionGate, Evolver, norm_bound_of
from cirq_hamtest.paulis._labels import GATES
from cirq_hamtest.paulis._terms import HamiltonianLike, Terms

# Eight ancillas index the powers. The series is past double precision long before that.
_MAX_ORDER = 255


def traceless_bound(norm_bound: float, num_qubits: int) -> float:
    """Removing the trace can leave one eigenvalue almost the whole spread away from 0."""
    return 2 * norm_bound * (1 - 0.5**num_qubits)


def logarithm_series(order: int) -> np.ndarray:
    """Equation 84: the coefficient of each power of U in the series of log U."""
    higher = [(-1) ** (j + 1) * math.comb(order, j) / j for j in range(1, order + 1)]
    return np.array([-sum(1 / k for k in range(1, order + 1)), *higher])


def logarithm_order(p: float, relative_error: float) -> tuple[int, float]:
    """The least order for this error when |H| t <= 2^-p, and the error reached (Lemma 6.2)."""
    radius = 2 * math.sin(2**-p / 2)
    for order in range(1, _MAX_ORDER + 1):
        reached = radius ** (order + 1) / ((order + 1) * (1 - radius))
        if reached <= relative_error:
            return order, reached
    raise ValueError(
        f"The logarithm's series does not reach {relative_error:.2g}. Raise p or the error."
    )


class BlockEncoder:
    """Builds `BlockEncodingGate`s of a box's traceless Hamiltonian from its queries.

    It uses the box's controlled evolution if there is one, and otherwise a
    `ControlizedEvolutionGate` with a fresh twirl for every query. Errors are in H's units.

    Args:
        box: The black box. All but `logarithm` and `estimate` need it to be reversible.
        diamond_error: The diamond error of each controlized query.
        seed: Fixes the twirls.
        norm_bound: Replaces the box's own bound.
        ancilla_qubits: The first ancillas. Any further ones are new qubits.

    Attributes:
        normalisation: Delta, twice a bound on the traceless part's norm. Queries last 1 / Delta.
    """

    def __init__(
        self,
        box: Evolver,
        *,
        diamond_error: float = 1e-3,
        seed: int | None = None,
        norm_bound: float | None = None,
        ancilla_qubits: Sequence[cirq.Qid] = (),
    ) -> None:
        assumed = norm_bound_of(box) if norm_bound is None else norm_bound
        bound = _checks.positive("norm_bound", assumed)
        self._box, self._rng = box, np.random.default_rng(seed)
        self._given = tuple(ancilla_qubits)
        self._diamond_error = _checks.positive("diamond_error", diamond_error)
        self.normalisation = 2 * traceless_bound(bound, len(box.qubits))

    def _ancilla(self, number: int) -> cirq.Qid:
        if number < len(self._given):
            return self._given[number]
        qubit = cirq.NamedQubit(f"block{number}")
        while qubit in self._box.qubits:
            qubit = cirq.NamedQubit(f"_{qubit.name}")
        return qubit

    def _controlled(self, time: float, control: cirq.Qid) -> cirq.Operation:
        if self._box.controllable:
            return self._box.evolve_controlled(time, control)
        seed = int(self._rng.integers(2**63))
        gate = ControlizedEvolutionGate.from_box(
            self._box, time, diamond_error=self._diamond_error, seed=seed
        )
        return gate.on(control, *self._box.qubits)

    def _uses(self, build: Callable[[], BlockEncodingGate]) -> Callable[[], BlockEncodingGate]:
        """One twirl used many times would add up its errors, so only exact queries are reused."""
        return functools.cache(build) if self._box.controllable else build

    def sine(self) -> BlockEncodingGate:
        """Encodes sin(H / Delta) exactly, with one query in each direction (equation 24)."""
        flag, time = self._ancilla(0), 1 / self.normalisation
        backward, forward = self._controlled(-time, flag), self._controlled(time, flag)
        operations = [cirq.H(flag), backward, cirq.Y(flag), forward, cirq.H(flag)]
        steps = [(operation, number == 2) for number, operation in enumerate(operations)]
        return BlockEncodingGate(
            name="sin H", steps=steps, ancillas=[flag], targets=self._box.qubits, self_inverse=True
        )

    def hamiltonian(self, error: float) -> BlockEncodingGate:
        """Encodes H with scale Delta pi / 2, as the arcsine of the sine (Proposition 3.2)."""
        arcsine = _polynomials.arcsine(_checks.positive("error", error) / self.normalisation)
        gate = transformed(self._uses(self.sine), arcsine, self._ancilla)
        unit = self.normalisation
        return attrs.evolve(gate, name="H", scale=unit * arcsine.scale, error=unit * arcsine.error)

    def estimate(self, hamiltonian: HamiltonianLike) -> BlockEncodingGate:
        """Encodes a known Hamiltonian exactly, with its l1 norm as the scale (Lemma 5.1)."""
        terms, targets = Terms.of(hamiltonian, self._box.qubits)
        if not terms.labels:
            raise ValueError("The estimate is 0, which has no block encoding. Give it a term.")
        width = max(1, (len(terms.labels) - 1).bit_length())
        index = [self._ancilla(number) for number in range(width)]
        load, signs = weighting(np.array(terms.coefficients), index)
        steps: list[Step] = [(load, False), (signs, True)]
        for number, label in enumerate(terms.labels):
            values = cirq.big_endian_int_to_bits(number, bit_count=width)
            paulis = (
                GATES[letter](q) for letter, q in zip(label, targets, strict=True) if letter != "I"
            )
            steps += [
                (pauli.controlled_by(*index, control_values=values), True) for pauli in paulis
            ]
        return BlockEncodingGate(
            name="E",
            steps=[*steps, (load, False)],
            ancillas=index,
            targets=targets,
            scale=float(np.abs(terms.coefficients).sum()),
            self_inverse=True,
        )

    def residual(self, estimate: HamiltonianLike, error: float) -> BlockEncodingGate:
        """Encodes H minus a known estimate (Lemma 5.2)."""
        if not Terms.of(estimate, self._box.qubits)[0].labels:
            return self.hamiltonian(error)
        return difference(self.hamiltonian(error), self.estimate(estimate), self._ancilla)

    def amplified_residual(
        self, estimate: HamiltonianLike, bound: float, error: float
    ) -> BlockEncodingGate:
        """Encodes the residual with a scale of a few times `bound`, an assumed bound on its norm.

        This is uniform spectral amplification (Theorem 5.4). Its queries grow as 1 / `bound`.
        """
        uses = self._uses(lambda: self.residual(estimate, error / 2))
        inner = uses()
        reach = 2 * (_checks.positive("bound", bound) + error / 2)
        amplifier = _polynomials.amplifier(inner.scale / reach, error / 2 / reach)
        gate = transformed(uses, amplifier, self._ancilla)
        return attrs.evolve(
            gate, scale=reach * amplifier.scale, error=inner.error + reach * amplifier.error
        )

    def logarithm(self, error: float, p: float = 1.0) -> BlockEncodingGate:
        """Encodes H with forward queries only, by the series of log U (Theorem 6.5).

        U lasts 2^(1 - p) / Delta. A larger `p` takes fewer powers of a shorter U (Appendix B).
        """
        if _checks.real("p", p) < 1:
            raise ValueError(f"p is {p}, but the series needs p >= 1.")
        unit = self.normalisation * 2 ** (p - 1)
        order, reached = logarithm_order(p, _checks.positive("error", error) / unit)
        series = 1j * logarithm_series(order)
        index = [self._ancilla(number) for number in range(order.bit_length())]
        load, signs = weighting(series, index)
        # Each bit of the index controls one power of two. Index 0 asks nothing of the box.
        powers = [(self._controlled(2**bit / unit, q), False) for bit, q in enumerate(index[::-1])]
        return BlockEncodingGate(
            name=LOGARITHM,
            steps=[(load, True), (signs, True), *powers, (load, True)],
            ancillas=index,
            targets=self._box.qubits,
            scale=unit * float(np.abs(series).sum()),
            error=unit * reached,
        )
