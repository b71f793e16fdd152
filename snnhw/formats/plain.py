"""Our dataclasses as plain values and back, guided by their annotations and by nothing read."""

import dataclasses
import types
import typing
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
import pydantic

from snnhw.arrays import Array, Floats, Ints

T = TypeVar("T")
_ARRAY_KINDS: dict[Any, str] = {Ints: "iu", Floats: "f", Array: "biuf"}
_annotations = cache(typing.get_type_hints)
_adapter = cache(pydantic.TypeAdapter)


class PlainError(ValueError):
    """A value is not of the type that was asked for. The message starts with its place."""


def to_plain(value: Any) -> Any:
    """A value as dictionaries, lists, numbers, text and arrays."""
    if isinstance(value, pydantic.BaseModel):
        return value.model_dump(mode="json")
    if dataclasses.is_dataclass(value):
        # An `optional` field is newer than the format, and is left out unless it is used.
        fields = ((f, getattr(value, f.name)) for f in dataclasses.fields(value))
        return {
            f.name: to_plain(x) for f, x in fields if x is not None or "optional" not in f.metadata
        }
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_plain(item) for item in value]
    return value


def map_plain_arrays(value: Any, convert: Callable[[Array], Any]) -> Any:
    """Plain data with each array converted."""
    if isinstance(value, Mapping):
        return {key: map_plain_arrays(item, convert) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [map_plain_arrays(item, convert) for item in value]
    if isinstance(value, np.generic):
        return value.item()
    return convert(value) if isinstance(value, np.ndarray) else value


def from_plain(cls: type[T], value: Any) -> T:
    """The inverse of `to_plain`. Raises `PlainError` where `value` is not of that type."""
    return cast(T, _build(cls, value, cls.__name__))


def _build_dataclass(cls: Any, value: dict[str, Any], path: str) -> Any:
    hints = _annotations(cls)
    if unknown := value.keys() - hints.keys():
        name = min(unknown)
        raise PlainError(f"{path} has the field {name!r:.60}, unknown to this version of snnhw")
    fields = {name: _build(hints[name], item, f"{path}.{name}") for name, item in value.items()}
    try:
        return cls(**fields)
    except (TypeError, ValueError) as error:
        raise PlainError(f"{path} is not valid: {error}") from None


def _build_union(options: tuple[Any, ...], value: Any, path: str) -> Any:
    errors = []
    for option in (x for x in options if value is None or x is not type(None)):
        try:
            return _build(option, value, path)
        except PlainError as error:
            errors.append(error)
    raise max(errors, key=lambda error: len(str(error)))  # the one that got furthest


def _build(hint: Any, value: Any, path: str) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if hint in _ARRAY_KINDS:
        if isinstance(value, np.ndarray) and value.dtype.kind in _ARRAY_KINDS[hint]:
            return value
    elif origin in (typing.Union, types.UnionType):
        return _build_union(arguments, value, path)
    elif dataclasses.is_dataclass(hint):
        if isinstance(value, dict):
            return _build_dataclass(hint, value, path)
    elif origin in (Mapping, dict):
        if isinstance(value, dict):
            return {
                k: _build(arguments[1], item, f"{path}[{k!r:.60}]") for k, item in value.items()
            }
    elif origin is tuple and arguments[-1] is Ellipsis:
        if isinstance(value, list):
            return tuple(_build(arguments[0], item, f"{path}[{n}]") for n, item in enumerate(value))
    elif not isinstance(value, np.ndarray):
        try:
            return _adapter(hint).validate_python(value, strict=hint in (int, bool, str) or None)
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            place = ".".join([path, *map(str, first["loc"])])
            raise PlainError(f"{place} is not valid: {first['msg']}") from None
    raise PlainError(f"{path} has the wrong type")
