"""Whether the sections of a text file are parts of one Hamiltonian, or several."""

import bisect
import collections
import itertools
import re

import attrs

from cirq_hamtest.files import _units, _warnings
from cirq_hamtest.files._listing import Entry
from cirq_hamtest.files._source import FormatError, excerpt
from cirq_hamtest.files.readers._spellings import FLAGS, UNIT
from cirq_hamtest.files.readers._term_tables import Line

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
# Five lines of text. Only the end of a longer comment is a heading for the terms below it.
_MAX_HEADING = 400


@attrs.frozen
class _Section:
    """A run of terms, with the comments or the header above it.

    Attributes:
        line: Where it starts.
        heading: The text between it and the section before.
        is_joined: Whether an operator makes one sum of it and the section before.
        is_cut_off: Whether it is set apart and lacks the + that joins the file's other lines.
    """

    line: int
    heading: str
    is_joined: bool = False
    is_cut_off: bool = False


def check_one_hamiltonian(entries: list[Entry], body: list[Line], written: list[str]) -> None:
    """Refuses a second Hamiltonian, and warns of what may be one or may be in another unit.

    Args:
        entries: The terms.
        body: The lines that they were read from.
        written: All lines of the file, with their comments.
    """
    terms_on = collections.Counter(entry.line for entry in entries)
    sections = _sections(body, written, {line for line, count in terms_on.items() if count > 1})
    remarks = [Line(line.number, written[line.number - 1].partition("#")[2]) for line in body]
    _check_units([Line(section.line, section.heading) for section in sections])
    _check_units([remark for remark in remarks if remark.text])
    if len(sections) == 1:
        return
    starts = [section.line for section in sections[1:]]
    contents: list[set[object]] = [set() for _ in sections]
    for entry in entries:
        contents[bisect.bisect_right(starts, entry.line or 0)].add(entry.key)
    has_comment = "#" in sections[0].heading
    earlier: set[object] = set()
    previous: set[frozenset[object]] = set()
    headings: set[str] = set()
    settings: dict[str, str] = {}
    for section, terms in zip(sections, contents, strict=True):
        pattern = re.sub(rf"{_VALUE}|\b[A-Z]\b|\s", "", section.heading)
        is_a_part = bool(_PART.search(re.sub(r"qubits *[:=].*", "", section.heading)))
        changes_a_setting = not is_a_part and _changes_a_setting(section.heading, settings)
        cause = ""
        if section.is_cut_off:
            cause = "no + joins it to the sum above"
        elif changes_a_setting:
            cause = f"its heading is {excerpt(section.heading)}"
        elif terms & earlier and pattern and pattern in headings and not is_a_part:
            cause = "it repeats a heading and a term from above"
        elif _are_alike(terms, earlier, has_comment and bool(section.heading) and not is_a_part):
            cause = "it repeats the terms from above"
        if cause and not section.is_joined:
            # Repeated terms add, so only the same terms at another setting are surely not one sum.
            if changes_a_setting and len(terms) > 1 and terms in previous:
                raise second_hamiltonian(section.line, cause)
            _warnings.add(
                section.line,
                f"a second Hamiltonian may start here: {cause}. All terms are added up. Keep one "
                "Hamiltonian in each file, or take out what parts the blocks.",
            )
        previous.add(frozenset(terms))
        earlier |= terms
        headings.add(pattern)


def _are_alike(terms: set[object], earlier: set[object], have_headings: bool) -> bool:
    """Parts of one sum may share a few terms, but not half of them."""
    shared = len(terms & earlier)
    if 2 * shared < max(len(terms), len(earlier), 1):
        return False
    # One shared term proves little, unless each section is presented as a whole.
    return shared > 1 or (have_headings and len(terms) == len(earlier))


def second_hamiltonian(line: int, cause: str) -> FormatError:
    return FormatError(
        line,
        f"a second Hamiltonian seems to start here: {cause}. Keep one in each file. If they add "
        "up, join the blocks with a +, or take out what parts them.",
    )


def _sections(body: list[Line], written: list[str], sums: set[int | None]) -> list[_Section]:
    """Splits at headings, at gaps, where a + is missing, and after lines that are whole sums."""

    def heading(after: int, before: int) -> str:
        lines = (text.strip(' \t,;"') for text in written[after : before - 1])
        return " ".join(text for text in lines if text)[-_MAX_HEADING:]

    pairs = list(itertools.pairwise(body))
    usual_step = min((below.number - above.number for above, below in pairs), default=1)
    plus_trails = any(above.text.rstrip().endswith("+") for above, _ in pairs)
    plus_leads = any(below.text.lstrip().startswith("+ ") for _, below in pairs)
    sections = [_Section(body[0].number, heading(0, body[0].number))]
    for above, below in pairs:
        step = below.number - above.number
        text = heading(above.number, below.number) if step > 1 else ""
        is_joined = _is_joined(above.text, below.text)
        is_set_apart = bool(text) or step > usual_step
        lacks_its_plus = (plus_trails or plus_leads) and not is_joined
        if is_set_apart or lacks_its_plus or (above.number in sums and not is_joined):
            sections.append(
                _Section(below.number, text, is_joined, is_set_apart and lacks_its_plus)
            )
    return sections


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
        if _units.differ(unit, first):
            _warnings.add(
                remark.number,
                f"the terms may be in different units: a comment gives {unit} here, and {first} "
                "above. No number is converted, so give them all in one unit.",
            )
