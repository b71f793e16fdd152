"""What the exact engine asks of a neuron model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from snnhw.graph.neuron import Neuron

State = tuple[Array, ...]
N = TypeVar("N", bound=Neuron)


@dataclass(frozen=True)
class Flow(ABC, Generic[N]):
    """A model's dynamics between events. Every method acts element by element on its arrays."""

    neuron: N

    @abstractmethod
    def start(self, voltage: Array, current: Array) -> State:
        """The state with this voltage and synaptic current."""

    @abstractmethod
    def read(self, state: State) -> tuple[Array, Array | None]:
        """The voltage and, if the model has one, the synaptic current."""

    @abstractmethod
    def kick(self, state: State, weight: Array) -> State:
        """The state just after an input."""

    @abstractmethod
    def drift(self, state: State, dt: Array) -> State:
        """Evolve without firing: a neuron that reaches the threshold is held there."""

    @abstractmethod
    def wait(self, state: State) -> Array:
        """The time to the next spike if no input comes; `inf` if there is none."""

    @abstractmethod
    def reset(self, state: State) -> State:
        """The state just after a spike."""

    @abstractmethod
    def lead(self, state: State) -> Array:
        """A measure of progress that rises at unit speed through the threshold."""

    def graft(self, state: State, values: State) -> State:
        """A state with the given values and the derivatives of `state`."""
        return tuple(map(with_value, state, values))

    def tied(self, weight: Array, lag: Array) -> Array:
        """The weight of an input that follows others of its instant, with no trace of that order.

        `lag` sums their weights times how long before it they came, so it is zero in value.
        Inputs that add to a current have no such trace to begin with.
        """
        return weight

    def pseudo(self, state: State, drive: Array | None) -> tuple[Array, Array]:
        """The wait for the first pseudospike of the first type, and the period of the others.

        `drive` is the weighted sum of presynaptic rates, or None for the first estimate that a
        recurrent layer starts from. Needed if `pseudo_kinds` has "rate".
        """
        raise NotImplementedError

    def phase(self, state: State) -> Array:
        """0 at the reset and 1 at the threshold. Needed if `pseudo_kinds` has "smooth"."""
        raise NotImplementedError

    def advance(self, state: State, dt: Array, limit: int) -> tuple[State, Array]:
        """Evolve through spikes, and count them; counting may stop at `limit`."""

        def run(dt: Array, *state: Array) -> State:
            fired, elapsed, count = self._fire(state, lambda t, n: (t < dt) & (n < limit))
            return (*self.drift(fired, dt - elapsed), count.astype(dt.dtype))

        *after, count = _elementwise(run, jnp.broadcast_to(dt, state[0].shape), *state)
        return tuple(after), count.astype(jnp.int32)

    def spike_time(self, state: State, skip: Array) -> Array:
        """The time to the spike that follows `skip` others, if no input comes."""

        def run(skip: Array, *state: Array) -> State:
            fired, elapsed, _ = self._fire(
                state, lambda t, n: (t < jnp.inf) & (n.astype(skip.dtype) < skip)
            )
            return (elapsed + self.wait(fired),)

        return _elementwise(run, skip.astype(state[0].dtype), *state)[0]

    def _fire(
        self, state: State, allowed: Callable[[Array, Array], Array]
    ) -> tuple[State, Array, Array]:
        """Go from spike to spike while `allowed(time of the next, spikes so far)`."""

        def fire(carry: tuple[State, Array, Array, Array]) -> tuple[State, Array, Array, Array]:
            state, elapsed, count, wait = carry
            fires = allowed(elapsed + wait, count)
            wait = jnp.where(fires, wait, 0)
            state = choose(fires, self.reset(self.drift(state, wait)), state)
            return state, elapsed + wait, count + fires.astype(jnp.int32), self.wait(state)

        zero = jnp.zeros_like(state[0])
        state, elapsed, count, _ = jax.lax.while_loop(
            lambda carry: allowed(carry[1] + carry[3], carry[2]).any(),
            fire,
            (state, zero, zero.astype(jnp.int32), self.wait(state)),
        )
        return state, elapsed, count


def choose(condition: Array, chosen: State, otherwise: State) -> State:
    return tuple(jnp.where(condition, a, b) for a, b in zip(chosen, otherwise, strict=True))


def with_value(derivative_of: Array, value: Array) -> Array:
    """`value`, with the derivatives of the first argument."""
    return stop_gradient(value) + (derivative_of - stop_gradient(derivative_of))


def _elementwise(function: Callable[..., State], *arguments: Array) -> State:
    """Give reverse-mode derivatives to an elementwise function that holds a `while_loop`."""
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def derivative(primals: Any, tangents: Any) -> tuple[State, State]:
        size = len(primals)
        units = jnp.eye(size, dtype=primals[0].dtype)

        def along(unit: Array) -> Any:
            direction = tuple(jnp.full_like(primals[i], unit[i]) for i in range(size))
            return jax.jvp(function, tuple(primals), direction)

        values, partials = jax.vmap(along, out_axes=(None, 0))(units)
        return values, tuple((partial * jnp.stack(tangents)).sum(0) for partial in partials)

    return wrapped(*arguments)
