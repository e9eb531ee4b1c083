"""What a list or a mapping is for, and what the keys beside the terms say about them."""

import re
from typing import Any

import attrs

from cirq_hamtest.files._listing import Listing
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings, _values
from cirq_hamtest.files.readers._roles import Column, Role, role_of
from cirq_hamtest.files.readers._values import Object, plain_name

# A longer mapping is one of terms or of rows, and a list shows its shape in as many items.
MAX_FIELDS = 200

Pair = tuple[Any, Any]

_TERMS_KEYS = ("hamiltonian", "operator", "terms", "paulis", "labels", "pauli", "label")
_RIVAL = re.compile(r"(.*[_ ])?(hamiltonian|ham|h|terms|paulis|perturbation|correction)([_ \d].*)?")
_ASIDE = re.compile(r"(aux|observable|symmetr|measure|ansatz|pool).*|.*_operators?")
_OFFSET = re.compile(r"(\w+_)?(constant|const|offset|shift)(_term)?|identity(_\w+)?")
_ORDER = re.compile(r"(qubit|bit|label|pauli)[_ ]?order(ing)?|endian(ness)?")
_IN_METADATA = re.compile(f"{_ORDER.pattern}|(little|big)_endian|scale|prefactor")
_CAPITAL_PAULI = re.compile(r"[IXYZ]+|\[?[IXYZ]([_ (]?\d|q\[).*")


def roles(value: Object) -> list[Role]:
    if len(value.pairs) > MAX_FIELDS:
        return [Role.OTHER] * len(value.pairs)
    return [role_of(key) if isinstance(key, str) else Role.OTHER for key, _ in value.pairs]


def check_width(columns: int) -> None:
    if columns > MAX_FIELDS:
        raise FormatError(None, f"its terms have more than the limit of {MAX_FIELDS} fields.")


def _is_number(value: Any) -> bool:
    return _values.quantity(value) is not None


def _is_pauli(value: Any) -> bool:
    """Stricter than reading one: any mapping may have a key "x", and any list may be empty."""
    if isinstance(value, str):
        return bool(_CAPITAL_PAULI.fullmatch(value))
    return isinstance(value, list | Object) and bool(_values.pauli(value, None))


def is_record(value: Any) -> bool:
    """Whether the value is one term, as a mapping from names to its parts."""
    if not isinstance(value, Object):
        return False
    fields = [(role, item) for role, (_, item) in zip(roles(value), value.pairs, strict=True)]
    paulis = [item for role, item in fields if role is Role.PAULI]
    coefficients = [item for role, item in fields if role is Role.COEFFICIENT]
    are_texts = all(isinstance(item, str) for item in paulis)
    if not coefficients:
        has_number = any(role is Role.OTHER and _is_number(item) for role, item in fields)
        return are_texts and has_number and any(map(_is_pauli, paulis))
    if not paulis:
        return any(isinstance(item, str) and _is_pauli(item) for _, item in fields)
    has_pauli = all(_values.pauli(item, None) is not None for item in paulis)
    return are_texts or (has_pauli and _is_number(coefficients[0]))


def is_one_term(value: Any) -> bool:
    """Whether the value is a record, or maps one Pauli to its coefficient."""
    is_a_pair = (
        isinstance(value, Object) and len(value.pairs) == 1 and _is_number(value.pairs[0][1])
    )
    return is_a_pair or is_record(value)


def holds_terms(value: Any) -> bool:
    """Whether a Pauli stands with its coefficient anywhere in the value."""
    if isinstance(value, list):
        items = value[:MAX_FIELDS]
        is_term = len(items) <= 3 and any(map(_is_pauli, items)) and any(map(_is_number, items))
        return is_term or any(map(holds_terms, items))
    if not isinstance(value, Object):
        return False
    if Role.COEFFICIENT in roles(value) and (Role.PAULI in roles(value) or is_record(value)):
        return True
    pairs = value.pairs[:MAX_FIELDS]
    return any((_is_pauli(key) and _is_number(item)) or holds_terms(item) for key, item in pairs)


def is_list_of_terms(value: Any) -> bool:
    if not isinstance(value, list) or not value or not isinstance(value[0], list | Object):
        return False
    return not _is_number(value[-1]) and not _is_number(value[0]) and holds_terms(value[0])


