"""Guessing the code page of a table that is not Unicode.

Detectors that go by a language's letter frequencies have too little to go on in a table of numbers.
"""

import codecs
import re

_WESTERN = ("cp1252", "mac_roman", "cp850")  # of Windows, old Macs and DOS; a tie goes to the first
_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüœß"
_SIGNS = "°µ²³€£¥§©®±×·½¼¾ºª–—‘’“”„«»…¿¡\xa0"
_UTF8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\x82][\x80-\xbf]")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x00-\x08\x0e-\x19]")  # another script, or no text
UNICODE_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_LOOKED_AT = 2000


def guess_code_page(content: bytes) -> tuple[str, str] | None:
    """The Western code page in which the text is most plausible, and a word as that reads it."""
    if (
        content.startswith(UNICODE_MARKS)
        or _UTF8_LETTER.search(content)
        or _NOT_WESTERN.search(content)
    ):
        return None
    found = re.finditer(rb"[A-Za-z]{0,20}[\x80-\xff][A-Za-z\x80-\xff]{0,20}", content)
    words = list(dict.fromkeys(word[0] for word, _ in zip(found, range(_LOOKED_AT), strict=False)))
    scores = {}
    for name in _WESTERN:
        try:
            content.decode(name)
        except UnicodeDecodeError:
            continue
        scores[name] = sum(_plausibility(word.decode(name)) for word in words)
    best = max(scores, key=scores.__getitem__)
    return (best, words[0].decode(best)) if words and scores[best] >= len(words) / 2 else None


def is_utf8_instead(content: bytes, encoding: str) -> bool:
    """Whether a file that is said to be in a Western code page was since saved as UTF-8."""
    try:
        if codecs.lookup(encoding).name.replace("-", "_") not in _WESTERN or content.isascii():
            return False
        content.decode()
    except (LookupError, ValueError):
        return False
    return True


def is_binary(content: bytes) -> bool:
    return b"\0\0" in content[:64] and not content.startswith(UNICODE_MARKS)


def _plausibility(word: str) -> float:
    """Score a word from 0 to 1: accented letters in its case, and signs at its ends, do well."""
    scores = []
    for at, letter in enumerate(word):
        before, after = word[:at][-1:], word[at + 1 :][:1]
        if letter in _LETTERS:
            scores.append(1.0)
        elif letter.lower() in _LETTERS:
            scores.append(0.0 if before.islower() or (before and after.islower()) else 1.0)
        elif letter in _SIGNS:
            if before.isalpha() and after.isalpha() and letter not in "’\xa0":
                scores.append(0.5 if letter in "–—·" else 0.0)
            else:
                scores.append(0.5 if letter in "„…“”" else 1.0)
        elif not letter.isascii():
            scores.append(0.0)
    return min(scores)
