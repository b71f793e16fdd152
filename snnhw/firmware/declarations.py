"""The constant tables and the state's members, as the parts of a firmware declare them."""

import math
import textwrap
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from snnhw.arrays import Array

_TYPES = [np.dtype(f"<{kind}{size}") for size in (1, 2, 4, 8) for kind in "ui"]
_PLAIN = frozenset(range(32, 127)) - frozenset(b'"\\?*/')


def quoted(text: str) -> str:
    """A string literal in UTF-8, which is also safe inside a comment."""
    content = text.encode(errors="replace")
    return '"' + "".join(chr(x) if x in _PLAIN else f"\\{x:03o}" for x in content) + '"'


def narrowest(values: Any) -> np.dtype[Any]:
    low, high = int(np.min(values, initial=0)), int(np.max(values, initial=0))
    return next(x for x in _TYPES if np.iinfo(x).min <= low and high <= np.iinfo(x).max)


def c_type(dtype: np.dtype[Any]) -> str:
    return f"{dtype.name}_t"


def _wrapped(items: list[str]) -> str:
    text = textwrap.fill(" ".join(f"{item}," for item in items), 96, break_long_words=False)
    return textwrap.indent(text, "    ")


@dataclass(frozen=True)
class Member:
    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    part: str
    comment: str

    @property
    def bytes(self) -> int:
        return self.dtype.itemsize * math.prod(self.shape)

    def __str__(self) -> str:
        sides = "".join(f"[{side}]" for side in self.shape)
        return f"{c_type(self.dtype)} {self.name}{sides}; /* {self.comment} */"


@dataclass
class Declarations:
    """Each belongs to a part, such as a layer's weights, by which sizes are reported."""

    tables: list[str] = field(default_factory=list)
    table_bytes: Counter[str] = field(default_factory=Counter)
    _members: list[Member] = field(default_factory=list)

    def table(self, name: str, values: Any, part: str, dtype: Any = None) -> str:
        """Declare an array of whole numbers, by default of the narrowest type; give its name."""
        values = np.ravel(values)
        dtype = narrowest(values) if dtype is None else np.dtype(dtype)
        items = _wrapped(list(map(str, values.tolist())))
        self.tables.append(f"static const {c_type(dtype)} {name}[{len(values)}] = {{\n{items}\n}};")
        self.table_bytes[part] += len(values) * dtype.itemsize
        return name

    def each(self, name: str, values: Array, index: str, part: str) -> str:
        """An expression for `values[index]`, which needs no table if all are the same."""
        if np.all(values == values.flat[0]):
            return str(values.flat[0])
        return f"{self.table(name, values, part)}[{index}]"

    def records(self, name: str, columns: list[Array], part: str) -> list[str]:
        """Declare an array of structs, and give the field that holds each column."""
        order = sorted(range(len(columns)), key=lambda n: -narrowest(columns[n]).itemsize)
        layout = np.dtype([(f"p{n}", narrowest(columns[n])) for n in order], align=True)
        fields = "".join(f"    {c_type(layout[f'p{n}'])} p{n};\n" for n in order)
        rows = np.column_stack([columns[n] for n in order]).tolist()
        items = "".join(f"    {{{', '.join(map(str, row))}}},\n" for row in rows)
        self.tables.append(
            f"static const struct {{\n{fields}}} {name}[{len(rows)}] = {{\n{items}}};"
        )
        self.table_bytes[part] += len(rows) * layout.itemsize
        return [f"p{n}" for n in range(len(columns))]

    def member(self, name: str, dtype: Any, shape: Any, part: str, comment: str) -> None:
        sides = tuple(int(side) for side in np.ravel(shape))
        self._members.append(Member(name, np.dtype(dtype), sides, part, comment))

    @property
    def members(self) -> list[Member]:
        """The widest first, so that no compiler puts gaps between them."""
        return sorted(self._members, key=lambda member: -member.dtype.itemsize)

    @property
    def state(self) -> np.dtype[Any]:
        """The state's bytes, without any padding at its end."""
        return np.dtype([(x.name, x.dtype, x.shape) for x in self.members])

    @property
    def state_bytes(self) -> Counter[str]:
        sizes = Counter[str]()
        for member in self._members:
            sizes[member.part] += member.bytes
        return sizes
