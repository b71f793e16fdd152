"""What a firmware takes of a Cortex-M4, part by part."""

from collections import Counter
from typing import NamedTuple

from snnhw.errors import BackendError
from snnhw.firmware.runner import Runner
from snnhw.firmware.toolchains import CORTEX_M4


class Footprint(NamedTuple):
    """Bytes by part."""

    flash: Counter[str]
    ram: Counter[str]


def footprint_of(runner: Runner) -> Footprint:
    """The runner must be one for the Cortex-M4. RAM is the state, and the self-test's stack."""
    declared, test = runner.firmware.declared, runner.self_test()
    if not test.passed:
        raise BackendError("cortex-m4: the firmware fails its self-test; try another compiler")
    flash, ram = declared.table_bytes.copy(), declared.state_bytes
    flash["the code"] = CORTEX_M4.flash_bytes(runner.folder) - flash.total()
    ram["working memory"] += test.state_bytes - ram.total()
    ram["the stack"] = test.stack_bytes
    return Footprint(flash, ram)
