"""Prepares the docstrings for Sphinx. They are plain text in Google's style, with `code` so."""

import ast
import inspect
import re
from typing import Any

from api_pages import is_ours
from sphinx.application import Sphinx

# A section of a docstring: its title, and the indented lines below it.
SECTION = re.compile(r"^(Args|Attributes):\n((?: {4}.*\n?)+)", re.MULTILINE)
ENTRY = re.compile(r"^ {4}(\w+):.*(?:\n {5,}.*)*", re.MULTILINE)
CODE = re.compile(r"`([^`]+)`")
NAME = re.compile(r"[A-Za-z_][\w.]*(\(\))?")
PAGE = re.compile(r"\bdocs/([\w/-]+)\.md")
# Napoleon listens at the default of 500, and must come second.
BEFORE_NAPOLEON = 400


def entries(cls: type, title: str) -> dict[str, str]:
    """One section's entries, from the class and its bases. The nearest one describes each name."""
    found = {}
    for base in filter(is_ours, reversed(cls.__mro__)):
        sections = dict(SECTION.findall(inspect.cleandoc(base.__doc__ or "")))
        found |= {entry[1]: entry[0] for entry in ENTRY.finditer(sections.get(title, ""))}
    return found


def cached_properties(cls: type) -> list[str]:
    """Entries for the cached properties that attrs has made into slots, which keep no docstring."""
    found = []
    for base in filter(is_ours, reversed(cls.__mro__)):
        (definition,) = ast.parse(inspect.getsource(base)).body
        for node in definition.body:
            if not isinstance(node, ast.FunctionDef) or node.name.startswith("_"):
                continue
            text = ast.get_docstring(node)
            if text and inspect.ismemberdescriptor(vars(base)[node.name]):
                found.append(f"    {node.name}: {' '.join(text.split())}")
    return found


def with_inherited(cls: type, text: str) -> str:
    """Adds the arguments and attributes that private base classes describe, such as `epsilon`."""
    described = entries(cls, "Args")
    parameters = inspect.signature(cls).parameters if described else ()
    sections = {
        "Args": [described[name] for name in parameters if name in described],
        "Attributes": [*entries(cls, "Attributes").values(), *cached_properties(cls)],
    }
    prose, title, raised = SECTION.sub("", text).partition("\nRaises:\n")
    blocks = ["\n".join([f"{name}:", *rows]) for name, rows in sections.items() if rows]
    return "\n\n".join([prose.rstrip(), *blocks, title + raised])


def as_rst(text: str) -> str:
    """Links the names in backticks, and escapes what reStructuredText would take for markup."""
    pieces = CODE.split(text)
    for place in range(0, len(pieces), 2):
        escaped = re.sub(r"[|*\\]|_\b", r"\\\g<0>", pieces[place])
        # Markup must not touch a word, as it does in `Finding`s.
        separator = "\\ " if place and re.match(r"\w", escaped) else ""
        pieces[place] = separator + PAGE.sub(r":doc:`/\1`", escaped)
    for place in range(1, len(pieces), 2):
        code = pieces[place]
        pieces[place] = f":py:obj:`{code}`" if NAME.fullmatch(code) else f"``{code}``"
    return "".join(pieces)


def prepare(app: Sphinx, what: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    text = "\n".join(lines)
    if inspect.isclass(thing):
        text = with_inherited(thing, text)
    elif what in ("property", "attribute") and text:
        # Napoleon takes whatever precedes the first colon for a type, so it gets an empty one.
        text = f": {text}"
    lines[:] = [*as_rst(text).splitlines(), ""]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", prepare, priority=BEFORE_NAPOLEON)
