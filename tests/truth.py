"""Independent truth for the tests and benchmarks. Nothing here uses the package's own algebra."""

import functools
import itertools

import cirq
import numpy as np
import scipy.linalg
import scipy.stats

import cirq_hamtest as ht

PAULIS = {
    "I": np.eye(2),
    "X": np.array([[0, 1], [1, 0]]),
    "Y": np.array([[0, -1j], [1j, 0]]),
    "Z": np.diag([1, -1]),
}


def labels(n):
    return ["".join(letters) for letters in itertools.product("IXYZ", repeat=n)]


def weight(label):
    return len(label) - label.count("I")


def _pauli(label):
    return functools.reduce(np.kron, map(PAULIS.get, label))


_kept_pauli = functools.cache(_pauli)


def matrix(terms):
    # All the Paulis of up to 4 qubits take 1 MB.
    return sum(c * (_kept_pauli(x) if len(x) <= 4 else _pauli(x)) for x, c in terms.items())


def expm(terms, time):
    return scipy.linalg.expm(-1j * time * matrix(terms))


def half_spread(terms):
    return np.ptp(np.linalg.eigvalsh(matrix(terms))) / 2


def pauli_coefficients(operator):
    """By contracting one qubit at a time, in the order of `labels`."""
    n = len(operator).bit_length() - 1
    tensor = operator.reshape((2,) * 2 * n)
    for left in range(n, 0, -1):
        tensor = np.tensordot(
            tensor, np.array([PAULIS[p] for p in "IXYZ"]) / 2, ([0, left], [2, 1])
        )
    return dict(zip(labels(n), tensor.ravel(), strict=True))


def random_terms(n, count, rng, max_weight=None, norm=1.0):
    pool = [x for x in labels(n)[1:] if weight(x) <= (max_weight or n)]
    chosen = rng.choice(pool, min(count, len(pool)), replace=False)
    terms = {str(x): rng.normal() for x in chosen}
    scale = norm / half_spread(terms)
    return {x: float(c * scale) for x, c in terms.items()}


def pauli_sum(terms, qubits):
    return cirq.PauliSum.from_pauli_strings(
        [cirq.DensePauliString(x).on(*qubits) * c for x, c in terms.items()]
    )


def terms_of(hamiltonian, qubits=None):
    qubits = qubits or hamiltonian.qubits
    return {"".join(str(p.get(q, "I")) for q in qubits): p.coefficient.real for p in hamiltonian}


def scrambled_qubits(n):
    """Mixed kinds of qubit, out of their sorted order."""
    grid = [cirq.GridQubit(2 - i, i % 2) for i in range(n)]
    return [cirq.NamedQubit(f"n{n - i}") if i % 3 == 1 else grid[i] for i in range(n)]


class Sealed(cirq.Gate):
    """A gate with a unitary and nothing else: no generator, no JSON, no inverse, no equality."""

    def __init__(self, unitary):
        self._matrix = unitary

    def _num_qubits_(self):
        return len(self._matrix).bit_length() - 1

    def _unitary_(self):
        return self._matrix


def opaque_box(terms, qubits=None, norm_bound=None, times=None, **abilities):
    """A CircuitBox of sealed gates. It logs in `times` each time that it is asked for."""
    qubits = qubits or scrambled_qubits(len(next(iter(terms))))
    cached = functools.cache(lambda time: Sealed(expm(terms, time)))

    def evolve(time):
        if times is not None:
            times.append(time)
        return cached(time).on(*qubits)

    def with_field(time, field):
        total = matrix(terms) + matrix(terms_of(field, qubits))
        return Sealed(scipy.linalg.expm(-1j * time * total)).on(*qubits)

    if abilities.pop("fields", False):
        abilities["with_field"] = with_field
    bound = half_spread(terms) if norm_bound is None else norm_bound
    return ht.CircuitBox(qubits, evolve, norm_bound=bound, **abilities)


def errors(result, terms):
    """The absolute error of every true or reported term, read through the public PauliSum."""
    learned = terms_of(result.hamiltonian, result.qubits)
    every = sorted(x for x in {*terms, *learned} if weight(x))
    return np.array([abs(learned.get(x, 0) - terms.get(x, 0)) for x in every])


def covered(result, terms):
    rows = zip(result.labels, result.coefficients, result.error_bars, strict=True)
    return all(abs(value - terms.get(label, 0)) <= error for label, value, error in rows)


def most_failures(trials, rate):
    """More failures than this have probability below 1e-4 at the claimed rate."""
    return int(scipy.stats.binom.isf(1e-4, trials, rate))


def assert_frequencies(counts, probabilities):
    """Exact binomial tails for each outcome, which a right sampler fails with chance below 1e-6."""
    # A result's mapping is slow to miss a label, and most of the 4^n are missing.
    counts = dict(counts.items())
    shots, outcomes = sum(counts.values()), list({*counts, *probabilities})
    seen = np.array([counts.get(x, 0) for x in outcomes])
    chance = np.clip([probabilities.get(x, 0) for x in outcomes], 0, 1)
    tails = np.minimum(
        scipy.stats.binom.cdf(seen, shots, chance), scipy.stats.binom.sf(seen - 1, shots, chance)
    )
    worst = np.argmin(tails)
    assert tails[worst] > 5e-7 / len(outcomes), (
        outcomes[worst],
        seen[worst],
        shots * chance[worst],
    )


def round_trip(value):
    return cirq.read_json(json_text=cirq.to_json(value))
