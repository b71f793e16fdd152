"""Encoders turn samples into input spikes. A fitted one is stored in the model."""

from typing import Literal

from snnhw.settings import Settings


class Encoder(Settings):
    """One table serves every kind. In float32, for channel `c` of a sample `x`:

        distance = (x[feature[c]] - center[c]) * gain[c]        its magnitude for `population`
        time = start + span * clip(distance, 0, 1)              if distance < cutoff, else no spike

    Each of `bias_times` adds a channel after these, which fires in every sample. The kind `events`
    has no table: samples are spike events on `features` channels, at `start + span * t`.
    """

    kind: Literal["threshold", "latency", "population", "passthrough", "events"]
    features: int
    feature_names: tuple[str, ...] = ()
    feature: tuple[int, ...] = ()
    center: tuple[float, ...] = ()
    gain: tuple[float, ...] = ()
    cutoff: float | None = None  # None: every channel fires
    start: float = 0.0
    span: float = 0.0
    bias_times: tuple[float, ...] = ()

    @property
    def channels(self) -> int:
        own = self.features if self.kind == "events" else len(self.feature)
        return own + len(self.bias_times)
