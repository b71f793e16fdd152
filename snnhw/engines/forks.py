"""Refusing work in a forked child, where JAX would hang."""

import os

from jax._src import xla_bridge

from snnhw.errors import BackendError


def require_unforked() -> None:
    """JAX's threads do not survive a fork, and the child would wait for them for ever."""
    if _forked_with_jax:
        raise BackendError(
            "this process was forked from one that had used JAX, which cannot go on here; start "
            'it with multiprocessing.get_context("spawn"), or fork before loading any network'
        )


def _note_fork() -> None:
    global _forked_with_jax
    _forked_with_jax = bool(xla_bridge._backends)  # without its lock, which the parent may hold


_forked_with_jax = False
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
