"""`snnhw inspect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from snnhw.cli.app import (
    AsJson,
    ChipSeed,
    ReadoutKind,
    ResetKind,
    StepLength,
    ToolName,
    VoltageFloor,
    command,
    finish,
)
from snnhw.cli.commands.compile import Steps, WeightBits
from snnhw.cli.firmware import MaxFlash, MaxInstructions, MaxRam, inspect_firmware, memory_budgets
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
    tool: ToolName = None,
    reset: ResetKind = None,
    floor: VoltageFloor = None,
    dt: StepLength = None,
    readout: ReadoutKind = None,
    samples: Annotated[int | None, typer.Option(min=1, help="Only the first so many.")] = None,
    chip_seed: ChipSeed = None,
    backend: Annotated[
        str | None,
        typer.Option(metavar="cortex-m4", help="Also measure the network as C, under QEMU."),
    ] = None,
    max_flash: MaxFlash = None,
    max_ram: MaxRam = None,
    max_instructions: MaxInstructions = None,
    as_json: AsJson = False,
) -> None:
    """Show a network's layers, cores, latency and cost. A model is shown as it would compile."""
    from snnhw.backends.identity import chosen_chip, seed_for
    from snnhw.cli.summary_text import compiled_text, model_text, usage_text
    from snnhw.compiler.compile import profile_events, translate, with_settled_steps
    from snnhw.compiler.finish import note_overflow
    from snnhw.compiler.summary import summarise, summarise_model
    from snnhw.compiler.targets import load_recipe, load_target
    from snnhw.data.load import load_samples
    from snnhw.firmware.budgets import parse_budget
    from snnhw.formats.compiled_file import read_compiled
    from snnhw.formats.model_file import file_kind
    from snnhw.graph.ends import input_encoder
    from snnhw.graph.graded import input_scale
    from snnhw.pipeline.sources import ModelOptions, network_to_compile

    kind, options = file_kind(path), ModelOptions(dt, steps, readout, tool, reset, floor)
    if kind == "compiled" and (recipe, weight_bits, options) != (None, None, ModelOptions()):
        raise InputError(
            f"{path}: is compiled already; remove --recipe, --steps, --weight-bits, --dt, "
            "--readout, --floor, --tool and --reset"
        )
    most_work = parse_budget(max_instructions, "--max-instructions", 1000)
    budgets = *memory_budgets(max_flash, max_ram), most_work
    if backend not in (None, "cortex-m4"):
        raise InputError(f"--backend {backend}: has no size to measure; give cortex-m4, or none")
    as_c = backend is not None or any(budget is not None for budget in budgets)
    if as_c and kind != "compiled":
        raise InputError(f"{path}: is a trained model; to measure it as C, compile it first")
    if most_work is not None and data is None:
        raise InputError("--max-instructions: the work follows the input; give --data too")
    result: dict[str, Any] = {"kind": kind}
    parts, split = [], None
    chip = load_target(target or "loihi2")
    settings = load_recipe(recipe or "default", steps=steps, weight_bits=weight_bits)
    if kind == "compiled":
        compiled = read_compiled(path)
        chip = chip if target else compiled.target
    else:
        model = network_to_compile(path, settings, options, data)
        result["model"] = summarise_model(model)
        parts.append(model_text(result["model"]))
        if data is not None:
            split = load_samples(data, input_encoder(model), labelled=False)
        try:
            scale = input_scale(profile_events(model, split)) if split and model.dt else None
            settings = with_settled_steps(model, chip, settings)
            compiled = note_overflow(translate(model, chip, settings, input_scale=scale))
        except InputError as error:
            if data is not None:
                raise
            text = f"{parts[0]}\n\ncannot be compiled for {chip.name}: {error}"
            return finish({**result, "fits": False, "error": str(error)}, text, as_json)
    result |= summarise(compiled, chip)
    parts.append(compiled_text(result))

    if data is not None:
        from snnhw.compiler.rules import Design, delay_range
        from snnhw.scoring.usage import measure_usage

        Design(compiled, compiled.target).enforce(delay_range)  # the emulator cannot run without
        split = split or load_samples(data, input_encoder(compiled), labelled=False)
        chip_seed = chosen_chip(compiled, chip_seed)
        usage = measure_usage(compiled, split.limited(samples), chip_seed=chip_seed, target=chip)
        result["usage"] = usage.means(chip) | {
            "saturations": usage.saturations,
            "second_spikes": dict(usage.counts.second_spikes),
        }
        counted = "effective_operations" in result["usage"]["per_sample"]
        if counted and kind != "compiled" and model.dt:
            from snnhw.scoring.host import operations_on_host

            unrounded = operations_on_host(model, split.limited(samples))
            result["usage"]["effective_operations_before_rounding"] = unrounded
        parts.append(
            usage_text(result["usage"], result["readout"], compiled.target.chip(chip_seed))
        )
    if as_c:
        measured = None if split is None else split.limited(samples)
        seed = seed_for(compiled, chip_seed)
        result["firmware"], text = inspect_firmware(path, compiled, measured, seed, budgets)
        parts.append(text)
    finish(result, "\n\n".join(parts), as_json)
