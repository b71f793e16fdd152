"""The limits that a user sets on a firmware's flash, RAM and instructions."""

import re
from collections import Counter
from collections.abc import Mapping

from snnhw.errors import InputError

_SIZE = re.compile(r"(\d{1,12}(?:\.\d{1,9})?) *(?:([km])i?)?b?", re.IGNORECASE)
_REMEDIES = {
    "the weights": "compile with fewer --weight-bits, or train fewer neurons or taps",
    "the front end": "train with fewer encoder.filters or, for sound, encoder.bands",
    "the code": "allow more, since only fewer layers and simpler neurons make it shorter",
    "the delays": "train with shorter delays",
}


def parse_budget(text: str | None, option: str, kilo: int) -> int | None:
    """A number that may end in K or M, which stand for powers of `kilo`."""
    if text is None:
        return None
    if not (found := _SIZE.fullmatch(text.strip().replace("_", ""))):
        raise InputError(f"{option}: expected a number such as 65536, 64K or 1M; got {text!r:.40}")
    return int(float(found[1]) * kilo ** " km".index((found[2] or " ").lower()))


def hold_to(budget: int | None, parts: Mapping[str, int], what: str, name: object) -> None:
    """Refuse parts that together take more than the budget."""
    if budget is None or (total := sum(parts.values())) <= budget:
        return
    part, size = Counter(parts).most_common(1)[0]
    remedy = next(
        (x for key, x in _REMEDIES.items() if part.startswith(key)),
        "train with fewer inputs or neurons",
    )
    raise InputError(
        f"{name}: takes {total:,} {what} on a Cortex-M4, and the budget is {budget:,}; the largest "
        f"part is {part}, with {size:,}; {remedy}"
    )
