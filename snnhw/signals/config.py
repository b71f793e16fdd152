"""The `encoder:` keys of an experiment, and the units and layouts that an encoder remembers."""

from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from snnhw.settings import Settings
from snnhw.signals.limits import MAX_BANDS, MAX_FILTERS, SOUND_RATES

EncoderKind = Literal[
    "threshold", "latency", "population", "passthrough", "events", "audio", "delta",
    "mel", "sensors", "filters", "raster",
]  # fmt: skip
CAUSAL_KINDS = ("mel", "sensors", "filters", "raster")  # for streams
RESTARTED_KINDS = ("sensors", "filters")  # those that can also start anew for each sample
STREAM_ONLY_KINDS = tuple(x for x in CAUSAL_KINDS if x not in RESTARTED_KINDS)
SERIES_KINDS = ("delta", *RESTARTED_KINDS)
FRONT_ENDS = ("audio", *SERIES_KINDS)  # which make events, in the data's time
TIMED_KINDS = ("events", *FRONT_ENDS)  # whose channels may fire many times
TIME_SCALE = {"start", "span", "window"}  # the keys that map the data's time to the model's
TimeUnit = Literal["s", "ms", "us", "ns"]
Colour = Literal["grey", "rgb"]
Resize = Literal["crop", "pad", "stretch"]


class EncoderConfig(Settings):
    """The encoder's keys. `start`, `span` and `bias_times` are in the model's time."""

    kind: EncoderKind = "latency"
    start: float = Field(default=0.0, ge=0)  # the earliest input spike
    span: float | None = Field(default=None, gt=0)  # from there to the latest
    bias_times: tuple[float, ...] = ()  # each adds a channel that fires then in every sample

    # Values: threshold, latency and population
    range: Literal["shared", "per_feature"] | tuple[float, float] = "per_feature"
    threshold: float = Field(default=0.5, ge=0, lt=1)  # as a share of the range
    early: Literal["high", "low"] = "high"  # which values a latency code sends first
    silent_below: float | None = Field(default=None, ge=0, lt=1)  # as a share of the range
    neurons: int = Field(default=6, ge=2, le=1024)  # of a population, for each feature
    width: float = Field(default=1.5, gt=0.5)  # how far each responds, in spacings of their centres
    zoom: bool = False  # a second population for a feature that a few far values squeeze
    # So many principal components, and a linear model's outputs, stand in for the features.
    components: int | None = Field(default=None, ge=0, le=256)

    # Times: passthrough, events, audio and the kinds for time series
    window: float | None = Field(default=None, gt=0)  # the data's time that `span` stands for
    outside: Literal["refuse", "drop"] = "refuse"  # spikes outside the trial
    patch: int = Field(
        default=1, ge=1, le=2**12
    )  # a square of so many pixels a side is one channel

    # Sound: audio, and mel
    bands: int = Field(default=64, ge=1, le=MAX_BANDS)
    frame: float = Field(default=0.008, ge=0.001, le=1)  # seconds
    decibels: float = Field(default=45.0, gt=0, le=150)  # heard below the recording's peak
    gain: float = Field(default=0.85, gt=0, le=1)  # events a frame, in a band at that peak
    trim: bool = True  # whether to cut the silence before and after
    rate: float | None = Field(default=None, ge=SOUND_RATES[0], le=SOUND_RATES[1])  # Hz

    # Time series: filters, sensors and delta
    filters: int = Field(default=1024, ge=1, le=MAX_FILTERS)
    change: float = Field(default=1.5, ge=1e-6, le=1e6)  # a threshold, in a sensor's typical steps
    sensors: int | None = Field(default=None, ge=1)  # that take turns along a row
    interval: float | None = Field(default=None, gt=0)  # between two points, in the data's time

    # Streams: mel and sensors
    hop: int = Field(default=1, ge=1, le=2**16)  # of sensors and filters: the points of a step
    graded: bool = True  # whether it sends values; else spikes, for a target that takes no others
    # Seconds over which it follows the gain. 0 keeps training's, and `auto` leaves it to the data.
    follow: Annotated[float, Field(ge=0, lt=1e9)] | Literal["auto"] = "auto"

    @field_validator("range", mode="before")
    @classmethod
    def _check_range(cls, value: Any) -> Any:
        pair = isinstance(value, list | tuple) and len(value) == 2
        if pair and all(isinstance(end, int | float) for end in value) and value[0] < value[1]:
            return value
        if value not in ("shared", "per_feature"):
            raise ValueError(f"expected shared, per_feature or [low, high], got {value!r:.60}")
        return value

    @model_validator(mode="after")
    def _check(self) -> "EncoderConfig":
        if self.silent_below is not None and self.early == "low":
            raise ValueError("silent_below needs `early: high`; remove one of the two")
        for key in _USED_BY if "kind" in self.model_fields_set else ():  # else the data decides it
            changed = getattr(self, key) != EncoderConfig.model_fields[key].default
            if changed and not uses_key(self.kind, key):
                raise ValueError(f"{key} has no effect on the kind {self.kind}; remove it")
        return self


_USED_BY = {
    "span": ("latency", "population", "passthrough", *TIMED_KINDS),
    "range": ("threshold", "latency", "population"),
    "threshold": ("threshold",),
    "early": ("latency",),
    "silent_below": ("latency",),
    "neurons": ("population",),
    "width": ("population",),
    "zoom": ("population",),
    "window": ("passthrough", *TIMED_KINDS),
    "outside": ("passthrough", *TIMED_KINDS),
    **dict.fromkeys(("decibels", "gain", "trim"), ("audio",)),
    **dict.fromkeys(("bands", "rate"), ("audio", "mel")),
    **dict.fromkeys(("graded", "follow"), ("mel", "sensors")),
    "frame": ("audio", "mel"),
    "hop": RESTARTED_KINDS,
    "filters": ("filters",),
    "patch": ("events",),
    "components": ("latency", "population"),
    "change": ("delta",),
    **dict.fromkeys(("sensors", "interval"), SERIES_KINDS),
}


def uses_key(kind: str, key: str) -> bool:
    return kind in _USED_BY.get(key, (kind,))
