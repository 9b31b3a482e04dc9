"""The folder of finished steps: one file each, named by the digest of the step's inputs."""

from __future__ import annotations

import hashlib
import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dispreg.base.errors import Fault, InputError
from dispreg.base.files import write_text


class Store:
    """The store deletes nothing and names its files by digests, so other files and runs may share the folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            problem = f"cannot be the folder of finished steps ({error.strerror or error})"
            remedy = "Choose another name for the output, in a folder that exists."
            raise InputError(Fault(problem, remedy, file=str(folder))) from error

    def get(self, key: str) -> dict[str, Any] | None:
        """A step's values, or None if it is absent or damaged."""
        try:
            stored = json.loads(self._file(key).read_text(encoding="utf-8"))
            return stored["values"] if stored["checksum"] == _checksum(key, stored["values"]) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, values: Mapping[str, Any]) -> None:
        write_text(self._file(key), json.dumps({"checksum": _checksum(key, values), "values": values}) + "\n")

    def _file(self, key: str) -> Path:
        return self._folder / f"step-{key}.json"


def _checksum(key: str, values: object) -> str:
    return hashlib.sha256(json.dumps([key, values]).encode()).hexdigest()
