"""The interface that every backend offers, and all that the trainer knows of a chip."""

from abc import ABC, abstractmethod
from typing import ClassVar, TypeVar

from snnhw.errors import BackendError
from snnhw.graph.compiled import Compiled
from snnhw.graph.spikes import Measurement, Spikes

B = TypeVar("B", bound="Backend")


class Backend(ABC):
    """One chip, real or emulated. `chip_seed` picks the instance of an imperfect target."""

    takes_values: ClassVar[bool] = False  # whether it runs networks that have an `input_scale`

    def __init__(self, *, chip_seed: int = 0) -> None:
        self._chip_seed = chip_seed

    @abstractmethod
    def load(self, compiled: Compiled) -> None:
        """Put a network on the chip, in place of any other."""

    def update(self, compiled: Compiled) -> None:
        """Replace the weights and neuron parameters; the structure is that of the last `load`."""
        self.load(compiled)

    @abstractmethod
    def run(self, inputs: Spikes, *, first_trial: int = 0, read_state: bool = False) -> Measurement:
        """Run each sample from the initial state.

        Sample `n` is the chip's trial `first_trial + n`. Emulated noise and drift are functions of
        that number, so a repeated or resumed batch gives the same spikes; a real chip ignores it.
        `read_state` is an error on a target whose state cannot be read.
        """

    def close(self) -> None:  # noqa: B027 - most backends hold nothing
        """Release all that the backend holds. Closing twice is harmless."""

    def __enter__(self: B) -> B:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def require_support(backend: Backend, compiled: Compiled) -> None:
    """A backend that knows nothing of values would take each for a plain spike."""
    if compiled.input_scale is not None and not backend.takes_values:
        raise BackendError(
            f"the backend {type(backend).__name__} does not say that it takes input spikes with "
            "values; let it apply Spikes.values and set takes_values, or compile for plain spikes"
        )
