"""The neuron models, found by their folders.

A folder's `__init__.py` names the model's `SETTINGS`, its `FLOAT_STEP` for training and its integer
`STEP` for a chip; it may lack either step. A `flow.py` names its `FLOW`, and is imported only by
the engines, since it needs JAX. A `reference.py` names its `REFERENCE`.
"""

import importlib
import importlib.util
import math
import pkgutil
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from functools import cache
from typing import Any, ClassVar

from snnhw import neurons
from snnhw.errors import InputError, naming
from snnhw.graph.compiled import Population
from snnhw.graph.neuron import Neuron
from snnhw.integer.arithmetic import Ops, Value, Widths
from snnhw.integer.disturbance import DISTURBANCES, disturbed_update
from snnhw.integer.step import Outcome, Step, Values
from snnhw.neurons.custom.settings import CustomNeuron
from snnhw.neurons.custom.step import model_name, step_named
from snnhw.neurons.float_step import FloatStep
from snnhw.neurons.reference import Reference

_FOLDERS = {
    found.name: importlib.import_module(f"{neurons.__name__}.{found.name}")
    for found in pkgutil.iter_modules(neurons.__path__)
    if found.ispkg
}
NEURONS: Mapping[str, type[Neuron]] = {name: x.SETTINGS for name, x in _FOLDERS.items()}
# One that is written as a declaration is a custom neuron in all but its name.
_FOLDERS |= {
    name: _FOLDERS[CustomNeuron.model] for name, x in NEURONS.items() if issubclass(x, CustomNeuron)
}
FLOAT_STEPS: Mapping[str, type[FloatStep]] = {
    name: folder.FLOAT_STEP for name, folder in _FOLDERS.items() if hasattr(folder, "FLOAT_STEP")
}
INTEGER_STEPS: Mapping[str, Step] = {
    name: folder.STEP for name, folder in _FOLDERS.items() if hasattr(folder, "STEP")
}


class _Steps(Mapping[str, Step]):
    """It lists the built-in steps. A custom neuron's `model` holds all that its step needs."""

    _built_in: ClassVar = {name: x for name, x in INTEGER_STEPS.items() if x.name == name}

    def __getitem__(self, model: str) -> Step:
        return self._built_in.get(model) or step_named(model)

    def __iter__(self) -> Iterator[str]:
        return iter(self._built_in)

    def __len__(self) -> int:
        return len(self._built_in)

    def __repr__(self) -> str:
        return repr(self._built_in)


STEPS: Mapping[str, Step] = _Steps()
"""Each integer step, by a population's `model`. `initial(parameters)` gives its first registers."""
_SYNAPTIC_TIME_KEYS = ("tau_s", "tau_syn", "tau_synapse")


def find_step(neuron: Neuron) -> Step | None:
    if isinstance(neuron, CustomNeuron):
        return STEPS[model_name(neuron.declared)]
    return INTEGER_STEPS.get(neuron.model)


def step_of(neuron: Neuron) -> Step:
    if (step := find_step(neuron)) is None:
        raise InputError(
            f"{neuron.model} neurons have no integer step, so they run only on the host"
        )
    return step


@cache
def has_part(model: str, part: str) -> bool:
    return importlib.util.find_spec(f"{_FOLDERS[model].__name__}.{part}") is not None


def flow_of(neuron: Neuron) -> Any:
    return importlib.import_module(f"{_FOLDERS[neuron.model].__name__}.flow").FLOW(neuron)


def reference_of(neuron: Neuron) -> type[Reference]:
    module = importlib.import_module(f"{_FOLDERS[neuron.model].__name__}.reference")
    reference: type[Reference] = module.REFERENCE
    return reference


def parse_neuron(values: Mapping[str, Any], *, keep_tau_syn: bool = False) -> Neuron:
    """From `model` and that model's keys.

    A `tau_syn` of tau / 2 is read as the default, which version 1 of the files can hold. The
    default follows `tau`, so where each neuron has a `tau` of its own, ask to `keep_tau_syn`.
    """
    name = values.get("model")
    if not isinstance(name, str) or name not in NEURONS:
        raise InputError(f"model: expected one of {', '.join(NEURONS)}, got {name!r:.60}")
    known = [field.name for field in fields(NEURONS[name])]
    spellings = [key for key in _SYNAPTIC_TIME_KEYS if key in values and "tau" in known]
    keys = {key: value for key, value in values.items() if key not in ("model", *spellings)}
    neuron, meant = NEURONS[name].from_keys(keys), []
    for key in spellings:
        with naming(key):
            meant.append(_with_synaptic_time(neuron, values[key], keep_tau_syn))
            if meant[-1] != meant[0]:
                raise InputError(f"differs from {spellings[0]}, which means the same; remove one")
    return meant[0] if meant else neuron


def _with_synaptic_time(neuron: Any, given: object, keep: bool) -> Neuron:
    if not neuron.has_current:
        raise InputError(f"{neuron.model} neurons have delta synapses and no current; remove it")
    half = neuron.time_scale / 2
    if "tau_syn" in neuron.parameter_names():
        stated = replace(neuron, tau_syn=given)
        result: Neuron = stated if keep or not math.isclose(stated.synaptic_time, half) else neuron
    elif isinstance(given, int | float) and math.isclose(given, half):
        result = neuron
    else:
        raise InputError(
            f"{neuron.model} neurons have a synaptic time constant of tau / 2 = {half:g}, got "
            f"{given!r:.60}; remove it"
        )
    return result


def advance(
    op: Ops,
    model: str,
    registers: Values,
    parameters: Values,
    total: Value,
    widths: Widths,
    trial: Value = 0,
    now: Value = 0,
) -> Outcome:
    """Take one integer step of a population, exactly as the emulator does.

    Args:
        op: The operations to compute with: `NUMPY`.
        model: The population's `model`.
        registers: Its state by name, from `STEPS[model].initial` or from the step before.
        parameters: The population's `parameters`.
        total: Each neuron's summed input in this step, as neurons or as samples × neurons.
        widths: Those of the target, from `Widths.of`.
        trial: Each sample's trial number, as samples × 1. Only a chip's noise, drift and lost
            spikes depend on it.
        now: The step, on the population's own clock.

    Returns:
        The new `registers` and, for each neuron, `spike` and `saturated`: whether it fired, and
            whether it met a limit.

    Examples:
        >>> import numpy as np
        >>> import snnhw
        >>> from snnhw.backends import kit
        >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
        >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
        >>> first, widths = compiled.populations[0], kit.Widths.of(compiled.target)
        >>> start = kit.STEPS[first.model].initial(first.parameters)
        >>> total = np.array([30_000, 0])
        >>> after = kit.advance(kit.NUMPY, first.model, start, first.parameters, total, widths)
        >>> after.spike.tolist()
        [True, False]
    """
    step = STEPS[model]
    if DISTURBANCES[0] in parameters:
        return disturbed_update(op, step, registers, parameters, total, widths, trial, now)
    return step.update(op, registers, parameters, total, widths, None)


def end_state(population: Population, registers: Values) -> tuple[Value, Value | None]:
    """The trained voltage and current at the trial's end, from `Measurement.state[name]`."""
    voltage, current = STEPS[population.model].end_state(population, registers)
    if population.voltage_map is not None:
        voltage = voltage * population.voltage_map[0] + population.voltage_map[1]
    return voltage, current
