"""A training step of a feedforward QIF layer, against a whole-network event loop; and its scaling.

The event loop is the paper's method: one differentiated scan that takes the next input or spike of
the whole network at each step. It uses the same closed forms, gets its inputs sorted, and runs for
exactly as many steps as the busiest sample needs. Both must give the same loss and gradient.
Memory is the working space that XLA reserves for a step.
"""

import json
import statistics
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import snnhw
from snnhw.engines.pytree import Layer, Network
from snnhw.neurons.flow import choose
from snnhw.neurons.qif.settings import QIF
from snnhw.neurons.registry import flow_of

SAMPLES, WIDTH, EVENTS, CHANNELS, DURATION = 100, 256, 32, 100, 4.0


def make_task(width: int, events: int) -> tuple[Network, Any, Any]:
    """The summed input is the same at every size; a neuron fires about once in a trial."""
    rng = np.random.default_rng(0)
    weights = rng.normal(12 / events, 4 / events**0.5, (width, CHANNELS))
    layer = Layer(jnp.asarray(weights), jnp.zeros(width))
    times = np.sort(rng.uniform(0, DURATION, (SAMPLES, events)))
    channels = rng.integers(0, CHANNELS, times.shape)
    net = Network((layer,), QIF(), DURATION, max_spikes=4)
    return net, jnp.asarray(times), jnp.asarray(channels)


def layer_loss(net: Network, times: Any, channels: Any) -> Any:
    return snnhw.simulate(net, times, channels).times.mean()


def event_loop_loss(net: Network, times: Any, channels: Any, steps: int) -> Any:
    neuron, (layer,) = flow_of(net.neuron), net.layers
    rows, index = jnp.pad(layer.weights.T, ((0, 1), (0, 0))), jnp.arange(len(layer.v_init))

    def first_spikes(times: Any, channels: Any) -> Any:
        times, channels = jnp.append(times, DURATION), jnp.append(channels, CHANNELS)

        def step(carry: Any, _: None) -> Any:
            state, now, taken, first = carry
            waits = neuron.wait(state)
            who = waits.argmin()
            fires = waits[who] < times[taken] - now
            dt = jnp.where(fires, waits[who], times[taken] - now)
            state, fired = neuron.drift(state, dt), fires & (index == who)
            state = choose(fired, neuron.reset(state), state)
            state = neuron.kick(state, rows[jnp.where(fires, CHANNELS, channels[taken])])
            first = jnp.where(fired & (first == jnp.inf), now + dt, first)
            return (state, now + dt, jnp.minimum(taken + ~fires, len(times) - 1), first), None

        zero = jnp.zeros_like(layer.v_init)
        start = (neuron.start(layer.v_init, zero), 0.0, 0, zero + jnp.inf)
        # Recomputing each step is quicker here too than storing its intermediate arrays.
        (end, _, _, first), _ = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False), start, length=steps
        )
        return jnp.where(first < jnp.inf, first, DURATION + neuron.pseudo(end, zero)[0])

    return jax.vmap(first_spikes)(times, channels).mean()


def measure(loss: Any, task: Any) -> tuple[dict[str, float], Any]:
    start = time.perf_counter()
    step = jax.jit(jax.value_and_grad(loss)).lower(*task).compile()
    compiling, seconds, used = time.perf_counter() - start, [], []
    for _ in range(6):
        start, start_used = time.perf_counter(), time.process_time()
        outputs = jax.block_until_ready(step(*task))
        seconds.append(time.perf_counter() - start)
        used.append(time.process_time() - start_used)
    return {
        "seconds": round(statistics.median(seconds[1:]), 5),
        "range": [round(pick(seconds[1:]), 5) for pick in (min, max)],
        "cpu_seconds": round(statistics.median(used[1:]), 5),
        "megabytes": round(step.memory_analysis().temp_size_in_bytes / 1e6, 1),
        "compile_seconds": round(compiling, 1),
    }, outputs


def main() -> None:
    task = make_task(WIDTH, EVENTS)
    spikes = np.isfinite(snnhw.simulate(*task).spikes[0]).sum(axis=(1, 2))
    steps = EVENTS + int(spikes.max()) + 1
    layer, (loss, grads) = measure(layer_loss, task)
    loop, (loop_loss, loop_grads) = measure(lambda *task: event_loop_loss(*task, steps), task)
    ours, theirs = (np.asarray(g.layers[0].weights) for g in (grads, loop_grads))
    np.testing.assert_allclose(loss, loop_loss, rtol=1e-4)
    np.testing.assert_allclose(ours, theirs, atol=1e-2 * np.abs(theirs).max())
    results = {
        "task": {"samples": SAMPLES, "neurons": WIDTH, "input_events": EVENTS},
        "spikes_per_neuron": round(float(spikes.mean()) / WIDTH, 2),
        "layer": layer,
        "event_loop": loop | {"steps": steps},
        "speed_up": round(loop["seconds"] / layer["seconds"], 1),
    }
    for name, size in {"events": (WIDTH, 10 * EVENTS), "width": (10 * WIDTH, EVENTS)}.items():
        larger, _ = measure(layer_loss, make_task(*size))
        results[f"ten_times_the_{name}"] = larger | {
            "time_ratio": round(larger["seconds"] / layer["seconds"], 1),
            "memory_ratio": round(larger["megabytes"] / layer["megabytes"], 1),
        }
    print(json.dumps(results, indent=2))


if __name__ == "__main__":
    main()
