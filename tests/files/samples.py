"""Random Hamiltonian files with known terms: each format, with what people write around it."""

import json
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import cirq
import numpy as np

Terms = list[tuple[str, float]]

COLUMN_OF_QUBITS = "a column named for qubits has a number for each letter"
IDLE_QUBITS = "a key states more qubits than the terms use"
TITLE_OR_TERM = "a title above a sum is a number or a Pauli"


class Sample(NamedTuple):
    """A file, and what its writer meant.

    Attributes:
        text: The file's content.
        terms: The true terms, with qubit 0 leftmost.
        ambiguity: Why another writer could mean other terms by the same text. Empty if none could.
    """

    text: str
    terms: dict[str, float]
    ambiguity: str


def _split(text: str) -> list[str]:
    return [item.strip() for line in text.strip().split("\n") for item in line.split(" ¦ ")]


TITLES = _split(
    """
    2024 ¦ 4 ¦ 12. ¦ -1 ¦ 0.7414 ¦ 1e-3 ¦ 1/2 ¦ 4 15 ¦ 4,15 ¦ 20240105 ¦ 2024-01-05 ¦ 05.01.2024
    1/5/2024 ¦ 12:30 ¦ 2024-01-05T12:30:00Z ¦ 5 Jan 2024 ¦ v1.2 ¦ 1.2.3 ¦ (1) ¦ [1] ¦ 1) ¦ 100%
    Energy offset -1.1 ¦ Constant term: -1.5 ¦ offset = 0.25 ¦ scale = 2 ¦ Scaled by 1000
    all values x 1e-3 ¦ identity 0.7 removed ¦ shift: 3 ¦ divided by 2 pi ¦ repeated 3 times 5 May
    Nuclear repulsion 0.7137 ¦ E0 = -1.137 ¦ E = -1.137 Ha ¦ -1.137 Ha ¦ FCI energy: -1.137
    y: 3 ¦ x: 0.5 ¦ z = 2 ¦ i: 7 ¦ X = 3 ¦ Y: 3 ¦ Z = 1 ¦ I = 3/2 ¦ x=1, y=2 ¦ x: 4, y: 4 ¦ x 3
    N = 4 ¦ n: 4 ¦ L=8 J=1 h=0.5 ¦ J1 = 1, J2 = 0.5 ¦ Jz = 0.5 ¦ hx: 0.3 ¦ Jxy 1.0 ¦ ZZ = 0.1 MHz
    4 x 4 ¦ 4x4 ¦ 2 x 3 lattice ¦ 3 X 3 grid ¦ 1D chain ¦ 2D XY ¦ 1.5 T ¦ 15 mK ¦ 0.74 A ¦ 5 GHz
    H2 ¦ H2 0.74 ¦ H2, 0.74 ¦ 0.74 H2 ¦ LiH 1.6 A ¦ H2O STO-3G ¦ H2/6-31G* ¦ H2+ ¦ OH- ¦ Li+ ion
    XXZ ¦ XY ¦ XYZ model ¦ XXZ chain ¦ XXZ 8 ¦ XXZ chain 8 ¦ Heisenberg XXZ 0.5 ¦ XY model 2024
    XXZ, Delta = 0.5 ¦ XY 2 qubit model ¦ ZZ crosstalk ¦ ZZ coupling of Q1 and Q2 ¦ XX + YY ¦ TFIM
    Z2 ¦ Z2 symmetry ¦ Z2 gauge theory ¦ Model Z2 ¦ Tapered with 2 Z2 symmetries ¦ Z2 x Z2 ¦ X1 chip
    H = J Z0 Z1 + h X0 ¦ H = J ZZ + h X ¦ H = -J sum Z_i Z_j - h sum X_i ¦ H = H0 + V ¦ H(t=0) ¦ H
    H = sum_i c_i P_i ¦ Hamiltonian ¦ Hamiltonian: ¦ Hamiltonian 2 ¦ Hamiltonian: 4 ¦ H: 2 qubits
    Operator: H2 ¦ Table I ¦ Table II ¦ Table 1 ¦ Part I ¦ Run 3 ¦ run_3 ¦ Fig. 2 ¦ Phase II 2024
    1. Results ¦ 2.1 Couplings ¦ 3 qubits ¦ 15 terms ¦ 1000 shots ¦ 0.5 ms per shot ¦ Q1 Q2 ¦ Q3-Q4
    - draft ¦ - a ¦ + notes ¦ * final * ¦ *** ¦ ---- ¦ == H == ¦ Results - ¦ Results (final) ¦ C++
    Results ( ¦ see data/ ¦ /data/run3/ ¦ me@lab ¦ (draft) ¦ [draft] ¦ {draft} ¦ "Results" ¦ ... ¦ -
    [] ¦ [Hamiltonian] ¦ shape (4, 4) ¦ (4, 4) ¦ args: ['a', 'b'] ¦ options = {"shots": 100}
    sep=, ¦ Number of qubits: 9 ¦ qubits 0 1 2 ¦ I measured 3 ¦ size 4 ¦ six 6 ¦ Xi 2024 ¦ f(x) = 2x
    y(0) = 1 ¦ In [3]: ¦ Out[3]: ¦ >>> print(H) ¦ took 0.5 s ¦ Ising (J=1) ¦ 10 Z terms ¦ nan ¦ inf
    From Qiskit ¦ not from Qiskit ¦ Qiskit 1.2 ¦ made with SparsePauliOp(...) ¦ like Pauli('XZ')
    """
)
TITLES_THAT_ARE_TERMS = ["12.", "-1", "0.7414", "1e-3", "1/2", "(1)", "4", "Z2", "Hamiltonian: 4"]
COMMENTS = [
    *TITLES,
    *_split(
        """
        to compare with Qiskit ¦ converted from Qiskit's order ¦ SparsePauliOp(['XI'], coeffs=[1])
        pauli coefficient ¦ pauli coefficient error ¦ label value (x 1e-3) ¦ term, value, time
        value of each term ¦ index pauli value ¦ 0.5 [X0] ¦ XX 0.5 ¦ qubits: 11 12 13 14 15 16 17
        """
    ),
]
# Headings for the two halves of one sum.
HEADINGS = [
    *[("fields", "couplings"), ("J = 1.0", "J = 0.5"), ("strength 0.5", "strength 0.25")],
    *[("bare", "correction"), ("block 1", "block 2"), ("A", "B"), ("run 1", "run 2")],
    *[("in Ha", "in Hartree"), ("in MHz", "fitted in kHz, then converted"), ("n=1", "n=2")],
]
HEADERS = [
    *[("pauli", "coefficient"), ("label", "value"), ("Term", "Weight"), ("op", "J"), ("P", "c")],
    *[("string", "amplitude (MHz)"), ("Pauli", "Wert"), ("0", "1"), ("key", "val"), ("H", "h_i")],
    *[("qubits", "strength"), ("pauli", "scale"), ("pauli", "-J"), ("term", "value x 1000")],
    *[("basis", "rate/2pi"), ("operator", "coeff (1e-3 Ha)"), ("term", "share %")],
]

