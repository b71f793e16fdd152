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
    VoltageFloor,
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
            help="A data file or folder, or a built-in set or an experiment for its test split. "
            "For a stream, - reads sound or rows from standard input.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write the table here; else it is printed.")
    ] = None,
    backend: BackendName = None,
    chip_seed: ChipSeed = None,
    tool: ToolName = None,
    reset: ResetKind = None,
    floor: VoltageFloor = None,
    dt: StepLength = None,
    steps: TrialSteps = None,
    readout: ReadoutKind = None,
    rate: Annotated[
        float | None, typer.Option(help="For a stream: points a second of raw sound, or of rows.")
    ] = None,
    keys: DataKeys = None,
    as_json: AsJson = False,
) -> None:
    """Give each sample's class by its name, its value for regression, or its output spikes.

    For a stream, give each step's answer or each event, as soon as it is known.
    """
    from snnhw.backends.identity import seed_for
    from snnhw.cli.prediction_table import prediction_table
    from snnhw.data.load import load_samples
    from snnhw.files import write_atomically
    from snnhw.graph.ends import quantity_names
    from snnhw.pipeline.inference import Predictor
    from snnhw.pipeline.sources import ModelOptions
    from snnhw.pipeline.template import read_options

    if out is not None and out.resolve() in (file.resolve(), Path(data).resolve()):
        raise InputError(f"--out {out}: is one of the inputs; choose another file")
    options = read_options(keys if rate is None else [*(keys or ()), f"data.rate={rate:.12f}"])
    predictor = Predictor.read(
        file, ModelOptions(dt, steps, readout, tool, reset, floor), data, options
    )
    chip_seed = seed_for(predictor.network, chip_seed)
    if predictor.readout.streams:
        from snnhw.cli.listening import listen

        result, text = listen(predictor, data, options, out, backend, chip_seed, as_json)
        return finish(result, text, as_json) if out or as_json else None
    where, names = predictor.where(backend), quantity_names(predictor.network)
    task = data, predictor.encoder, () if names else predictor.classes
    split = load_samples(*task, labelled=False, options=options, quantities=names)
    samples = [str(name) for name in (range(len(split)) if split.ids is None else split.ids)]
    said = predictor.predict(split, backend, chip_seed)
    table, labels = prediction_table(predictor.network, samples, said)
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
                "no_spike": labels.count(None),
                "ran_on": where,
                "readout": predictor.readout.kind,
                **({"chip_seed": chip_seed} if predictor.chip(chip_seed) else {}),
            },
            f"wrote {out}: {len(split):,} predictions "
            f"({where}{predictor.chip(chip_seed)}, by {predictor.readout.title})",
            as_json,
        )
