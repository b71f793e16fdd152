"""Reading and writing files: bounded reads, text decoding, atomic writes and built-in files."""

import codecs
import contextlib
import glob
import json
import os
import secrets
from pathlib import Path
from typing import Any, Literal

from snnhw.errors import InputError, refusing_os_errors

PathLike = str | os.PathLike[str]
Folder = Literal["targets", "compile", "examples"]

# UTF-32 LE first: its mark starts with that of UTF-16 LE.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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


def decode_text(
    content: bytes, path: PathLike, encoding: str | None = None, fix: str = "save it as UTF-8"
) -> str:
    """Decode by the byte-order mark, else as `encoding` or UTF-8. A code page is never guessed."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(content[:64]) or "utf-8"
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


def _unmarked_utf16(start: bytes) -> str | None:
    """The encoding of UTF-16 without a mark, known by every other byte being zero; or None."""
    for name, low, high in (("le", start[::2], start[1::2]), ("be", start[1::2], start[::2])):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return f"utf-16-{name}"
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
