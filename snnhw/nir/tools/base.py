"""What the importer and the exporter ask of a tool."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from snnhw.arrays import Floats
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import Node
from snnhw.nir.rule import Reset, Rule


class Cells(NamedTuple):
    """Stepped neurons to be written, with one value each, as `SteppedLIF` names them."""

    voltage_decay: Floats
    current_decay: Floats
    gain: Floats
    rest: Floats
    threshold: Floats
    reset: Floats
    fires: bool

    @property
    def has_current(self) -> bool:
        return bool((self.current_decay < 1).any())


class Importer(NamedTuple):
    """What a tool's own importer takes."""

    read_as: str  # the tool by whose rules snnhw reads such a file again
    reset: Reset  # which it gives every neuron
    pooling: str | None  # its kind of node, if it has convolutions
    # A recurrent layer is plain edges, a graph of its own, or edges with one more node on them.
    cycles: Literal["flat", "nested", "lengthened"]


class Tool(ABC):
    name: ClassVar[str]
    title: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]]  # the nodes of neurons that it writes
    writes_linear: ClassVar[bool] = True  # or only Affine
    # Its files follow NIR's equations but for the reset, so without --tool they keep NIR's reset.
    keeps_nir_equations: ClassVar[bool] = False
    # Its files show the step that it ran with, even those that only may be its own.
    reveals_step: ClassVar[bool] = False
    caveat: ClassVar[str] = ""  # what its exporter loses, if that is worth a warning every time
    drops: ClassVar[str] = ""  # the rarer settings that it loses, to name when spikes differ
    importer: ClassVar[Importer | None] = None

    @abstractmethod
    def fits(self, node: Node) -> bool:
        """Whether it could have written this node, which is of its `kinds`."""

    @abstractmethod
    def rule(self, graph: NirGraph, node: Node, dt: float) -> Rule:
        """How the tool steps this node, at its default settings."""

    def is_candidate(self, graph: NirGraph) -> bool:
        """Whether to consider it for a graph whose tool was not given."""
        return True

    def evidence(self, graph: NirGraph, dt: float | None) -> str | None:
        """What shows, in a graph whose nodes all fit, that this tool wrote it."""
        return None

    def step(self, graph: NirGraph) -> float | None:
        """The step that the file reveals, or that the tool has by default."""
        return None

    def remark(self, graph: NirGraph, dt: float) -> str | None:
        """A remark for the user, if the step `dt` may not suit the file."""
        return None

    def timed(self, node: Node, kind: str) -> Reset:
        """What `zero` or `subtract` means for this node."""
        return "zero-at-once" if kind == "zero" else "subtract-at-once"

    def mended(self, graph: NirGraph) -> NirGraph:
        """The graph with what the tool's exporter wires wrongly or leaves out put right."""
        return graph

    def written(self, cells: Cells, dt: float) -> tuple[Any, Floats]:
        """A node that its importer runs as `cells`, and the factor on each neuron's input."""
        raise NotImplementedError


def close(a: Any, b: Any) -> bool:
    """Whether two numbers are equal, as far as float32 computes them."""
    return bool(np.allclose(a, b, 1e-3, 0))


def at_rest(node: Node) -> bool:
    return not any(np.any(node.parameters.get(key, 0)) for key in ("v_leak", "v_reset"))
