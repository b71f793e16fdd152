"""`snnhw inspect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from snnhw.cli.app import AsJson, ChipSeed, command, finish
from snnhw.cli.commands.compile import StepLength, Steps, WeightBits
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
    samples: Annotated[int | None, typer.Option(min=1, help="Only the first so many.")] = None,
    chip_seed: ChipSeed = 0,
    as_json: AsJson = False,
) -> None:
    """Show a network's layers, cores, latency and cost. A model is shown as it would compile."""
    from snnhw.cli.summary_text import compiled_text, model_text, usage_text
    from snnhw.compiler.compile import translate
    from snnhw.compiler.compiled_file import read_compiled
    from snnhw.compiler.finish import note_overflow
    from snnhw.compiler.summary import summarise, summarise_model
    from snnhw.ir.model_file import file_kind, read_model
    from snnhw.ir.target import load_recipe, load_target

    kind = file_kind(path)
    if dt is not None and kind != "nir":
        raise InputError(f"--dt: applies only to NIR, which {path} is not; remove it")
    if kind == "compiled" and (recipe, steps, weight_bits) != (None, None, None):
        raise InputError(f"{path}: is compiled already; remove --recipe, --steps and --weight-bits")
    result: dict[str, Any] = {"kind": kind}
    parts = []
    chip = load_target(target or "loihi2")
    settings = load_recipe(recipe or "default", steps=steps, weight_bits=weight_bits)
    if kind == "compiled":
        compiled = read_compiled(path)
        chip = chip if target else compiled.target
    elif kind == "nir":
        from snnhw.compiler.nir_lowering import compile_nir

        compiled = compile_nir(path, dt, chip, settings)
    else:
        model = read_model(path)
        result["model"] = summarise_model(model)
        parts.append(model_text(result["model"]))
        try:
            compiled = note_overflow(translate(model, chip, settings))
        except InputError as error:
            if data is not None:
                raise
            text = f"{parts[0]}\n\ncannot be compiled for {chip.name}: {error}"
            return finish({**result, "fits": False, "error": str(error)}, text, as_json)
    result |= summarise(compiled, chip)
    parts.append(compiled_text(result))

    if data is not None:
        from snnhw.backends.usage import measure_usage
        from snnhw.compiler.rules import Design, delay_range
        from snnhw.data.load import load_samples
        from snnhw.ir.ends import input_encoder

        Design(compiled, compiled.target).enforce(delay_range)  # the emulator cannot run without
        split = load_samples(data, input_encoder(compiled), labelled=False)
        usage = measure_usage(compiled, split, samples=samples, chip_seed=chip_seed)
        result["usage"] = usage.means(chip) | {"saturations": usage.saturations}
        parts.append(usage_text(result["usage"]))
    finish(result, "\n\n".join(parts), as_json)