# A further field of a term, from its row, its label and its coefficient.
Field = Callable[[int, str, float], Any]
FIELDS: dict[str, Field] = {
    "error": lambda row, label, value: 0.01 * (row + 1),
    "imag": lambda row, label, value: 0,
    "imag_error": lambda row, label, value: 0.01,
    "index": lambda row, label, value: 3 * row + 2,
    "id": lambda row, label, value: row // 2,
    "i": lambda row, label, value: 10 + row,
    "term": lambda row, label, value: row,
    "name": lambda row, label, value: f"h{row}",
    "note": lambda row, label, value: ["ok", "", "from Qiskit"][row % 3],
    "op": lambda row, label, value: "gate",
    "string": lambda row, label, value: _factors(label, "{}({})", " @ ") or "I(0)",
    "type": lambda row, label, value: label.replace("I", "") or "I",
    "group": lambda row, label, value: row % 2,
    "source": lambda row, label, value: ["fit", "model"][row % 2],
    "method": lambda row, label, value: ["Ramsey", "echo"][row % 2],
    "date": lambda row, label, value: f"2024-01-{row + 1:02}",
    "time": lambda row, label, value: 0.5 * row,
    "run": lambda row, label, value: row + 1,
    "distance": lambda row, label, value: row % 3,
    "count": lambda row, label, value: 100 + 7 * row,
    "fidelity": lambda row, label, value: round(0.99 - 0.01 * row, 2),
    "values": lambda row, label, value: 2 * row,
    "real_part": lambda row, label, value: value,
    "weight": lambda row, label, value: abs(value),
    "scale": lambda row, label, value: 1000,
    "phase": lambda row, label, value: 0 if value > 0 else 180,
    "multiplicity": lambda row, label, value: 1 + row % 2,
    "sign": lambda row, label, value: "+" if value > 0 else "-",
    "signs": lambda row, label, value: "pos" if value > 0 else "neg",
    "trend": lambda row, label, value: "+-"[row % 2] if value < 0 else "+",
    "unit": lambda row, label, value: ["Ha", "Hartree", "hartree"][row % 3],
    "units": lambda row, label, value: "" if row else "MHz",
    "qubits": lambda row, label, value: len(label),
    "n_qubits": lambda row, label, value: len(label) - label.count("I"),
    "support": lambda row, label, value: _factors(label, "{1}", " "),
    "sites": lambda row, label, value: " ".join(str(q + 1) for q, _ in _support(label)),
    "bond": lambda row, label, value: row,
    "target": lambda row, label, value: value + 0.015625,
    "spin": lambda row, label, value: "1/2",
}
KEYS: list[tuple[str, Any]] = [
    *[("constant", -1.1), ("offset", 0.7), ("energy_shift", 2), ("identity", 0.5), ("scale", 2)],
    *[("normalization", 0.25), ("phase", 1.57), ("sign", -1), ("time_scale", 1e-6), ("power", 3)],
    *[("source", "qiskit"), ("note", "not from Qiskit"), ("made", "SparsePauliOp(['XI'])")],
    *[("name", "XXZ"), ("model", "XY"), ("basis", "ZZ"), ("x", 3), ("XY", 1), ("Z2", -1)],
    *[("qubits", 27), ("qubits", ["a", "b"]), ("qubits", list(range(11, 20))), ("wires", 0)],
    *[("qubits", [[0, 1], [1, 2]]), ("qubit_count", 53), ("sites", 2), ("sites", [[0, 0], [0, 1]])],
    *[("targets", [0.5, 0.25]), ("indices", [1, 1]), ("edges", [[0, 1], [1, 2]]), ("order", 2)],
    *[("qubit_order", "ascending"), ("pauli_order", "sorted"), ("reversed", True)],
    *[("reverse_sorted", True), ("bit_order", None), ("metadata", {"scale": 2, "by": "qiskit"})],
    *[("units", {"energy": "Ha", "drive": "GHz"}), ("units", ["MHz", "rad"]), ("unit", "MHz")],
    *[("errors", {"XI": 0.01}), ("observables", [["ZZ", 1]]), ("initial", {"ZI": 1.0})],
    *[("hamiltonian_old", {"XI": 1}), ("groups", {"a": "XI"}), ("ops", ["XI", "IZ"])],
    *[("values", [-1.5, 0.5, 1.0]), ("values", {"gap": 0.5}), ("times", [0.1, 0.2, 0.3])],
    *[("eigenvalues", [-1, 1]), ("geometry", [["H", [0, 0, 0]], ["I", 1.6]]), ("shots", 1000)],
    *[("data", {"energy": -1.1}), ("axes", {"X": 1, "Y": 2}), ("imag", 0), ("im", "none")],
    *[("steps", [1, 2]), ("seeds", [7, 8, 9]), ("term", "spring"), ("strings", 4), ("op", "H")],
]


