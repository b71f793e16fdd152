"""Small synthetic inputs, and later files read as a model would read them."""

from pathlib import Path

import numpy as np

from snnhw.data.config import ReadOptions
from snnhw.data.encoder_fit import fit_encoder
from snnhw.data.load import load_samples
from snnhw.signals.config import EncoderConfig
from snnhw.signals.encoders import Encoder

INPUTS = Path(__file__).parents[1] / "data" / "inputs"


def csv_text(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def stored_encoder(dataset, kind="latency", duration=2.0, **keys):
    """Fitted, and read back from its text."""
    encoder = fit_encoder(EncoderConfig(kind=kind, **keys), dataset, duration)
    return Encoder.model_validate_json(encoder.model_dump_json())


def later(path, encoder, classes=(), **keys):
    return load_samples(path, encoder, classes, options=ReadOptions(**keys))


def splits(dataset):
    return dataset.train, dataset.validation, dataset.test


def series(split):
    return [signal.read().tolist() for signal in split.take(np.arange(len(split)))]
