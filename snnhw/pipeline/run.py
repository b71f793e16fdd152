"""Whole jobs: an experiment in, a folder of files and a report out."""

from pathlib import Path

import jax

from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.network import with_steps
from snnhw.pipeline import folder as files
from snnhw.pipeline import plan
from snnhw.pipeline.experiment import Experiment, FinetuneSettings, Overrides, load_experiment
from snnhw.pipeline.lock import locked
from snnhw.pipeline.sources import ModelOptions
from snnhw.pipeline.stages import Stages
from snnhw.simulation.pytree import Network, on_device
from snnhw.training.data_checks import check_data, with_class_names
from snnhw.training.finetune import require_tunable
from snnhw.training.stepped_task import suited_dataset, with_stepped_defaults


def _train(stages: Stages) -> Network:
    net = stages.train(stages.new_network())
    stages.evaluate(net)
    return net


def _finish(stages: Stages, page: bool = True) -> files.Report:
    if jax.process_index() == 0:
        files.write_report(stages.folder, stages.report)
        if page:
            from snnhw.pipeline.page import write_page  # Matplotlib would delay the first step

            write_page(stages.folder, stages.dataset)
    return stages.report


def train_experiment(
    experiment: Experiment, out: PathLike, resume: bool = False, progress: bool = True
) -> files.Report:
    """The caller locks `out`, as that must come before several processes meet."""
    stages = Stages(experiment, Path(out), resume, progress)
    _train(stages)
    return _finish(stages)


def run(
    experiment: PathLike | Experiment,
    out: PathLike,
    overrides: Overrides = (),
    *,
    resume: bool = False,
    progress: bool = True,
    page: bool = True,
) -> files.Report:
    """All stages, as `snnhw run` does them. Returns what `report.json` holds."""
    if not isinstance(experiment, Experiment):
        experiment = load_experiment(experiment, overrides)
    neuron, finetune = experiment.network.neuron, experiment.finetune
    chip = plan.deployment_chip(experiment.compile)
    plan.require_model(chip, neuron, "compile.target")
    backends = plan.backends_to_verify(experiment.verify)
    tuning_chip = None
    if finetune and finetune.epochs:
        tuning_chip = plan.finetuning_chip(experiment.compile, finetune)
        plan.require_model(tuning_chip, neuron, "finetune.target")

    with locked(out):
        stages = Stages(experiment, Path(out), resume, progress)
        net = _train(stages)
        # Written after each stage, so that a later failure loses no figure.
        files.write_report(stages.folder, stages.report)
        compiled, deployed = stages.compile(net, chip)
        files.write_report(stages.folder, stages.report)
        stages.verify(compiled, deployed, *backends)
        if finetune and tuning_chip:
            files.write_report(stages.folder, stages.report)
            stages.finetune(net, tuning_chip, finetune)
        return _finish(stages, page)


def finetune_experiment(
    experiment: Experiment,
    model: PathLike,
    out: PathLike,
    resume: bool = False,
    progress: bool = True,
    page: bool = True,
    options: ModelOptions | None = None,
) -> files.Report:
    with locked(out):
        stages = _finetune(experiment, model, options or ModelOptions(), out, resume, progress)
        return _finish(stages, page)


def _finetune(
    experiment: Experiment,
    model: PathLike,
    options: ModelOptions,
    out: PathLike,
    resume: bool,
    progress: bool,
) -> Stages:
    settings, folder = experiment.finetune or FinetuneSettings(), Path(out)
    chip = plan.finetuning_chip(experiment.compile, settings)
    given = options.read(model, experiment.data.path, experiment.data)
    require_tunable(given)
    if given.dt is None:
        plan.require_model(chip, given.neuron, "finetune.target")
    else:
        settings = with_stepped_defaults(settings)
        given = with_steps(given, options.steps or plan.asked_steps(experiment.compile))
    experiment = experiment.model_copy(update={"finetune": settings})
    if Path(model).resolve() == (folder / files.FINETUNED).resolve():
        raise InputError(f"--out {out}: the result would replace {model}; choose another folder")
    stages = Stages(experiment, folder, resume, progress)
    net = on_device(given)
    check_data(net, stages.dataset, model)
    if net.dt is not None:
        net = with_class_names(net, stages.dataset)
        stages.dataset = suited_dataset(net, stages.dataset, experiment.train)
    # In the folder of the run that made the model, that run's files and figures still hold.
    same_run = Path(model).resolve() == (folder / files.MODEL).resolve()
    if same_run and (folder / files.REPORT).exists():
        stages.report = files.read_report(folder)
        stages.report["settings"]["finetune"] = settings.model_dump(mode="json")
    else:
        stages.report["model"] = str(Path(model).absolute())
    stale = [files.FINETUNED, files.FINETUNED_COMPILED, files.PAGE]
    stale += [] if same_run else [files.REPORT]
    stale += [] if resume else [files.CHECKPOINTS["finetune"]]
    files.set_aside(folder, tuple(stale))
    stages.evaluate(net)
    stages.finetune(net, chip, settings)
    return stages
