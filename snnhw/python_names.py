"""Messages name an experiment's keys. Under a Python call they name its arguments instead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from snnhw.errors import SnnhwError

_DESCENT = (
    "epochs batch_size optimizer learning_rate relative_steps delay_rate schedule decay_epochs "
    "warmup_epochs weight_decay clip_norm patience frozen loss augment engine gradient"
)
# The names are spelt out, since `train.csv` is no key and the functions must not be imported.
ARGUMENTS = {
    "make_dataset": "labels targets task validation test groups channels time_unit rate",
    "load_data": "label labels targets task validation test group channels time_unit rate "
    "exact_labels ignore keep missing decimal delimiter image_shape sample_column",
    "new_network": "neuron duration hidden recurrent initial_delay taps hidden_taps per_neuron "
    "steps pseudo readout false_alarms max_spikes init",
    "train": f"{_DESCENT} pretrain_epochs keep sparsity ridge balance",
    "compile": "target recipe steps weight_bits",
    "finetune": f"{_DESCENT} target measure calibrate chip_neuron weight_range pseudo "
    "chip_samples model_epochs",
}
ENCODER_KEYS = (
    "kind start span bias_times range threshold early silent_below neurons width zoom components "
    "window outside patch bands frame decibels gain trim rate filters change sensors interval hop "
    "graded follow"
)
_OF_EXPERIMENTS_ONLY = ("data.folds", "compile.aware")
_IN_MEMORY = {"group": "groups", "label": "labels"}
_KEY = re.compile(
    r"(?<![\w./\\'\"-])(?<!an experiment's )"
    r"(data|network|encoder|train|compile|finetune)\.(\w+)((?:\.\w+)*)(?![\w/\\-])"
)
_called: ContextVar[str | None] = ContextVar("called", default=None)


@contextmanager
def called_from_python(function: str) -> Iterator[None]:
    """Decorates a public function, for the warnings and errors that are raised under it."""
    token = _called.set(function)
    try:
        yield
    except SnnhwError as error:
        if error.args == (str(error),):  # other errors word themselves
            error.args = (in_callers_terms(str(error)),)
        raise
    finally:
        _called.reset(token)


def in_callers_terms(message: str) -> str:
    """With `train's epochs` for `train.epochs`, and so on, if a Python call is under way."""
    called = _called.get()
    return _KEY.sub(lambda key: _argument(key, called), message) if called else message


def _argument(found: re.Match[str], called: str) -> str:
    section, key, inner = found.groups()
    if f"{section}.{key}" in _OF_EXPERIMENTS_ONLY:
        return f"an experiment's {found[0]}"
    if section == "encoder":
        known = key in ENCODER_KEYS.split()
        return f"new_network's encoder{_subscripts(f'.{key}{inner}')}" if known else found[0]
    if section == "data":
        names = {"make_dataset": _IN_MEMORY.get(key, key), "load_data": key}
    elif section == "train" and called == "finetune":
        names = {"finetune": key, "train": key}
    else:
        names = {"new_network" if section == "network" else section: key}
    takers = [function for function in names if names[function] in ARGUMENTS[function].split()]
    takers = [called] if called in takers else takers
    return " or ".join(f"{x}'s {names[x]}{_subscripts(inner)}" for x in takers) or found[0]


def _subscripts(path: str) -> str:
    return "".join(f"[{x}]" if x.isdigit() else f'["{x}"]' for x in path.split(".")[1:])
