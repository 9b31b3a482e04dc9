"""The one place where a file's bytes are fetched and decoded."""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dispreg.base.errors import Fault, InputError, suggest, warn
from dispreg.base.files import PathLike, record_read

MAX_FILE_BYTES = 256 * 2**20
# For the formats that are parsed in Python: enough for the most buses that a network may have.
MAX_TEXT_BYTES = 64 * 2**20
# Stands for each byte of a legacy code page. Harmless in a comment; a parser must refuse it in a value.
UNDECODED = "\ufffd"
SAVE_AS_UTF8 = "Save the file as UTF-8."

# The UTF-32 marks come first, since one of them starts with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Without a mark, the zero bytes of the first, ASCII, characters tell the encoding.
_ZEROS = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}


@contextmanager
def reading(path: PathLike) -> Iterator[None]:
    """Names ``path`` on each fault raised in the block that names no file."""
    try:
        yield
    except InputError as error:
        raise error.in_file(path) from error.__cause__


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    record_read(file := Path(path))
    try:
        if file.is_file():
            if (size := file.stat().st_size) <= limit:
                return file.read_bytes()
            problem, remedy = f"is too large ({size / 2**20:.0f} MiB)", f"The limit is {limit / 2**20:g} MiB."
        elif file.exists():
            problem, remedy = "is not a file", "Give the path of a file."
        else:
            hint = suggest(file.name, (other.name for other in file.parent.glob("*")))
            problem, remedy = "does not exist", hint if hint.startswith("Did") else "Check the path."
    except (OSError, ValueError) as error:
        problem, remedy = f"cannot be read ({getattr(error, 'strerror', None) or error})", "Check the path."
    raise InputError(Fault(problem, remedy, file=str(path)))


def decode(data: bytes) -> str:
    """The text, with \\n for every line end. A code page is never guessed: see ``UNDECODED``."""
    zeros = "".join("x" if byte else "0" for byte in data[:4])
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), _ZEROS.get(zeros, "utf-8"))
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if text.endswith("\0") and text.strip("\0"):
        # Exports are often padded so, but a crash can leave the same in place of a file's last part.
        warn("a file ends in zero bytes, which are passed over. Check that it is whole.")
        text = text.rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        problem = f"has a zero byte in line {line}, so it is not a text file"
        raise InputError(Fault(problem, "Check that its extension matches its content, or remove that byte."))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike, limit: int = MAX_FILE_BYTES) -> str:
    with reading(path):
        return decode(read_bytes(path, limit))
