"""Loads a network into a core and runs batches on it, whatever carries the bytes."""

import secrets
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from snnhw.arrays import Array, Ints
from snnhw.backends.base import Backend
from snnhw.backends.core.link import Line, Link, NoReplyError
from snnhw.compiler.rules import DesignRuleError, violations_of_a_core
from snnhw.compiler.targets import load_target
from snnhw.errors import BackendError, InputError
from snnhw.fpga import trials
from snnhw.fpga.core import Core, core_of
from snnhw.fpga.image import Image, image_of, writes
from snnhw.fpga.layout import Layout
from snnhw.fpga.protocol import FINISH, MOST_COMMANDS, Store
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
        traffic: The `frames`, and the bytes `sent` and `received`, since the link was opened.
    """

    def __init__(self, *, chip_seed: int = 0) -> None:
        super().__init__(chip_seed=chip_seed)
        self.cycles: Ints = np.zeros(0, np.int64)
        self._link: Link | None = None
        self._loaded: _Loaded | None = None
        self._held: Image = {}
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
        layout = Layout(compiled, core.lanes)
        self._loaded = _Loaded(core, layout, image_of(core, layout, self._token))
        try:
            self._carry_out(self._loaded, [])
        except BaseException:
            self.close()
            raise

    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        return self._run(inputs, gives_state(self._network().layout.compiled, read_state), False)

    def run_until_output(self, inputs: Spikes, *, first_trial: int = 0) -> Measurement:
        """Like `run`, but the core ends a trial with the step of its first output spike."""
        return self._run(inputs, False, True)

    def close(self) -> None:
        if self._link:
            self._link.line.close()
        self._link, self._loaded, self._held = None, None, {}

    def _network(self) -> _Loaded:
        if self._loaded is None:
            raise BackendError("the core holds no network; call load(compiled) first")
        return self._loaded

    def _run(self, inputs: Spikes, read_state: bool, until_output: bool) -> Measurement:
        loaded = self._network()
        check_inputs(loaded.layout.compiled, inputs)
        samples = trials.commands(loaded.layout, inputs, read_state, until_output)
        words = np.concatenate([_NOTHING, *self._carry_out(loaded, list(_packed(samples)))])
        measured, self.cycles = trials.measurement(loaded.core, loaded.layout, words, read_state)
        return measured

    def _carry_out(self, loaded: _Loaded, jobs: Sequence[Array]) -> list[Array]:
        """Brings the core's memories up to date, then gives the words of each job's replies."""
        results: list[Array] = []
        faults = resets = 0
        pending = self._writes(loaded)
        self._held = {}  # if this is interrupted, what the core holds is unknown
        while pending or len(results) < len(jobs):
            try:
                if pending:
                    self._ask(loaded, pending[-1], 0)
                    pending.pop()
                else:
                    job = jobs[len(results)]
                    results.append(self._ask(loaded, job, _most_words(loaded, job)))
                    resets = 0
                faults = 0
            except NoReplyError as error:
                faults += 1
                self._note(loaded, f"the core did not answer ({error})", faults)
            except _ResetError:
                resets += 1
                self._note(loaded, "the core was reset, or another program is using it", resets)
                pending = self._writes(loaded)
        self._held = loaded.image
        return results

    def _writes(self, loaded: _Loaded) -> list[Array]:
        """The pending writes, last first. Only a whole load writes the token, so resets show."""
        settings = loaded.image[Store.SETTINGS]
        held = self._held if np.array_equal(self._held.get(Store.SETTINGS, ()), settings) else {}
        return list(_packed(writes(loaded.image, held)))[::-1]

    def _ask(self, loaded: _Loaded, commands: Array, most_words: int) -> Array:
        assert self._link
        parts = []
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
    layout, samples = loaded.layout, int(np.count_nonzero(job >= FINISH))
    return samples * layout.neurons * (3 * layout.compiled.steps + loaded.core.registers)
