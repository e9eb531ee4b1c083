"""Gives each name in `cirq_hamtest.__all__` a page, and lists them all in reference/api.md."""

import inspect
from pathlib import Path

from sphinx.application import Sphinx

import cirq_hamtest as ht

INDEX = "reference/api"

# The section for each subpackage, in the order of the page. Any other gets one of its own.
SECTIONS = {
    "boxes": "Black boxes",
    "properties": "Properties",
    "testers": "Testers",
    "learners": "Learners and fits",
    "execution": "Running a protocol",
    "counts": "Running a protocol",
    "results": "Results",
    "analysis": "Results",
    "_checks": "Results",
    "samplers": "Samplers",
    "gates": "Gates",
    "files": "Files",
}
# Users receive these and do not make them, so their constructors are no part of the API.
RECEIVED = {"Experiment", "Forecast", "Learner", "BlockEncodingGate"}
# The private base classes in these subpackages have methods for the package's own use only.
PRIVATE_BASES = {"gates", "properties", "samplers"}


def public_names() -> list[str]:
    return [name for name in ht.__all__ if name != "__version__"]


def section_of(name: str) -> str:
    subpackage = getattr(ht, name).__module__.split(".")[1]
    return SECTIONS.get(subpackage, subpackage.capitalize())


def is_ours(cls: type) -> bool:
    return cls.__module__.startswith("cirq_hamtest.")


def members_of(cls: type) -> list[str]:
    """The documented methods and properties that this package wrote, inherited ones too."""
    names = []
    for base in filter(is_ours, cls.__mro__):
        if base.__name__ not in ht.__all__ and base.__module__.split(".")[1] in PRIVATE_BASES:
            continue
        source = inspect.getsource(base)
        for name in vars(base):
            # Cirq's metaclass copies its own methods into subclasses.
            is_written_here = f"def {name}(" in source
            if is_written_here and not name.startswith("_") and getattr(base, name).__doc__:
                names.append(name)
    return list(dict.fromkeys(names))


def page(name: str) -> str:
    thing = getattr(ht, name)
    lines = [name, "=" * len(name), "", ".. currentmodule:: cirq_hamtest", ""]
    if not inspect.isclass(thing):
        return "\n".join([*lines, f".. autofunction:: {name}", ""])
    is_received = name in RECEIVED or section_of(name) == "Results"
    lines.append(f".. autoclass:: {name}{'()' if is_received else ''}")
    if members := members_of(thing):
        lines.append(f"   :members: {', '.join(members)}")
    return "\n".join([*lines, ""])


def write_pages(app: Sphinx) -> None:
    folder = Path(app.srcdir, INDEX)
    folder.mkdir(exist_ok=True)
    pages = {folder / f"cirq_hamtest.{name}.rst": page(name) for name in public_names()}
    for path in set(folder.iterdir()) - set(pages):
        path.unlink()
    for path, text in pages.items():
        # Sphinx reads a page again whenever it was written.
        if not path.exists() or path.read_text() != text:
            path.write_text(text)


def list_names(app: Sphinx, docname: str, source: list[str]) -> None:
    if docname != INDEX:
        return
    app.env.note_dependency(Path(ht.__file__).with_suffix(".pyi"))
    sections: dict[str, list[str]] = {title: [] for title in SECTIONS.values()}
    for name in public_names():
        sections.setdefault(section_of(name), []).append(name)
    for title, names in sections.items():
        lines = ["", f"## {title}", "", "```{eval-rst}", ".. currentmodule:: cirq_hamtest", ""]
        lines += [".. autosummary::", "   :toctree: api", "   :nosignatures:", ""]
        lines += [f"   {name}" for name in names]
        source[0] += "\n".join([*lines, "```", ""])


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_names)