def _support(label: str) -> list[tuple[int, str]]:
    return [(qubit, letter) for qubit, letter in enumerate(label) if letter != "I"]


def _factors(label: str, pattern: str = "{}{}", gap: str = " ") -> str:
    return gap.join(pattern.format(letter, qubit) for qubit, letter in _support(label))


def _cirq(label: str) -> str:
    return _factors(label, "{}(q({}))", "*") or "I"


def _pennylane(label: str) -> str:
    return f"({_factors(label, '{}({})', ' @ ') or 'I(0)'})"


# A line for one term, and what joins the lines.
LINES: dict[str, tuple[Callable[[str, float], str], str]] = {
    "text": (lambda p, c: f"{p} {c}", "\n"),
    "text, value first": (lambda p, c: f"{c} {p}", "\n"),
    "text, lower case": (lambda p, c: f"{p.lower()} {c}", "\n"),
    "text with colons": (lambda p, c: f"{p}: {c}", "\n"),
    "text with stars": (lambda p, c: f"{'+' if c > 0 else '-'} {abs(c)} * {p}", "\n"),
    "text of factors": (lambda p, c: f"{c} {_factors(p) or 'I'}", "\n"),
    "factors, value last": (lambda p, c: f"{_factors(p) or 'I'} {c:+}", "\n"),
    "complex values": (lambda p, c: f"{p}\t{complex(c)}", "\n"),
    "decimal commas": (lambda p, c: f"{p};{str(c).replace('.', ',')}", "\n"),
    "OpenFermion": (lambda p, c: f"{c} [{_factors(p)}]", " +\n"),
    "OpenFermion, no plus": (lambda p, c: f"{complex(c)} [{_factors(p)}]", "\n"),
    "Cirq": (lambda p, c: f"{c}*{_cirq(p)}", "+"),
    "PennyLane": (lambda p, c: f"{c} * {_pennylane(p)}", "\n+ "),
    "PennyLane, old": (lambda p, c: f"({c}) [{_factors(p) or 'I0'}]", "\n+ "),
    "typed sum": (lambda p, c: f"{c} * {_factors(p) or 'I'}", " + "),
    "underscores": (lambda p, c: f"{c} {_factors(p, '{}_{}') or 'I'}", "\n"),
    "alternate lines": (lambda p, c: f"{p}\n{c}", "\n"),
    "Markdown": (lambda p, c: f"| {p} | {c} |", "\n"),
}
SUMS = ["text of factors", "OpenFermion", "Cirq", "PennyLane", "PennyLane, old", "typed sum"]
SUMS_OF_OTHER_KINDS = [
    "text, value first",
    "text with stars",
    "OpenFermion, no plus",
    "underscores",
]
NAMES = ["H", "ham", "cost", "H2", "x", "Z", "xy", "H_1"]
DELIMITERS = {"CSV": ",", "TSV": "\t", "semicolons": ";", "columns": " "}
TREES = ["pairs", "mapping", "records", "parallel lists", "sparse", "complex parts", "groups"]
LITERALS: dict[str, Callable[[Terms], str]] = {
    "Python pairs": repr,
    "Qiskit": lambda terms: f"SparsePauliOp.from_list({[(p[::-1], c) for p, c in terms]})",
}
FORMS = [*LINES, *DELIMITERS, *TREES, *LITERALS, "qubits column", "Cirq's JSON"]


