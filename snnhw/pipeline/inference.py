"""Predictions from a model or a compiled file. Only exact simulation needs JAX."""

from dataclasses import dataclass
from typing import Any

from snnhw.backends.base import Backend, require_support
from snnhw.backends.identity import EMULATED, chip_of, warn_of_another_chip
from snnhw.backends.registry import open_backend
from snnhw.data.config import ReadOptions
from snnhw.errors import InputError
from snnhw.files import PathLike
from snnhw.formats.compiled_file import read_compiled
from snnhw.formats.model_file import file_kind
from snnhw.graph.compiled import Compiled
from snnhw.graph.ends import class_names, input_encoder, readout_of
from snnhw.graph.network import Network
from snnhw.graph.readouts.base import Readout
from snnhw.graph.saturations import Saturations
from snnhw.messages import warn
from snnhw.pipeline.sources import ModelOptions
from snnhw.scoring.chips import accuracy_spread
from snnhw.scoring.classify import classify
from snnhw.scoring.host import predict_on_host
from snnhw.signals.encoders import Encoder
from snnhw.signals.samples import Split


def warn_of_saturation(counts: Saturations) -> None:
    for sentence in counts.sentences():
        warn(sentence)


@dataclass(frozen=True, eq=False)
class Predictor:
    network: Network | Compiled

    @classmethod
    def read(
        cls, path: PathLike, options: ModelOptions, data: Any, keys: ReadOptions | None = None
    ) -> "Predictor":
        if file_kind(path) != "compiled":
            return cls(options.read(path, data, keys))
        if options != ModelOptions():
            raise InputError(
                f"{path}: is compiled already; give --dt, --steps, --readout, --floor, --tool and "
                "--reset to compile"
            )
        return cls(read_compiled(path))

    @property
    def readout(self) -> Readout:
        return readout_of(self.network)

    @property
    def encoder(self) -> Encoder:
        return input_encoder(self.network)

    @property
    def classes(self) -> tuple[str, ...]:
        return class_names(self.network)

    def where(self, backend: str | Backend | None = None) -> str:
        """Where `predict` runs: a model on the host, a compiled network on a backend."""
        if isinstance(self.network, Compiled):
            return type(backend).__name__ if isinstance(backend, Backend) else backend or "emulator"
        if isinstance(backend, Backend):
            raise InputError("backend: runs compiled networks; use snnhw.compile first")
        if backend is not None:
            raise InputError(
                f"--backend {backend}: a backend runs compiled networks; use snnhw compile first"
            )
        return "host"

    def chip(self, chip_seed: int) -> str:
        return self.network.target.chip(chip_seed) if isinstance(self.network, Compiled) else ""

    def spread(self, split: Split, where: str, chip_seed: int, accuracy: float) -> list[Any]:
        """Beside other emulated chips. These say nothing of a backend from elsewhere."""
        if isinstance(self.network, Compiled) and where in EMULATED:
            return accuracy_spread(self.network, split, chip_seed, accuracy)
        return []

    def predict(
        self, split: Split, backend: str | Backend | None = None, chip_seed: int | None = None
    ) -> Any:
        """Each sample's index into `classes` or -1, quantities or spike times; or `Answers`."""
        where = self.where(backend)
        if isinstance(self.network, Network):
            warn_of_another_chip(self.network, None)
            return predict_on_host(self.network, split)
        if isinstance(backend, Backend):
            require_support(backend, self.network)
            warn_of_another_chip(self.network, chip_of(backend, self.network.target))
            backend.load(self.network)
            classified = classify(self.network, backend, split)
        else:
            with open_backend(self.network, where, chip_seed=chip_seed) as opened:
                classified = classify(self.network, opened, split)
        warn_of_saturation(classified.counts)
        return classified.predictions
