"""The benchmarks' data as arrays that both snnhw and the other tools read."""

from pathlib import Path

import numpy as np

import snnhw
from snnhw.data.encoder_fit import fit_encoder
from snnhw.pipeline.experiment import load_experiment
from snnhw.signals.encoders import data_events

PARTS = {"train": "train", "val": "validation", "test": "test"}


def mnist():
    data = snnhw.load_data("mnist")
    return data, lambda samples: samples.astype(np.float32) / 255


def digits():
    """Through the front end of the experiment `spoken-digits`, with a step for each frame."""
    experiment, data = load_experiment("spoken-digits"), snnhw.load_data("spoken-digits")
    encoder = fit_encoder(experiment.encoder, data, experiment.network.duration)
    steps = round(encoder.end / encoder.span / encoder.tick)

    def raster(samples):
        events = data_events(encoder, samples)
        frames = np.rint(events.times / encoder.tick).astype(int)
        kept = frames < steps
        result = np.zeros((len(events), steps, encoder.features), np.uint8)
        result[events.owners()[kept], frames[kept], events.channels[kept]] = 1
        return result

    return data, raster


def write_rasters(task, path: Path):
    data, convert = {"mnist": mnist, "digits": digits}[task]()
    arrays = {}
    for short, part in PARTS.items():
        split = getattr(data, part)
        arrays[f"x_{short}"] = convert(split.take(np.arange(len(split))))
        arrays[f"y_{short}"] = split.labels
    np.savez(path, **arrays)
