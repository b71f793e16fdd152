"""What is installed, and whether it works."""

import os
from typing import Any

import numpy as np

from snnhw.backends.registry import BUILT_IN, backend_status
from snnhw.compiler.compile import compile_model
from snnhw.errors import SnnhwError
from snnhw.files import builtin_files
from snnhw.graph.inputs import to_spikes
from snnhw.graph.network import Layer, Network
from snnhw.neurons.theta.settings import Theta
from snnhw.parallel import thread_count
from snnhw.pipeline.folder import versions
from snnhw.signals.events import Events
from snnhw.verification.backends import verify

_SLOW_OR_PHYSICAL = ("rtl", "fpga")


def _try_backend(name: str, problem: str | None) -> dict[str, Any]:
    if problem:
        return {"usable": False, "detail": problem}
    if name not in BUILT_IN or name in _SLOW_OR_PHYSICAL:  # a chip's time is not ours to spend
        return {"usable": True, "detail": f"installed; try it with: snnhw conformance {name}"}
    layer = Layer(np.array([[0.8], [-0.3]]), np.array([0.5, 1.0]))
    compiled = compile_model(Network((layer,), Theta(), 2.0))
    inputs = to_spikes(compiled, Events.from_padded(np.array([[0.1]]), np.array([[0]])))
    try:
        comparison = verify(compiled, inputs, name)
    except SnnhwError as error:
        return {"usable": False, "detail": str(error)}
    detail = "ran a test network" if comparison.passed else comparison.describe(name, "emulator")
    return {"usable": comparison.passed, "detail": detail}


def _devices() -> str:
    try:
        import jax

        return f"{jax.device_count()} × {jax.default_backend()}"
    except (ImportError, RuntimeError) as error:
        return f"none, so training is not possible ({error})"


def examine() -> dict[str, Any]:
    return {
        "versions": versions(),
        "backends": {name: _try_backend(name, why) for name, why in backend_status().items()},
        "devices": _devices(),
        "threads": thread_count(),
        "data": os.environ.get("SNNHW_DATA"),
        "targets": list(builtin_files("targets")),
        "recipes": list(builtin_files("compile")),
        "experiments": list(builtin_files("examples")),
    }


def describe(findings: dict[str, Any]) -> str:
    lines = ["Packages"]
    for name, version in findings["versions"].items():
        lines.append(f"  {name:<13} {version or 'not installed'}")
    lines.append("Backends")
    for name, found in findings["backends"].items():
        state = "usable" if found["usable"] else "not usable"
        lines.append(f"  {name:<13} {state}: {found['detail']}")
    lines.append(f"{'JAX devices':<15} {findings['devices']}")
    lines.append(f"{'Kernel threads':<15} {findings['threads']}")
    lines.append(f"{'SNNHW_DATA':<15} {findings['data'] or 'not set; downloads go to the cache'}")
    for key in ("targets", "recipes", "experiments"):
        lines.append(f"{key.capitalize():<15} {', '.join(findings[key])}")
    return "\n".join(lines)
