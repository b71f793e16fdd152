"""Whole jobs: an experiment in, a folder of files and a report out."""

from pathlib import Path

import jax

from snnhw.engines.pytree import Network, on_device
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.graph.network import with_steps
from snnhw.pipeline import folder as files
from snnhw.pipeline import plan
from snnhw.pipeline.completion import with_steps_to_deploy
from snnhw.pipeline.experiment import Experiment, FinetuneSettings, Overrides, load_experiment
from snnhw.pipeline.lock import locked
from snnhw.pipeline.sources import ModelOptions
from snnhw.pipeline.stages import Stages
from snnhw.pipeline.verdict import Summarised
from snnhw.training.data_checks import check_data, with_class_names
from snnhw.training.stepped_task import suited_dataset, with_stepped_defaults
from snnhw.tuning.finetune import require_tunable


def _train(stages: Stages, net: Network) -> Network:
    trained = stages.train(net)
    stages.evaluate(trained.net)
    stages.scores.judge(trained, stages.cross_validate())
    return trained.net


def _chips(experiment: Experiment) -> tuple[plan.Destination, plan.Destination | None]:
    """For deployment and for fine-tuning; or a refusal, before any time is spent on training."""
    neuron, finetune = experiment.network.neuron, experiment.finetune
    chip = plan.deployment_chip(experiment.compile)
    plan.require_model(chip, neuron, "compile.target")
    if not (finetune and finetune.epochs):
        return chip, None
    tuning_chip = plan.finetuning_chip(experiment.compile, finetune)
    plan.require_model(tuning_chip, neuron, "finetune.target")
    return chip, tuning_chip


def _finish(stages: Stages, page: bool = True) -> files.Report:
    if jax.process_index() == 0:
        files.write_report(stages.folder, stages.report)
        files.end_run(stages.folder)
        if page:
            from snnhw.pipeline.page import write_page  # Matplotlib would delay the first step

            write_page(stages.folder, stages.dataset)
    return stages.report


def train_experiment(
    experiment: Experiment,
    out: PathLike,
    resume: bool = False,
    progress: bool = True,
    page: bool = True,
) -> files.Report:
    """The caller locks `out`, as that must come before several processes meet."""
    stages = Stages(experiment, Path(out), resume, progress)
    _train(stages, stages.new_network())
    return _finish(stages, page)


def run(
    experiment: PathLike | Experiment,
    out: PathLike,
    overrides: Overrides = (),
    *,
    resume: bool = False,
    progress: bool = True,
    page: bool = True,
) -> files.Report:
    """Train, compile, verify, fine-tune and report, as the command `snnhw run` does.

    Args:
        experiment: A YAML file, or the name of a built-in experiment.
        out: The folder for the results.
        overrides: Keys to replace, as in `{"train.epochs": 5}`.
        resume: Whether to go on from the checkpoints in `out`.
        progress: Whether to show a progress bar.
        page: Whether to write `report.html`.

    Returns:
        What `report.json` holds, as a dictionary.

    Examples:
        >>> import snnhw
        >>> quick = {"train.epochs": 5, "finetune.epochs": 0, "verify.backends": []}
        >>> report = snnhw.run("yinyang", "demo", quick, progress=False, page=False)
        >>> report["verify"]["model"]["passed"], sorted(report["accuracy"])
        (True, ['deployed', 'host'])
    """
    if not isinstance(experiment, Experiment):
        experiment = load_experiment(experiment, overrides)
    if "neuron" in experiment.network.model_fields_set:
        _chips(experiment)  # sooner than the data is read
    backends = plan.backends_to_verify(experiment.verify)

    with locked(out):
        stages = Stages(experiment, Path(out), resume, progress)
        net = stages.new_network(to_deploy=True)
        chip, tuning_chip = _chips(stages.experiment)
        for destination in filter(None, (chip, tuning_chip)):
            plan.require_fit(net, destination, stages.experiment.train.sparsity)
        net = _train(stages, net)
        # Written after each stage, so that a later failure loses no figure.
        files.write_report(stages.folder, stages.report)
        compiled, deployed = stages.compile(net, chip)
        files.write_report(stages.folder, stages.report)
        stages.verify(compiled, deployed, *backends)
        if (finetune := stages.experiment.finetune) and tuning_chip:
            files.write_report(stages.folder, stages.report)
            stages.finetune(net, tuning_chip, finetune)
        return Summarised(_finish(stages, page))


def finetune_experiment(
    experiment: Experiment,
    model: PathLike,
    out: PathLike,
    resume: bool = False,
    progress: bool = True,
    page: bool = True,
    options: ModelOptions | None = None,
) -> files.Report:
    options = options or ModelOptions()
    with locked(out):
        settings, folder = experiment.finetune or FinetuneSettings(), Path(out)
        given = options.read(model, experiment.data.path, experiment.data)
        if given.suggested:
            experiment = with_steps_to_deploy(experiment, given.steps, len(given.layers) - 1)
        chip = plan.finetuning_chip(experiment.compile, settings)
        require_tunable(given)
        if given.dt is None:
            plan.require_model(chip, given.neuron, "finetune.target")
        else:
            settings = with_stepped_defaults(settings)
            given = with_steps(given, options.steps or plan.asked_steps(experiment.compile))
        experiment = experiment.model_copy(update={"finetune": settings})
        if Path(model).resolve() == (folder / files.FINETUNED).resolve():
            raise InputError(
                f"--out {out}: the result would replace {model}; choose another folder"
            )
        stages = Stages(experiment, folder, resume, progress)
        net = on_device(given)
        check_data(net, stages.dataset, model)
        if net.dt is not None:
            net = with_class_names(net, stages.dataset)
            stages.dataset = suited_dataset(net, stages.dataset, experiment.train)
        stages.complete_training(net)
        settings = stages.experiment.finetune or settings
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
        files.begin_run(folder, tuple(stale))
        stages.evaluate(net)
        stages.finetune(net, chip, settings)
        return _finish(stages, page)
