"""YAML settings files, checked against a schema, with errors of one line."""

import difflib
import re
from collections.abc import Mapping
from typing import Any, TypeVar

import pydantic
import yaml

from snnhw.errors import InputError
from snnhw.files import PathLike, decode_text, read_bytes

MAX_YAML_BYTES = 64 * 2**20


class Settings(pydantic.BaseModel):
    """Base of every schema: frozen, with no unknown keys and no NaN."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                close = difflib.get_close_matches(str(key), cls.model_fields, n=1)
                known = f"the keys here are {', '.join(cls.model_fields)}"
                hint = f"did you mean {close[0]!r}?" if close else known
                raise ValueError(f"unknown key {key!r}; {hint}")
        return values


S = TypeVar("S", bound=Settings)


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice; keep one"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 1e-3 as text; nobody who writes it means that.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+0123456789."),
)


def parse_yaml(text: str, source: PathLike) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{source}: {line}not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None


def read_yaml(path: PathLike) -> dict[str, Any]:
    """Read a YAML or JSON file whose top level is a mapping."""
    content = parse_yaml(decode_text(read_bytes(path, MAX_YAML_BYTES), path), path)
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
        elif first["type"] != "value_error":
            message += f", got {first['input']!r:.60}"
        raise InputError(f"{source}: {field + ': ' if field else ''}{message}") from None
