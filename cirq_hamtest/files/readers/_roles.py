"""What the name of a column or a key says about its values."""

import enum
import functools
import re
from collections.abc import Sequence
from typing import Any

import attrs

from cirq_hamtest.files import _warnings
from cirq_hamtest.files._source import excerpt
from cirq_hamtest.files.readers import _spellings, _values


class Role(enum.Enum):
    """What a column does, with the names that say so. The first that fits a name holds."""

    PAULI = (
        r"(pauli|operator|op|term|label|hamiltonian|observable|string|word)s?"
        r"|pauli_?(string|word|term|label|op|operator|list)s?"
    )
    COEFFICIENT = (
        r"coeffs?|coefs?|coefficients?|values?|((coeff?|coefficient|value)_)?(real|re)(_part)?"
    )
    IMAGINARY = r"(?!.*(err|std|sigma|unc|var|tol))(\w+_)?(imag|im|imaginary)(_\w+)?"
    COUNT = r"(num|n|number_of)_?qubits|qubit_count"
    QUBITS = (
        r"(qubit|wire|site|spin|target|control|node|qarg)s?(_?(\d|[a-dijkl]|ind(ex|ices)|ids?|list))?"
        r"|indices|support|acts_on|on|pair|edge|bond|q_?\d?"
    )
    UNIT = r"(\w+_)?units?"
    SIGN = r"signs?"
    FACTOR = (
        r"(\w+_)?(scale|scaling|(pre)?factor|multiplier|mult|exponent|power"
        r"|multiplicity|normali[sz]ation|phase)s?"
    )
    NOTE = (
        r"(\w+_)?(errors?|err|std|stddev|stdev|stderr|sd|se|sem|sigma|uncertainty|uncertainties|unc"
        r"|variance|var|ci\d*|interval|tolerance|bars?|lower|upper|low|high|lo|hi|abs|magnitude"
        r"|comments?|notes?|remarks?|description|shots|samples|locality|rank|score|snr|significance"
        r"|p_value|exact|true|expected|ideal|theory)(_\w+)?|±|pm"
    )
    INDEX = r"|index|idx|id|key|n|no|nr|num|number|row|line|unnamed_\d+|term_(id|index|number|no)"
    SETTING = (
        r"(\w+_)?(distance|dist|r|length|geometry|angle|theta|time|t|timestamp|date|step|iteration"
        r"|run|trial|seed|scan|sweep|instance|molecule|model|system|device|experiment|dataset|basis"
        r"|sample|case|scenario|job|file|enabled|disabled|active|included?|keep|skip|ignored?"
        r"|method|mapping|encoding|version|config|temperature|param|parameter|ham)(_\w+)?"
        r"|hamiltonian_\w+"
    )
    TAG = r"(\w+_)?(group|type|kind|class|category|order|degree|body)(_\w+)?"
    OTHER = r".*"


_ROLES = [(role, re.compile(role.value)) for role in Role]
# Where several names have one role, these come first.
USUAL_NAMES = {
    Role.PAULI: ("hamiltonian", "operator", "terms", "paulis", "labels", "pauli", "label"),
    Role.COEFFICIENT: (
        *("coeff", "coeffs", "coefficient", "coefficients"),
        *("coef", "value", "real", "re"),
    ),
}
PLACEHOLDERS = (None, "", "-", "nan", "NaN")
# A header such as "coefficient (1e-3)", "value x 1000", "2*J" or "-J".
_SCALED = re.compile(r"1e[+-]?\d|10\^|10\*\*|%|[*/x] ?\d|\d ?[*/]|\b10+\b|^-", re.IGNORECASE)


@functools.lru_cache(maxsize=1024)
def role_of(name: str) -> Role:
    bare = re.sub(r"\(.*\)|\[.*\]", "", name[:100].lower())
    words = [word for word in re.split(r"[\s_.:#-]+|/(?=[a-z])", bare) if word]
    if len(words) > 1 and _spellings.is_unit(words[-1]):
        words = words[:-2] if words[-2] == "in" else words[:-1]
    return next(role for role, names in _ROLES if names.fullmatch("_".join(words)))


def check_unscaled(name: str, line: int | None) -> None:
    """Warns of a factor in a column's name. A unit, with or without its 2 pi, is the user's own."""
    bare = re.sub(rf"{_spellings.UNIT}|2 ?\*? ?(?:\\?pi|π)", "", name, flags=_spellings.FLAGS)
    if _SCALED.search(bare):
        _warnings.add(
            line,
            f"the heading {excerpt(name)} may scale its numbers, which are read as they stand. "
            "Multiply any factor in, and name the column 'coefficient'.",
        )


@attrs.frozen
class Column:
    """A name, and a value for each term. A missing value is None or empty."""

    name: str
    values: Sequence[Any]
    role: Role = attrs.field(
        default=attrs.Factory(lambda self: role_of(self.name), takes_self=True)
    )

    @property
    def varies(self) -> bool:
        return any(value != self.values[0] for value in self.values)

    @property
    def is_numeric(self) -> bool:
        filled = [value for value in self.values if value not in PLACEHOLDERS]
        return bool(filled) and all(_values.quantity(value) is not None for value in filled)

    @property
    def counts_rows(self) -> bool:
        texts = [str(value) for value in self.values]
        return any(texts == [str(i + start) for i in range(len(texts))] for start in (0, 1))
