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
    """Of the learning `rates` that move no spike by `max_shift`, take the one of least loss.

    Call it as `update(grads, state, params, evaluate=f)`, where `f(params)` gives the loss and the
    spike times. `direction` is an optimiser with a learning rate of 1; it and the rates default to
    the paper's AdaBelief and its 50 rates. Each step tries `window` of them, every second one
    around the last choice; `None` tries all, as the paper does. If none is within the bound, all
    are scaled down for that step and the window moves down; at a true jump the parameters stay.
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
