"""What every neuron model declares. The models themselves are in `snnhw.neurons`."""

import copy
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

import numpy as np

from snnhw.errors import InputError
from snnhw.settings import refuse_unknown_keys

_SLOWEST = 200  # steps; Lava's decays, in 4096ths, are then still within a few percent


class Range(NamedTuple):
    above: float = -math.inf
    least: float = -math.inf
    most: float = math.inf


class Response(NamedTuple):
    """To a weight of 1."""

    peak: float  # of the voltage, as a share of the way to a spike
    memory: float  # how long that lasts


def parameter(
    default: float | None,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    most: float = math.inf,
    optional: bool = False,
) -> Any:
    """A number that a layer may also give for each neuron. Files omit an `optional` default."""
    return field(default=default, kw_only=optional, metadata={"range": Range(above, least, most)})


@dataclass(frozen=True)
class Neuron:
    """A model's settings. Its fields are its named parameters and its switches."""

    model: ClassVar[str]  # its name in files, and that of its folder
    title: ClassVar[str]  # its name in a sentence
    has_current: ClassVar[bool] = True
    stepped: ClassVar[bool] = False  # defined in whole steps, whose length its network states
    diverges: ClassVar[bool] = False  # a spike is the voltage's passage through infinity
    fixed: ClassVar[tuple[str, ...]] = ()  # parameters that have no part in its float step
    decays: ClassVar[tuple[str, ...]] = ()  # parameters that are the share lost in each step
    pseudo_kinds: ClassVar[tuple[str, ...]] = ()
    start_voltage: ClassVar[float] = 0.0  # of a new network
    # A trial's length and a mean weight at which a few inputs make it fire, for test networks.
    probe: ClassVar[tuple[float, float]] = (3.0, 3.0)

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if value is spec.default is None:
                continue
            if spec.metadata:
                # A NumPy scalar would decide the precision of every array that it meets.
                object.__setattr__(
                    self, spec.name, one_number(f"{self.model} neuron: {spec.name}", value)
                )
            elif not isinstance(value, bool):
                raise InputError(f"{self.model} neuron: {spec.name} must be true or false")
        self.check()

    def check(self) -> None:
        """Refuse parameters, scalar or per neuron, that are out of range."""
        for name, (above, least, most) in self.ranges().items():
            if (value := self.value_of(name)) is None:
                continue
            values = np.ravel(value)
            good = np.isfinite(values) & (values > above) & (values >= least) & (values <= most)
            if not good.all():
                limits = {"above": above, "at least": least, "at most": most}
                wanted = [f"{word} {x:g}" for word, x in limits.items() if math.isfinite(x)]
                raise InputError(
                    f"{self.label} neuron: {name} is {values[good.argmin()]}; it must be "
                    + " and ".join(wanted or ["finite"])
                )

    def check_grid(self, dt: float) -> None:
        """Refuse steps of a length at which it cannot be run."""

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Neuron":
        refuse_unknown_keys(keys, [spec.name for spec in fields(cls)])
        return cls(**keys)

    @property
    def label(self) -> str:
        return self.model

    @property
    def oscillates(self) -> bool:
        """Whether it fires without input, with a period that its tau sets."""
        return self.diverges and not self.has_current

    def counts_spikes(self, duration: float, dt: float) -> bool:
        """Whether its end voltage weighs the spikes of a trial alike, whenever they came."""
        return False

    @property
    def can_fire(self) -> bool:
        return True

    @property
    def time_scale(self) -> float:
        """About how long it takes from one spike to the next."""
        return float(getattr(self, "tau", math.inf))

    @property
    def synaptic_time(self) -> Any:
        """The time constant of its current, if it has one."""
        given = getattr(self, "tau_syn", None)
        return getattr(self, "tau", math.inf) / 2 if given is None else given

    @property
    def usual_synapse(self) -> bool:
        """Whether that is tau / 2, for every neuron."""
        return bool(np.all(self.synaptic_time == getattr(self, "tau", math.inf) / 2))

    @property
    def beyond_closed_form(self) -> str | None:
        """A setting, in words, that the model's flow cannot follow."""
        return None if self.usual_synapse else "a tau_syn other than tau / 2"

    def response(self, dt: float) -> Response:
        if not self.has_current:
            return Response(1.0, self.time_scale)
        ratio = self.synaptic_time / self.time_scale
        peak = 1 / math.e if math.isclose(ratio, 1) else ratio ** (1 / (1 - ratio))
        return Response(peak, self.time_scale + self.synaptic_time)

    def usual_weight(self, dt: float) -> float:
        """The order of size of a weight that makes it fire."""
        return 1.0

    def time_on(self, dt: float) -> float:
        """Its `time_scale`, or what stands in for one that it does not state."""
        return self.time_scale if self.time_scale < math.inf else self.response(dt).memory

    def ranges(self) -> dict[str, Range]:
        return {spec.name: spec.metadata["range"] for spec in fields(self) if spec.metadata}

    def parameter_names(self) -> list[str]:
        return list(self.ranges())

    @property
    def times(self) -> tuple[str, ...]:
        """The parameters that are time constants."""
        return tuple(name for name in ("tau", "tau_syn") if name in self.ranges())

    def learnable(self, name: str, dt: float) -> tuple[float, float]:
        """The values of a parameter that its step can follow."""
        if name in self.times:
            return (2 if name == "tau" else 0.5) * dt, _SLOWEST * dt
        above, least, most = self.ranges()[name]
        return max(least, above + 0.01), most

    def natural_size(self, name: str, values: Any) -> float:
        """The unit in which a learned parameter moves."""
        return float(np.mean(values)) if name in self.times else 1.0

    def value_of(self, name: str) -> Any:
        """A parameter, also one that is left to follow from another."""
        return self.synaptic_time if name == "tau_syn" else getattr(self, name)

    def as_dict(self) -> dict[str, Any]:
        values = ((spec, getattr(self, spec.name)) for spec in fields(self))
        kept = {spec.name: x for spec, x in values if not spec.kw_only or x != spec.default}
        return {"model": self.model, **kept}

    def with_values(self, per_neuron: Mapping[str, Any], traced: bool = False) -> Any:
        """A copy with arrays in place of some parameters, for arithmetic on whole layers."""
        spread = copy.copy(self)
        for name, values in per_neuron.items():
            vars(spread)[name] = values if traced else np.asarray(values, np.float64)
        return spread


def one_number(name: str, value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and np.ndim(value) == 0:
            return float(value)
    hint = "; values for each neuron go under a layer's parameters" * hasattr(value, "__len__")
    raise InputError(f"{name} must be one number, got {value!r:.60}{hint}")