class _Writer:
    """Writes one file, and notes if what it adds gives the text a second meaning."""

    def __init__(self, generator: random.Random) -> None:
        self.generator = generator
        self.ambiguity = ""
        self.has_title_like_a_term = False

    def adds(self, options: list[Any], chance: float) -> list[Any]:
        """None of the options, or with that chance one or sometimes two."""
        if self.generator.random() > chance:
            return []
        return self.generator.sample(options, min(len(options), self.generator.choice([1, 1, 2])))

    def fields(self, terms: Terms, chance: float) -> list[str]:
        fields = self.adds(list(FIELDS), chance)
        width = len(terms[0][0])
        has_idle = any("I" in label for label, _ in terms)
        is_one_for_each_letter = {"sites": width == 1 or not has_idle}
        is_one_for_each_letter |= dict.fromkeys(["qubits", "i"], width == 1)
        if any(is_one_for_each_letter.get(name) for name in fields):
            self.ambiguity = COLUMN_OF_QUBITS
        return fields

    def top(self, is_above_a_sum: bool) -> str:
        mark = self.generator.choice(["#", "#", "//", "%"])
        lines = self.adds(TITLES, 0.45)
        self.has_title_like_a_term = bool(set(lines) & set(TITLES_THAT_ARE_TERMS))
        if is_above_a_sum and self.has_title_like_a_term:
            self.ambiguity = TITLE_OR_TERM
        lines += [f"{mark} {comment}" for comment in self.adds(COMMENTS, 0.2)]
        self.generator.shuffle(lines)
        return "".join(line + self.generator.choice(["\n", "\n", "\n\n"]) for line in lines)

    def body(self, rows: list[str], joint: str) -> str:
        """The rows, perhaps in two blocks, with a comment beside the last and one below."""
        half = len(rows) // 2
        text = joint.join(rows)
        if half and "\n" in joint:
            end, start = joint.split("\n")
            above, below = joint.join(rows[:half]), start + joint.join(rows[half:])
            for first, second in self.adds(HEADINGS, 0.15):
                text = f"# {first}\n{above}{end}\n# {second}\n{below}"
            for gap in self.adds(["with its plus", "without a plus"], 0.08):
                text = f"{above}{end if gap == 'with its plus' else ''}\n\n{below}"
        text += "".join(f"  # {remark}" for remark in self.adds(COMMENTS, 0.1))
        return text + "".join(f"\n# {footer}" for footer in self.adds(COMMENTS, 0.1))

    def table(self, terms: Terms, delimiter: str) -> str:
        fields = self.fields(terms, 0.6)
        headers = [] if fields else self.adds(HEADERS, 0.6)
        names = [*(headers or HEADERS)[0], *fields]
        rows = [
            [label, value, *(FIELDS[name](row, label, value) for name in fields)]
            for row, (label, value) in enumerate(terms)
        ]
        places = self.generator.sample(range(len(names)), len(names))
        lines = [delimiter.join(str(row[i]) for i in places) for row in [names, *rows]]
        header = f"{lines[0]}\n" if fields or headers else ""
        is_also_a_sum = not header and places[0] == 1 and delimiter.isspace()
        if is_also_a_sum and self.has_title_like_a_term:
            self.ambiguity = TITLE_OR_TERM
        return header + self.body(lines[1:], "\n")

    def tree(self, terms: Terms, form: str) -> str:
        value = self._bare_tree(terms, form)
        keys = dict(self.adds(KEYS, 0.6))
        if keys.get("qubits") == 27 or "qubit_count" in keys:
            self.ambiguity = self.ambiguity or IDLE_QUBITS
        if form == "parallel lists":
            if len(terms) == 2 and keys.get("units") == ["MHz", "rad"]:
                del keys["units"]  # It would give each term a unit of its own.
            value |= keys
            lists = (keys.get(name) for name in ("qubits", "indices"))
            sizes = [np.size(x) for x in lists if isinstance(x, list) and len(x) == len(terms)]
            if len(terms) * len(terms[0][0]) in sizes:
                self.ambiguity = COLUMN_OF_QUBITS
        elif keys:
            name = self.generator.choice(["terms", "hamiltonian", "paulis", "operator"])
            pairs = [(name, value), *keys.items()]
            value = dict(self.generator.sample(pairs, len(pairs)))
        return json.dumps(value, indent=self.generator.choice([None, 1]))

    def _bare_tree(self, terms: Terms, form: str) -> Any:
        if form == "pairs":
            return terms
        if form == "mapping":
            return _summed(terms)
        if form == "sparse":
            return [[{str(q): letter for q, letter in _support(p)}, c] for p, c in terms]
        if form == "groups":
            return [_summed(part) for part in (terms[:2], terms[2:]) if part]
        if form == "complex parts":
            more = dict(self.adds([("abs", 1), ("note", "fit"), ("error", 0.1)], 0.3))
            return [[p, {"real": c, "imag": 0, **more}] for p, c in terms]
        fields = self.fields(terms, 0.5)
        records = [
            {"label": p, "coeff": c} | {name: FIELDS[name](row, p, c) for name in fields}
            for row, (p, c) in enumerate(terms)
        ]
        if form == "records":
            return records
        names = {"label": "paulis", "coeff": "coeffs"}
        return {names.get(key, key): [record[key] for record in records] for key in records[0]}


