"""`snnhw export`: a trained network in another format."""

from pathlib import Path
from typing import Annotated

import typer

from snnhw.cli.app import AsJson, command, finish
from snnhw.errors import InputError


@command("export")
def export(
    model: Annotated[Path, typer.Argument(help="A trained network: .onnx, .yaml, .json or .nir.")],
    out: Annotated[
        Path, typer.Option(help="The suffix picks the format: .onnx, .nir, .yaml or .json.")
    ],
    dt: Annotated[
        float | None, typer.Option(help="For NIR: the time step of the tool that will run it.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Write a trained network as ONNX, YAML or JSON, or a LIF network as NIR."""
    from snnhw.files import write_atomically
    from snnhw.ir.model_file import read_model, write_model

    if dt is not None and out.suffix.lower() != ".nir":
        raise InputError(f"--dt: applies only to NIR, and {out} is in continuous time; remove it")
    network = read_model(model)
    if dt is None:
        write_model(network, out)
    else:
        from snnhw.ir.model_nir import model_to_nir_bytes

        write_atomically(out, model_to_nir_bytes(network, out, dt))
    result = {"out": str(out), "neuron": network.neuron.model, "layers": len(network.layers)}
    finish(result, f"wrote {out}", as_json)
