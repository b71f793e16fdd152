"""`snnhw inspect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from snnhw.cli.app import AsJson, ChipSeed, ReadoutKind, StepLength, command, finish
from snnhw.cli.commands.compile import Steps, WeightBits
from snnhw.errors import InputError


@command("inspect")
def inspect(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A model or a compiled network.")],
    data: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE",
            help="Measure the cost of a sample: on a file, or on the test split of a built-in "
            "set or an experiment.",
        ),
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(metavar="NAME|FILE", help="The chip; else the file's own, or loihi2."),
    ] = None,
    recipe: Annotated[
        str | None, typer.Option(metavar="NAME|FILE", help="For a model; else default.")
    ] = None,
    steps: Steps = None,
    weight_bits: WeightBits = None,
    dt: StepLength = None,
    readout: ReadoutKind = None,
    samples: Annotated[int | None, typer.Option(min=1, help="Only the first so many.")] = None,
    chip_seed: ChipSeed = 0,
    as_json: AsJson = False,
) -> None:
    """Show a network's layers, cores, latency and cost. A model is shown as it would compile."""
    from snnhw.cli.summary_text import compiled_text, model_text, usage_text
    from snnhw.compiler.compile import translate, with_settled_steps
    from snnhw.compiler.finish import note_overflow
    from snnhw.compiler.summary import summarise, summarise_model
    from snnhw.compiler.targets import load_recipe, load_target
    from snnhw.formats.compiled_file import read_compiled
    from snnhw.formats.model_file import file_kind
    from snnhw.pipeline.sources import network_to_compile

    kind = file_kind(path)
    if kind == "compiled" and (recipe, steps, weight_bits, dt, readout) != (None,) * 5:
        raise InputError(
            f"{path}: is compiled already; remove --recipe, --steps, --weight-bits, --dt "
            "and --readout"
        )
    result: dict[str, Any] = {"kind": kind}
    parts = []
    chip = load_target(target or "loihi2")
    settings = load_recipe(recipe or "default", steps=steps, weight_bits=weight_bits)
    if kind == "compiled":
        compiled = read_compiled(path)
        chip = chip if target else compiled.target
    else:
        model = network_to_compile(path, settings, steps, dt, readout)
        result["model"] = summarise_model(model)
        parts.append(model_text(result["model"]))
        try:
            compiled = note_overflow(
                translate(model, chip, with_settled_steps(model, chip, settings))
            )
        except InputError as error:
            if data is not None:
                raise
            text = f"{parts[0]}\n\ncannot be compiled for {chip.name}: {error}"
            return finish({**result, "fits": False, "error": str(error)}, text, as_json)
    result |= summarise(compiled, chip)
    parts.append(compiled_text(result))

    if data is not None:
        from snnhw.compiler.rules import Design, delay_range
        from snnhw.data.load import load_samples
        from snnhw.evaluation.usage import measure_usage
        from snnhw.graph.ends import input_encoder

        Design(compiled, compiled.target).enforce(delay_range)  # the emulator cannot run without
        split = load_samples(data, input_encoder(compiled), labelled=False)
        usage = measure_usage(compiled, split, samples=samples, chip_seed=chip_seed)
        result["usage"] = usage.means(chip) | {"saturations": usage.saturations}
        parts.append(
            usage_text(result["usage"], result["readout"], compiled.target.chip(chip_seed))
        )
    finish(result, "\n\n".join(parts), as_json)