def is_list_of_text(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, str) for x in value)


def is_header(value: Any) -> bool:
    return is_list_of_text(value) and Role.COEFFICIENT in map(role_of, value)


def is_column_of_paulis(columns: list[Object]) -> bool:
    return any(all(_is_pauli(cell) for _, cell in column.pairs[:MAX_FIELDS]) for column in columns)


def is_register(qubits: list[Any], paulis: list[Any]) -> bool:
    """Whether a list that is as long as the Paulis names the labels' qubits, not each term's."""
    is_flat = all(len(_values.qubits(item) or ()) == 1 for item in qubits)
    is_nested = any(isinstance(item, list) for item in qubits)
    return is_flat and not is_nested and any(len(str(pauli)) > 1 for pauli in paulis)


def parallel_lists(items: list[Any]) -> list[Column] | None:
    """Reads a list of coefficients and one of Paulis, as PennyLane's `terms()` gives them."""
    if len(items) != 2 or not all(isinstance(item, list) and item for item in items):
        return None
    numbers, paulis = items if _is_number(items[0][0]) else items[::-1]
    if not all(map(_is_number, numbers)) or not all(map(_is_pauli, paulis)):
        return None
    if len(numbers) != len(paulis):
        raise FormatError(
            None, f"its {len(paulis)} Paulis do not have one coefficient each. Add what is missing."
        )
    return [Column("paulis", paulis), Column("coeffs", numbers)]


def terms_key(value: Object, kinds: list[Role]) -> Pair | None:
    """The key whose name says that the terms are under it, with its value."""
    named = [pair for pair, role in zip(value.pairs, kinds, strict=True) if role is Role.PAULI]
    found = [pair for pair in named if isinstance(pair[1], list | Object)]
    found = [pair for pair in found if plain_name(pair[0]) in _TERMS_KEYS] or found
    if len(found) > 1:
        found = [pair for pair in found if holds_terms(pair[1])] or found
    if not found:
        found = [pair for pair in named if _is_a_sum(pair[1])]
    if len(found) > 1:
        raise _values.both(found[0][0], found[1][0], None)
    return found[0] if found else None


def _is_a_sum(value: Any) -> bool:
    return isinstance(value, str) and bool(re.search(r"\b[IXYZ][_(]?\d|\d[ *]+[IXYZ]+\b", value))


def is_fact(pair: Pair, role: Role) -> bool:
    """Whether a key among Paulis says something about them, and is not a mistyped one."""
    key, value = pair
    if not isinstance(key, str) or _spellings.pauli(key, None) is not None:
        return False
    if role in (Role.COUNT, Role.UNIT) or key.lower() in ("qubits", "wires"):
        return True
    is_a_word = re.fullmatch("[a-zA-Z][a-z_ ]{2,}", key) and re.search("[a-hj-w].*[a-hj-w]", key)
    is_a_remark = not isinstance(value, list | Object) or key.lower().startswith(("meta", "info"))
    return bool(is_a_word) and is_a_remark and not _is_number(value)


def second(which: str, line: int | None) -> FormatError:
    return FormatError(
        line,
        f"it holds more than one Hamiltonian: {which}. Keep one, or put their terms in one list "
        "if they add up.",
    )


def check_alone(name: str, rest: list[Pair]) -> None:
    """Refuses more terms beside those under the name, unless they are clearly of something else."""
    for key, value in rest:
        is_other = name.lower() == "hamiltonian" or _ASIDE.fullmatch(plain_name(key))
        if (_RIVAL.fullmatch(plain_name(key)) or not is_other) and holds_terms(value):
            raise second(f"{excerpt(name)} and {excerpt(key)}", None)


def count(value: Any) -> int:
    number, _ = _values.quantity(value) or (0, "")
    if not number.real >= 1 or number.real % 1 != 0:
        raise FormatError(None, f"its number of qubits, {excerpt(value)}, is not 1 or more.")
    return int(number.real)


def order(value: Any, line: int | None) -> str:
    """The end of a label that is qubit 0, from a word for it."""
    word = str(value).strip().lower()
    if re.fullmatch(r"left(most)?|left.to.right|big(.?endian)?|cirq", word):
        return "left"
    if re.fullmatch(r"right(most)?|right.to.left|little(.?endian)?|qiskit", word):
        return "right"
    raise FormatError(
        line, f"its qubit order, {excerpt(value)}, is not known. Write 'left' or 'right'."
    )