def _summed(terms: Terms) -> dict[str, float]:
    total: dict[str, float] = {}
    for label, value in terms:
        total[label] = total.get(label, 0) + value
    return total


def _cirq_json(terms: Terms) -> str:
    qubits = cirq.LineQubit.range(len(terms[0][0]))
    strings = [cirq.DensePauliString(p, coefficient=c).on(*qubits) for p, c in terms]
    return cirq.to_json(cirq.PauliSum.from_pauli_strings(strings))


def _random_terms(generator: random.Random) -> Terms:
    """The last qubit is used, so that every format shows the width. The values add exactly."""
    width = generator.choice([1, 2, 2, 3, 3, 4, 6])
    labels = ["".join(generator.choices("IIXYZ", k=width)) for _ in range(generator.randint(0, 6))]
    labels.append("".join(generator.choices("IXYZ", k=width - 1)) + generator.choice("XYZ"))
    if generator.random() < 0.8:
        labels = list(dict.fromkeys(labels))
    generator.shuffle(labels)
    if generator.random() < 0.15:
        return [(label, 2**row * generator.choice([-1, 1])) for row, label in enumerate(labels)]
    sizes = generator.sample(range(7), len(labels))
    return [(p, 2**k / 32 * generator.choice([-1, 1])) for p, k in zip(labels, sizes, strict=True)]


