"""hamtest test"""

from typing import Any

from cirq_hamtest.boxes._hamiltonian_box import HamiltonianBox
from cirq_hamtest.cli._output import plain_errors
from cirq_hamtest.cli._properties import PROPERTY_OPTIONS, lattice_support, properties, term_count
from cirq_hamtest.cli._running import execute, given, load, refuse_unused
from cirq_hamtest.properties._supports import KLocal
from cirq_hamtest.testers._bell import BellTester
from cirq_hamtest.testers._echo import EchoTester
from cirq_hamtest.testers._lattice import LatticeTester
from cirq_hamtest.testers._match import MatchTester
from cirq_hamtest.testers._mub import MubTester
from cirq_hamtest.testers.zeno._tester import ZenoTester

# Each method's tester, the options passed on to it, and the other options that it takes.
_METHODS: dict[str, tuple[Any, tuple[str, ...], tuple[str, ...]]] = {
    "bell": (BellTester, ("schedule", "calibrate", "sparsity_rule", "varying"), ()),
    "zeno": (ZenoTester, ("calibrate", "max_time"), ("reversible",)),
    "mub": (MubTester, ("schedule", "calibrate", "ancillas", "shots_per_circuit", "varying"), ()),
    "echo": (EchoTester, (), ("max_terms",)),
    "lattice": (LatticeTester, ("max_time",), ("among", "local_bound")),
}
_SPECIFIC = {name for _, passed, others in _METHODS.values() for name in (*passed, *others)}


@plain_errors
def run(**options: Any) -> None:
    hamiltonian = load(options["file"], options["qubit_order"])
    common = given(options, "epsilon", "tolerance", "delta", "max_shots", "checks")
    if options["match"]:
        unused = *PROPERTY_OPTIONS, "method", *sorted(_SPECIFIC - {"calibrate"})
        refuse_unused(options, "--match", *unused)
        target = load(options["match"], options["qubit_order"])
        qubits = sorted({*hamiltonian.qubits, *target.qubits})
        box = HamiltonianBox(hamiltonian, qubits=qubits, norm_bound=options["norm_bound"])
        execute(MatchTester(box, target, **common, **given(options, "calibrate")), options)
        return
    if not given(options, *PROPERTY_OPTIONS):
        example = "--graph FILE" if options["method"] == "lattice" else "--local 2"
        raise ValueError(f"There is nothing to test. Name a property, such as {example}.")
    method = options["method"] or "bell"
    tester, passed, others = _METHODS[method]
    refuse_unused(options, f"--method {method}", *sorted(_SPECIFIC - {*passed, *others}))
    tested = lattice_support(options, hamiltonian) if method == "lattice" else properties(options)
    box = HamiltonianBox(hamiltonian, **given(options, "norm_bound", "local_bound", "reversible"))
    arguments = common | given(options, *passed)
    if method == "echo":
        arguments["max_terms"] = term_count(options, hamiltonian)
    if options["among"] is not None:
        arguments["among"] = KLocal(options["among"])
    execute(tester(box, tested, **arguments), options)
