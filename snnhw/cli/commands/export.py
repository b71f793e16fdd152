"""`snnhw export`: a trained network in another format."""

from pathlib import Path
from typing import Annotated

import typer

from snnhw.cli.app import AsJson, ReadoutKind, TrialSteps, command, finish


@command("export")
def export(
    model: Annotated[Path, typer.Argument(help="A trained network: .onnx, .yaml, .json or .nir.")],
    out: Annotated[
        Path, typer.Option(help="The suffix picks the format: .onnx, .nir, .yaml or .json.")
    ],
    dt: Annotated[
        float | None,
        typer.Option(help="For NIR: the time step of the tool that wrote it, or that will run it."),
    ] = None,
    steps: TrialSteps = None,
    readout: ReadoutKind = None,
    as_json: AsJson = False,
) -> None:
    """Write a trained or imported network as ONNX, YAML or JSON, or a LIF network as NIR."""
    from snnhw.formats.model_file import read_model, suffix_kind, write_model
    from snnhw.graph.ends import readout_of, with_readout
    from snnhw.nir.graph import read_nir_graph

    to_nir = suffix_kind(out) == "nir"
    # Between two NIR files, `dt` belongs to the source unless that is an export of snnhw's.
    foreign = to_nir and suffix_kind(model) == "nir" and read_nir_graph(model).notes is None
    network = with_readout(read_model(model, dt if foreign or not to_nir else None, steps), readout)
    write_model(network, out, dt if to_nir else None)
    rule = readout_of(network)
    result = {"out": str(out), "neuron": network.neuron.model, "layers": len(network.layers)}
    finish(result | {"readout": rule.kind}, f"wrote {out}, read by {rule.title}", as_json)
