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
    command,
    finish,
)
from snnhw.errors import InputError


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
    chip_seed: ChipSeed = 0,
    samples: Annotated[int | None, typer.Option(min=1, help="Only the first so many.")] = None,
    tool: ToolName = None,
    reset: ResetKind = None,
    dt: StepLength = None,
    steps: TrialSteps = None,
    readout: ReadoutKind = None,
    keys: DataKeys = None,
    as_json: AsJson = False,
) -> None:
    """Measure accuracy from ordinary spikes; a sample with no output spike counts as wrong."""
    import numpy as np

    from snnhw.data.load import load_samples
    from snnhw.evaluation.chips import spread_text
    from snnhw.pipeline.inference import Classifier
    from snnhw.pipeline.sources import ModelOptions
    from snnhw.pipeline.template import read_options

    options = read_options(keys)
    classifier = Classifier.read(file, ModelOptions(dt, steps, readout, tool, reset), data, options)
    where = classifier.where(backend)
    split = load_samples(data, classifier.encoder, classifier.classes, options=options)
    split = split.subset(np.arange(min(len(split), samples or len(split))))
    if split.labels is None or not len(split):
        raise InputError(f"{data}: has no labelled samples; add labels, or use snnhw predict")
    predictions = classifier.predict(split, backend, chip_seed)
    accuracy, silent = float(np.mean(predictions == split.labels)), int(np.sum(predictions < 0))
    chips = classifier.spread(split, where, chip_seed, accuracy)
    lenient = ""
    if silent and classifier.readout.kind == "count":
        share = np.mean(np.maximum(predictions, 0) == split.labels)
        lenient = f", and count as wrong; an argmax would give them class 0, and {share:.2%}"
    finish(
        {
            "accuracy": accuracy,
            "samples": len(split),
            "no_spike": silent,
            "ran_on": where,
            "readout": classifier.readout.kind,
            **({"chip_seed": chip_seed, "chips": chips} if chips else {}),
        },
        f"accuracy {accuracy:.2%} on {len(split):,} samples "
        f"({where}{classifier.chip(chip_seed)}, by {classifier.readout.title}); "
        f"{silent:,} had no output spike{lenient}" + (f"\n{spread_text(chips)}" if chips else ""),
        as_json,
    )
