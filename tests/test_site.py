"""The site's own extensions, on a small site. `make site` builds the real one."""

import html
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
"""


@pytest.fixture(autouse=True)
def extensions(monkeypatch):
    monkeypatch.syspath_prepend(EXTENSIONS)


def test_a_tutorial_is_run_and_held_to_what_it_says(tmp_path):
    (tmp_path / "tutorials").mkdir()
    (tmp_path / "tutorials" / "one.md").write_text(TUTORIAL)
    settings = {"extensions": ["myst_nb", "tutorials"], "root_doc": "tutorials/one"}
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
    text = docstrings.with_inherited(ht.BellTester, "A tester.")
    assert re.findall(r"^    (\w+):", text, re.MULTILINE)[:3] == ["box", "properties", "epsilon"]


def test_plain_text_is_not_taken_for_markup():
    import docstrings

    written = docstrings.as_rst('The |H| of `Finding`s, with `x="y"`. See docs/how-to/counts.md.')
    assert written == (
        r'The \|H\| of :py:obj:`Finding`\ s, with ``x="y"``. See :doc:`/how-to/counts`.'
    )
