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
    at_once: int = 5,
) -> optax.GradientTransformationExtraArgs:
    """Of the learning `rates` that move no spike by `max_shift`, take the one of least loss.

    Call it as `update(grads, state, params, evaluate=f)`, where `f(params)` gives the loss and the
    spike times. `direction` is an optimiser with a learning rate of 1; it and the rates default to
    the paper's AdaBelief and its 50 rates. These are tried from the smallest, `at_once` in a batch,
    until a batch ends out of bounds: far larger steps would only exhaust the spike budget. Where
    even the smallest is out of bounds, all are scaled down; at a true jump the parameters stay.
    """
    inner = optax.adabelief(1.0, b2=0.99) if direction is None else direction
    rising = np.geomspace(1e-5, 1e2, 50) if rates is None else np.sort(np.asarray(rates, float))
    if not (rising.size and rising[0] > 0 and max_shift > 0 and at_once >= 1):
        raise InputError("bounded: max_shift, at_once and each of the rates must be positive")
    batches = np.pad(rising, (0, -len(rising) % at_once), mode="edge").reshape(-1, at_once)

    def update(
        grads: Any, state: Any, params: Any = None, *, evaluate: Evaluate | None = None, **_: Any
    ) -> tuple[Any, Any]:
        if params is None or evaluate is None:
            raise InputError("bounded: call update(grads, state, params, evaluate=function)")
        step, state = inner.update(grads, state, params)
        loss, before = evaluate(params)

        def scaled(rate: Array) -> Any:
            return jax.tree.map(lambda leaf: rate.astype(leaf.dtype) * leaf, step)

        def attempt(rate: Array) -> Array:
            loss, after = evaluate(optax.apply_updates(params, scaled(rate)))
            within = ((after == before) | (jnp.abs(after - before) < max_shift)).all()
            return jnp.where(within & jnp.isfinite(loss), loss, jnp.inf)

        def try_batch(search: Any) -> Any:
            index, scale, best_loss, best_rate, _ = search
            batch = scale * jnp.asarray(batches, loss.dtype)[index]
            losses = jax.vmap(attempt)(batch)
            best_rate = jnp.where(losses.min() < best_loss, batch[losses.argmin()], best_rate)
            best_loss = jnp.minimum(best_loss, losses.min())
            again = (best_loss == jnp.inf) & (scale > SMALLEST_SCALE)
            go_on = again | (losses[-1] < jnp.inf) & (index + 1 < len(batches))
            index, scale = jnp.where(again, 0, index + 1), jnp.where(again, scale / 100, scale)
            return index, scale, best_loss, best_rate, go_on

        start = (0, jnp.ones_like(loss), jnp.full_like(loss, jnp.inf), jnp.zeros_like(loss), True)
        return scaled(jax.lax.while_loop(lambda search: search[4], try_batch, start)[3]), state

    return optax.GradientTransformationExtraArgs(inner.init, update)
