"""`report.html`, from the files of a run's folder."""

import math
from pathlib import Path

from snnhw.compiler.rules import Design
from snnhw.data.config import DataConfig
from snnhw.data.dataset import Dataset
from snnhw.data.load import load_dataset
from snnhw.errors import InputError, SnnhwError
from snnhw.files import PathLike, write_atomically
from snnhw.formats.compiled_file import read_compiled
from snnhw.formats.model_file import read_model
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import readout_of
from snnhw.graph.network import Network
from snnhw.messages import warn
from snnhw.pipeline import folder as files
from snnhw.pipeline.gather import gather
from snnhw.pipeline.stretch import shown_stretch
from snnhw.report.page import render_page
from snnhw.report.record import Record
from snnhw.scoring.scores import Predictions, score_of, score_text
from snnhw.settings import validate
from snnhw.signals.samples import Split
from snnhw.training.data_checks import output_count


def write_page(folder: PathLike, dataset: Dataset | None = None) -> Path:
    """Write the folder's `report.html`. Without `dataset`, the run's data is read again.

    If the data or a network is gone, the page lacks the parts that need it, and says so.
    """
    folder = Path(folder)
    record = Record.of(files.read_report(folder), folder / files.REPORT)
    # The report, not the folder, says which files are this run's.
    tuned = record.finetune if record.compiled is None else None
    design, evidence, stretch, notes = None, None, None, []
    try:
        compiled = None
        if record.compiled or tuned:
            name = files.FINETUNED_COMPILED if tuned else files.COMPILED
            compiled = read_compiled(folder / name)
            design = Design(compiled, compiled.target)
        model = read_model(folder / (files.FINETUNED if tuned else files.MODEL))
        if dataset is None:
            source = f"{folder / files.REPORT}: settings.data"
            dataset = load_dataset(validate(DataConfig, record.settings.get("data"), source))
        _require_same_run(record, model, compiled, dataset)
        task = model, compiled, dataset.test, tuned.chip_seed if tuned else 0
        if dataset.test.task:
            stretch = shown_stretch(*task)
            notes += [] if tuned else _discrepancies(record, dataset.test, stretch.answers)
        else:
            evidence = gather(*task)
            whole = not tuned and len(evidence.split) == len(dataset.test)
            notes += _discrepancies(record, evidence.split, evidence.predictions) if whole else []
    except SnnhwError as error:
        notes.append(f"The parts that need the network to run are left out: {error}")
    for note in notes:
        warn(f"{files.PAGE}: {note}")
    write_atomically(folder / files.PAGE, render_page(record, design, evidence, notes, stretch))
    return folder / files.PAGE


def _require_same_run(
    record: Record, model: Network, compiled: Compiled | None, dataset: Dataset
) -> None:
    def sizes(net: Network | Compiled) -> list[int]:
        return [net.inputs, *(population.size for population in net.populations)]

    if compiled and sizes(model) != sizes(compiled):
        raise InputError("the model and the compiled network differ in size; restore the run's own")
    test = dataset.test
    classes = readout_of(model).classes or dataset.classes
    same = len(test) == record.samples.get("test") and output_count(dataset) == sizes(model)[-1]
    if not same or classes != dataset.classes:
        raise InputError("the data's test split or classes are not the run's; restore its data")


def _discrepancies(record: Record, split: Split, predictions: Predictions) -> list[str]:
    """A note if the network no longer scores as in the run, as when a file was swapped."""
    then = record.scores.deployed if record.compiled else record.scores.host
    if record.measure == "loss" or then is None:
        return []
    now = score_of(split, predictions)
    if math.isclose(now, then, abs_tol=1e-6):
        return []
    scores = [score_text(record.measure, score) for score in (now, then)]
    return [
        f"The network scores {scores[0]} now, and {scores[1]} in the run: the data, a file or the "
        "software has changed since. The verdict is the run's; the plots are from now."
    ]
