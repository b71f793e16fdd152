"""An epoch of the ecg network in plain JAX: one `lax.scan` a layer, and autodiff."""

import jax
import jax.numpy as jnp
import optax


@jax.custom_jvp
def spike(margin):
    return (margin > 0).astype(margin.dtype)


spike.defjvps(lambda tangent, _, margin: tangent / (1 + (jnp.pi * margin) ** 2))


def layer(p, n, inputs, state, dt):
    lost, followed = -jnp.expm1(-dt / p[f"tau{n}"]), -jnp.expm1(-dt / p[f"tau_w{n}"])

    def step(state, total):
        v, w, fired = state
        w = w + followed * (p[f"a{n}"] * v - w)
        v = v - lost * (v + w) + total + fired @ p[f"recurrent{n}"].T
        fired = spike(v - 1)
        return (v * (1 - jax.lax.stop_gradient(fired)), w + p[f"b{n}"] * fired, fired), fired

    return jax.lax.scan(step, state, inputs @ p[f"weights{n}"].T)


def epoch_of(arrays):
    """A function that trains for an epoch, on batches that are dense and in memory."""
    p = {name: jnp.asarray(x, jnp.float32) for name, x in arrays.items()}
    rasters, labels, dt = (p.pop(x) for x in ("rasters", "labels", "dt"))
    batches, optimiser = list(zip(rasters, labels.astype(int), strict=True)), optax.adam(1e-4)

    def loss(p, states, spikes, wanted):
        first, spikes = layer(p, 0, spikes, states[0], dt)
        second, spikes = layer(p, 1, spikes, states[1], dt)
        totals = spikes @ p["weights2"].T + p["bias2"]
        _, scores = jax.lax.scan(lambda v, x: (0.78 * v + x,) * 2, 0 * totals[0], totals)
        return optax.softmax_cross_entropy_with_integer_labels(scores, wanted).mean(), [
            first,
            second,
        ]

    @jax.jit
    def update(p, moments, states, batch):
        gradients, states = jax.grad(loss, has_aux=True)(p, states, *batch)
        steps, moments = optimiser.update(gradients, moments)
        return optax.apply_updates(p, steps), moments, states

    def epoch():
        states = [(jnp.zeros((rasters.shape[2], len(p[f"a{n}"]))),) * 3 for n in range(2)]
        held = p, optimiser.init(p), states
        for batch in batches:
            held = update(*held, batch)
        jax.block_until_ready(held)

    return epoch
