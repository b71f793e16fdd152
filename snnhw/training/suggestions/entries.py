"""A suggestion is a list of keys, each with its value and a comment for the experiment file."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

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


def as_keys(entries: list[Entry]) -> dict[str, Any]:
    return {key: value for key, value, _ in entries}


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def voltage_network(model: str, tau: float, duration: float, steps: int, width: int) -> list[Entry]:
    """The entries of a network that is read by voltage and trains on the chip's grid."""
    # With no current, a neuron fires by itself, and its tau sets that period.
    tau *= 1 if NEURONS[model].has_current else 4
    return [
        ("neuron", {"model": model, "tau": tau}, "only lif runs on a Loihi as it is"),
        ("duration", duration, "of a trial"),
        ("steps", steps, "of the grid on which it is trained and deployed"),
        ("hidden", [width], "neurons in each hidden layer"),
        ("readout", "voltage", "the outputs sum their input, and are read at the trial's end"),
    ]
