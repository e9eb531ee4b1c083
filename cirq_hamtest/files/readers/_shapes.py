"""What a list or a mapping is for in JSON or in a Python literal."""

import re
from typing import Any

from cirq_hamtest.files import _warnings
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings, _values
from cirq_hamtest.files.readers._roles import USUAL_NAMES, Column, Role, role_of
from cirq_hamtest.files.readers._values import Object, plain_name

# A longer mapping is one of terms or of rows, and a list shows its shape in as many items.
MAX_FIELDS = 200

Pair = tuple[Any, Any]

_MORE_TERMS = re.compile(
    r"(.*[_ ])?(hamiltonian|ham|h|terms|paulis|perturbation|correction)([_ \d].*)?"
)
_OTHER_OPERATOR = re.compile(r"(aux|observable|symmetr|measure|ansatz|pool).*|.*_operators?")
_CAPITAL_PAULI = re.compile(r"[IXYZ]+|\[?[IXYZ]([_ (]?\d|q\[).*")


def roles(value: Object) -> list[Role]:
    if len(value.pairs) > MAX_FIELDS:
        return [Role.OTHER] * len(value.pairs)
    return [role_of(key) if isinstance(key, str) else Role.OTHER for key, _ in value.pairs]


def check_width(columns: int) -> None:
    if columns > MAX_FIELDS:
        raise FormatError(None, f"its terms have more than the limit of {MAX_FIELDS} fields.")


def is_number(value: Any) -> bool:
    return _values.quantity(value) is not None


def is_pauli(value: Any) -> bool:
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
    if len(paulis) > 1:
        usual = [item for key, item in value.pairs if plain_name(key) in USUAL_NAMES[Role.PAULI]]
        paulis = usual or paulis
    coefficients = [item for role, item in fields if role is Role.COEFFICIENT]
    are_texts = all(isinstance(item, str) for item in paulis)
    if not coefficients:
        has_number = any(role is Role.OTHER and is_number(item) for role, item in fields)
        return are_texts and has_number and any(map(is_pauli, paulis))
    if not paulis:
        return any(isinstance(item, str) and is_pauli(item) for _, item in fields)
    has_pauli = all(_values.pauli(item, None) is not None for item in paulis)
    return are_texts or (has_pauli and is_number(coefficients[0]))


def is_one_term(value: Any) -> bool:
    """Whether the value is a record, or maps one Pauli to its coefficient."""
    is_a_pair = isinstance(value, Object) and len(value.pairs) == 1 and is_number(value.pairs[0][1])
    return is_a_pair or is_record(value)


def holds_terms(value: Any) -> bool:
    """Whether a Pauli stands with its coefficient anywhere in the value."""
    if isinstance(value, list):
        items = value[:MAX_FIELDS]
        is_term = len(items) <= 3 and any(map(is_pauli, items)) and any(map(is_number, items))
        return is_term or any(map(holds_terms, items))
    if not isinstance(value, Object):
        return False
    if Role.COEFFICIENT in roles(value) and (Role.PAULI in roles(value) or is_record(value)):
        return True
    pairs = value.pairs[:MAX_FIELDS]
    return any((is_pauli(key) and is_number(item)) or holds_terms(item) for key, item in pairs)


def is_list_of_terms(value: Any) -> bool:
    if not isinstance(value, list) or not value or not isinstance(value[0], list | Object):
        return False
    return not is_number(value[-1]) and not is_number(value[0]) and holds_terms(value[0])


def is_list_of_text(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, str) for x in value)


def is_header(value: Any) -> bool:
    return is_list_of_text(value) and Role.COEFFICIENT in map(role_of, value)


def is_column_of_paulis(columns: list[Object]) -> bool:
    return any(all(is_pauli(cell) for _, cell in column.pairs[:MAX_FIELDS]) for column in columns)


def is_register(qubits: list[Any], paulis: list[Any]) -> bool:
    """Whether a list that is as long as the Paulis names the labels' qubits, not each term's."""
    is_flat = all(len(_values.qubits(item) or ()) == 1 for item in qubits)
    is_nested = any(isinstance(item, list) for item in qubits)
    return is_flat and not is_nested and any(len(str(pauli)) > 1 for pauli in paulis)


def parallel_lists(items: list[Any]) -> list[Column] | None:
    """Reads a list of coefficients and one of Paulis, as PennyLane's `terms()` gives them."""
    if len(items) != 2 or not all(isinstance(item, list) and item for item in items):
        return None
    numbers, paulis = items if is_number(items[0][0]) else items[::-1]
    if not all(map(is_number, numbers)) or not all(map(is_pauli, paulis)):
        return None
    if len(numbers) != len(paulis):
        raise FormatError(
            None, f"its {len(paulis)} Paulis do not have one coefficient each. Add what is missing."
        )
    return [Column("paulis", paulis), Column("coeffs", numbers)]


def has_terms_under_a_usual_key(value: Object) -> bool:
    """Whether whole terms are under a key such as "terms", and no usual key has coefficients."""
    fields = [(plain_name(key), item) for key, item in value.pairs[:MAX_FIELDS]]
    if any(name in USUAL_NAMES[Role.COEFFICIENT] for name, _ in fields):
        return False
    return any(name in USUAL_NAMES[Role.PAULI] and holds_terms(item) for name, item in fields)


def coefficients_key(pairs: list[Pair]) -> Any:
    """The key whose name says most clearly that the coefficients are under it, or None."""
    named = [key for key, _ in pairs if role_of(str(key)) is Role.COEFFICIENT]
    usual = [key for key in named if plain_name(key) in USUAL_NAMES[Role.COEFFICIENT]]
    return next(iter(usual or named), None)


def terms_key(value: Object, kinds: list[Role]) -> Pair | None:
    """The key whose name says that the terms are under it, with its value."""
    named = [pair for pair, role in zip(value.pairs, kinds, strict=True) if role is Role.PAULI]
    found = [pair for pair in named if isinstance(pair[1], list | Object)]
    found = [pair for pair in found if plain_name(pair[0]) in USUAL_NAMES[Role.PAULI]] or found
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
    return bool(is_a_word) and is_a_remark and not is_number(value)


def second(which: str, line: int | None) -> FormatError:
    return FormatError(
        line,
        f"it holds more than one Hamiltonian: {which}. Keep one, or put their terms in one list "
        "if they add up.",
    )


def check_alone(name: str, rest: list[Pair]) -> None:
    """Warns of more terms beside those under the name, unless they are of another operator."""
    for key, value in rest:
        is_other = name.lower() == "hamiltonian" or _OTHER_OPERATOR.fullmatch(plain_name(key))
        if (_MORE_TERMS.fullmatch(plain_name(key)) or not is_other) and holds_terms(value):
            _warnings.add(
                None,
                f"it may hold more than one Hamiltonian: the terms under {excerpt(name)} are read, "
                f"and those under {excerpt(key)} are left out. Put them in one list if they add "
                "up, or else keep one.",
            )
