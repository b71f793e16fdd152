"""The header and the source of a compiled network in C."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import jinja2

from snnhw import __version__
from snnhw.firmware import self_test as testing
from snnhw.firmware.declarations import Declarations, quoted
from snnhw.firmware.front_ends import FrontEndCode, front_end_code
from snnhw.firmware.neurons import NeuronCode, neuron_code
from snnhw.firmware.readout import ReadoutCode, readout_code
from snnhw.firmware.schedule import Schedule
from snnhw.firmware.synapses import Link, groups_into, links_into, may_be_sparse
from snnhw.graph.compiled import VALUE_SHIFT, Compiled, Population
from snnhw.graph.ends import class_names, input_encoder, quantity_names, readout_of
from snnhw.graph.network import INPUT
from snnhw.integer.arithmetic import Widths
from snnhw.integer.step import OVERSHOOT_BITS
from snnhw.neurons.registry import STEPS
from snnhw.signals import causal
from snnhw.signals.causal_kernel import LEAST_ENERGY, LEAST_SPREAD

_TEMPLATES = Path(__file__).parent / "templates"
_SCRATCH = "working memory"


@dataclass(frozen=True, eq=False)
class Layer:
    population: Population
    number: int
    first_register: int
    wait: int
    depth: int
    starting_steps: int
    links: list[Link]
    neuron: NeuronCode

    @property
    def words(self) -> int:
        return -(-self.population.size // 32)


@dataclass(frozen=True, eq=False)
class Firmware:
    compiled: Compiled
    header: str
    source: str
    declared: Declarations
    layers: list[Layer]
    steps: int  # that a trial takes
    front_end: FrontEndCode | None
    readout: ReadoutCode | None
    omissions: list[str]  # sentences on what the caller must do, as the C cannot

    @property
    def output(self) -> Layer:
        return next(x for x in self.layers if x.population.name == self.compiled.output)


def firmware_of(compiled: Compiled, stem: str = "net") -> Firmware:
    """The files `stem.h` and `stem.c`. It draws no imperfections; `Chip.realise` does."""
    declared, schedule, rule = Declarations(), Schedule(compiled), readout_of(compiled)
    _declare_common(schedule, declared)
    layers = list(_layers(schedule, declared))
    output = next(x for x in layers if x.population.name == compiled.output)
    if crossings := "excess" in output.neuron.results:
        size, comment = output.population.size, "of each output's latest spike"
        declared.member("overshoot", "i8", size, "the read-out", comment)
    omissions, encoder = [], input_encoder(compiled)
    if isinstance(front_end := front_end_code(compiled, declared), str):
        omissions.append(
            f"the {encoder.kind} encoder is not included, as {front_end}; the C takes input "
            "spikes, such as snnhw.encode gives"
        )
        front_end = None
    if isinstance(readout := readout_code(compiled, crossings, declared), str):
        omissions.append(f"the read-out is not included, as {readout}; the C gives output spikes")
        readout = None
    test = testing.self_test(schedule, front_end, bool(readout and readout.names_class), declared)
    links = [link for layer in layers for link in layer.links]
    values = {
        "stem": stem,
        "version": __version__,
        "compiled": compiled,
        "declared": declared,
        "layers": layers,
        "order": [layers[compiled.populations.index(x)] for x in schedule.order],
        "listed_feeds": [feed for link in links if link.lists for feed in link.feeds],
        "kernels": sorted({x.kernel for link in links for x in link.weights.blocks}),
        "output": output,
        "input_depth": schedule.depth(INPUT),
        "steps": schedule.steps,
        "waits": any(schedule.waits.values()),
        "rule": rule,
        "names": quantity_names(compiled) or class_names(compiled),
        "sensor_names": encoder.sensor_names,
        "front_end": front_end,
        "readout": readout,
        "omissions": omissions,
        "test": test,
    }
    header, source = (
        _templates(prefix_of(stem)).get_template(f"net.{x}.j2").render(values) for x in "hc"
    )
    return Firmware(
        compiled, header, source, declared, layers, schedule.steps, front_end, readout, omissions
    )


def prefix_of(stem: str) -> str:
    """With which every public name in the C starts."""
    words = re.findall("[a-z0-9]+", stem.lower().encode("ascii", "backslashreplace").decode())
    return "_".join(words if words and words[0][0].isalpha() else ["net", *words])


def _declare_common(schedule: Schedule, declared: Declarations) -> None:
    compiled, count = schedule.compiled, len(schedule.compiled.populations)
    widest = max(p.size for p in compiled.populations)
    registers = sum(p.size * len(STEPS[p.model].registers) for p in compiled.populations)
    groups = (group for p in compiled.populations for group in groups_into(compiled, p.name))
    sources = max((sum(p.weights.shape[1] for p in group) for group in groups), default=1)
    declared.member("steps", "u4", (), _SCRATCH, "since the reset, up to 2^30")
    declared.member("saturations", "u4", count, _SCRATCH, "by layer, since the reset")
    declared.member(
        "second_spikes", "u4", count, _SCRATCH, "of those, a neuron due two spikes in a step"
    )
    declared.member("registers", "i4", registers, "the neurons' registers", "by layer and neuron")
    declared.member("input", "i2", compiled.inputs, "the input", "room for one step's input")
    declared.member("sums", "u4", widest, _SCRATCH, _SCRATCH)
    declared.member(
        "listed", "i2" if sources <= 2**15 else "i4", 2 * sources, "the list of spikes", _SCRATCH
    )
    if any(
        compiled.is_graded(p.source) and may_be_sparse(compiled, p) for p in compiled.projections
    ):
        declared.member("products", "u4", widest, _SCRATCH, _SCRATCH)
    if not compiled.target.perfect:
        declared.member("trial", "u4", (), _SCRATCH, "from which the emulated noise follows")
    if (depth := schedule.depth(INPUT)) > 1:
        part = "the delays after the input"
        declared.member(
            "inputs", "i2", (depth, compiled.inputs), part, "a ring of the latest steps"
        )
        declared.member("newest_input", "u4", (), part, "its place in that ring")


def _layers(schedule: Schedule, declared: Declarations) -> Iterator[Layer]:
    compiled, first_register = schedule.compiled, 0
    for number, population in enumerate(compiled.populations):
        name = population.name
        links = list(links_into(schedule, name, declared))
        if len(starting := schedule.starting_inputs(population)):
            declared.table(f"starting{number}", starting, f"the neurons of {name}")
        widths, depth = Widths.of(compiled.target), schedule.depth(name)
        neuron = neuron_code(population, widths, number, name == compiled.output, declared)
        layer = Layer(
            population,
            number,
            first_register,
            schedule.waits[name],
            depth,
            len(starting),
            links,
            neuron,
        )
        part = f"the delays after {name}" if depth > 1 else _SCRATCH
        declared.member(f"fired{number}", "u4", (depth, layer.words), part, "a bit for each spike")
        if depth > 1:
            declared.member(f"newest{number}", "u4", (), part, "its place in that ring")
        first_register += population.size * len(neuron.registers)
        yield layer


@lru_cache(maxsize=4)
def _templates(prefix: str) -> jinja2.Environment:
    """The templates say `net_`. That is replaced before any text of the user's goes in."""

    def load(name: str) -> str:
        text = re.sub(r"\bnet_", f"{prefix}_", (_TEMPLATES / name).read_text(encoding="utf-8"))
        return re.sub(r"\bNET_", f"{prefix.upper()}_", text)

    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(load),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    templates.filters["quoted"] = quoted
    templates.globals |= {
        "VALUE_SHIFT": VALUE_SHIFT,
        "OVERSHOOT_BITS": OVERSHOOT_BITS,
        "MULTIPLIER": testing.MULTIPLIER,
        "causal": causal,
        "LEAST_ENERGY": LEAST_ENERGY,
        "LEAST_SPREAD": LEAST_SPREAD,
    }
    return templates
