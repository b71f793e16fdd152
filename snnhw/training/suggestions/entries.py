"""A suggestion is a list of keys, each with its value and a comment for the experiment file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from snnhw.graph.target import Target
from snnhw.neurons.custom.settings import BuiltIn, CustomNeuron
from snnhw.neurons.registry import NEURONS

Entry = tuple[str, Any, str]


@dataclass(frozen=True)
class Named:
    """What the user has decided, and the suggestions must suit."""

    encoder: Mapping[str, Any] = field(default_factory=dict)
    neuron: Mapping[str, Any] = field(default_factory=dict)
    readout: str | None = None
    duration: float | None = None
    steps: int | None = None
    depth: int = 1  # the number of hidden layers
    first_voltages: bool = False
    target: Target | None = None  # that it will be compiled for
    layered: bool = False  # whether something was asked of hidden layers
    images: bool = False  # whether layers that take images were
    earlier: bool = False  # whether the suggestions of the last release are wanted


def as_keys(entries: list[Entry]) -> dict[str, Any]:
    return {key: value for key, value, _ in entries}


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def oscillates(model: str) -> bool:
    return NEURONS[model].diverges and not NEURONS[model].has_current


def neuron_keys(model: str, tau: float) -> dict[str, Any]:
    """A built-in declaration's other times keep their ratio to tau. A user's own are all given."""
    settings = NEURONS[model]
    if issubclass(settings, BuiltIn):
        usual, times = settings.declaration.parameters, settings.declaration.times
        return {"model": model} | {x: rounded(tau * usual[x] / usual["tau"]) for x in times}
    return {"model": model} | ({} if settings is CustomNeuron else {"tau": tau})


def voltage_network(model: str, tau: float, duration: float, steps: int, width: int) -> list[Entry]:
    """The entries of a network that is read by voltage and trains on the chip's grid."""
    tau *= 4 if oscillates(model) else 1
    return [
        ("neuron", neuron_keys(model, tau), "only lif runs on a Loihi as it is"),
        ("duration", duration, "of a trial"),
        ("steps", steps, "of the grid on which it is trained and deployed"),
        ("hidden", [width], "neurons in each hidden layer"),
        ("readout", "voltage", "the outputs sum their input, and are read at the trial's end"),
        *_diverse(model),
    ]


def _diverse(model: str) -> list[Entry]:
    if not issubclass(settings := NEURONS[model], BuiltIn):
        return []
    return [
        ("per_neuron", list(settings.declaration.parameters), "what each neuron learns for itself"),
        ("init", {"parameter_spread": 2.0}, "they start up to this factor above or below"),
    ]
