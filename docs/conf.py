"""The manual as a site. `make site` builds it, and runs the tutorials."""

import logging
import sys
from pathlib import Path

import cirq_hamtest

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS / "_ext"))

project = "cirq_hamtest"
release = cirq_hamtest.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    # Copies MathJax into the site, so that mathematics needs no network.
    "sphinx-mathjax-offline",
    # Ours, in _ext.
    "api_pages",
    "docstrings",
    "tutorials",
]
exclude_patterns = ["_build"]
# An index lists its pages in order, and then "*" for any that it has not named, which may be none.
# Sphinx gives that warning no type, so suppress_warnings cannot name it.
logging.getLogger("sphinx.sphinx.directives.other").addFilter(
    lambda record: getattr(record, "subtype", None) != "empty_glob"
)

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
mathjax_path = "mathjax/tex-chtml.js"
# Dashes only: the quotes of values such as "close" stay straight, as in code.
smartquotes_action = "D"

nb_execution_mode = "cache"
nb_execution_cache_path = str(DOCS / "_build" / "notebooks")
nb_execution_in_temp = True
nb_execution_show_tb = True
nb_execution_timeout = 300
nb_merge_streams = True

autodoc_member_order = "bysource"
# The docstrings say what each argument takes. The annotations name private types.
autodoc_typehints = "none"
autosummary_generate = False
napoleon_attr_annotations = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
copybutton_selector = "div:not(.output) > div.highlight > pre"
