"""Small things that the core's modules share."""

from typing import Any

from amaranth.hdl import Module, Signal
from amaranth.lib.data import StructLayout
from amaranth.lib.memory import Memory

from snnhw.fpga.core import Core
from snnhw.fpga.protocol import Store


class Stream:
    """A value passes in each cycle in which `valid` and `ready` are both high."""

    def __init__(self, name: str, bits: int) -> None:
        self.data = Signal(bits, name=f"{name}_data")
        self.valid = Signal(name=f"{name}_valid")
        self.ready = Signal(name=f"{name}_ready")


def delayed(m: Module, value: Any, cycles: int = 1, reset: bool = False) -> Any:
    """The value, so many cycles later. Only a signal that controls a write needs a `reset`."""
    for _ in range(cycles):
        later = Signal(value.shape(), reset_less=not reset)
        m.d.sync += later.eq(value)
        value = later
    return value


def memory(m: Module, name: str, shape: Any, depth: int) -> tuple[Any, Any]:
    """Add a memory and return its ports. A word is undefined until it has been written."""
    m.submodules[name] = ram = Memory(shape=shape, depth=depth, init=[], attrs={"no_rw_check": 1})
    return ram.read_port(), ram.write_port()


class Writes:
    """The loader's side of the memories that hold a network."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self.entries = {
            store: Signal(core.bits(store), name=f"new_{store.name.lower()}") for store in Store
        }
        self.enable = Signal(len(Store), name="write_enable")
        self.address = Signal(range(max(2, *core.depths.values())), name="write_address")

    def layout(self, store: Store) -> StructLayout:
        return StructLayout(self._core.fields[store])

    def memory(self, m: Module, store: Store) -> Any:
        """Adds that memory to `m`, and gives its read port."""
        read, write = memory(m, store.name.lower(), self.layout(store), self._core.depths[store])
        m.d.comb += [
            write.addr.eq(self.address),
            write.data.eq(self.entries[store]),
            write.en.eq(self.enable[store]),
        ]
        return read
