"""Lets `cirq.read_json` find classes whose modules have not been imported yet."""

import importlib
from types import ModuleType

import wrapt

NAMESPACE = "cirq_hamtest"
# By `cirq_type`. A `Serializable` class enters itself when its module is imported.
CLASSES: dict[str, type] = {}


def install() -> None:
    """Adds our resolver to Cirq's: now if Cirq is imported, and otherwise as soon as it is."""
    wrapt.register_post_import_hook(_add_resolver, "cirq")


def _add_resolver(cirq: ModuleType) -> None:
    cirq.DEFAULT_RESOLVERS.append(_resolve)


def _resolve(cirq_type: str) -> type | None:
    """Cirq asks this about the types that it does not know itself."""
    if not cirq_type.startswith(f"{NAMESPACE}."):
        # A stored layer may hold Google's gates. The import appends a resolver that is asked next.
        importlib.import_module("cirq_google")
        return None
    if cirq_type not in CLASSES:
        _import_public_names()
    return CLASSES.get(cirq_type)


def _import_public_names() -> None:
    """Between them, their modules import every class that is stored."""
    package = importlib.import_module(NAMESPACE)
    for name in package.__all__:
        getattr(package, name)
