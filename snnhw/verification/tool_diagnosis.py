"""Why an import departs from its tool's forward pass. Each remedy is tried before it is offered."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, get_args

from snnhw.compiler.compile import FINEST_BITS, compile_model, profile_events
from snnhw.compiler.targets import load_recipe
from snnhw.errors import InputError, quietly
from snnhw.files import PathLike
from snnhw.formats.model_file import suffix_kind
from snnhw.graph.compiled import Compiled
from snnhw.graph.network import Network
from snnhw.graph.origin import Origin
from snnhw.messages import warn
from snnhw.nir.importer import NirFile
from snnhw.nir.rule import Reset
from snnhw.nir.tools import TOOLS
from snnhw.scoring.host import output_on_host
from snnhw.verification.source import source_network
from snnhw.verification.tool_output import ForwardPass, ToolComparison

_USUAL_FLOORS = (-1.0, 0.0)


def diagnosed(
    compiled: Compiled, forward: ForwardPass, source: PathLike | Network | None
) -> ToolComparison:
    """The comparison with the tool. If it fails, the `source` in floating point tells why."""
    found = forward.compare(compiled)
    if found.passed or not found.theirs:
        return found
    with quietly():  # compiling gave the warnings
        net = None if source is None else source_network(compiled, source)
        if source is None or net is None or net.dt is None:
            return replace(found, cause=found.cause + _dropped(compiled))
        if (exact := _on_host(net, forward)).passed:
            cause = _rounding(compiled, net, forward, exact)
        else:
            cause = f"Rounding is not the cause: {_in_floats(exact)}. "
            cause += _other_reading(compiled, source, forward)
    return replace(found, cause=cause)


def warn_if_unlike_tool(compiled: Compiled, source: PathLike, data: PathLike) -> None:
    """For an import whose data holds the tool's output too."""
    with suppress(InputError):  # an output that does not fit is no reason not to compile
        with quietly():
            forward = ForwardPass.find(compiled, data)
            found = diagnosed(compiled, forward, source) if forward else None
        if found is not None and found.theirs and not found.passed:
            warn(f"{data}: {found.describe()}")


def _on_host(net: Network, forward: ForwardPass) -> ToolComparison:
    return ToolComparison.of(forward.output, output_on_host(net, forward.split), forward.fires)


def _in_floats(exact: ToolComparison) -> str:
    return (
        f"in floating point, the import has {exact.ours:,.6g} for the tool's {exact.theirs:,.6g}, "
        f"and differs by {exact.distance:.1%}"
    )


def _rounding(compiled: Compiled, net: Network, forward: ForwardPass, exact: ToolComparison) -> str:
    cause, target = f"rounding, with {compiled.weight_bits}-bit weights", compiled.target
    if full := [name for name, notes in compiled.notes.items() if notes.saturations]:
        cause += f", or saturation and lost second spikes in {', '.join(full)}"
    parts = [f"The file is read rightly, and the cause is {cause}: {_in_floats(exact)}"]
    profile = profile_events(net, forward.split)
    for bits in sorted(x for x in {target.weight_bits, FINEST_BITS} if x > compiled.weight_bits):
        wider = target.model_copy(update={"weight_bits": bits})
        with suppress(InputError):  # it does not fit
            recipe = load_recipe(compiled.recipe, weight_bits=bits)
            finer = forward.compare(compile_model(net, wider, recipe, profile=profile))
            lacking = f", which {target.name} lacks," * (bits > target.weight_bits)
            parts.append(f"With --weight-bits {bits}{lacking} it differs by {finer.distance:.1%}")
    return ". ".join([*parts, "`snnhw evaluate` shows whether that costs accuracy"])


def _other_reading(compiled: Compiled, source: PathLike | Network, forward: ForwardPass) -> str:
    origin, passing = compiled.origin or Origin(), []
    if not isinstance(source, Network) and suffix_kind(source) == "nir":
        file, dt = NirFile.read(source), None if origin.nominal_step else compiled.dt
        for key, value in _options():
            with suppress(InputError):  # the file cannot be read so
                net = file.network(dt, compiled.steps, origin.model_copy(update={key: value}))
                if (exact := _on_host(net, forward)).passed:
                    passing.append((exact.distance, f"With --{key} {value}, {_in_floats(exact)}"))
    if passing:
        return min(passing, key=lambda pair: pair[0])[1]
    return (
        "Check --reset, --tool and --dt, and that the arrays have samples first and steps second"
        + _dropped(compiled)
    )


def _options() -> Iterator[tuple[str, Any]]:
    yield from (("tool", name) for name in TOOLS)
    yield from (("reset", kind) for kind in get_args(Reset))
    yield from (("floor", floor) for floor in _USUAL_FLOORS)


def _dropped(compiled: Compiled) -> str:
    tool = TOOLS.get((compiled.origin and compiled.origin.tool) or "")
    return f". The exporter of {tool.title} drops {tool.drops}" if tool and tool.drops else ""
