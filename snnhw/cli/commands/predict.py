"""`snnhw predict`."""

import sys
from pathlib import Path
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


@command("predict")
def predict(
    file: NetworkFile,
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA",
            help="A data file or folder, or a built-in set or an experiment for its test split.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write the table here; else it is printed.")
    ] = None,
    backend: BackendName = None,
    chip_seed: ChipSeed = 0,
    tool: ToolName = None,
    reset: ResetKind = None,
    dt: StepLength = None,
    steps: TrialSteps = None,
    readout: ReadoutKind = None,
    keys: DataKeys = None,
    as_json: AsJson = False,
) -> None:
    """Give each sample's class by its name, or `(no spike)` where no output fired."""
    from snnhw.data.load import load_samples
    from snnhw.data.messages import warn
    from snnhw.data.predictions import no_spike_marker, predictions_csv
    from snnhw.files import write_atomically
    from snnhw.pipeline.inference import Classifier
    from snnhw.pipeline.sources import ModelOptions
    from snnhw.pipeline.template import read_options

    if out is not None and out.resolve() in (file.resolve(), Path(data).resolve()):
        raise InputError(f"--out {out}: is one of the inputs; choose another file")
    options = read_options(keys)
    classifier = Classifier.read(file, ModelOptions(dt, steps, readout, tool, reset), data, options)
    where, classes = classifier.where(backend), classifier.classes
    split = load_samples(data, classifier.encoder, classes, labelled=False, options=options)
    labels = [classes[n] if n >= 0 else None for n in classifier.predict(split, backend, chip_seed)]
    samples = [str(name) for name in (range(len(split)) if split.ids is None else split.ids)]
    silent, marker = labels.count(None), no_spike_marker(classes)
    if silent:
        warn(f"{silent:,} of {len(split):,} samples had no output spike, so they have no class")
    table = predictions_csv(samples, (marker if label is None else label for label in labels))
    if out is not None:
        # Excel reads UTF-8 as that only after a byte-order mark.
        write_atomically(out, table.encode("utf-8" if table.isascii() else "utf-8-sig"))
    if out is None and not as_json:
        sys.stdout.buffer.write(table.encode())  # whatever the locale
    else:
        finish(
            {
                "samples": samples,
                "predictions": labels,
                "no_spike": silent,
                "ran_on": where,
                "readout": classifier.readout.kind,
                **({"chip_seed": chip_seed} if classifier.chip(chip_seed) else {}),
            },
            f"wrote {out}: {len(split):,} predictions "
            f"({where}{classifier.chip(chip_seed)}, by {classifier.readout.title})",
            as_json,
        )
