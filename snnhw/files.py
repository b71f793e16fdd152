"""Reading and writing files: bounded reads, text decoding, atomic writes and built-in files."""

import contextlib
import glob
import json
import os
import re
import secrets
from pathlib import Path
from typing import Any, Literal

from snnhw.errors import InputError, refusing_os_errors
from snnhw.messages import quote, warn

PathLike = str | os.PathLike[str]
Folder = Literal["targets", "compile", "examples"]

# With more code pages, it misreads tables of numbers.
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_UNMARKED = ["utf_16_le", "utf_16_be"]  # any even number of bytes passes for these


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Read a file of at most `limit` bytes."""
    with refusing_os_errors(f"{path}: cannot be read"):
        size = os.stat(path).st_size
        if size > limit:
            raise InputError(f"{path}: is {size:,} bytes; the limit for such a file is {limit:,}")
        return Path(path).read_bytes()


def first_bytes(path: Path) -> bytes:
    """A file's first 12 bytes, which are enough to tell its format."""
    with refusing_os_errors(f"{path}: cannot be read"), path.open("rb", buffering=0) as file:
        return file.read(12)


def find_encoding(content: bytes, path: PathLike, named: str | None, fix: str) -> str:
    """Unicode where the bytes show it, else the one that is `named`, else cp1252 with a warning."""
    from charset_normalizer import from_bytes

    allowed = _ENCODINGS + _UNMARKED * (b"\0" in content[:8])
    matches = from_bytes(content, cp_isolation=allowed, threshold=10, preemptive_behaviour=False)
    # Its ranking goes by languages, so among numbers it may put a code page before valid UTF-8.
    best = min(matches, key=lambda match: match.encoding == "cp1252", default=None)
    found = best.encoding.replace("_", "-") if best else "utf-8"
    if named and not (best and (best.bom or (found == "utf-8" and not content.isascii()))):
        return named
    if named and best and not best.bom and not named.lower().startswith("utf"):
        warn(f"{path}: is UTF-8, so it is not read as {named} (data.encoding)")
    elif best and found == "cp1252":
        word = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", str(best))
        warn(
            f"{path}: is not UTF-8, so it is read in the code page cp1252, which gives "
            f"{quote(word and word[0])}; if that is misspelt, {fix}"
        )
    return found


def decode_text(
    content: bytes, path: PathLike, encoding: str | None = None, fix: str = "save it as UTF-8"
) -> str:
    """As `encoding`, or as `find_encoding` finds."""
    encoding = encoding or find_encoding(content, path, None, fix)
    try:
        text = content.decode(encoding)
        text.encode()  # some codecs yield lone surrogates, which nothing can print
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} is not {encoding} text (byte 0x{content[error.start]:02x}; a "
            f"legacy code page?); {fix}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"{path}: cannot be read in the encoding {encoding!r}; {fix}") from None
    return text.lstrip("\ufeff")


def read_json(path: PathLike, limit: int) -> Any:
    """A JSON file's value; None if it is damaged, so that the caller can say how to mend it."""
    text = decode_text(read_bytes(path, limit), path)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):  # also from huge integers and deep nesting
        return None


def write_atomically(path: PathLike, content: bytes | str) -> None:
    """Write so that a kill at any moment leaves the old file or the new one, whole."""
    destination = Path(path)
    partial = destination.parent / f".{destination.name}.{secrets.token_hex(4)}.partial"
    with refusing_os_errors(f"{path}: cannot be written", "choose another path"):
        destination.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(destination)
        finally:
            partial.unlink(missing_ok=True)


def remove_partials(path: Path) -> None:
    """Remove what killed writes of `path` left. Only for a file that has a single writer."""
    for partial in path.parent.glob(f".{glob.escape(path.name)}.*.partial"):
        with contextlib.suppress(OSError):
            partial.unlink()


def builtin_files(folder: Folder) -> dict[str, Path]:
    """The shipped YAML files by name: inside the wheel, or beside the package in a checkout."""
    package = Path(__file__).parent
    root = package / "builtin" if (package / "builtin").is_dir() else package.parent
    return {path.stem: path for path in sorted((root / folder).glob("*.yaml"))}


def find_file(name: PathLike, folder: Folder, what: str) -> Path:
    """Resolve a path, or the name of a built-in file."""
    if Path(name).is_file():
        return Path(name)
    builtin = builtin_files(folder)
    if str(name) in builtin:
        return builtin[str(name)]
    raise InputError(f"{name}: no such {what}; give a YAML file or one of: {', '.join(builtin)}")