def with_facts(listing: Listing, pairs: list[Pair]) -> Listing:
    """Uses or refuses each key beside the terms that could change what they mean."""
    for key, value in pairs:
        if value is not None:
            listing = _with_fact(listing, key, value)
    data = next((value for key, value in pairs if plain_name(key) == "data"), None)
    if listing.num_qubits is None and isinstance(data, Object):
        stated = data.find(("num_qubits", "n_qubits"))
        return listing if stated is None else attrs.evolve(listing, num_qubits=count(stated))
    return listing


def _with_fact(listing: Listing, key: Any, value: Any) -> Listing:
    name = plain_name(key)
    role = role_of(name)
    if role is Role.COUNT or (name in ("qubits", "wires") and type(value) in (int, float)):
        return listing.stating(num_qubits=count(value))
    if name in ("little_endian", "big_endian") and isinstance(value, bool):
        return listing.stating(qubit_order="right" if value == (name[0] == "l") else "left")
    if name.startswith("reverse") and value is True:
        raise FormatError(
            None, f"its {excerpt(key)} leaves the qubit order open. Give 'qubit_order' instead."
        )
    if _ORDER.fullmatch(name) or (name == "order" and value in ("left", "right")):
        is_a_list = isinstance(value, list)
        return (
            _with_qubits(listing, key, value)
            if is_a_list
            else listing.stating(qubit_order=order(value, None))
        )
    if name in ("qubits", "wires", "qargs", "sites", "indices", "targets"):
        return _with_qubits(listing, key, value)
    if role is Role.UNIT:
        _check_one_unit(key, value)
    elif _is_number(value):
        _check_idle_number(key, value, role)
    elif isinstance(value, Object) and name.startswith(("meta", "info", "data")):
        return with_facts(
            listing, [p for p in value.pairs if _IN_METADATA.fullmatch(plain_name(p[0]))]
        )
    return listing


def _with_qubits(listing: Listing, key: str, value: Any) -> Listing:
    labels = [entry.pauli for entry in listing.entries if isinstance(entry.pauli, str)]
    if not labels or (_is_number(value) and not isinstance(value, list)):
        return listing
    qubits = _values.qubits(value)
    if qubits is None:
        is_by_term = isinstance(value, list) and (
            len(value) == len(listing.entries) or (key == "qubits" and len(value) != len(labels[0]))
        )
        if is_by_term or (isinstance(value, Object) and any(_is_pauli(k) for k, _ in value.pairs)):
            raise FormatError(
                None,
                f"its {excerpt(key)} may give each term's qubits. Put them in the terms, as in "
                '["XZ", [0, 2], 0.5].',
            )
        return listing
    numbers = [qubit for qubit in qubits if isinstance(qubit, int)]
    is_meant = key.lower() in ("qubits", "wires", "qargs") or len(numbers) == len(labels[0])
    # Names alone do not reorder a label's letters.
    if numbers and len(numbers) == len(qubits) and is_meant:
        return listing.stating(label_qubits=numbers)
    return listing


def _check_one_unit(key: str, value: Any) -> None:
    items = [item for _, item in value.pairs] if isinstance(value, Object) else value
    if not isinstance(items, list):
        return
    units = sorted({item for item in items if isinstance(item, str) and _spellings.is_unit(item)})
    if len(units) > 1:
        raise FormatError(
            None,
            f"the terms are in different units: {excerpt(key)} has {units[0]} and {units[1]}. "
            "Convert them all to one unit.",
        )


def _check_idle_number(key: Any, value: Any, role: Role) -> None:
    name = plain_name(key)
    number, _ = _values.coefficient(value, None)
    is_a_factor = role in (Role.FACTOR, Role.SIGN, Role.COEFFICIENT) and "multiplicity" not in name
    if is_a_factor and number != (0 if "phase" in name else 1):
        remedy = "Multiply it in if it is not"
    elif number and (_OFFSET.fullmatch(name) or (_is_pauli(key) and len(name) > 1)):
        remedy = "Add it as a term if it is not"
    else:
        return
    raise FormatError(
        None,
        f"its {excerpt(key)} of {excerpt(value)} may or may not be in the terms. {remedy}, and "
        "delete the key.",
    )
