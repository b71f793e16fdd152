"""`snnhw verify`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from snnhw.cli.app import AsJson, ChipSeed, ResetKind, ToolName, VoltageFloor, command, finish
from snnhw.cli.commands.worker import Timeout, WorkerCommand, worker_options
from snnhw.errors import InputError

if TYPE_CHECKING:
    from snnhw.graph.compiled import Compiled
    from snnhw.graph.spikes import Spikes
    from snnhw.verification.tool_output import ToolComparison


def _inputs(compiled: "Compiled", data: str, samples: int) -> "Spikes":

    from snnhw.data.load import load_samples
    from snnhw.graph.ends import input_encoder
    from snnhw.scoring.classify import first_inputs

    split = load_samples(data, input_encoder(compiled), labelled=False)
    return first_inputs(compiled, split, samples)


def _with_tool(
    compiled: "Compiled", expected: Path | None, data: str | None, source: Path | None
) -> "ToolComparison | None":
    from snnhw.verification.tool_diagnosis import diagnosed
    from snnhw.verification.tool_output import ForwardPass

    forward = (
        ForwardPass.read(compiled, expected) if expected else ForwardPass.find(compiled, data or "")
    )
    return diagnosed(compiled, forward, source) if forward else None


def _read_counterpart(path: Path, compiled: "Compiled") -> "Compiled":
    from snnhw.formats.compiled_file import read_compiled

    def outline(network: "Compiled") -> str:
        layers = ", ".join(f"{p.name} of {p.size}" for p in network.populations)
        return f"{network.inputs} inputs, {layers}, and {network.steps} steps of {network.dt:g}"

    other = read_compiled(path)
    if outline(other) != outline(compiled):
        raise InputError(
            f"{path}: has {outline(other)}; spikes can be compared only with {outline(compiled)}"
        )
    return other


@command("verify")
def verify(
    path: Annotated[Path, typer.Argument(metavar="COMPILED", help="A compiled network.")],
    backend: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Compare this backend with the emulator; may be repeated. The default is lava, "
            "unless --against, --source or --expected gives something else to compare.",
        ),
    ] = None,
    data: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="The default is seeded random spikes.")
    ] = None,
    samples: Annotated[int, typer.Option(min=1, max=100_000, help="How many, at most.")] = 20,
    chip_seed: ChipSeed = None,
    against: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The backends run this compiled file.")
    ] = None,
    source: Annotated[
        Path | None,
        typer.Option(
            metavar="MODEL", help="Compare each layer with this trained model or NIR file."
        ),
    ] = None,
    expected: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Compare with another tool's own forward pass: a .npz with the arrays input and "
            "output. Such a file as --data does the same.",
        ),
    ] = None,
    tool: ToolName = None,
    reset: ResetKind = None,
    floor: VoltageFloor = None,
    worker: WorkerCommand = None,
    timeout: Timeout = None,
    as_json: AsJson = False,
) -> None:
    """Compare backends with the emulator spike for spike, or a network with its source.

    Only --source shows that it is the network that was trained, and for a NIR file only
    --expected. Exits with 1 if a comparison fails, or if nothing fired.
    """
    from snnhw.backends.identity import seed_for
    from snnhw.backends.registry import open_backend
    from snnhw.formats.compiled_file import read_compiled
    from snnhw.graph.ends import readout_of, rounds_down
    from snnhw.graph.origin import origin_of
    from snnhw.verification.backends import compare, measure
    from snnhw.verification.probes import random_inputs

    options = worker_options(worker, timeout)
    compiled = read_compiled(path)
    other = _read_counterpart(against, compiled) if against else compiled
    if given := origin_of(tool, reset, floor):
        if not source or source.suffix.lower() != ".nir":
            raise InputError(
                "--floor, --tool and --reset: say how --source is read; give a NIR file there"
            )
        told = given.model_copy(update={"rounds_down": rounds_down(compiled)})
        compiled = replace(compiled, origin=told)
    with_tool = _with_tool(compiled, expected, data, source)
    data = str(expected) if expected and data is None else data
    alone = (source or with_tool is not None) and not worker
    names = backend or (["emulator"] if against else [] if alone else ["lava"])
    inputs = random_inputs(compiled, samples) if data is None else _inputs(compiled, data, samples)
    origin = data or "seeded random spikes; give --data to use real samples"
    lines = [f"inputs: {len(inputs):,} samples of {origin}"] if names or source else []
    lines.append(f"read-out: {readout_of(compiled).title}")
    result: dict[str, Any] = {"data": data, "samples": len(inputs), "backends": {}}
    result["readout"] = readout_of(compiled).kind

    # The backends are compared with each other, so it is no matter which chip it was tuned for.
    chip_seed = seed_for(compiled, chip_seed)
    compiled, other = (replace(x, tuned_for=None) for x in (compiled, other))
    with open_backend(compiled, chip_seed=chip_seed) as emulator:
        emulated = measure(compiled, inputs, emulator)
    verdicts = []
    if with_tool is not None:
        result["tool"] = with_tool.as_dict()
        lines.append(with_tool.describe())
        verdicts.append(with_tool.passed)
    if source:
        from snnhw.verification.source import compare_with_source

        layers = compare_with_source(compiled, source, inputs, may_saturate=data is None)
        result["source"] = layers.as_dict()
        lines.append(layers.describe())
        verdicts.append(layers.passed)
    for name in dict.fromkeys(names):
        found = compare(emulated, measure(other, inputs, name, chip_seed, **options), compiled)
        result["backends"][name] = found.as_dict()
        sides = (f"{against} on {name}", f"{path} on emulator") if against else (name, "emulator")
        lines.append(found.describe(*sides) + compiled.target.chip(chip_seed))
        verdicts.append(found.passed)
    if not source and with_tool is None:
        lines.append("whether it is the trained network was not checked; --source MODEL does that")
    elif source and source.suffix.lower() == ".nir" and with_tool is None:
        lines.append("whether its tool means the file so was not checked; --expected does that")
    lines.append("PASSED" if all(verdicts) else "FAILED")
    finish({"passed": all(verdicts), **result}, "\n".join(lines), as_json, all(verdicts))
