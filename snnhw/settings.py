"""YAML settings files, checked against a schema, with errors of one line."""

import difflib
import importlib
import pkgutil
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, get_args

import pydantic

from snnhw.errors import InputError
from snnhw.files import PathLike, decode_text, read_bytes
from snnhw.yaml_text import parse_yaml

MAX_YAML_BYTES = 64 * 2**20


class Settings(pydantic.BaseModel):
    """Base of every schema: frozen, with no unknown keys and no NaN."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        return known_keys(*cls.model_fields)(values)

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _refuse_bool_as_number(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        field = cls.model_fields[str(info.field_name)]
        if _holds_bool(value) and not _admits_bool(field.annotation):
            raise ValueError("true or false does not belong here; write a number or a name")
        return value


class Renamed(Settings):
    """Settings with a field that files and programs know by an older name. Both names work."""

    stored_as: ClassVar[Mapping[str, str]]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _read_stored_names(cls, values: Any) -> Any:
        for name, stored in cls.stored_as.items():
            if isinstance(values, Mapping) and stored in values:
                values = dict(values)
                value = values.pop(stored)
                if value not in (values.setdefault(name, value), cls.model_fields[name].default):
                    raise ValueError(f"{stored} is the older name of {name}; give only {name}")
        return values

    if not TYPE_CHECKING:  # or every misspelt attribute would pass the type check

        def __getattr__(self, asked: str) -> Any:
            names = {stored: name for name, stored in self.stored_as.items()}
            return getattr(self, names[asked]) if asked in names else super().__getattr__(asked)

    @pydantic.model_serializer(mode="wrap")
    def _write_stored_names(self, write: Any) -> dict[str, Any]:
        return {self.stored_as.get(name, name): value for name, value in write(self).items()}


class Variant(Settings):
    """The base of a family whose members, one a module in its package, are told apart by `kind`.

    A member is given as its keys, or as its kind alone.
    """

    kind: str

    @classmethod
    @cache
    def kinds(cls) -> dict[str, Any]:
        import_modules(cls.__module__.rpartition(".")[0])
        members = {member.model_fields["kind"].default: member for member in cls.__subclasses__()}
        return dict(sorted(members.items()))

    @pydantic.model_validator(mode="wrap")
    @classmethod
    def _as_member(cls, values: Any, validate_as_given: Any) -> Any:
        if Variant not in cls.__bases__ or not isinstance(values, Mapping | str):
            return validate_as_given(values)
        values = {"kind": values} if isinstance(values, str) else values
        kind = values.get("kind", cls.model_fields["kind"].default)
        if not isinstance(kind, str) or kind not in cls.kinds():
            raise ValueError(
                f"expected one of the kinds {', '.join(cls.kinds())}, got {kind!r:.60}"
            )
        return cls.kinds()[kind].model_validate(values)


S = TypeVar("S", bound=Settings)


def import_modules(package: str) -> list[Any]:
    """Every module of one of our own packages, so that adding a file is all that it takes."""
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return [importlib.import_module(f"{package}.{module.name}") for module in found]


def refuse_unknown_keys(keys: Iterable[Any], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, n=1)
            hint = (
                f"did you mean {close[0]!r}?" if close else f"the keys here are {', '.join(known)}"
            )
            raise InputError(f"unknown key {key!r:.60}; {hint}")


def known_keys(*known: str) -> Callable[[Any], Any]:
    """A validator that gives a plain dataclass the messages of `Settings` for unknown keys."""

    def check(values: Any) -> Any:
        refuse_unknown_keys(values if isinstance(values, Mapping) else (), known)
        return values

    return check


def _holds_bool(value: Any) -> bool:
    if isinstance(value, list | tuple):
        types = set(map(type, value))
        return bool in types or (bool(types & {list, tuple}) and any(map(_holds_bool, value)))
    return isinstance(value, bool)


def _admits_bool(annotation: Any) -> bool:
    parts = get_args(annotation)
    if parts:
        return any(map(_admits_bool, parts))
    return annotation in (bool, Any, object, list, tuple) or isinstance(annotation, bool)


def read_yaml(path: PathLike) -> dict[str, Any]:
    """Read a YAML or JSON file whose top level is a mapping."""
    content = parse_yaml(decode_text(read_bytes(path, MAX_YAML_BYTES), path), path)
    if content is None:
        raise InputError(f"{path}: is empty; expected lines of `key: value`")
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected lines of `key: value`")
    return content


def check_version(found: object, supported: int, source: PathLike) -> None:
    """Refuse a format version that this release does not know."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{source}: version: expected a whole number from 1, got {found!r}")
    if found > supported:
        raise InputError(
            f"{source}: has format version {found}, from a newer snnhw (this one reads up to "
            f"{supported}); upgrade snnhw"
        )


def validate(schema: type[S], values: Any, source: PathLike) -> S:
    """Check `values` against `schema`. A `version` key is checked first."""
    if "version" in schema.model_fields and isinstance(values, Mapping) and "version" in values:
        newest = getattr(schema, "newest_version", schema.model_fields["version"].default)
        check_version(values["version"], newest, source)
    try:
        return schema.model_validate(values)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        field = ".".join(str(part) for part in first["loc"])
        message = first["msg"].removeprefix("Value error, ")
        if first["type"] == "missing":
            message = "is missing; add it"
        elif first["type"] in ("model_type", "dataclass_type"):
            message = f"expected indented lines of `key: value`, got {first['input']!r:.60}"
        elif first["type"] == "tuple_type":
            message = f"expected a list, as in [a, b], got {first['input']!r:.60}"
        elif first["type"] != "value_error":
            message += f", got {first['input']!r:.60}"
        raise InputError(f"{source}: {field + ': ' if field else ''}{message}") from None
