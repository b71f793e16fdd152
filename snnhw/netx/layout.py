"""What reading and writing a `.net` file agree on."""

from pathlib import Path

from snnhw.files import PathLike

NOTES = "snnhw"  # a group beside `layer`, where netx does not look
MAX_DELAY = 62
LOWEST_WEIGHT, HIGHEST_WEIGHT = -256, 254  # netx clips weights of both signs to these


def is_net(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".net"
