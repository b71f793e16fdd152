"""A differentiable loop that runs only as long as there are events."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

# (inputs, carry, index of the chunk) -> (carry, this chunk's share of the total)
Chunk = Callable[[Any, Any, Array], tuple[Any, Any]]
# (inputs, carry, index of the chunk) -> whether that chunk is needed
Needed = Callable[[Any, Any, Array], Array]


def split_steps(steps: int) -> tuple[int, int]:
    """The number of chunks that hold `steps`, and their length: about √steps, to save memory."""
    chunks = math.ceil(steps / max(16, math.isqrt(steps) // 2))
    return chunks, math.ceil(steps / chunks)


def sum_chunks(chunk: Chunk, needed: Needed, most: int, inputs: Any, carry: Any) -> tuple[Any, Any]:
    """Run `chunk` while `needed`, at `most` so many times; give the last carry and the total.

    JAX cannot differentiate a `while_loop` in reverse, and a `scan` would pay for every event that
    a spike budget allows. This keeps the carry of each chunk and recomputes the rest on the way
    back. The two functions must take every traced value through `inputs`.
    """
    if most == 1:
        return chunk(inputs, carry, jnp.int32(0))
    return _sum_chunks(chunk, needed, most, inputs, carry)


def _run(
    chunk: Chunk, needed: Needed, most: int, inputs: Any, carry: Any, keep: bool = True
) -> tuple[tuple[Any, Any], Any]:
    def step(loop: Any) -> Any:
        index, carry, total, kept = loop
        if keep:
            kept = jax.tree.map(lambda every, one: every.at[index].set(one), kept, carry)
        carry, share = chunk(inputs, carry, index)
        return index + 1, carry, jax.tree.map(jnp.add, total, share), kept

    zero = jnp.int32(0)
    total = jax.tree.map(jnp.zeros_like, jax.eval_shape(chunk, inputs, carry, zero)[1])
    kept = jax.tree.map(lambda x: jnp.zeros((most, *x.shape), x.dtype), carry) if keep else None
    count, carry, total, kept = jax.lax.while_loop(
        lambda loop: (loop[0] < most) & needed(inputs, loop[1], loop[0]),
        step,
        (zero, carry, total, kept),
    )
    return (carry, total), (inputs, count, kept)


def _run_back(chunk: Chunk, needed: Needed, most: int, saved: Any, cotangents: Any) -> Any:
    inputs, count, kept = saved
    carry_bar, total_bar = eqx.filter(cotangents, _is_real)
    real_inputs, other_inputs = eqx.partition(inputs, _is_real)

    def step(loop: Any) -> Any:
        index, inputs_bar, carry_bar = loop
        real, other = eqx.partition(jax.tree.map(lambda x: x[index], kept), _is_real)

        def real_chunk(inputs: Any, carry: Any) -> Any:
            outputs = chunk(eqx.combine(inputs, other_inputs), eqx.combine(carry, other), index)
            return eqx.filter(outputs, _is_real)

        share_bar, carry_bar = jax.vjp(real_chunk, real_inputs, real)[1]((carry_bar, total_bar))
        return index - 1, jax.tree.map(jnp.add, inputs_bar, share_bar), carry_bar

    start = (count - 1, jax.tree.map(jnp.zeros_like, real_inputs), carry_bar)
    return jax.lax.while_loop(lambda loop: loop[0] >= 0, step, start)[1:]


def _is_real(leaf: Array) -> bool:
    return bool(jnp.issubdtype(leaf.dtype, jnp.floating))


@partial(jax.custom_vjp, nondiff_argnums=(0, 1, 2))
def _sum_chunks(
    chunk: Chunk, needed: Needed, most: int, inputs: Any, carry: Any
) -> tuple[Any, Any]:
    return _run(chunk, needed, most, inputs, carry, keep=False)[0]


_sum_chunks.defvjp(_run, _run_back)
