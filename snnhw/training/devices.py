"""Data-parallel training: a batch is cut over the devices of one process, or of several."""

import os
import sys
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from snnhw.errors import InputError


def join_processes(coordinator: str | None, processes: int, process_id: int) -> None:
    """Must come before JAX's first computation. Process 0 listens at `coordinator`."""
    if coordinator is None:
        if processes > 1 or process_id:
            raise InputError("--processes and --process-id need --coordinator HOST:PORT; add it")
        return
    host, _, port = coordinator.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"--coordinator {coordinator}: expected HOST:PORT, as in localhost:7000")
    if process_id >= processes:
        raise InputError(f"--process-id {process_id}: must be below --processes, {processes}")
    # Gloo, JAX's transport between CPUs, prints to descriptor 1, which belongs to the result.
    sys.stdout.flush()
    sys.stdout = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        cluster_detection_method="deactivate",
        coordinator_bind_address=coordinator,  # JAX would listen on every interface
    )


def spread(tree: Any, axis: int | None) -> Any:
    """Lay arrays that every process holds over all devices, cut along an axis or whole."""
    layout = PartitionSpec() if axis is None else PartitionSpec(*[None] * axis, "batch")
    sharding = NamedSharding(Mesh(np.array(jax.devices()), "batch"), layout)
    return jax.tree.map(
        lambda x: jax.make_array_from_callback(x.shape, sharding, np.asarray(x).__getitem__), tree
    )


def local_copy(tree: Any) -> Any:
    """Of arrays that every device holds whole."""
    return jax.tree.map(lambda x: np.asarray(x.addressable_data(0)), tree)
