"""A neuron that is declared by its equations."""

import copy
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from snnhw.errors import InputError, naming
from snnhw.graph.neuron import Neuron, Range, Response, one_number
from snnhw.neurons.custom.equations import Declaration, Equations, equations_of
from snnhw.neurons.custom.response import check_growth, response_of
from snnhw.settings import refuse_unknown_keys

_TIME_FACTOR = 10  # by which a time constant without bounds may be learned, either way


@dataclass(frozen=True, eq=False, repr=False)
class CustomNeuron(Neuron):
    """A neuron that is given by its own equations.

    The three texts have Python's syntax, and are parsed but never evaluated. They may use the
    states, the parameters, a step's length `dt`, `pi`, `+ - * /`, whole powers, comparisons, `min`,
    `max`, `abs`, `where`, `exp`, `sqrt`, `sin` and `cos`. See [the rules](custom-neurons.md).

    Attributes:
        name: What reports call it.
        state: Its variables, with their first values.
        parameters: Its constants. Each may be learned for each neuron.
        step: Assignments that take the state one step on. `input` is the step's summed weights.
        spike: The condition on which it then fires.
        reset: Assignments that follow a spike.
        bounds: For any parameter, the lowest and the highest value that it may learn.
        voltage: The state that a read-out reads and noise disturbs; by default the first.
        time_constants: The parameters that a chip's mismatch scales; by default those whose
            names begin with `tau`.

    Examples:
        >>> import snnhw
        >>> neuron = snnhw.CustomNeuron(
        ...     name="adapting",
        ...     state={"v": 0.0, "w": 0.0},
        ...     parameters={"tau": 0.4, "tau_w": 2.0, "jump": 0.3},
        ...     step="v += (1 - exp(-dt / tau)) * (-v - w) + input; w *= exp(-dt / tau_w)",
        ...     spike="v > 1",
        ...     reset="v = 0; w += jump",
        ... )
        >>> snnhw.new_network(snnhw.load_data("yinyang"), neuron=neuron, hidden=[20])
        Network(17 inputs; layer0: 20 adapting, layer1: 3 lif; read by voltage; duration 2 in 30 steps)
    """  # noqa: E501

    name: str
    state: Mapping[str, float]
    parameters: Mapping[str, float]
    step: str
    spike: str
    reset: str
    bounds: Mapping[str, Sequence[float]] | None = None
    voltage: str | None = None
    time_constants: Sequence[str] | None = None

    model, title, has_current, probe = "custom", "custom", False, (3.0, 0.5)

    def __post_init__(self) -> None:
        for key in ("name", "step", "spike", "reset"):
            if not isinstance(text := getattr(self, key), str):
                raise InputError(f"{key}: expected text, got {text!r:.60}")
        state, parameters = (_numbers(key, getattr(self, key)) for key in ("state", "parameters"))
        if not state:
            raise InputError("state: is empty; give each variable a first value, as in {v: 0}")
        times = self.time_constants
        times = [name for name in parameters if name.startswith("tau")] if times is None else times
        if not isinstance(times, list | tuple) or not all(isinstance(x, str) for x in times):
            raise InputError(f"time_constants: expected a list of names, got {times!r:.60}")
        vars(self).update(
            state=state,
            parameters=parameters,
            bounds=_bounds(self.bounds or {}, parameters),
            voltage=str(self.voltage or next(iter(state))),
            time_constants=tuple(times),
        )
        equations_of(self.declared)
        self.check()

    @property
    def declared(self) -> Declaration:
        names, texts = (tuple(self.state), tuple(self.parameters)), (self.step, self.spike)
        return Declaration(self.name, *names, *texts, self.reset, str(self.voltage), self.times)

    @property
    def equations(self) -> Equations:
        return equations_of(self.declared)

    @property
    def label(self) -> str:
        return self.name

    @property
    def start_voltage(self) -> float:  # type: ignore[override]
        return self.state[str(self.voltage)]

    @property
    def times(self) -> tuple[str, ...]:
        return tuple(self.time_constants or ())

    @property
    def time_scale(self) -> float:
        return float(self.parameters["tau"]) if "tau" in self.times else math.inf

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Neuron:
        refuse_unknown_keys(keys, [spec.name for spec in fields(cls)])
        keys = {"parameters": {}, **keys}
        for key in ("name", "state", "step", "spike", "reset"):
            if key not in keys:
                raise InputError(f"{key}: is missing; give name, state, step, spike and reset")
        return cls(**keys)

    def ranges(self) -> dict[str, Range]:
        bounds: Mapping[str, Sequence[float]] = self.bounds or {}
        return {
            name: Range(0 if name in self.times else -math.inf, *bounds.get(name, ()))
            for name in self.parameters
        }

    def learnable(self, name: str, dt: float) -> tuple[float, float]:
        if name in self.times and name not in (self.bounds or {}):  # its unit may not be dt's
            return self.parameters[name] / _TIME_FACTOR, self.parameters[name] * _TIME_FACTOR
        return self.ranges()[name][1:]

    def natural_size(self, name: str, values: Any) -> float:
        low, high = self.ranges()[name][1:]
        return float(np.mean(np.abs(values))) or (high - low if high - low < math.inf else 1.0)

    def value_of(self, name: str) -> Any:
        return self.parameters[name]

    def response(self, dt: float) -> Response:
        return response_of(self, dt)

    def usual_weight(self, dt: float) -> float:
        return 1 / self.response(dt).peak

    def check_grid(self, dt: float) -> None:
        check_growth(self, dt)

    def as_dict(self) -> dict[str, Any]:
        keys = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        return {"model": self.model, **json.loads(json.dumps(keys))}

    def with_values(self, per_neuron: Mapping[str, Any], traced: bool = False) -> Any:
        spread = copy.copy(self)
        arrays = {k: x if traced else np.asarray(x, np.float64) for k, x in per_neuron.items()}
        vars(spread)["parameters"] = {**self.parameters, **arrays}
        return spread

    def __eq__(self, other: object) -> bool:
        # The order of the names counts too, as registers and coefficients follow it.
        return isinstance(other, CustomNeuron) and str(self.as_dict()) == str(other.as_dict())

    def __hash__(self) -> int:
        return hash((self.name, self.step, frozenset(self.parameters.items())))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({self.name}; state {', '.join(self.state)}; {values})"


