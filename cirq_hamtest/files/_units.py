"""Whether two spellings of a unit mean the same."""

import re

_HARTREE = re.compile(r"ha|hartrees?|e_?h|a\.u\.")


def differ(first: str, second: str) -> bool:
    # Case is only style, except that it tells mHz from MHz.
    if {first[:1], second[:1]} == {"m", "M"} and first[1:] == second[1:]:
        return True
    return _standard(first) != _standard(second)


def _standard(unit: str) -> str:
    return " ".join("ha" if _HARTREE.fullmatch(word) else word for word in unit.lower().split())
