"""YAML as people type it: what they meant where that is plain, and else the line and the cause."""

import json
import os
import re
from typing import TYPE_CHECKING, Any

import yaml

from snnhw.errors import InputError

MAX_DEPTH = 32
MAX_ALIASED_VALUES = 10**6  # that aliases may stand for, all together
_JSON_ESCAPE = re.compile(r"\\\\|\\u[dD][89abAB][0-9a-fA-F]{2}\\u[dD][c-fC-F][0-9a-fA-F]{2}")
# As other languages write it: outside quotes, and not in the middle of a word such as a URL.
_COMMENT = re.compile(r"""(?m)^(?:[^"'#\n]|"(?:[^"\\\n]|\\.)*")*?(?<![^\s,{}\[\]])(//|/\*)""")

if TYPE_CHECKING:
    _Base = yaml.SafeLoader
else:
    _Base = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_Base):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        if not isinstance(node, yaml.MappingNode):
            raise _problem("expected lines of `key: value`", node.start_mark)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    twice = f"the key {key.value!r:.60} appears twice; keep one"
                    raise _problem(twice, key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# Plain values are read much as YAML 1.2 reads them. PyYAML's own 1.1 takes 1e-3 for text, `off`
# for false, 010 for 8, 1:30 for 90 and 2024-01-01 for a date.
_TAG = "tag:yaml.org,2002:"
_Loader.yaml_implicit_resolvers = {}
for _kind, _pattern, _first in (
    ("null", "~|null|Null|NULL|", ["~", "n", "N", ""]),
    ("bool", "true|True|TRUE|false|False|FALSE", "tTfF"),
    ("int", "[-+]?[0-9]+(_[0-9]+)*", "-+0123456789"),
    ("float", r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?", "-+0123456789."),
    ("float", r"[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)", "-+."),
    ("merge", "<<", "<"),
):
    _Loader.add_implicit_resolver(_TAG + _kind, re.compile(f"^({_pattern})$"), list(_first))
_Loader.add_constructor(_TAG + "int", lambda _, node: int(node.value))


def _problem(problem: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=problem, problem_mark=mark)


def _check_size(text: str) -> None:
    """Refuse deep nesting and alias bombs from the parser's events, before anything is built."""
    sizes: dict[str | None, int] = {}
    open_nodes: list[tuple[str | None, int]] = []
    values = aliased = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.ScalarEvent):
            values += 1
        elif isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append((event.anchor, values))
            values += 1
            if len(open_nodes) > MAX_DEPTH:
                raise _problem(f"nested deeper than the limit of {MAX_DEPTH}", event.start_mark)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_nodes.pop()
            sizes[anchor] = values - before
        elif isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in open_nodes):
                raise _problem(f"the alias *{event.anchor} contains itself", event.start_mark)
            size = sizes.get(event.anchor, 1)
            values, aliased = values + size, aliased + size
            if aliased > MAX_ALIASED_VALUES:
                limit = f"aliases stand for more than the limit of {MAX_ALIASED_VALUES:,} values"
                raise _problem(limit, event.start_mark)


def _plain_indents(text: str, source: object) -> str:
    """Indents of tabs or no-break spaces as spaces. Tabs beside spaces have no one width."""
    text = re.sub(r"(?m)^[ \t\xa0]+$", "", text)
    text = re.sub(r"(?m)^[ \xa0]+|(?<=:)\xa0", lambda found: " " * len(found[0]), text)
    tabbed = re.search(r"(?m)^ *\t[ \t]*[^\s#]", text)
    if tabbed and re.search(r"(?m)^ +[^ #\n]", text) and not text.lstrip().startswith("{"):
        line = text.count("\n", 0, tabbed.start()) + 1
        raise InputError(f"{source}: line {line}: indented with a tab among spaces; use spaces")
    return re.sub(r"(?m)^[ \t]+", lambda found: found[0].replace("\t", "  "), text)


def _joined_surrogates(found: re.Match[str]) -> str:
    """JSON spells a character such as an emoji as two escapes, where YAML takes only one."""
    return found[0] if found[0] == "\\\\" else str(json.loads(f'"{found[0]}"'))


def parse_yaml(text: str, source: str | os.PathLike[str]) -> Any:
    text = re.sub(r"\r\n?", "\n", text)
    if fenced := re.fullmatch(r"```\w*(\n.*)\n```", text.strip(), re.DOTALL):
        text = fenced[1]
    if "\t" in text or "\xa0" in text:
        text = _plain_indents(text, source)
    if text.lstrip().startswith("{") and "\\u" in text:
        text = _JSON_ESCAPE.sub(_joined_surrogates, text)
    try:
        _check_size(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        comment = _COMMENT.search(text)
        if comment and not text[: comment.start(1)].rstrip(" ").endswith(":"):  # else a path
            at = text.count("\n", 0, comment.start(1)) + 1
            raise InputError(
                f"{source}: line {at}: has a {comment[1]} comment, which neither JSON nor YAML "
                "allows; remove it, or start it with #"
            ) from None
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{source}: {line}not valid YAML: {error.problem}") from None
    except (
        yaml.YAMLError,
        RecursionError,
        # PyYAML lets these through from a value that does not suit its explicit tag.
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
    ) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{source}: not valid YAML: {cause:.200}") from None


class _Dumper(yaml.SafeDumper):
    """Quotes all but plain words: PyYAML leaves `1e3` bare, which snnhw reads as a number."""

    def represent_text(self, text: str) -> yaml.ScalarNode:
        plain = re.fullmatch(r"[A-Za-z_/][\w/.-]*", text)
        return self.represent_scalar(_TAG + "str", text, None if plain else '"')

    def represent_row(self, items: list[Any]) -> yaml.SequenceNode:
        flat = not any(isinstance(item, list | dict) for item in items)
        return self.represent_sequence(_TAG + "seq", items, flow_style=flat)

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_representer(list, _Dumper.represent_row)


def dump_yaml(values: Any) -> str:
    """Text that `parse_yaml` reads back as `values`."""
    return str(yaml.dump(values, Dumper=_Dumper, sort_keys=False, allow_unicode=True))
