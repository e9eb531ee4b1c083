"""What the keys beside the terms say about them."""

import re
from typing import Any

import attrs

from cirq_hamtest.files import _units, _warnings
from cirq_hamtest.files._listing import Listing
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers import _spellings, _values
from cirq_hamtest.files.readers._roles import Role, role_of
from cirq_hamtest.files.readers._shapes import Pair, is_number, is_pauli
from cirq_hamtest.files.readers._values import Object, plain_name

_OFFSET = re.compile(r"(\w+_)?(constant|const|offset|shift)(_term)?|identity(_\w+)?")
_ORDER = re.compile(r"(qubit|bit|label|pauli)[_ ]?order(ing)?|endian(ness)?")
_IN_METADATA = re.compile(f"{_ORDER.pattern}|(little|big)_endian|scale|prefactor")


def count(value: Any) -> int:
    number, _ = _values.quantity(value) or (0, "")
    if not number.real >= 1 or number.real % 1 != 0:
        raise FormatError(None, f"its number of qubits, {excerpt(value)}, is not 1 or more.")
    return int(number.real)


def with_count(listing: Listing, value: Any, line: int | None) -> Listing:
    """Uses a number that may be that of the terms' qubits, or else of a whole device's."""
    number, _ = _values.quantity(value) or (0, "")
    is_a_count = number.real >= 1 and number.real % 1 == 0
    if is_a_count and listing.num_qubits in (None, number) and listing.fits(int(number.real)):
        return listing.stating(line, num_qubits=int(number.real))
    _warnings.add(
        line,
        f"its number of qubits, {excerpt(value)}, does not fit its terms, and is not used. Mend "
        "or delete it.",
    )
    return listing


def with_order(listing: Listing, value: Any, line: int | None) -> Listing:
    """Uses a word for the end of a label that is qubit 0."""
    word = str(value).strip().lower()
    if re.fullmatch(r"left(most)?|left.to.right|big(.?endian)?|cirq", word):
        return listing.stating(line, qubit_order="left")
    if re.fullmatch(r"right(most)?|right.to.left|little(.?endian)?|qiskit", word):
        return listing.stating(line, qubit_order="right")
    _warnings.add(
        line,
        f"its qubit order, {excerpt(value)}, is not known, and is not used. Write 'left' or "
        "'right'.",
    )
    return listing


def with_facts(listing: Listing, pairs: list[Pair]) -> Listing:
    """Uses or warns of each key beside the terms that could change what they mean."""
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
    if name in ("num_qubits", "n_qubits"):
        return listing.stating(num_qubits=count(value))
    if role is Role.COUNT or (name in ("qubits", "wires") and type(value) in (int, float)):
        return with_count(listing, value, None)
    if name in ("little_endian", "big_endian") and isinstance(value, bool):
        return listing.stating(qubit_order="right" if value == (name[0] == "l") else "left")
    if name.startswith("reverse") and value is True:
        _warnings.add(
            None,
            f"its {excerpt(key)} leaves the qubit order open, and is not used. Give 'qubit_order' "
            "instead.",
        )
    if _ORDER.fullmatch(name) or (name == "order" and value in ("left", "right")):
        if isinstance(value, list):
            return _with_qubits(listing, key, value)
        return with_order(listing, value, None)
    if name in ("qubits", "wires", "qargs", "sites", "indices", "targets"):
        return _with_qubits(listing, key, value)
    if role is Role.UNIT:
        _check_one_unit(key, value)
    elif is_number(value):
        _check_unused_number(key, value, role)
    elif isinstance(value, Object) and name.startswith(("meta", "info", "data")):
        return with_facts(
            listing, [p for p in value.pairs if _IN_METADATA.fullmatch(plain_name(p[0]))]
        )
    return listing


def _with_qubits(listing: Listing, key: str, value: Any) -> Listing:
    labels = [entry.pauli for entry in listing.entries if isinstance(entry.pauli, str)]
    if not labels or (is_number(value) and not isinstance(value, list)):
        return listing
    qubits = _values.qubits(value)
    if qubits is None:
        is_by_term = isinstance(value, list) and (
            len(value) == len(listing.entries) or (key == "qubits" and len(value) != len(labels[0]))
        )
        if is_by_term or (isinstance(value, Object) and any(is_pauli(k) for k, _ in value.pairs)):
            _warnings.add(
                None,
                f"its {excerpt(key)} is not used. If it gives each term's qubits, put them in the "
                'terms, as in ["XZ", [0, 2], 0.5].',
            )
        return listing
    numbers = [qubit for qubit in qubits if isinstance(qubit, int)]
    is_meant = key.lower() in ("qubits", "wires", "qargs") or len(numbers) == len(labels[0])
    # Names alone do not reorder a label's letters.
    if numbers and len(numbers) == len(qubits) and is_meant:
        return listing.on_qubits(numbers, None)
    return listing


def _check_one_unit(key: str, value: Any) -> None:
    items = [item for _, item in value.pairs] if isinstance(value, Object) else value
    if not isinstance(items, list):
        return
    units = sorted({item for item in items if isinstance(item, str) and _spellings.is_unit(item)})
    others = [unit for unit in units if _units.differ(unit, units[0])]
    if not others:
        return
    cause = f"different units: {excerpt(key)} has {units[0]} and {others[0]}"
    if isinstance(value, Object) and all(is_pauli(name) for name, _ in value.pairs):
        raise FormatError(None, f"the terms are in {cause}. Convert them all to one unit.")
    _warnings.add(
        None, f"the terms may be in {cause}. No number is converted, so give them all in one unit."
    )


def _check_unused_number(key: Any, value: Any, role: Role) -> None:
    name = plain_name(key)
    number, _ = _values.coefficient(value, None)
    is_a_factor = role in (Role.FACTOR, Role.SIGN, Role.COEFFICIENT) and "multiplicity" not in name
    if is_a_factor and number != (0 if "phase" in name else 1):
        remedy = "Multiply it in if the terms lack it"
    elif number and (_OFFSET.fullmatch(name) or (is_pauli(key) and len(name) > 1)):
        remedy = "Add it as a term if the terms lack it"
    else:
        return
    _warnings.add(
        None, f"its {excerpt(key)} of {excerpt(value)} is left out. {remedy}, and delete the key."
    )
