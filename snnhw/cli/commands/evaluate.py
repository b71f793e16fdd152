"""`snnhw evaluate`."""

from typing import Annotated

import typer

from snnhw.cli.app import (
    AsJson,
    BackendName,
    ChipSeed,
    DataKeys,
    NetworkFile,
    ReadoutKind,
    ResetKind,
    StepLength,
    ToolName,
    TrialSteps,
    VoltageFloor,
    command,
    finish,
)


@command("evaluate")
def evaluate(
    file: NetworkFile,
    data: Annotated[
        str,
        typer.Option(
            metavar="NAME|FILE",
            help="A built-in set or an experiment, for its test split, or a file of labelled data.",
        ),
    ],
    backend: BackendName = None,
    chip_seed: ChipSeed = None,
    samples: Annotated[int | None, typer.Option(min=1, help="Only the first so many.")] = None,
    tool: ToolName = None,
    reset: ResetKind = None,
    floor: VoltageFloor = None,
    dt: StepLength = None,
    steps: TrialSteps = None,
    readout: ReadoutKind = None,
    keys: DataKeys = None,
    as_json: AsJson = False,
) -> None:
    """Measure accuracy, R² for regression, a detector's misses, or the loss for spike trains.

    A sample in which no output fires counts as wrong.
    """
    import numpy as np

    from snnhw.backends.identity import seed_for
    from snnhw.graph.readouts.times import Times
    from snnhw.pipeline.evaluation import evaluate_split
    from snnhw.pipeline.inference import Predictor
    from snnhw.pipeline.sources import ModelOptions
    from snnhw.pipeline.template import read_options
    from snnhw.scoring.chips import spread_text
    from snnhw.scoring.labelled import read_labelled

    options = read_options(keys)
    predictor = Predictor.read(
        file, ModelOptions(dt, steps, readout, tool, reset, floor), data, options
    )
    chip_seed = seed_for(predictor.network, chip_seed)
    where = predictor.where(backend)
    split = read_labelled(predictor.network, data, options).limited(samples)
    found = evaluate_split(predictor, split, backend, chip_seed, data)
    chips = (
        [] if found.measure == "loss" else predictor.spread(split, where, chip_seed, found.score)
    )
    rule = Times() if found.measure == "loss" else predictor.readout
    text = f"{found.text} ({where}{predictor.chip(chip_seed)}, by {rule.title})"
    if found.measure == "accuracy" and not rule.streams:
        text += f"; {found.no_spike:,} had no output spike"
    if found.no_spike and rule.kind == "count":
        share = np.mean(np.maximum(found.predictions, 0) == split.labels)
        text += f", and count as wrong; an argmax would give them class 0, and {share:.2%}"
    finish(
        {
            found.measure: found.score,
            **found.figures,
            "samples": found.samples,
            "no_spike": found.no_spike,
            "ran_on": where,
            "readout": rule.kind,
            **({"chip_seed": chip_seed, "chips": chips} if chips else {}),
        },
        text + (f"\n{spread_text(chips)}" if chips else ""),
        as_json,
    )
