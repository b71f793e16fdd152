"""Telling when a weak score is the encoder's doing."""

from dataclasses import replace

import numpy as np

from snnhw.data.dataset import Dataset
from snnhw.data.encoder_fit import fit_encoder
from snnhw.scoring.baseline import simple_baseline
from snnhw.scoring.scores import measure_of, score_text
from snnhw.signals.config import EncoderConfig
from snnhw.signals.encoders import Encoder
from snnhw.signals.limits import SOUND_RATES
from snnhw.signals.sampled import Signals
from snnhw.signals.samples import Split

_MATTERS = 0.03  # of an accuracy or R²


def encoder_loss(encoder: Encoder, dataset: Dataset, split: Split, score: float) -> str | None:
    """What a coarse encoder loses, if simple models show that it costs the network this `score`."""
    train, first = dataset.train, dataset.train.first()
    if encoder.kind == "threshold":
        lost, other = "keeps only one bit of each feature", "population or latency"
        fuller, coded = encoder, (_as_bits(encoder, train), _as_bits(encoder, split))
    elif encoder.delta and _is_sound(dataset, first):
        lost, other = "keeps little of a sound's spectrum", "audio"
        fuller, coded = fit_encoder(EncoderConfig(kind="audio"), dataset, 1.0), (train, split)
    else:
        return None
    whole = simple_baseline(fuller, train, split)
    if score > whole - _MATTERS or (left := simple_baseline(encoder, *coded)) >= whole:
        return None
    before, after = (score_text(measure_of(split), x) for x in (whole, left))
    return (
        f"The {encoder.kind} encoder {lost}, which takes simple models from {before} to {after}; "
        f"set encoder.kind to {other}."
    )


def _as_bits(encoder: Encoder, split: Split) -> Split:
    return replace(split, take=lambda at: np.asarray(split.take(at)) > encoder.table.center)


def _is_sound(dataset: Dataset, first: object) -> bool:
    if dataset.series or not isinstance(first, Signals):
        return False
    return bool(SOUND_RATES[0] <= first.rates[0] <= SOUND_RATES[1])
