"""Settling how a NIR graph is meant: whose conventions, which step, and which resets."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import cast, get_args

from snnhw.errors import InputError
from snnhw.graph.origin import Origin
from snnhw.nir.graph import NirGraph
from snnhw.nir.nodes import SPIKING, Node
from snnhw.nir.rule import Reset, Rule, nir_rule
from snnhw.nir.tools import PLAIN, TOOLS
from snnhw.nir.tools.base import Tool

_KINDS = ("zero", "subtract", *get_args(Reset))
_EVERY_NODE = ""


@dataclass(frozen=True, eq=False)
class Reading:
    graph: NirGraph
    dt: float
    tool: Tool
    rules: Mapping[str, Rule]  # for each node of neurons
    doubts: tuple[str, ...]  # what was guessed, with the options that settle it
    nominal_step: bool  # see `Origin`

    @classmethod
    def of(
        cls,
        graph: NirGraph,
        dt: float | None,
        origin: Origin | None = None,
        works: Callable[[Tool], bool] = lambda _: True,
    ) -> "Reading":
        """Read the graph. A refusal offers another tool only if that `works`."""
        if dt is not None and not (math.isfinite(dt) and dt > 0):
            raise InputError(f"--dt: expected a positive number, got {dt}")
        origin = origin or Origin()
        resets = _resets(graph, origin.reset)
        tool, evidence = _tool(graph, dt, origin.tool, works)
        guessed = origin.tool is None and graph.notes is None
        rivals = _possible(graph) if guessed and not evidence else []
        step = dt or _step(graph, tool, rivals, works)
        stepped = graph.notes and graph.notes.read_as and graph.notes.spike_area
        doubts = [x for x in (tool.remark(graph, step), tool.caveat) if x and not graph.notes]
        if evidence:
            named = all(node.name in resets for node in graph.of_kind(*SPIKING))
            doubts.insert(0, _recognition(tool, evidence, named or _EVERY_NODE in resets))
            if tool.keeps_nir_equations:
                resets = {_EVERY_NODE: "zero-at-once"} | resets
        graph = graph if graph.notes else tool.mended(graph)
        rules = {
            node.name: _rule(graph, node, stepped or step, tool, resets)
            for stage in graph.stages
            for node in map(graph.nodes.__getitem__, stage)
        }
        rules = _floored(graph, rules, origin.floor)
        if differing := list(_differing(graph, step, rivals, rules, resets)):
            doubts.append(
                f"could have been written by {' or '.join(x.title for x in differing)}, whose "
                "spikes would differ, and is read by NIR's equations; "
                f"{_options(differing)} to confirm"
            )
        nominal = dt is None and not any(candidate.reveals_step for candidate in (tool, *rivals))
        said = tuple(f"{graph.path}: {text}" for text in doubts)
        return cls(graph, step, tool, rules, said, nominal)


def _misfit(tool: Tool, graph: NirGraph) -> Node | None:
    return next((x for x in graph.neurons if x.kind not in tool.kinds or not tool.fits(x)), None)


def _possible(graph: NirGraph) -> list[Tool]:
    return [
        tool
        for tool in TOOLS.values()
        if tool is not PLAIN
        and graph.neurons
        and tool.is_candidate(graph)
        and (tool.writes_linear or not graph.of_kind("Linear"))
        and not graph.of_kind("Delay", "Scale")
        and graph.of_kind("Linear", "Affine", "Conv1d", "Conv2d")
        and _misfit(tool, graph) is None
    ]


def _tool(
    graph: NirGraph, dt: float | None, name: str | None, works: Callable[[Tool], bool]
) -> tuple[Tool, str | None]:
    """The tool that wrote the graph, and the evidence for it if it was recognised."""
    if graph.notes is not None:
        return TOOLS.get(graph.notes.read_as or "", PLAIN), None
    shown = ((tool, tool.evidence(graph, dt)) for tool in _possible(graph))
    found = next((pair for pair in shown if pair[1]), (PLAIN, None))
    if name is None:
        return found
    if node := _misfit(TOOLS[name], graph):
        fix = f"it looks like {found[0].title}'s"
        if not found[1]:
            fix = _options([tool for tool in _possible(graph) if works(tool)])
        raise graph.refusal(node, f"is not as {TOOLS[name].title} writes its neurons; {fix}")
    return TOOLS[name], None


def _step(graph: NirGraph, tool: Tool, rivals: list[Tool], works: Callable[[Tool], bool]) -> float:
    revealing = [rival for rival in rivals if rival.reveals_step]
    if step := graph.neurons and (revealing[0] if revealing else tool).step(graph):
        return step
    raise InputError(
        f"{graph.path}: NIR is in continuous time; give --dt (in Python, dt), the time step that "
        "the network was trained with"
        + "".join(f", or --tool {rival.name}" for rival in rivals if works(rival))
    )


def _options(tools: list[Tool]) -> str:
    others = "".join(f"--tool {tool.name}, " for tool in tools)
    return f"give {others}or --tool nir" if tools else "give --tool nir"


def _recognition(tool: Tool, evidence: str, reset_given: bool) -> str:
    text = f"is taken for an export of {tool.title}'s, as {evidence}"
    if tool.keeps_nir_equations and not reset_given:
        return (
            f"{text}. It cannot say how its neurons reset, and is read with NIR's reset to zero, "
            f"though {tool.title} subtracts by default; give --tool {tool.name} for that default, "
            "and --reset zero too if you changed it"
        )
    return (
        f"{text}, and is read by that tool's rules{'' if reset_given else ' and default reset'}; "
        f"--tool {tool.name} confirms that, --reset changes the reset, and --tool nir takes NIR's "
        "equations"
    )


def _resets(graph: NirGraph, text: str | None) -> dict[str, str]:
    """Each node's kind of reset, from `--reset`. A nested graph's name covers its neurons."""
    spiking = [node.name for node in graph.neurons if node.kind in SPIKING]
    resets: dict[str, str] = {}
    for part in () if text is None else text.split(","):
        name, _, kind = (word.strip() for word in part.rpartition("="))
        named = [spiker for spiker in spiking if spiker == name or spiker.startswith(f"{name}.")]
        if name and not named:
            raise InputError(
                f"--reset: {graph.path} has no spiking node {name!r:.60}; it has "
                f"{', '.join(spiking):.400}"
            )
        resets |= dict.fromkeys(named if name else [_EVERY_NODE], kind.lower())
    if graph.notes and _EVERY_NODE not in resets:
        resets = (graph.notes.resets or {}) | resets
    for kind in set(resets.values()) - set(_KINDS):
        raise InputError(
            f"--reset: expected one of {', '.join(_KINDS)}, or NODE=KIND with commas between "
            f"several; got {kind!r:.60}"
        )
    return resets


def _rule(graph: NirGraph, node: Node, dt: float, tool: Tool, resets: Mapping[str, str]) -> Rule:
    if node.name in graph.added:
        return nir_rule(graph, node, dt)
    rule = tool.rule(graph, node, dt)
    if node.kind not in SPIKING:
        return replace(rule, fires=False, reset="zero-at-once", inclusive=False)
    if graph.notes and graph.notes.fires_once is not None:
        once, inclusive = (node.name in x for x in (graph.notes.fires_once, graph.notes.inclusive))
        rule = replace(rule, fires_once=once, inclusive=inclusive)
    if kind := resets.get(node.name, resets.get(_EVERY_NODE)):
        reset = tool.timed(node, kind) if kind in _KINDS[:2] else cast(Reset, kind)
        # A tool's neuron that is set to zero has nothing left for a second spike.
        once = rule.fires_once or (tool is not PLAIN and reset != "subtract-at-once")
        rule = replace(rule, reset=reset, fires_once=once)
    return rule


def _floored(graph: NirGraph, rules: dict[str, Rule], floor: float | None) -> dict[str, Rule]:
    """The rules with `--floor` under the voltage of every spiking node."""
    if floor is None:
        return rules
    spiking = graph.of_kind(*SPIKING)
    if not spiking:
        raise InputError(f"--floor: {graph.path} has no spiking node; remove it")
    for node in spiking:
        if floor > (reset := node.parameters["v_reset"].min()):
            text = f"resets to {reset:g}, which is below its floor; give --floor {reset:g} or less"
            raise graph.refusal(node, text)
    return rules | {node.name: replace(rules[node.name], floor=floor) for node in spiking}


def _differing(
    graph: NirGraph,
    dt: float,
    rivals: list[Tool],
    rules: Mapping[str, Rule],
    resets: Mapping[str, str],
) -> Iterator[Tool]:
    for tool in rivals:
        try:
            rival_rules = {x.name: _rule(graph, x, dt, tool, resets) for x in graph.neurons}
        except InputError:  # then it is not that tool's
            continue
        if not all(rule.same_as(rules[name]) for name, rule in rival_rules.items()):
            yield tool
