"""The public interface as plain data, to hold one release against another."""

import dataclasses
import importlib
import inspect

import typer

from snnhw.cli.main import app

MODULES = ("snnhw", "snnhw.backends.kit", "snnhw.report.plots")


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    plain = value is None or isinstance(value, bool | int | float | str | tuple)
    return repr(value) if plain else "given"


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, _default(p.default)] for p in parameters if p.name != "self"]


def _members(cls):
    names = (
        {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else ()
    )
    found = dict.fromkeys(names, [])  # noqa: RUF024
    for name in dir(cls):
        if not name.startswith("_") and not hasattr(Exception, name) and name not in found:
            found[name] = _parameters(getattr(cls, name))
    return dict(sorted(found.items()))


def python_names():
    """Each public name's parameters, and each member of a class as `Class.member`."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            key = f"{module.__name__}.{name}"
            if name == "lava_graph":  # Lava must not be imported beside JAX
                continue
            found[key] = _parameters(value := getattr(module, name))
            if inspect.isclass(value):
                found |= {f"{key}.{member}": own for member, own in _members(value).items()}
    return found


def _commands_of(group, prefix=""):
    for name, command in sorted(group.commands.items()):
        yield prefix + name, command
        if hasattr(command, "commands"):
            yield from _commands_of(command, f"{prefix}{name} ")


def commands():
    """Each command's arguments in order, and its options by flag."""
    found = {}
    for name, command in _commands_of(typer.main.get_command(app)):
        arguments = [p.required for p in command.params if not p.opts[0].startswith("-")]
        options = {
            flag: "required" if p.required else f"{p.default}{' ...' * bool(p.multiple)}"
            for p in command.params
            for flag in (*p.opts, *p.secondary_opts)
            if flag.startswith("-")
        }
        found[name] = {"arguments": arguments, "options": options}
    return found
