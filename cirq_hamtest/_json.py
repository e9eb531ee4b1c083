"""Makes our classes known to `cirq.to_json` and `cirq.read_json`."""

from collections.abc import Iterable
from typing import Any

import attrs

from cirq_hamtest._resolver import CLASSES, NAMESPACE

_OPTIONAL = "cirq_hamtest.optional"


class Serializable:
    """Registers a subclass under its name. An attrs class is stored as its fields.

    Class and field names are part of the stored format: see docs/reference/storage.md.
    """

    __slots__ = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.startswith(f"{NAMESPACE}."):
            CLASSES[f"{NAMESPACE}.{cls.__name__}"] = cls

    @classmethod
    def _json_namespace_(cls) -> str:
        return NAMESPACE

    def _json_dict_(self) -> dict[str, Any]:
        return attrs.asdict(self, recurse=False, filter=_is_stored)  # type: ignore[arg-type]

    @classmethod
    def _from_json_dict_(cls, **fields: Any) -> Any:
        fields.pop("cirq_type", None)
        return cls(**fields)


def optional(default: Any, **options: Any) -> Any:
    """A field that is not stored at its default, so that adding one changes no stored form."""
    return attrs.field(default=default, metadata={_OPTIONAL: True}, **options)


def _is_stored(field: "attrs.Attribute[Any]", value: Any) -> bool:
    return _OPTIONAL not in field.metadata or value != field.default


def as_tuple(items: Iterable[Any]) -> tuple[Any, ...]:
    """JSON gives lists back, and frozen classes hold tuples."""
    return tuple(items)
