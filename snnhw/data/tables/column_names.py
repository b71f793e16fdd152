"""What the name of a column says that it holds."""

import re
from typing import cast

from snnhw.data.tables.cells import fold
from snnhw.signals.config import TimeUnit

LABEL_NAMES = ("label", "labels", "class", "target")
_NUMBERED = r"s?( ?(id|index|idx|no|nr|num|number|name|code|#))?"
_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), "ns"),
}
_UNIT = f"(?P<unit>{'|'.join(_UNITS)})"
_TIME = r"((spike|event|firing|elapsed|rel|relative) ?)?(t|times?|time ?stamps?|elapsed)"

# A table that has all three is one of spikes, whatever its rows hold.
PLAIN = {
    "sample": re.compile(r"(sample|trial|recording)s?([ _]?(id|index))?"),
    "time": re.compile(r"(?:t|times?|timestamp)(?:[ _/]*[(\[]?(s|ms|us|μs|ns)[)\]]?)?"),
    "channel": re.compile(r"(channel|unit|neuron|address)s?([ _]?(id|index))?"),
}
_LIKELY = {
    "sample": [
        r"(sample|trial|recording|record|rec|sequence|seq|series|segment|window|clip|episode|"
        rf"utterance|example|instance|run|session|take|repetition|rep|file|sweep){_NUMBERED}|id"
    ],
    "time": [
        rf"{_TIME}( ?(in )?{_UNIT})?",
        rf"{_UNIT}(?<=...)( elapsed)?|date ?time",
        r"(time ?)?(step|point)|frame|tick",
        "date|day",
    ],
    "channel": [
        rf"(channel|unit|neuron|address){_NUMBERED}",
        rf"(ch|chan|cell|cluster|electrode|afferent|addr|sender|nid){_NUMBERED}",
    ],
    "sensor": [rf"(sensor|channel|variable|axis|signal|electrode|lead|measure)( type)?{_NUMBERED}"],
    "x": [r"x( (pos|coord|addr)|@\d+)?|pixel x|col(umn)?"],
    "y": [r"y( (pos|coord|addr)|@\d+)?|pixel y|row"],
    "polarity": ["p|pol|polarity|on|on off|sign"],
    "group": [
        r"(speaker|patient|subject|subj|participant|person|user|writer|signer|volunteer|animal|"
        rf"mouse|donor|individual|actor){_NUMBERED}"
    ],
    "counter": [r"|#|unnamed: ?0|index|idx"],
    "id": [r"(.* )?(id|uuid|guid)"],
}
_PATTERNS = {role: [re.compile(text) for text in texts] for role, texts in _LIKELY.items()}


def likeness(name: str, role: str) -> int:
    """How plainly a column's name suggests a role: 0 for not at all, and higher for plainer."""
    words, patterns = _words(name), _PATTERNS[role]
    scores = (len(patterns) - n for n, pattern in enumerate(patterns) if pattern.fullmatch(words))
    return next(scores, 0)


def has_a_role(name: str) -> bool:
    return fold(name) in LABEL_NAMES or any(likeness(name, role) for role in _PATTERNS)


def pixels_of(name: str) -> int | None:
    """The camera's width or height in a column's name, as in Faery's `x@640`."""
    found = re.search(r"@([1-9]\d{0,8})$", name)
    return int(found[1]) if found else None


def time_unit_of(name: str) -> TimeUnit | None:
    """The unit of time in a column's name, as in `time_ms` or `Time (s)`."""
    words = _words(name)
    if re.search(r"(^| )(ts|times|timestamps)$|(stamp|time)s$", words):
        return None
    found = re.search(rf"(?:^|^t|time|stamp| ){_UNIT}( elapsed)?$", words)
    return cast(TimeUnit, _UNITS[found["unit"]]) if found else None


def _words(name: str) -> str:
    """A name as plain words: `TrialID`, `trial_id` and `Trial (ID)` all give `trial id`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.split(r"[\s_./()\[\]-]+", fold(spaced))).strip()
