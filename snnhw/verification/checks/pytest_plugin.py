"""The pytest plugin. Every pytest run loads it, so it imports the library only when it is used."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from snnhw.verification.checks.chip import EmulatedChip

_UPDATING = pytest.StashKey[list["EmulatedChip"]]()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("snnhw").addoption(
        "--snnhw-update-snapshots",
        action="store_true",
        help="write the spike snapshots that are missing or differ, in place of failing",
    )


@pytest.fixture(scope="session")
def emulated_chip(pytestconfig: pytest.Config) -> Callable[..., "EmulatedChip"]:
    """`emulated_chip("compiled.onnx", "test.csv")` is an `EmulatedChip`, with its assertions."""
    from snnhw.verification.checks.chip import EmulatedChip

    update = pytestconfig.getoption("snnhw_update_snapshots")

    def make(*arguments: Any, **options: Any) -> EmulatedChip:
        chip = EmulatedChip(*arguments, **{"update_snapshots": update, **options})
        if update:
            pytestconfig.stash.setdefault(_UPDATING, []).append(chip)
        return chip

    return make


def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    chips = config.stash.get(_UPDATING, [])
    if updated := [str(result) for chip in chips for result in chip.updated_snapshots]:
        terminalreporter.section("snnhw snapshots")
        terminalreporter.line("\n".join(updated))
