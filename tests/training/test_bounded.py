import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support.simulation import quick

from snnhw import InputError
from snnhw.training.bounded import bounded


@pytest.mark.parametrize(
    ("max_shift", "moved"),
    [(100.0, 1.0), (5.0, 0.4), (0.03, 0.002)],
    ids=["least loss", "the bound", "scaled down"],
)
def test_step(max_shift, moved):
    def evaluate(x):
        return (x - 1) ** 2 / 2, jnp.stack([10 * x, jnp.full_like(x, jnp.inf)])

    rates = [3.0, 0.1, 0.2, 0.4, 1.0]
    optimiser = bounded(optax.sgd(1.0), max_shift=max_shift, rates=rates, window=None)

    def step(x):
        grads = jax.grad(lambda x: evaluate(x)[0])(x)
        return optimiser.update(grads, optimiser.init(x), x, evaluate=evaluate)[0]

    assert quick(step)(np.float32(0)) == pytest.approx(moved)


def test_parameters_stay_at_a_jump():
    def evaluate(x):
        return -x, jnp.sign(x)

    optimiser = bounded(optax.sgd(1.0))

    def step(x):
        return optimiser.update(x - 1, optimiser.init(x), x, evaluate=evaluate)[0]

    assert quick(step)(np.float32(0)) == 0


def test_the_window_moves_to_the_largest_rate_within_the_bound():
    def evaluate(x):
        return -x, 1000 * x

    optimiser = bounded(optax.sgd(1.0), max_shift=0.5)

    def steps(x):
        def step(state, _):
            return optimiser.update(x - 1, state, x, evaluate=evaluate)[::-1]

        return jax.lax.scan(step, optimiser.init(x), length=6)[1]

    moves = quick(steps)(np.float32(0))
    assert np.all(moves < 0.5e-3)
    assert 0.25e-3 < moves[-1] < 0.5e-3


def test_misuse_is_explained():
    with pytest.raises(InputError, match="evaluate=function"):
        bounded().update(1.0, None, 1.0)
    with pytest.raises(InputError, match="must be positive"):
        bounded(rates=[0.0])
