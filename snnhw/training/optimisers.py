"""Optax optimisers and schedules from settings."""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax

from snnhw.engines.pytree import Network, by_layer
from snnhw.errors import InputError
from snnhw.training.bounded import bounded
from snnhw.training.parameters import natural_sizes
from snnhw.training.settings import TrainSettings


def schedule(settings: TrainSettings, steps_per_epoch: int) -> Callable[[Any], Any]:
    # The optimiser, and with it the schedule, starts anew after pretraining.
    epochs = max(settings.epochs - settings.pretrain_epochs, settings.pretrain_epochs, 1)

    def rate(step: Any) -> Any:
        epoch = jnp.asarray(step, float) / steps_per_epoch
        factor = jnp.ones_like(epoch)
        if settings.schedule == "exponential":
            factor = jnp.exp(-epoch / settings.decay_epochs)
        elif settings.schedule == "cosine":
            factor = (1 + jnp.cos(math.pi * epoch / epochs)) / 2
        if settings.warmup_epochs:
            factor *= jnp.minimum(1, (epoch + 1 / steps_per_epoch) / settings.warmup_epochs)
        return settings.learning_rate * factor

    return rate


def make_optimiser(settings: TrainSettings, steps_per_epoch: int, net: Network) -> Any:
    if settings.optimizer == "bounded":
        return bounded()
    rate = schedule(settings, steps_per_epoch)
    parts = [getattr(optax, settings.optimizer)(rate)]
    if settings.clip_norm:
        parts.insert(0, optax.clip_by_global_norm(settings.clip_norm))
    if settings.relative_steps:
        sizes = natural_sizes(net)
        parts.append(optax.stateless(lambda updates, _: jax.tree.map(jnp.multiply, updates, sizes)))
    if settings.delay_rate != 1:
        parts.append(_scale_delays(settings.delay_rate))
    if settings.weight_decay:
        parts.append(_decay_weights(settings.weight_decay, rate))
    return optax.chain(*parts)


def tries_again(settings: TrainSettings, given: Any, net: Network) -> bool:
    """Whether the optimiser runs a batch again with other parameters, as a line search does."""
    if given is None:
        return settings.optimizer == "bounded"
    plain = optax.with_extra_args_support(given)
    try:
        jax.eval_shape(lambda x: plain.update(x, plain.init(x), x, value=0.0, grad=x), net)
    except (TypeError, InputError):
        return True
    return False


def _scale_delays(factor: float) -> Any:
    """Scale the delays' updates, as a step that suits the weights may be far too long for times."""

    def scaled(_: int, name: str, update: Any) -> Any:
        return update * factor if name == "delays" else update

    return optax.stateless(lambda updates, _: by_layer(updates, scaled))


def _decay_weights(strength: float, rate: Callable[[Any], Any]) -> Any:
    """Decoupled decay, after any optimiser. Initial states and delays are left alone."""

    def update(updates: Network, step: Any, net: Network) -> tuple[Network, Any]:
        shrink = strength * rate(step)
        decayed = ("weights", "recurrent")
        decay = by_layer(net, lambda _, name, leaf: shrink * leaf * float(name in decayed))
        return jax.tree.map(jnp.subtract, updates, decay), step + 1

    return optax.GradientTransformation(lambda _: jnp.zeros((), jnp.int32), update)
