"""Whether a network can be trained in this machine's memory, and could ever fit a chip."""

import math
from pathlib import Path

import psutil

from snnhw.data.dataset import Dataset
from snnhw.errors import InputError
from snnhw.graph.connectivity.dense import DENSE
from snnhw.graph.network import Network
from snnhw.graph.target import Target
from snnhw.signals.encoders import Encoder
from snnhw.training.architecture import Link, chain
from snnhw.training.data_checks import output_count
from snnhw.training.settings import NetworkSettings

MAX_WEIGHTS = 200_000_000
_BYTES_A_WEIGHT = 44  # an estimate: with its gradient, moments, best value and their copies
_BYTES_A_CELL = 8  # of a neuron in a step, for the way back
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_FEWER = (
    "give fewer neurons in network.hidden, or fewer inputs: by encoder.patch for a camera, "
    "encoder.components for a table, or data.image_shape for image files"
)


def links_of(settings: NetworkSettings, encoder: Encoder, dataset: Dataset) -> list[Link]:
    sides = encoder.patches.shape if encoder.patches else dataset.image_shape
    return chain(settings.hidden, encoder.channels, sides, output_count(dataset))


def count_weights(settings: NetworkSettings, links: list[Link]) -> int:
    sizes = [math.prod(link.weights) for link in links]
    tapped = len(settings.taps[1:]) * sizes[0] + len(settings.hidden_taps[1:]) * sum(sizes[1:-1])
    recurrent = sum(x.neurons**2 for x in links[:-1] if x.connectivity == DENSE)
    return sum(sizes) + tapped + recurrent * settings.recurrent


def _memory() -> int:
    """The bytes that this process may have: the machine's, its container's or its own limit."""
    limits, process = [psutil.virtual_memory().total], psutil.Process()
    texts = (x.read_text().strip() for x in map(Path, _CONTAINER_LIMITS) if x.is_file())
    limits += [int(text) for text in texts if text.isdigit()]
    if hasattr(process, "rlimit"):
        limits.append(process.rlimit(psutil.RLIMIT_AS)[0])
    return int(min(limit for limit in limits if limit > 0))


def _require(needed: float, what: str, fix: str) -> None:
    if needed > (most := _memory()):
        raise InputError(
            f"{what} would need about {needed / 2**30:,.1f} GiB of memory, and there are "
            f"{most / 2**30:,.1f}; {fix}"
        )


def require_memory(weights: int) -> None:
    if weights > MAX_WEIGHTS:
        raise InputError(
            f"network.hidden: gives {weights:,} weights; the limit is {MAX_WEIGHTS:,}, so {_FEWER}"
        )
    _require(weights * _BYTES_A_WEIGHT, f"network.hidden: its {weights:,} weights", _FEWER)


def require_memory_for_steps(net: Network, samples: int) -> None:
    """For so many samples whose steps are held at once."""
    cells = samples * (net.steps or 0) * sum(x.size for x in net.populations)
    fix = "give fewer network.steps or neurons, or a smaller train.batch_size"
    _require(cells * _BYTES_A_CELL, f"network.steps: {net.steps} of them", fix)


def require_room(weights: float, bits: int, target: Target) -> None:
    """What no placement could mend. It is known before the weights are drawn."""
    if target.synaptic_bytes_per_core and not target.fpga:
        needed, held = weights * bits / 8, target.cores * target.synaptic_bytes_per_core
        if needed > held:
            raise InputError(
                f"the network does not fit {target.name}: its {weights:,.0f} weights take "
                f"{needed:,.0f} bytes, and all cores hold {held:,}; {_FEWER}"
            )