def sample(seed: int) -> Sample:
    generator = random.Random(seed)
    terms = _random_terms(generator)
    writer = _Writer(generator)
    # Tables and JSON can hold more kinds of addition than lines can.
    form = generator.choice([*FORMS, *DELIMITERS, *DELIMITERS, *TREES])
    text = writer.top(is_above_a_sum=form in [*SUMS, *SUMS_OF_OTHER_KINDS])
    if form in LINES:
        line, joint = LINES[form]
        rows = [line(label, value) for label, value in terms]
        if form in SUMS:
            text += "".join(f"{name} = " for name in writer.adds(NAMES, 0.15)[:1])
            for constant in writer.adds([1.5], 0.05):
                rows.insert(0, str(constant))
                terms.append(("I" * len(terms[0][0]), constant))
        text += writer.body(rows, joint)
    elif form in DELIMITERS:
        text += writer.table(terms, DELIMITERS[form])
    elif form == "qubits column":
        rows = [f"{_factors(p, '{}', '') or 'I'},{_factors(p, '{1}')},{c}" for p, c in terms]
        text += "pauli,qubits,coefficient\n" + writer.body(rows, "\n")
    elif form == "Cirq's JSON":
        text += _cirq_json(terms)
    elif form in TREES:
        text += writer.tree(terms, form)
    else:
        text += LITERALS[form](terms)
    return Sample(text + "\n", _summed(terms), writer.ambiguity)
