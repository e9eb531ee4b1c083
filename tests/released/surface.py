"""Lists the public names, arguments, fields and flags of whichever cirq_hamtest is imported."""

import inspect

import attrs
import click

import cirq_hamtest as ht
from cirq_hamtest.cli import main


def arguments(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [
        {
            "name": parameter.name,
            "kind": parameter.kind.name,
            "default": None if parameter.default is parameter.empty else repr(parameter.default),
        }
        for parameter in parameters
    ]


def members(cls):
    """What the package's own classes give `cls`: methods with their arguments, and attributes."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("cirq_hamtest")]
    names = {name for base in own for name in vars(base)}
    if attrs.has(cls):
        names |= set(attrs.fields_dict(cls))
    found = {}
    for name in sorted(names):
        if name.startswith("_"):
            continue
        member = getattr(cls, name, None)
        is_method = inspect.isfunction(member) or inspect.ismethod(member)
        found[name] = arguments(member) if is_method else []
    return found


def library():
    found = {}
    for name in ht.__all__:
        thing = getattr(ht, name)
        is_enum = hasattr(thing, "__members__")
        found[name] = arguments(thing) if callable(thing) and not is_enum else []
        if inspect.isclass(thing):
            for member, signature in members(thing).items():
                found[f"{name}.{member}"] = signature
    return found


def flags():
    found = {}
    for name, command in main.commands.items():
        for parameter in command.params:
            details = parameter.to_info_dict()
            choices = parameter.type.choices if isinstance(parameter.type, click.Choice) else ()
            for flag in (*parameter.opts, *parameter.secondary_opts):
                found[f"{name} {flag}"] = {
                    "default": repr(details["default"]),
                    "required": parameter.required,
                    "multiple": parameter.multiple,
                    "values": 0 if details.get("is_flag") else parameter.nargs,
                    "choices": sorted(choices),
                }
    return found
