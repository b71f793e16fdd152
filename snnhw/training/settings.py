"""The keys that shape a new network and steer its training."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    WithJsonSchema,
    model_validator,
)

from snnhw.engines.scope import Engine, Gradient
from snnhw.errors import InputError
from snnhw.formats.model_text import PseudoKeys
from snnhw.graph.network import Pseudo
from snnhw.graph.neuron import Neuron
from snnhw.graph.readouts.base import Readout
from snnhw.neurons.custom.settings import CustomNeuron
from snnhw.neurons.registry import parse_neuron
from snnhw.neurons.theta.settings import Theta
from snnhw.settings import Renamed, Settings
from snnhw.signals.augment import AugmentConfig
from snnhw.training.architecture import Hidden, layer_count, takes_images

PARAMETERS = (
    "weights",
    "v_init",
    "i_init",
    "recurrent",
    "delays",
    "tau",
    "bias",
    "tau_syn",
    "drive",
)
# Optax's that need only a learning rate, and the paper's. Any other can be passed from Python.
Optimizer = Literal[
    "adabelief", "adadelta", "adagrad", "adam", "adamax", "adamw", "adan", "amsgrad", "lamb",
    "lion", "nadam", "radam", "rmsprop", "sgd", "yogi", "bounded",
]  # fmt: skip
LossKind = Literal["auto", "first_spike", "voltage", "squared_error", "spike_times", "pretraining"]
PerLayer = float | tuple[float, ...]


def _trainable_neuron(value: Any) -> Neuron:
    value = {"model": value} if isinstance(value, str) else value
    if not isinstance(value, Mapping | Neuron):
        raise ValueError("expected keys, as in {model: theta, tau: 1.0}")
    neuron = value if isinstance(value, Neuron) else parse_neuron(value)
    if neuron.stepped:
        raise ValueError(f"{neuron.model} neurons are for imports, which finetune trains; use lif")
    return neuron


NeuronKeys = Annotated[
    Neuron,
    PlainValidator(_trainable_neuron),
    PlainSerializer(lambda neuron: neuron.as_dict()),
    WithJsonSchema({"type": "object"}),
]


class InitSettings(Settings):
    """Weights are uniform: `weight_mean / inputs ± weight_scale / sqrt(inputs)`.

    With `spikes`, both are chosen from the data so that a neuron fires so often in a sample.
    """

    spikes: Annotated[float, Field(gt=0)] | Literal["auto"] | None = "auto"
    weight_scale: PerLayer = 0.5
    weight_mean: PerLayer = 0.0
    v_init: PerLayer | None = None  # 1/2, the middle of the period, for theta neurons; else 0
    v_spread: PerLayer = 0.0  # uniform, either way
    # What is learned per neuron starts up to this factor above or below its value.
    parameter_spread: float = Field(default=1.0, ge=1)
    filters: bool = False  # the first layer starts as random filters over its taps

    @property
    def guessed(self) -> bool:
        """Whether the weights' size is left at its defaults."""
        return (self.weight_scale, self.weight_mean) == (0.5, 0.0)

    @model_validator(mode="after")
    def _check(self) -> "InitSettings":
        if self.spikes not in ("auto", None) and not self.guessed:
            raise ValueError("spikes chooses weight_scale and weight_mean; give it or them")
        return self


class NetworkSettings(Settings):
    neuron: NeuronKeys = Theta(tau=6 / math.pi)
    duration: float = Field(default=2.0, gt=0)
    hidden: tuple[Hidden, ...] = (100,)
    recurrent: bool = False  # of the hidden layers, or of the only layer
    # Above 0: learnable delays, drawn from 0 to this.
    initial_delay: float = Field(default=0.0, ge=0)
    # The input reaches the first layer once at each of these delays, with weights of its own.
    taps: tuple[Annotated[float, Field(ge=0)], ...] = Field(default=(), max_length=64)
    hidden_taps: tuple[Annotated[float, Field(ge=0)], ...] = Field(default=(), max_length=64)
    per_neuron: tuple[str, ...] = ()  # what each hidden neuron learns for itself
    steps: int | None = Field(default=None, ge=2, le=65536)  # of the grid that it is trained on
    pseudo: PseudoKeys = Pseudo()
    readout: str = "first_spike"
    false_alarms: float = Field(default=5.0, gt=0, lt=1e9)  # an hour, that a detector may give
    max_spikes: int | None = Field(default=None, ge=1, le=10_000)
    init: InitSettings = InitSettings()

    _stated: set[str] | None = PrivateAttr(
        default=None
    )  # the neuron's keys. None: the neuron came as an object

    def given(self, own_unit: bool = False) -> dict[str, Any]:
        """The keys that the user gave. Where only a model was named, its tau is not among them.

        In a unit of time that is the data's `own_unit`, nor is that of an object such as `LIF()`.
        """
        keys = self.model_dump(mode="json", exclude_unset=True)
        if "neuron" not in keys or type(self.neuron) is CustomNeuron:
            return keys
        if self._stated is not None or (own_unit and self.neuron == type(self.neuron)()):
            for name in {*self.neuron.times} - {"tau_syn", *(self._stated or ())}:
                keys["neuron"].pop(name)
        return keys

    def check_per_neuron(self) -> None:
        learnable = [x for x in self.neuron.parameter_names() if x not in self.neuron.fixed]
        if unknown := set(self.per_neuron) - set(learnable):
            raise InputError(
                f"per_neuron: {self.neuron.label} neurons have no {min(unknown):.60} to learn; "
                f"give any of {', '.join(learnable)}"
            )

    @model_validator(mode="wrap")
    @classmethod
    def _note_keys(cls, values: Any, validate: Any) -> Any:
        settings = validate(values)
        if isinstance(values, Mapping) and isinstance(
            neuron := values.get("neuron"), Mapping | str
        ):
            settings._stated = set(neuron if isinstance(neuron, Mapping) else ())
        return settings

    @model_validator(mode="after")
    def _check(self) -> "NetworkSettings":
        if self.readout not in Readout.kinds():
            raise ValueError(f"readout: expected one of {', '.join(Readout.kinds())}")
        if "neuron" in self.model_fields_set:  # else the data has yet to choose it
            self.check_per_neuron()
        if self.recurrent and takes_images(self.hidden):
            raise ValueError("recurrent: is for dense layers; remove it, or the convolutions")
        layers = layer_count(self.hidden) + 1
        for key, value in self.init:
            if isinstance(value, tuple) and len(value) != layers:
                raise ValueError(f"init.{key}: give one number, or one for each of {layers} layers")
        return self


