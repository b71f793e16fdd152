"""The paper's optimiser that bounds how far any spike moves in a step."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from snnhw.errors import InputError

Evaluate = Callable[[Any], tuple[Array, Array]]  # parameters -> (loss, spike times)
SMALLEST_SCALE = 1e-9


def bounded(
    direction: optax.GradientTransformation | None = None,
    *,
    max_shift: float = 0.5,
    rates: Sequence[float] | None = None,
    window: int | None = 5,
) -> optax.GradientTransformationExtraArgs:
    """An Optax optimiser that bounds how far any spike moves in one step.

    Each step tries several learning rates. Of those that move no spike by `max_shift`, it takes
    the one of least loss. If none is within the bound, all are scaled down for that step; if that
    does not help, as at a true jump, the parameters stay as they are.

    Args:
        direction: An optimiser with a learning rate of 1; by default AdaBelief, as in the paper.
        max_shift: The bound, in the network's time.
        rates: The learning rates to choose from; by default the paper's 50, from 1e-5 to 100.
        window: How many of them a step tries: every second one around the last choice. `None`
            tries all, as the paper does.

    Returns:
        An optimiser to call as `update(grads, state, params, evaluate=f)`, where `f(params)` gives
            the loss and the spike times.

    Examples:
        >>> import jax.numpy as jnp
        >>> import optax
        >>> import snnhw
        >>> def evaluate(time):  # the only parameter is a spike's time, and should be 1
        ...     return (time - 1) ** 2, time
        >>> optimiser = snnhw.bounded(optax.sgd(1.0), max_shift=0.5, rates=[0.01, 0.1, 0.5])
        >>> time, gradient = jnp.array(3.0), jnp.array(4.0)
        >>> step, _ = optimiser.update(gradient, optimiser.init(time), time, evaluate=evaluate)
        >>> round(float(step), 2)  # the rate 0.5 would have moved the spike by 2
        -0.4
    """
    inner = optax.adabelief(1.0, b2=0.99) if direction is None else direction
    rising = np.geomspace(1e-5, 1e2, 50) if rates is None else np.sort(np.asarray(rates, float))
    if not (rising.size and rising[0] > 0 and max_shift > 0 and (window is None or window >= 1)):
        raise InputError("bounded: max_shift, window and each of the rates must be positive")

    def init(params: Any) -> Any:
        return inner.init(params), jnp.asarray(len(rising) // 2, jnp.int32)

    def candidates(centre: Array) -> Array:
        if window is None or window >= len(rising):
            return jnp.arange(len(rising), dtype=jnp.int32)
        offsets = 2 * (jnp.arange(window, dtype=jnp.int32) - window // 2)
        return jnp.clip(centre + offsets, 0, len(rising) - 1)

    def update(
        grads: Any, state: Any, params: Any = None, *, evaluate: Evaluate | None = None, **_: Any
    ) -> tuple[Any, Any]:
        if params is None or evaluate is None:
            raise InputError("bounded: call update(grads, state, params, evaluate=function)")
        step, inner_state = inner.update(grads, state[0], params)
        loss, before = evaluate(params)

        def scaled(rate: Array) -> Any:
            return jax.tree.map(lambda leaf: rate.astype(leaf.dtype) * leaf, step)

        def attempt(rate: Array) -> Array:
            loss, after = evaluate(optax.apply_updates(params, scaled(rate)))
            within = ((after == before) | (jnp.abs(after - before) < max_shift)).all()
            return jnp.where(within & jnp.isfinite(loss), loss, jnp.inf)

        tried = candidates(state[1])
        tried_rates = jnp.asarray(rising, loss.dtype)[tried]

        def scale_down(search: Any) -> Any:
            scale = search[0] / 100
            return scale, jax.vmap(attempt)(scale * tried_rates)

        def none_within(search: Any) -> Array:
            return jnp.asarray((search[1].min() == jnp.inf) & (search[0] > SMALLEST_SCALE))

        start = jnp.full_like(loss, 100), jnp.full_like(tried_rates, jnp.inf)
        scale, losses = jax.lax.while_loop(none_within, scale_down, start)
        best = losses.argmin()
        rate = jnp.where(losses[best] < jnp.inf, scale * tried_rates[best], 0)
        centre = jnp.where(scale > 0.5, tried[best], jnp.maximum(tried[0] - 2, 0))
        return scaled(rate), (inner_state, centre)

    return optax.GradientTransformationExtraArgs(init, update)
