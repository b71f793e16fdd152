"""YAML settings files, checked against a schema, with errors of one line."""

import difflib
from collections.abc import Mapping
from typing import Any, TypeVar, get_args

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
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                close = difflib.get_close_matches(str(key).lower(), cls.model_fields, n=1)
                known = f"the keys here are {', '.join(cls.model_fields)}"
                hint = f"did you mean {close[0]!r}?" if close else known
                raise ValueError(f"unknown key {key!r:.60}; {hint}")
        return values

    @pydantic.field_validator("*", mode="before")
    @classmethod
    def _refuse_bool_as_number(cls, value: Any, info: pydantic.ValidationInfo) -> Any:
        field = cls.model_fields[str(info.field_name)]
        if _holds_bool(value) and not _admits_bool(field.annotation):
            raise ValueError("true or false does not belong here; write a number or a name")
        return value


S = TypeVar("S", bound=Settings)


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
    """Check `values` against `schema`. A `version` key is checked first, against its default."""
    if "version" in schema.model_fields and isinstance(values, Mapping) and "version" in values:
        check_version(values["version"], schema.model_fields["version"].default, source)
    try:
        return schema.model_validate(values)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        field = ".".join(str(part) for part in first["loc"])
        message = first["msg"].removeprefix("Value error, ")
        if first["type"] == "missing":
            message = "is missing; add it"
        elif first["type"] == "model_type":
            message = f"expected indented lines of `key: value`, got {first['input']!r:.60}"
        elif first["type"] != "value_error":
            message += f", got {first['input']!r:.60}"
        raise InputError(f"{source}: {field + ': ' if field else ''}{message}") from None
