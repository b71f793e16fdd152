"""The programs that build and run the C: this computer's compiler, or Arm's with QEMU."""

import os
import shlex
import shutil
from abc import ABC, abstractmethod
from pathlib import Path

from snnhw.programs import run_tool

HERE = Path(__file__).parent
_COMMON = "-std=c99", "-O2"


class Toolchain(ABC):
    name: str

    @abstractmethod
    def problem(self) -> str | None:
        """What to install, or None if all is here."""

    @abstractmethod
    def build(self, folder: Path, defines: list[str]) -> list[str]:
        """Build the folder's net.c with the harness, and give the command that runs them."""


class Host(Toolchain):
    name = "c"

    def _compiler(self) -> list[str]:
        usual = next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
        return shlex.split(os.environ.get("CC", "")) or [usual]

    def problem(self) -> str | None:
        if shutil.which(program := self._compiler()[0]):
            return None
        return (
            f"there is no C compiler {program}; install gcc or clang (on Debian or Ubuntu: sudo "
            "apt install gcc; on macOS: xcode-select --install), or name one in CC"
        )

    def build(self, folder: Path, defines: list[str]) -> list[str]:
        flags = *_COMMON, *shlex.split(os.environ.get("CFLAGS", "")), *defines, "-I."
        files = "net.c", HERE / "harness.c", "-o", "harness"
        run_tool("the C compiler", [*self._compiler(), *flags, *files], folder)
        return [str(folder / "harness")]


class CortexM4(Toolchain):
    name = "cortex-m4"
    compiler = (
        "arm-none-eabi-gcc",
        *_COMMON,
        "-mcpu=cortex-m4",
        "-mthumb",
        "-ffreestanding",
        "-nostdlib",
    )
    # With `icount`, the board's clock counts instructions. Semihosting gives the harness files.
    emulator = (
        "qemu-system-arm", "-M", "mps2-an386", "-icount", "shift=0", "-nic", "none",
        "-display", "none", "-monitor", "none", "-serial", "none", "-semihosting", "-kernel",
    )  # fmt: skip

    def problem(self) -> str | None:
        programs = {self.compiler[0]: "gcc-arm-none-eabi", self.emulator[0]: "qemu-system-arm"}
        if not (missing := [program for program in programs if not shutil.which(program)]):
            return None
        packages = " ".join(programs[x] for x in missing)
        return (
            f"this needs {' and '.join(missing)} on the PATH; on Debian or Ubuntu: sudo apt "
            f"install {packages}; on macOS: brew install gcc-arm-embedded qemu"
        )

    def build(self, folder: Path, defines: list[str]) -> list[str]:
        run_tool(self.compiler[0], [*self.compiler, *defines, "-c", "net.c"], folder)
        files = HERE / "harness.c", "net.o", "-lgcc", "-T", HERE / "mps2.ld", "-o", "harness.elf"
        run_tool(self.compiler[0], [*self.compiler, "-DON_QEMU", *defines, "-I.", *files], folder)
        return [*self.emulator, "harness.elf"]

    def flash_bytes(self, folder: Path) -> int:
        """Of the folder's net.c, with what it takes from the compiler's own library."""
        link = "net.c", "-lgcc", "-Wl,-e,net_reset", "-o", "net.elf"
        run_tool(self.compiler[0], [*self.compiler, *link], folder)
        lines: list[str] = []
        run_tool("arm-none-eabi-size", ["arm-none-eabi-size", "net.elf"], folder, lines.append)
        return sum(map(int, lines[1].split()[:2]))


HOST, CORTEX_M4 = Host(), CortexM4()
CORTEX_M4_BYTES = 2**22 - 2**18  # of flash and of RAM in QEMU's board, less room for the harness
