"""The record of the files that were read, and writing a file so that none of them, and no earlier output, is lost."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from dispreg.base.errors import Fault, InputError

PathLike = str | os.PathLike[str]

# Suffixes that tell other programs a format. Any other, such as .txt or none at all, suits every output.
_FORMAT_SUFFIXES = {
    *(".csv", ".tsv", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".feather", ".nc", ".nc4", ".h5", ".hdf5"),
    *(".json", ".toml", ".yaml", ".yml", ".xml", ".html", ".htm", ".docx", ".ipynb", ".zip", ".gz", ".bz2", ".xz"),
    *(".png", ".svg", ".pdf", ".jpg", ".jpeg", ".gif", ".tif", ".tiff", ".eps", ".webp", ".bmp"),
    *(".dss", ".m", ".mat", ".py", ".pkl", ".pickle", ".npy", ".npz", ".lp", ".mps", ".db", ".sqlite"),
}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass
class _Record:
    inputs: set[str] = field(default_factory=set)  # with links resolved
    planned_outputs: tuple[PathLike, ...] = ()


_record = _Record()


def record_read(path: PathLike) -> None:
    """Keeps outputs from replacing this file. Raises InputError if the running command plans to write it."""
    with suppress(OSError, ValueError):  # The reader says what is wrong with such a path.
        _record.inputs.add(os.path.realpath(path))
    for output in _record.planned_outputs:
        if same_file(output, path):
            raise _would_replace_input(output)


def forget_read(path: PathLike) -> None:
    """For a saved result that was loaded whole, and that a program may save again under the same name."""
    _record.inputs.discard(os.path.realpath(path))


@contextmanager
def planning_to_write(outputs: Iterable[PathLike]) -> Iterator[set[str]]:
    """A record for one command, which refuses an output as soon as the same file is opened as an input.

    It yields the set that collects the inputs.
    """
    global _record
    outer, _record = _record, _Record(planned_outputs=tuple(outputs))
    try:
        yield _record.inputs
    finally:
        _record = outer


def same_file(one: PathLike, other: PathLike) -> bool:
    """Whatever the spelling, and through symbolic and hard links."""
    with suppress(OSError, ValueError):
        return os.path.realpath(one) == os.path.realpath(other) or os.path.samefile(one, other)
    return False


def check_output(path: PathLike, suffix: str | None = None) -> None:
    """Raises the InputError that writing would, so that a long computation need not run first.

    ``suffix`` is that of the format to be written, such as ".csv". A name that promises another format is refused.
    """
    with _naming_failure(path):
        tempfile.TemporaryFile(dir=_replaceable(path, suffix).parent).close()


@contextmanager
def atomic_path(path: PathLike, suffix: str | None = None) -> Iterator[Path]:
    """A scratch path, which replaces ``path`` once the block ends without an error. See `check_output`.

    A crash leaves the old file or the new one, never a part. The file keeps its mode, and a symbolic link its target.
    """
    with _naming_failure(path):
        target = _replaceable(path, suffix)
        scratch = target.parent / f".{uuid.uuid4().hex}.part{target.suffix}"
        try:
            scratch.touch(0o600 if target.exists() else 0o666)  # The old file may be private.
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                _copy_permissions(target, scratch)
            scratch.replace(target)
        finally:
            if scratch.exists():
                scratch.unlink()


def write_text(path: PathLike, text: str, suffix: str | None = None) -> None:
    with atomic_path(path, suffix) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def _replaceable(path: PathLike, suffix: str | None) -> Path:
    """The file behind any links, if an output may take its place."""
    if "\0" in str(path):
        raise _unwritable(path, "its name has a zero byte", "Choose another name.")
    target = Path(os.path.realpath(path))
    if str(path).endswith(("/", os.sep)) or (os.path.exists(path) and not target.is_file()):
        raise _unwritable(path, "it is a folder or a device", "Give the name of a file.")
    if target.exists():
        if any(same_file(target, file) for file in tuple(_record.inputs)):
            raise _would_replace_input(path)
        # The mode is read too, since the superuser has access to every file.
        if not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
            raise _unwritable(path, "it is read-only", "Choose another name, or make it writable.")
    for how, named in (("named as", Path(path).suffix.lower()), ("a link to", target.suffix.lower())):
        if suffix and named != suffix and named in _FORMAT_SUFFIXES:
            problem = f"is {how} a {named} file, but this output is {suffix[1:].upper()}"
            raise InputError(Fault(problem, f"Give a file whose name ends in {suffix}.", file=str(path)))
    return target


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    # Only the superuser may give a file away, Windows has no owners to set, and some file systems have no modes.
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError, AttributeError):
            os.chown(new, owner, group)
    with suppress(OSError):
        shutil.copymode(old, new)


@contextmanager
def _naming_failure(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in _NO_ROOM
        remedy = "Make room on the disk, or choose another." if full else "Choose a file in a folder that exists."
        raise _unwritable(path, error.strerror or str(error), remedy) from error


def _unwritable(path: PathLike, reason: str, remedy: str) -> InputError:
    return InputError(Fault(f"cannot be written ({reason})", remedy, file=str(path)))


def _would_replace_input(path: PathLike) -> InputError:
    problem = "is an input, and would be overwritten"
    return InputError(Fault(problem, "Choose another name for the output.", file=str(path)))
