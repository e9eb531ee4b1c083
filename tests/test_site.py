"""The site's own extensions, on a small site. `make site` builds the real one."""

import ast
import html
import inspect
import io
import re
from pathlib import Path

import pytest
from sphinx.application import Sphinx

import cirq_hamtest as ht

EXTENSIONS = Path(__file__).parents[1] / "docs" / "_ext"
TUTORIAL = """# A tutorial

```python
print(6 * 7)  # 42
print(6 * 9)  # 41
```

```py
raise SystemExit("Shown and not run.")
```

```python
import sys, warnings
print("first line")
print("a progress bar", file=sys.stderr)
```

```text
first line
second line
```

```python
warnings.warn("a poor fit")
```

![No plot](none.png)

```python
import matplotlib.pyplot as plt
plt.plot([0, 1])
```

![A rising line](line.png)
"""


@pytest.fixture(autouse=True)
def extensions(monkeypatch):
    monkeypatch.syspath_prepend(EXTENSIONS)


def test_a_tutorial_is_run_and_held_to_what_it_says(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    (tmp_path / "tutorials").mkdir()
    (tmp_path / "tutorials" / "one.md").write_text(TUTORIAL)
    settings = {"extensions": ["myst_nb", "tutorials"], "root_doc": "tutorials/one"}
    settings["renew_plots"] = True
    log, out = io.StringIO(), tmp_path / "out"
    Sphinx(tmp_path, None, out, tmp_path / "trees", "html", settings, None, log).build()

    false = re.findall(r"'(.*)' is not in the output", log.getvalue())
    assert false == ["41", "second line"]
    assert log.getvalue().count("A cell warns") == 1
    assert "a poor fit" in log.getvalue()
    page = html.unescape(re.sub("<.*?>", "", (out / "tutorials" / "one.html").read_text()))
    assert "42\n54" in page
    assert "Shown and not run." in page
    assert "second line" not in page
    assert page.count("a progress bar") == 1
    assert "Line2D" not in page
    assert "none.png follows a cell that draws no plot" in log.getvalue()
    assert (tmp_path / "tutorials" / "line.png").read_bytes().startswith(b"\x89PNG")


def test_a_new_public_name_gets_its_page_and_its_row(tmp_path, monkeypatch):
    import api_pages

    class Novelty:
        __module__ = "cirq_hamtest.novelties._novelty"

    monkeypatch.setattr(ht, "__all__", ["KLocal", "Novelty"])
    monkeypatch.setattr(ht, "Novelty", Novelty, raising=False)
    monkeypatch.setattr(api_pages, "members_of", lambda cls: [])
    (tmp_path / "reference").mkdir()
    (tmp_path / "reference" / "api.md").write_text("# API\n")
    names = ["myst_nb", "sphinx.ext.autosummary", "api_pages"]
    settings = {"extensions": names, "root_doc": "reference/api"}
    out = tmp_path / "out"
    Sphinx(tmp_path, None, out, tmp_path / "trees", "html", settings, None, io.StringIO()).build()

    assert (out / "reference" / "api" / "cirq_hamtest.Novelty.html").exists()
    assert "api/cirq_hamtest.Novelty.html" in (out / "reference" / "api.html").read_text()


def test_a_page_has_what_private_bases_describe_and_nothing_of_cirq():
    import api_pages
    import docstrings

    assert {"run", "cost", "start", "forecast"} <= set(api_pages.members_of(ht.BellTester))
    assert "controlled" not in api_pages.members_of(ht.MubGate)
    assert "deliver" not in api_pages.members_of(ht.QsimSampler)
    text = docstrings.with_inherited(ht.BellTester, "A tester.")
    assert re.findall(r"^    (\w+):", text, re.MULTILINE)[:3] == ["box", "properties", "epsilon"]


def test_no_public_method_or_property_is_left_out():
    import api_pages
    import docstrings

    classes = [getattr(ht, name) for name in api_pages.public_names()]
    for cls in filter(inspect.isclass, classes):
        described = re.findall(r"^    (\w+):", docstrings.with_inherited(cls, ""), re.MULTILINE)
        source = ast.parse(inspect.getsource(cls)).body[0].body
        methods = [node for node in source if isinstance(node, ast.FunctionDef)]
        public = {m.name for m in methods if ast.get_docstring(m) and not m.name.startswith("_")}
        assert public <= {*described, *api_pages.members_of(cls)}, cls


def test_plain_text_is_not_taken_for_markup():
    import docstrings

    written = docstrings.as_rst('The |H| of `Finding`s, with `x="y"`. See docs/how-to/counts.md.')
    assert written == (
        r'The \|H\| of :py:obj:`Finding`\ s, with ``x="y"``. See :doc:`/how-to/counts`.'
    )
