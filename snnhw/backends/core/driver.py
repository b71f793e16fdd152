"""Loads a network into a core and runs batches and streams on it, whatever carries the bytes."""

import secrets
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.backends.base import Backend
from snnhw.backends.core.link import Line, Link, NoReplyError
from snnhw.compiler.core_rules import delay_memory
from snnhw.compiler.rules import DesignRuleError, violations_of_a_core
from snnhw.compiler.targets import load_target
from snnhw.errors import BackendError, InputError
from snnhw.fpga import chunks, trials
from snnhw.fpga.core import Core, core_of
from snnhw.fpga.image import Image, image_of, with_registers, writes
from snnhw.fpga.layout import Layout
from snnhw.fpga.protocol import FINISH, FIRST_VERSION, MOST_CHUNK_STEPS, MOST_COMMANDS, Store
from snnhw.graph.chunks import (
    State,
    check_causal,
    check_chunk,
    check_state,
    joined_chunks,
    steps_of,
)
from snnhw.graph.compiled import Compiled
from snnhw.graph.inputs import check_inputs, gives_state
from snnhw.graph.spikes import Measurement, Spikes
from snnhw.integer.arithmetic import Widths
from snnhw.messages import warn

ATTEMPTS = 6  # at one piece of work
USUAL_TARGET = "ecp5"
_NOTHING = np.zeros(0, np.uint32)


class _ResetError(Exception):
    """The core no longer holds this driver's network."""


@dataclass
class _Loaded:
    core: Core
    layout: Layout
    image: Image