class LossSettings(Settings):
    kind: LossKind = "auto"
    temperature: float = Field(default=0.25, gt=0)  # of the softmax; below 1 sharpens it
    # The weight of the penalty on a late correct spike.
    early_spike: float = Field(default=0.01, ge=0)
    # A rival that fires at this share of the trial, which the correct neuron must beat too.
    deadline: float | None = Field(default=0.95, gt=0, le=1)
    activity: float = Field(default=0.0, ge=0)  # the weight of the penalty on hidden spikes
    spikes: float | None = Field(default=None, gt=0)  # that a hidden neuron should fire in a sample
    spike_weight: float = Field(default=0.005, ge=0)  # of the squared relative error


class Descent(Settings):
    """What every kind of training has."""

    epochs: int = Field(default=20, ge=0)
    batch_size: int = Field(default=100, ge=1)
    optimizer: Optimizer = "adabelief"
    learning_rate: float = Field(default=4e-3, gt=0)
    relative_steps: bool = False  # the rate is a share of each parameter's own size
    delay_rate: float = Field(default=1.0, gt=0)  # the delays' steps, as a multiple of the others'
    schedule: Literal["constant", "exponential", "cosine"] = "cosine"
    decay_epochs: float = Field(default=100.0, gt=0)  # in which the exponential schedule falls by e
    warmup_epochs: float = Field(default=0.0, ge=0)
    weight_decay: float = Field(default=0.0, ge=0)
    clip_norm: float | None = Field(default=None, gt=0)  # of the whole gradient
    patience: int | None = Field(default=None, ge=1)  # stop after so many epochs without a new best
    frozen: tuple[str, ...] = ()  # any of PARAMETERS, and names of layers


class TrainSettings(Descent):
    loss: LossSettings = LossSettings()
    augment: AugmentConfig = AugmentConfig()
    # The first epochs only pull spikes into the trial.
    pretrain_epochs: int = Field(default=0, ge=0)
    keep: Literal["best", "last"] = "best"  # by the validation split
    sparsity: float = Field(default=0.0, ge=0, lt=1)  # the share of the weights that is pruned
    engine: Engine = "auto"
    gradient: Gradient = "auto"  # a spike's derivative
    ridge: bool = False  # the outputs' weights start from ridge regression
    balance: bool = False  # each class weighs the same, however rare it is


class LoopSettings(Descent, Renamed):
    """Training with a backend in the loop. The loss and augmentation are those of `train`."""

    epochs: int = Field(default=3, ge=0)
    learning_rate: float = Field(default=2e-3, gt=0)
    measure: Literal["auto", "state", "spikes"] = "auto"  # auto: the end state, if it can be read
    calibrate: bool = True  # fit a model of the chip, and take the gradients through it
    chip_neuron: NeuronKeys | None = None  # in that model, in place of the network's
    # The least range of a neuron's weights on the chip.
    weight_range: float = Field(default=0.0, ge=0)
    pseudo: bool = True
    chip_samples: int | None = Field(default=None, ge=1)  # the most that the chip may run
    model_epochs: int | None = Field(default=None, ge=0)  # on that model, all told

    stored_as: ClassVar = {"measure": "readout"}

    @model_validator(mode="after")
    def _check_optimizer(self) -> "LoopSettings":
        if self.optimizer == "bounded":
            raise ValueError("the bounded optimiser needs the exact simulation; choose another")
        return self
