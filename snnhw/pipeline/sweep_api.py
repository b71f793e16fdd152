"""A sweep from Python."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.messages import warn
from snnhw.pipeline.sweep import plan_trials, run_trials
from snnhw.pipeline.sweep_table import Tabled, trial_name


def sweep(
    experiment: PathLike,
    out: PathLike,
    vary: Mapping[str, Iterable[Any]],
    overrides: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Run an experiment with several seeds or settings, one after another in this process.

    It writes what the command `snnhw sweep` writes, and skips the trials that `out` already holds.
    A trial that fails gives a warning, and the others go on.

    Args:
        experiment: A YAML file, or the name of a built-in experiment.
        out: The folder for the results.
        vary: The values for each key, as in `{"seed": [0, 1, 2]}`. Every combination is a trial.
        overrides: Keys to replace in every trial, as in `{"train.epochs": 5}`.

    Returns:
        What `sweep.json` holds, which prints as a table. Each of its `trials` has `settings`,
            `figures`, a `folder` and an `error` or `None`. Its `summary` has each figure's `mean`,
            `median`, `std` and `count` over seeds and chips, for each combination of the other
            keys, or under `"all"` if there are none.

    Examples:
        >>> import snnhw
        >>> quick = {"train.epochs": 5, "finetune.epochs": 0, "verify.backends": []}
        >>> result = snnhw.sweep("yinyang", "seeds", {"seed": [0, 1]}, quick)
        >>> deployed = result["summary"]["all"]["test_deployed"]
        >>> deployed["count"], deployed["mean"] > 0.8
        (2, True)
    """
    if not isinstance(vary, Mapping):
        raise InputError('vary: expected the values for each key, as in {"seed": [0, 1, 2]}')
    if not isinstance(overrides or {}, Mapping):
        raise InputError('overrides: expected a value for each key, as in {"train.epochs": 5}')
    axes = {key: _axis(key, values) for key, values in vary.items()}
    result = run_trials(plan_trials(experiment, axes, overrides or {}), out, on_ray=False)
    for trial in result["trials"]:
        if trial["error"]:
            warn(f"sweep: {trial_name(trial['settings'])} failed: {trial['error']}")
    return Tabled(result)


def _axis(key: str, values: Iterable[Any]) -> list[Any]:
    listed = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    if not (listed and (axis := list(values))):
        raise InputError(f'vary: {key} needs a list of values, as in {{"seed": [0, 1, 2]}}')
    # NumPy's numbers could not be written to `sweep.json`.
    return [x.tolist() if isinstance(x, np.generic | np.ndarray) else x for x in axis]