class BuiltIn(CustomNeuron):
    """A `declaration` that can be named as a model. Its keys are its parameters."""

    declaration: ClassVar[CustomNeuron]

    def __init_subclass__(cls) -> None:
        cls.model = cls.title = cls.declaration.name

    def __init__(self, **parameters: float) -> None:
        keys = vars(self.declaration)
        refuse_unknown_keys(parameters, list(keys["parameters"]))
        super().__init__(**keys | {"parameters": keys["parameters"] | parameters})

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Neuron:
        return cls(**{str(key): value for key, value in keys.items()})

    def as_dict(self) -> dict[str, Any]:
        return {"model": self.model, **self.parameters}


def _numbers(key: str, given: object) -> dict[str, float]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(f"{key}: expected names with numbers, as in {{x: 0}}, got {given!r:.60}")
    with naming(key):
        numbers = {name: one_number(name, value) for name, value in given.items()}
    for name in (name for name, value in numbers.items() if not math.isfinite(value)):
        raise InputError(f"{key}: {name} is {numbers[name]}; it must be finite")
    return numbers


def _bounds(given: object, parameters: Mapping[str, float]) -> dict[str, tuple[float, float]]:
    if not isinstance(given, Mapping):
        raise InputError(f"bounds: expected pairs by name, as in {{a: [0, 1]}}, got {given!r:.60}")
    bounds = {}
    with naming("bounds"):
        refuse_unknown_keys(given, list(parameters))
        for name, pair in given.items():
            if not isinstance(pair, list | tuple) or len(pair) != 2:
                raise InputError(f"{name}: expected [lowest, highest], got {pair!r:.60}")
            bounds[name] = one_number(name, pair[0]), one_number(name, pair[1])
            if not bounds[name][0] <= parameters[name] <= bounds[name][1]:
                raise InputError(
                    f"{name} is {parameters[name]:g}, outside {bounds[name][0]:g} to "
                    f"{bounds[name][1]:g}; change it or its bounds"
                )
    return bounds
