"""Whether the blocks of a text file are parts of one Hamiltonian, or several."""

import bisect
import collections
import itertools
import re

import attrs

from cirq_hamtest.files._listing import Entry
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers._spellings import FLAGS, UNIT
from cirq_hamtest.files.readers._tables import Line

_VALUE = r"[+-]?\d+(?:\.\d*)?(?:e[+-]?\d+)?"
_SETTING = re.compile(
    rf"\b([a-z]\w{{0,30}})(?: *[=:] *| (?=\d+\.\d))({_VALUE})|\b(hamiltonian|run) #?(\d+|[a-z])\b",
    FLAGS,
)
# Headings with these words number the parts of one sum.
_PART = re.compile(
    r"\b(?:qubit|site|spin|bond|edge|pair|body|local|weight|order|group|part|term|layer|page)s?\b",
    FLAGS,
)
_STATED_UNIT = re.compile(rf"(?:\bin |units?\W*|[(\[]|\A\W*)({UNIT})", FLAGS)
_MAX_HEADING = 400


@attrs.frozen
class _Block:
    """A run of terms, with the comments or the header above it.

    Attributes:
        line: Where it starts.
        heading: The text between it and the block before.
        is_joined: Whether an operator makes one sum of it and the block before.
        is_cut_off: Whether it is set apart and lacks the + that joins the file's other lines.
    """

    line: int
    heading: str
    is_joined: bool = False
    is_cut_off: bool = False


def check_one_hamiltonian(entries: list[Entry], body: list[Line], written: list[str]) -> None:
    """Refuses a second Hamiltonian, and blocks or comments that give different units.

    Args:
        entries: The terms.
        body: The lines that they were read from.
        written: All lines of the file, with their comments.
    """
    terms_on = collections.Counter(entry.line for entry in entries)
    blocks = _blocks(body, written, {line for line, count in terms_on.items() if count > 1})
    remarks = [Line(line.number, written[line.number - 1].partition("#")[2]) for line in body]
    _check_units([Line(block.line, block.heading) for block in blocks])
    _check_units([remark for remark in remarks if remark.text])
    if len(blocks) == 1:
        return
    starts = [block.line for block in blocks[1:]]
    contents: list[set[object]] = [set() for _ in blocks]
    for entry in entries:
        contents[bisect.bisect_right(starts, entry.line or 0)].add(entry.key)
    has_comment = "#" in blocks[0].heading
    earlier: set[object] = set()
    headings: set[str] = set()
    settings: dict[str, str] = {}
    for block, terms in zip(blocks, contents, strict=True):
        pattern = re.sub(rf"{_VALUE}|\b[A-Z]\b|\s", "", block.heading)
        is_a_part = bool(_PART.search(re.sub(r"qubits *[:=].*", "", block.heading)))
        cause = ""
        if block.is_cut_off:
            cause = "no + joins it to the sum above"
        elif not is_a_part and _changes_a_setting(block.heading, settings):
            cause = f"its heading is {excerpt(block.heading)}"
        elif terms & earlier and pattern and pattern in headings and not is_a_part:
            cause = "it repeats a heading and a term from above"
        elif _are_alike(terms, earlier, has_comment and bool(block.heading) and not is_a_part):
            cause = "it repeats the terms from above"
        if cause and not block.is_joined:
            raise second_hamiltonian(block.line, cause)
        earlier |= terms
        headings.add(pattern)


def _are_alike(terms: set[object], earlier: set[object], have_headings: bool) -> bool:
    """Parts of one sum may share a few terms, but not half of them."""
    shared = len(terms & earlier)
    if 2 * shared < max(len(terms), len(earlier), 1):
        return False
    # One shared term proves little, unless each block is presented as a whole.
    return shared > 1 or (have_headings and len(terms) == len(earlier))


def second_hamiltonian(line: int, cause: str) -> FormatError:
    return FormatError(
        line,
        f"a second Hamiltonian seems to start here: {cause}. Keep one in each file. If they add "
        "up, join the blocks with a +, or take out what parts them.",
    )


def _blocks(body: list[Line], written: list[str], sums: set[int | None]) -> list[_Block]:
    """Splits at headings, at gaps, where a + is missing, and after lines that are whole sums."""

    def heading(after: int, before: int) -> str:
        lines = (text.strip(' \t,;"') for text in written[after : before - 1])
        return " ".join(text for text in lines if text)[-_MAX_HEADING:]

    pairs = list(itertools.pairwise(body))
    usual_step = min((below.number - above.number for above, below in pairs), default=1)
    plus_trails = any(above.text.rstrip().endswith("+") for above, _ in pairs)
    plus_leads = any(below.text.lstrip().startswith("+ ") for _, below in pairs)
    blocks = [_Block(body[0].number, heading(0, body[0].number))]
    for above, below in pairs:
        step = below.number - above.number
        text = heading(above.number, below.number) if step > 1 else ""
        is_joined = _is_joined(above.text, below.text)
        is_set_apart = bool(text) or step > usual_step
        lacks_its_plus = (plus_trails or plus_leads) and not is_joined
        if is_set_apart or lacks_its_plus or (above.number in sums and not is_joined):
            blocks.append(_Block(below.number, text, is_joined, is_set_apart and lacks_its_plus))
    return blocks


def _is_joined(above: str, below: str) -> bool:
    """Whether an operator joins two lines. A sign that touches its number is not one."""
    ends_open = above.rstrip().endswith(tuple("+-(*@/\\"))
    return ends_open or below.lstrip().startswith(("+ ", "- ", ")", "*", "@", "/"))


def _changes_a_setting(heading: str, settings: dict[str, str]) -> bool:
    """Notes each "R = 0.7" in a heading, and says whether one had another value before."""
    stated = {
        setting[1] or setting[3].lower(): setting[2] or setting[4]
        for setting in _SETTING.finditer(heading)
    }
    has_changed = any(settings.get(name, value) != value for name, value in stated.items())
    settings.update(stated)
    return has_changed


def _check_units(remarks: list[Line]) -> None:
    first = ""
    for remark in remarks:
        units = set(_STATED_UNIT.findall(remark.text[:_MAX_HEADING]))
        if len(units) != 1:
            continue
        (unit,) = units
        first = first or unit
        if unit.lower() != first.lower():
            raise FormatError(
                remark.number,
                f"the terms are in different units: a comment gives {unit} here, and {first} "
                "above. Convert them all to one unit.",
            )
