"""The interface that every backend offers, and all that the trainer knows of a chip."""

from abc import ABC, abstractmethod
from typing import ClassVar, TypeVar

from snnhw.errors import BackendError
from snnhw.graph.chunks import State
from snnhw.graph.compiled import Compiled
from snnhw.graph.spikes import Measurement, Spikes

B = TypeVar("B", bound="Backend")


class Backend(ABC):
    """What runs a compiled network: an emulator, a simulator or the driver of a chip.

    `open_backend` gives one, and a `with` statement closes it. To add your own, subclass this
    and write `load` and `run`; `check_conformance` then tests it.

    Args:
        chip_seed: Which chip of an imperfect target to emulate.

    Attributes:
        takes_values: Whether it applies the `values` of input spikes. If not, it is refused
            networks that have an `input_scale`.

    Examples:
        >>> import snnhw
        >>> class Wrapper(snnhw.Backend):
        ...     def load(self, compiled):
        ...         self.inner = snnhw.open_backend(compiled, "emulator")
        ...
        ...     def run(self, inputs, **options):
        ...         return self.inner.run(inputs, **options)
        >>> snnhw.check_conformance(Wrapper, target="loihi1").passed
        True
    """

    takes_values: ClassVar[bool] = False

    def __init__(self, *, chip_seed: int = 0) -> None:
        self._chip_seed = chip_seed

    @abstractmethod
    def load(self, compiled: Compiled) -> None:
        """Put a network on the backend, in place of any other.

        Args:
            compiled: The network. `open_backend` has already loaded the one that it was given.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> net = snnhw.Network((layer,), snnhw.LIF(), duration=4.0)
            >>> shorter = snnhw.compile(net, steps=15)
            >>> with snnhw.open_backend(snnhw.compile(net)) as chip:
            ...     chip.load(shorter)
            ...     chip.run(snnhw.Spikes.from_raster([[[1, 0]]])).spikes["layer0"]
            Spikes(1 sample, 1 spike)
        """

    def update(self, compiled: Compiled) -> None:
        """Replace the weights and neuron parameters. By default it calls `load`.

        Args:
            compiled: A network with the structure of the last one loaded.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> crossed = snnhw.Layer(layer.weights[::-1], v_init=np.zeros(2))
            >>> with snnhw.open_backend(compiled) as chip:
            ...     chip.update(snnhw.compile(snnhw.Network((crossed,), snnhw.LIF(), duration=4.0)))
            ...     measured = chip.run(snnhw.Spikes.from_raster([[[1, 0]]]))
            >>> measured.spikes["layer0"].neurons.tolist()  # channel 0 now fires neuron 1
            [1]
        """
        self.load(compiled)

    @abstractmethod
    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        """Run each sample from the initial state.

        Args:
            inputs: The samples' input spikes, as `encode` gives them for the compiled network.
            first_trial: Sample `n` is trial `first_trial + n`. Emulated noise and drift follow
                from that number, so a repeated batch gives the same spikes. The driver of a
                physical chip may ignore it.
            read_state: Also give the neurons' registers after the last step. It is an error on a
                target whose state cannot be read.

        Returns:
            The spikes of every layer.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> events = snnhw.Events.from_padded([[0.5], [0.5]], [[0], [1]])
            >>> with snnhw.open_backend(compiled) as chip:
            ...     chip.run(snnhw.encode(compiled, events), read_state=True)
            Measurement(2 samples; layer0: 2 spikes; 0 saturations; with state)
        """

    def run_chunk(
        self, inputs: Spikes, steps: int, state: State | None = None, trial: int = 0
    ) -> tuple[Measurement, State]:
        """Go on with a stream for some steps. A backend need not have this method.

        Without it, a recording goes through `run` as one long trial, and the host works out the
        outputs' voltage in each step from the spikes.

        Args:
            inputs: One sample, whose steps count from the chunk's start.
            steps: The chunk's length. Every layer runs so many steps of its own clock.
            state: What the chunk before gave, or `None` to start from rest.
            trial: The stream's number, from which emulated noise and drift follow.

        Returns:
            The measurement, and the state: any arrays of integers by name. The measurement's
                `state` has at least the output layer's registers, each as steps × neurons.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> spike, silence = (snnhw.Spikes.from_raster([[[n, 0]]]) for n in (1, 0))
            >>> with snnhw.open_backend(compiled) as chip:
            ...     early, state = chip.run_chunk(spike, 2)
            ...     late, state = chip.run_chunk(silence, 20, state)
            >>> early.spikes["layer0"], late.spikes["layer0"]
            (Spikes(1 sample, 0 spikes), Spikes(1 sample, 1 spike))
        """
        raise BackendError(f"the backend {type(self).__name__} cannot run chunks; use its `run`")

    @property
    def runs_chunks(self) -> bool:
        """Whether it has a `run_chunk` of its own."""
        return type(self).run_chunk is not Backend.run_chunk

    def close(self) -> None:  # noqa: B027 - most backends hold nothing
        """Release all that the backend holds. Closing twice is harmless.

        Examples:
            >>> import numpy as np
            >>> import snnhw
            >>> layer = snnhw.Layer(6 * np.eye(2), v_init=np.zeros(2))
            >>> compiled = snnhw.compile(snnhw.Network((layer,), snnhw.LIF(), duration=4.0))
            >>> chip = snnhw.open_backend(compiled)
            >>> chip
            Emulator(chip_seed=0)
            >>> chip.close()
        """

    def __enter__(self: B) -> B:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        seed = getattr(self, "_chip_seed", None)  # a subclass need not call this `__init__`
        return f"{type(self).__name__}({'' if seed is None else f'chip_seed={seed}'})"


def require_support(backend: Backend, compiled: Compiled) -> None:
    """Refuse graded input on a backend that would take each value for a plain spike."""
    if compiled.input_scale is not None and not backend.takes_values:
        raise BackendError(
            f"the backend {type(backend).__name__} does not say that it takes input spikes with "
            "values; let it apply Spikes.values and set takes_values, or compile for plain spikes"
        )
