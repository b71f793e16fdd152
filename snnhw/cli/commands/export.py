"""`snnhw export`: a network in another format."""

from pathlib import Path
from typing import Annotated

import typer

from snnhw.cli.app import AsJson, ReadoutKind, ResetKind, TrialSteps, VoltageFloor, command, finish
from snnhw.cli.firmware import MaxFlash, MaxRam, export_c, memory_budgets
from snnhw.errors import InputError


@command("export")
def export(
    model: Annotated[
        Path,
        typer.Argument(
            help="A trained network: .onnx, .yaml, .json, .nir or .net. For C, a compiled one; "
            "for .net, either."
        ),
    ],
    out: Annotated[
        Path,
        typer.Option(help="The suffix picks the format: .onnx, .nir, .net, .yaml, .json or .c."),
    ],
    dt: Annotated[
        float | None,
        typer.Option(help="For NIR: the time step of the tool that wrote it, or that will run it."),
    ] = None,
    tool: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="The tool that will read --out, if that is NIR: snntorch, norse or rockpool. "
            "Otherwise the tool that wrote the model.",
        ),
    ] = None,
    source_tool: Annotated[
        str | None, typer.Option(metavar="NAME", help="The tool that wrote the model, in any case.")
    ] = None,
    reset: ResetKind = None,
    floor: VoltageFloor = None,
    steps: TrialSteps = None,
    readout: ReadoutKind = None,
    max_flash: MaxFlash = None,
    max_ram: MaxRam = None,
    as_json: AsJson = False,
) -> None:
    """Write a model as ONNX, YAML, JSON, NIR or lava-dl's .net, or a compiled network as C."""
    from snnhw.cli.netx import export_net
    from snnhw.formats.model_file import is_c, suffix_kind, write_model
    from snnhw.graph.ends import readout_of
    from snnhw.netx.layout import is_net
    from snnhw.nir.graph import read_nir_graph
    from snnhw.nir.reading import Reading
    from snnhw.pipeline.sources import ModelOptions

    if is_c(out):
        if any(x is not None for x in (dt, tool, source_tool, reset, floor, steps, readout)):
            raise InputError(
                f"{out}: is written as the network was compiled; give --dt, --tool, --reset, "
                "--steps and --readout to snnhw compile"
            )
        return finish(*export_c(model, out, memory_budgets(max_flash, max_ram)), as_json)
    if max_flash or max_ram:
        raise InputError(f"--max-flash and --max-ram: apply only to C, which {out} is not")
    if is_net(out):
        options = ModelOptions(dt, steps, readout, source_tool or tool, reset, floor)
        return finish(*export_net(model, out, options), as_json)
    to_nir = suffix_kind(out) == "nir"
    if not to_nir and tool and source_tool:
        raise InputError(f"--tool: {out} is not NIR, so no tool reads it; keep only --source-tool")
    # Between two NIR files, `dt` belongs to the source unless that is an export of snnhw's.
    source = read_nir_graph(model) if to_nir and suffix_kind(model) == "nir" else None
    foreign = source is not None and source.notes is None
    if source and foreign and not source_tool and Reading.of(source, dt).doubts:
        raise InputError(
            f"{model}: may be meant in several ways; name what wrote it with --source-tool, since "
            "--tool here names what will read --out"
        )
    writer = source_tool or (None if to_nir else tool)
    source_dt = dt if foreign or not to_nir else None
    network = ModelOptions(source_dt, steps, readout, writer, reset, floor).read(model)
    write_model(network, out, *((dt, tool) if to_nir else ()))
    rule = readout_of(network)
    result = {"out": str(out), "neuron": network.neuron.model, "layers": len(network.layers)}
    text = f"wrote {out}, read by {rule.title}"
    if to_nir and (notes := read_nir_graph(out).notes) and notes.read_as:
        result |= {"steps": round(notes.duration / notes.spike_area), "dt": notes.spike_area}
        text += "; a trial is {steps} steps of {dt:.6g}".format_map(result)
    finish(result | {"readout": rule.kind}, text, as_json)
