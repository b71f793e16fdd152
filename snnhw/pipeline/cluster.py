"""A connection to Ray: a cluster by its address, or one that is started on loopback."""

import importlib.util
import logging
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any
from unittest import mock

from snnhw.errors import BackendError
from snnhw.parallel import thread_count


def private_environment(home: Path) -> dict[str, str]:
    """The environment in which a Ray node listens on loopback alone and contacts nothing else.

    Even with usage reporting off, Ray asks the cloud providers' metadata addresses where it runs,
    unless it finds a cluster file in the home folder. So it gets a home with one.
    """
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    return {
        "HOME": str(home),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this means loopback only
    }


def has_ray() -> bool:
    return importlib.util.find_spec("ray") is not None


def _import_ray() -> Any:
    try:
        import ray
    except ImportError:
        raise BackendError(
            "a cluster needs Ray, which cannot be imported; add it with: pip install ray"
        ) from None
    return ray


@contextmanager
def connect(address: str | None) -> Iterator[tuple[Any, dict[str, str]]]:
    """Gives the `ray` module, and the environment variables that a task must put back."""
    quiet = {"logging_level": logging.ERROR, "log_to_driver": False}
    # Ray prints its notices, such as a worker's death, where the result belongs.
    with tempfile.TemporaryDirectory() as home, redirect_stdout(sys.stderr):
        restored = {} if address else {"HOME": str(Path.home())}
        if address is None:
            with mock.patch.dict(os.environ, private_environment(Path(home))):
                ray = _import_ray()
                ray.init("local", num_cpus=thread_count(), include_dashboard=False, **quiet)
        else:
            ray = _import_ray()
            _check_reachable(address)
            try:
                ray.init(address, **quiet)
            except (OSError, RuntimeError, ValueError) as error:
                raise BackendError(f"--address {address}: cannot join Ray: {error}") from None
        try:
            yield ray, restored
        finally:
            ray.shutdown()


def _check_reachable(address: str) -> None:
    """Fail at once if nothing answers, where Ray itself would try for many minutes."""
    host, _, port = address.removeprefix("ray://").rpartition(":")
    if port.isdecimal():
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        except (OSError, OverflowError) as error:
            raise BackendError(
                f"--address {address}: nothing answers ({error}); start the cluster with "
                "`ray start --head`, or leave --address out"
            ) from None
