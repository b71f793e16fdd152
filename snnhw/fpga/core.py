"""The core that a target describes: its sizes, its pipelines, and the fields of its memories."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

from snnhw.errors import InputError
from snnhw.fpga.pipelines import Pipeline, pipeline_of
from snnhw.fpga.protocol import COMMAND_BITS, FIRST_VERSION, TICK_BITS, Store
from snnhw.graph.compiled import Compiled
from snnhw.graph.target import Fpga, Target
from snnhw.integer.arithmetic import Widths
from snnhw.neurons.registry import STEPS
from snnhw.trace.ranges import width_of

Fields = Mapping[str, int]
"""The width of each field of an entry, from its lowest bits on."""

AROUND_THE_PIPELINE = 5  # cycles from a neuron's turn to its pipeline, and from there to the queue


@dataclass(frozen=True, eq=False)
class Core:
    target: Target
    options: Fpga
    register_bits: int
    pipelines: tuple[Pipeline, ...]

    @property
    def lanes(self) -> int:
        return self.options.lanes

    @property
    def sum_words(self) -> int:
        return self.options.pending_sums // self.lanes

    @property
    def registers(self) -> int:
        return max(len(pipeline.step.registers) for pipeline in self.pipelines)

    @property
    def latency(self) -> int:
        return max(pipeline.latency for pipeline in self.pipelines)

    @property
    def drain(self) -> int:
        """The cycles for which a step waits for its last neuron."""
        return self.latency + AROUND_THE_PIPELINE

    @property
    def depths(self) -> dict[Store, int]:
        target = self.target
        assert target.input_axons_per_core
        return {
            Store.SETTINGS: 1,
            Store.NEURONS: target.neurons_per_core,
            Store.AXONS: target.input_axons_per_core,
            Store.WEIGHTS: 8 * target.synaptic_bytes_per_core // (self.lanes * target.weight_bits),
        }

    @property
    def fields(self) -> dict[Store, Fields]:
        depths = self.depths
        constants = max(sum(constant_fields(pipeline).values()) for pipeline in self.pipelines)
        return {
            Store.SETTINGS: {
                "token": 32,
                "neurons": depths[Store.NEURONS].bit_length(),
                "steps": TICK_BITS,
                "window": self.sum_words.bit_length(),
                "registers": self.registers.bit_length(),
            },
            Store.NEURONS: {
                "model": _address_bits(len(self.pipelines)),
                "start": TICK_BITS,
                "output": 1,
                "initial": self.registers * self.register_bits,
                "constants": constants,
            },
            Store.AXONS: {
                "weights": _address_bits(depths[Store.WEIGHTS]),
                "words": (depths[Store.NEURONS] // self.lanes + 1).bit_length(),
                "sums": _address_bits(self.sum_words),
                "exponent": (self.target.accumulator_bits - 1).bit_length(),
                "next": _address_bits(depths[Store.AXONS]),
            },
            Store.WEIGHTS: {"lanes": self.lanes * self.target.weight_bits},
        }

    def bits(self, store: Store) -> int:
        return sum(self.fields[store].values())

    def words(self, store: Store) -> int:
        """The number of the link's words that one entry takes."""
        return -(-self.bits(store) // COMMAND_BITS)

    @cached_property
    def identity(self) -> int:
        """The same for two cores if they take the same networks, and run them as fast."""
        sizes = [(int(store), depth, self.fields[store]) for store, depth in self.depths.items()]
        design = FIRST_VERSION, sizes, self.lanes, self.sum_words, self.options.clock_mhz
        return zlib.crc32(f"{design} {[str(x) for x in self.pipelines]}".encode())


def constant_fields(pipeline: Pipeline) -> Fields:
    return {name: width_of(span) for name, span in pipeline.constants.items()}


def _address_bits(depth: int) -> int:
    return max(depth - 1, 1).bit_length()


def core_of(target: Target, network: Compiled | None = None) -> Core:
    """It also gets a pipeline for each custom neuron of the `network`."""
    if target.fpga is None:
        raise InputError(
            f"the target {target.name} has no section fpga, so it describes no core; "
            "give ecp5, or a copy of that file"
        )
    populations = network.populations if network else ()
    custom = {x.model for x in populations if x.fixed_point or not STEPS[x.model].in_every_core}
    return _core_of(target.model_dump_json(), tuple(sorted(custom)))


@lru_cache(maxsize=8)
def _core_of(text: str, custom: tuple[str, ...]) -> Core:
    target = Target.model_validate_json(text)
    assert target.fpga
    models = target.neuron_models
    steps = [
        step
        for name, step in sorted(STEPS.items())
        if step.in_every_core
        and (name in models or (target.subtracts and step.subtracting_form_of in models))
    ]
    steps += [STEPS[model] for model in custom]
    # A register may reach one beyond its symmetric range, as a LIF's current does.
    bits = 1 + max(target.state_bits, *(step.state_bits for step in steps))
    widths, clock = Widths.of(target), target.fpga.clock_mhz
    return Core(
        target, target.fpga, bits, tuple(pipeline_of(x, widths, bits, clock) for x in steps)
    )
