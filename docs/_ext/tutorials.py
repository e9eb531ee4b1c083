"""Runs each tutorial as a notebook, and checks what the page says that its code prints.

A tutorial is plain Markdown, so that it reads well on a code host too:

- A `python` block is a cell. A `py` block is shown and not run.
- The comment in `print(...)  # text` is a part of what its cell prints.
- So is each line of a `text` block right after a cell. The site shows the whole output instead.
"""

import re
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

LOGGER = logging.getLogger(__name__)

FENCED = r"\n((?:(?!```).*\n)*)```\n"
CELL = re.compile(rf"^```python{FENCED}(?:\n```text{FENCED})?", re.MULTILINE)
COMMENT = re.compile(r"^ *print\(.*\)  # (.*)", re.MULTILINE)
FRONT_MATTER = """---
file_format: mystnb
kernelspec: {name: python3, display_name: Python 3}
---
"""


def is_tutorial(docname: str) -> bool:
    return docname.startswith("tutorials/") and docname != "tutorials/index"


def as_notebook(app: Sphinx, docname: str, source: list[str]) -> None:
    if is_tutorial(docname):
        source[0] = FRONT_MATTER + CELL.sub(r"```{code-cell}\n\1```\n", source[0])


def false_claims(code: str, excerpt: str, printed: str) -> list[str]:
    claims = [*COMMENT.findall(code), *excerpt.splitlines()]
    return [claim for claim in claims if claim.strip() not in printed]


def check_outputs(app: Sphinx, doctree: nodes.document) -> None:
    docname = app.env.docname
    if not is_tutorial(docname):
        return
    written = CELL.findall(Path(app.env.doc2path(docname)).read_text(encoding="utf-8"))
    cells = [node for node in doctree.findall(nodes.container) if "cell" in node["classes"]]
    for (code, excerpt), cell in zip(written, cells, strict=True):
        printed = ""
        for block in list(cell.findall(nodes.literal_block)):
            if "stderr" in block["classes"]:
                # Progress bars come and go with the machine's speed. A warning is a fault.
                block.parent.remove(block)
                if "Warning:" in block.astext():
                    LOGGER.warning("A cell warns: %s", block.astext(), location=docname)
            elif "stream" in block["classes"]:
                printed += block.astext()
            elif "text_plain" in block["classes"] and cell.next_node(nodes.image):
                # The value of a plot's last call, such as <Axes>, says nothing beside the picture.
                block.parent.remove(block)
        for claim in false_claims(code, excerpt, printed):
            LOGGER.warning("%r is not in the output:\n%s", claim, printed, location=docname)


def setup(app: Sphinx) -> None:
    app.connect("source-read", as_notebook)
    app.connect("doctree-read", check_outputs)
