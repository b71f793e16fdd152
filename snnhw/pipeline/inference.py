"""Predictions from a model or a compiled file. Only a model needs JAX."""

import warnings
from dataclasses import dataclass

from snnhw.arrays import Ints
from snnhw.backends.classify import classify
from snnhw.backends.registry import open_backend
from snnhw.compiler.compiled_file import read_compiled
from snnhw.data.dataset import Split
from snnhw.data.encoders import Encoder
from snnhw.errors import InputError, SnnhwWarning
from snnhw.files import PathLike
from snnhw.ir.compiled import Compiled
from snnhw.ir.ends import class_names, input_encoder
from snnhw.ir.model import Model
from snnhw.ir.model_file import file_kind, read_model


def warn_of_saturation(counts: dict[str, int]) -> None:
    if saturated := ", ".join(f"{name} {count:,}" for name, count in counts.items() if count):
        warnings.warn(f"registers saturated, so many times: {saturated}", SnnhwWarning, 2)


@dataclass(frozen=True, eq=False)
class Classifier:
    network: Model | Compiled

    @classmethod
    def read(cls, path: PathLike) -> "Classifier":
        return cls(read_compiled(path) if file_kind(path) == "compiled" else read_model(path))

    @property
    def encoder(self) -> Encoder:
        return input_encoder(self.network)

    @property
    def classes(self) -> tuple[str, ...]:
        return class_names(self.network)

    def where(self, backend: str | None = None) -> str:
        """Where `predict` runs: a model on the host, a compiled network on a backend."""
        if isinstance(self.network, Compiled):
            return backend or "emulator"
        if backend is not None:
            raise InputError(
                f"--backend {backend}: a backend runs compiled networks; use snnhw compile first"
            )
        return "host"

    def predict(self, split: Split, backend: str | None = None, chip_seed: int = 0) -> Ints:
        """An index into `classes` for each sample, or -1 where no output fired."""
        where = self.where(backend)
        if isinstance(self.network, Model):
            from snnhw.training.host import Host
            from snnhw.training.models import to_network

            net = to_network(self.network)
            return Host(net).predict(net, split)
        with open_backend(self.network, where, chip_seed=chip_seed) as opened:
            classified = classify(self.network, opened, split)
        warn_of_saturation(classified.saturations)
        return classified.predictions
