"""Runs each tutorial as a notebook, and checks what the page says that its code prints.

A tutorial is plain Markdown, so that it reads well on a code host too:

- A `python` block is a cell. A `py` block is shown and not run.
- The comment in `print(...)  # text` is a part of what its cell prints.
- So is each line of a `text` block right after a cell. The site shows the whole output instead.
- A picture right after those is a copy of the cell's plot. The site shows the plot itself, and
  `make site PLOTS=1` renews the copy.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util import logging

LOGGER = logging.getLogger(__name__)

FENCED = r"\n((?:(?!```).*\n)*)```\n"
PICTURE = r"!\[(.*)\]\((.*)\)\n"
CELL = re.compile(rf"^```python{FENCED}(?:\n```text{FENCED})?(?:\n{PICTURE})?", re.MULTILINE)
COMMENT = re.compile(r"^ *print\(.*\)  # (.*)", re.MULTILINE)
FRONT_MATTER = """---
file_format: mystnb
kernelspec: {name: python3, display_name: Python 3}
---
"""
# A circuit's wire, or the gap between a table's columns. Such output must not wrap.
ALIGNED = re.compile(r"─|\S {2,}\S")


def is_tutorial(docname: str) -> bool:
    return docname.startswith("tutorials/") and docname != "tutorials/index"


def as_notebook(app: Sphinx, docname: str, source: list[str]) -> None:
    if is_tutorial(docname):
        source[0] = FRONT_MATTER + CELL.sub(r"```{code-cell}\n\1```\n", source[0])


def outputs(cell: nodes.Element, kind: str) -> list[nodes.literal_block]:
    return [block for block in cell.findall(nodes.literal_block) if kind in block["classes"]]


def faults(cell: nodes.Element, code: str, excerpt: str) -> list[str]:
    printed = "".join(block.astext() for block in outputs(cell, "stream"))
    claims = [*COMMENT.findall(code), *excerpt.splitlines()]
    false = [claim for claim in claims if claim.strip() not in printed]
    logged = [block.astext() for block in outputs(cell, "stderr")]
    return [
        *(f"{claim!r} is not in the output:\n{printed}" for claim in false),
        *(f"A cell warns: {text}" for text in logged if "Warning:" in text),
    ]


def tidy(cell: nodes.Element) -> None:
    # Progress bars come and go with the machine's speed.
    unwanted = outputs(cell, "stderr")
    if cell.next_node(nodes.image):
        # The value of a plot's last call, such as <Axes>, says nothing beside the picture.
        unwanted += outputs(cell, "text_plain")
    for block in unwanted:
        block.parent.remove(block)
    for block in outputs(cell, "stream"):
        block["classes"].append("aligned" if ALIGNED.search(block.astext()) else "sentences")


def finish_cells(app: Sphinx, doctree: nodes.document) -> None:
    docname = app.env.docname
    if not is_tutorial(docname):
        return
    page = Path(app.env.doc2path(docname))
    written = CELL.findall(page.read_text(encoding="utf-8"))
    cells = [node for node in doctree.findall(nodes.container) if "cell" in node["classes"]]
    for (code, excerpt, description, copy), cell in zip(written, cells, strict=True):
        for fault in faults(cell, code, excerpt):
            LOGGER.warning("%s", fault, location=docname)
        tidy(cell)
        plot = cell.next_node(nodes.image)
        if copy and plot is None:
            LOGGER.warning("%s follows a cell that draws no plot.", copy, location=docname)
        elif copy:
            plot["alt"] = description
            if app.config.renew_plots:
                shutil.copyfile(Path(app.srcdir, plot["uri"]), page.parent / copy)


def setup(app: Sphinx) -> None:
    app.add_config_value("renew_plots", False, "env")
    app.connect("source-read", as_notebook)
    app.connect("doctree-read", finish_cells)