class CoreDriver(Backend):
    """The host's side of a core. Each job starts from a known state, so a fault can be retried.

    Attributes:
        cycles: The core's own count for each sample of the last batch.
        traffic: The `frames` and `pauses`, and the bytes `sent` and `received`, on this link.
    """

    takes_values = True

    def __init__(self, *, chip_seed: int = 0) -> None:
        super().__init__(chip_seed=chip_seed)
        self.cycles: Ints = np.zeros(0, np.int64)
        self._link: Link | None = None
        self._loaded: _Loaded | None = None
        self._held: Image = {}
        self._kept: State = {}  # the state of the stream that the core can go on with
        # A reset clears the token, and every reply shows it.
        self._token = 1 + secrets.randbelow(2**32 - 1)

    @abstractmethod
    def _connect(self, core: Core) -> Line: ...

    @abstractmethod
    def _advice(self, core: Core) -> str:
        """What to check if the core does not answer."""

    @property
    def traffic(self) -> Counter[str]:
        return Counter(self._link.traffic if self._link else ())

    def load(self, compiled: Compiled) -> None:
        self._held = {}
        self.update(compiled)

    def update(self, compiled: Compiled) -> None:
        core = _core_for(compiled)
        if self._link is None or (self._loaded and self._loaded.core.identity != core.identity):
            self.close()
            self._link = Link(self._connect(core))
        try:
            self._hold(core, Layout(compiled, core.lanes))
            if compiled.input_scale is not None and self._link.version == FIRST_VERSION:
                raise BackendError(
                    f"{self._link.line.name}: this core takes no graded input; run snnhw fpga "
                    "build, and program the board again"
                )
        except BaseException:
            self.close()
            raise

    @property
    def runs_chunks(self) -> bool:
        return not (self._link and self._link.version == FIRST_VERSION)

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None = None, trial: int = 0
    ) -> tuple[Measurement, State]:
        if not self.runs_chunks:
            return super().run_chunk(inputs, steps, state, trial)
        loaded = self._for_chunks()
        check_chunk(loaded.layout.compiled, inputs, steps)
        rest = chunks.state_at_rest(loaded.core, loaded.layout)
        check_state(state := rest if state is None else state, rest)
        parts, done, most = [], 0, MOST_CHUNK_STEPS
        while done < steps:
            later = steps_of(inputs, done, steps)
            measured, state, length = self._go_on(loaded, later, min(steps - done, most), state)
            parts.append((done, measured))
            done, most = done + length, length
        return joined_chunks(parts), state

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        return self._run(inputs, gives_state(self._network().layout.compiled, read_state), False)

    def run_until_output(self, inputs: Spikes, *, first_trial: int = 0) -> Measurement:
        """Like `run`, but the core ends a trial with the step of its first output spike."""
        return self._run(inputs, False, True)

    def close(self) -> None:
        if self._link:
            self._link.line.close()
        self._link, self._loaded, self._held, self._kept = None, None, {}, {}

    def _network(self) -> _Loaded:
        if self._loaded is None:
            raise BackendError("the core holds no network; call load(compiled) first")
        return self._loaded

    def _hold(self, core: Core, layout: Layout) -> _Loaded:
        self._loaded = loaded = _Loaded(core, layout, image_of(core, layout, self._token))
        self._carry_out(loaded, lambda faults: (loaded.image, _NOTHING))
        return loaded

    def _for_chunks(self) -> _Loaded:
        loaded = self._network()
        if loaded.layout.chunks:
            return loaded
        check_causal(loaded.layout.compiled)
        layout = replace(loaded.layout, chunks=True)
        for _, what, number, limit, remedy in delay_memory(loaded.core, layout):
            raise InputError(f"a stream needs {number} {what}, and the core has {limit}; {remedy}")
        if layout.window != loaded.layout.window:
            return self._hold(loaded.core, layout)
        loaded.layout = layout
        return loaded

    def _go_on(
        self, loaded: _Loaded, inputs: Spikes, most: int, state: State
    ) -> tuple[Measurement, State, int]:
        """Run `most` steps, or after a fault fewer, and give their number too."""
        core, layout, steps = loaded.core, loaded.layout, most
        kept = all(np.array_equal(self._kept.get(key, ()), x) for key, x in state.items())
        held = self._held

        def job(faults: int) -> tuple[Image, Array]:
            nonlocal steps
            steps, goes_on, image = max(most >> faults, 1), kept and not faults, loaded.image
            if state["step"][0]:
                image = held if goes_on else with_registers(image, core, layout, state["registers"])
            return image, chunks.commands(layout, steps_of(inputs, 0, steps), steps, state, goes_on)

        words = self._carry_out(loaded, job)
        measured, after = chunks.outcome(
            core, layout, words, steps_of(inputs, 0, steps), steps, state
        )
        self._kept = {key: x.copy() for key, x in after.items()}
        return measured, after, steps

    def _run(self, inputs: Spikes, read_state: bool, until_output: bool) -> Measurement:
        loaded = self._network()
        check_inputs(loaded.layout.compiled, inputs)
        samples = trials.commands(loaded.layout, inputs, read_state, until_output)
        ends, replies = np.cumsum([0, *map(len, samples)]), [_NOTHING]
        done, count, most = 0, 0, len(samples)

        def job(faults: int) -> tuple[Image, Array]:
            """As many samples as fit a frame. A fault halves that, as long replies fail most."""
            nonlocal count, most
            most = max(count // 2, 1) if faults else most
            fitting = int(np.searchsorted(ends, ends[done] + MOST_COMMANDS, "right")) - 1 - done
            count = min(max(fitting, 1), most)
            return loaded.image, np.concatenate(samples[done : done + count])

        while done < len(samples):
            replies.append(self._carry_out(loaded, job))
            done += count
        words = np.concatenate(replies)
        measured, self.cycles = trials.measurement(loaded.core, loaded.layout, words, read_state)
        return measured

    def _carry_out(self, loaded: _Loaded, job: Callable[[int], tuple[Image, Array]]) -> Array:
        """The words of a job's replies. For so many faults, `job` gives an image and commands."""
        faults = resets = repeats = 0
        image, commands = job(0)
        pending = _writes(image, self._held)
        self._held, self._kept = {}, {}  # if this is interrupted, what the core holds is unknown
        while True:
            try:
                while pending:
                    self._ask(loaded, pending[-1], 0)
                    pending.pop()
                    faults = 0
                words = self._ask(loaded, commands, _most_words(loaded, commands))
                self._held = image
                return words
            except NoReplyError as error:
                faults, held = faults + 1, image
                self._note(loaded, f"the core did not answer ({error})", faults)
                if pending:
                    continue
            except _ResetError:
                resets, held = resets + 1, {}
                self._note(loaded, "the core was reset, or another program is using it", resets)
            image, commands = job(repeats := repeats + 1)
            pending = _writes(image, held)

    def _ask(self, loaded: _Loaded, commands: Array, most_words: int) -> Array:
        assert self._link
        parts = [_NOTHING]
        for first in range(0, len(commands), MOST_COMMANDS):
            reply = self._link.ask(commands[first : first + MOST_COMMANDS], most_words)
            if reply.identity != loaded.core.identity:
                raise BackendError(
                    f"{self._link.line.name}: holds the core {reply.identity:08x}, but the target "
                    f"{loaded.core.target.name} describes {loaded.core.identity:08x}; run snnhw "
                    "fpga build for this target, with --network if it has custom neurons, and "
                    "program the board; or compile for the board's"
                )
            if reply.token != self._token:
                raise _ResetError
            parts.append(reply.words)
        return np.concatenate(parts)

    def _note(self, loaded: _Loaded, fault: str, count: int) -> None:
        assert self._link
        if count == ATTEMPTS:
            advice = self._advice(loaded.core)
            raise BackendError(f"{self._link.line.name}: {fault}, {count} times in a row; {advice}")
        warn(f"{self._link.line.name}: {fault}; trying again")


def _core_for(compiled: Compiled) -> Core:
    """The core to run on. A network for another perfect chip of the same widths runs too."""
    target = compiled.target if compiled.target.fpga else load_target(USUAL_TARGET)
    if not compiled.target.perfect or Widths.of(compiled.target) != Widths.of(target):
        raise InputError(
            f"the core cannot stand in for {compiled.target.name}, which has imperfections or "
            f"other widths; compile for {USUAL_TARGET} or, in the loop, set finetune.target to it"
        )
    if found := violations_of_a_core(compiled, target):
        raise DesignRuleError(target.name, found)
    return core_of(target, compiled)


def _writes(image: Image, held: Image) -> list[Array]:
    """The pending writes, last first. Only a whole load writes the token, so resets show."""
    same = np.array_equal(held.get(Store.SETTINGS, ()), image[Store.SETTINGS])
    return [] if image is held else list(_packed(writes(image, held if same else {})))[::-1]


def _packed(pieces: Iterable[Array]) -> Iterator[Array]:
    """As many whole pieces together as fit a frame. A longer piece stays alone."""
    together: list[Array] = []
    size = 0
    for piece in pieces:
        if together and size + len(piece) > MOST_COMMANDS:
            yield np.concatenate(together)
            together, size = [], 0
        together.append(piece)
        size += len(piece)
    if together:
        yield np.concatenate(together)


def _most_words(loaded: _Loaded, job: Array) -> int:
    """The most words that a job's replies can have: as if every neuron fired in every step."""
    layout, samples = loaded.layout, int(np.count_nonzero(job >> 1 == FINISH >> 1))
    steps, registers = max(layout.compiled.steps, MOST_CHUNK_STEPS), loaded.core.registers
    return samples * layout.neurons * (steps + 1) * (3 + registers)
