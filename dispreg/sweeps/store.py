"""The folder of finished steps: one file each, named by the digest of the step's inputs."""

from __future__ import annotations

import dataclasses
import hashlib
import json
import tempfile
from pathlib import Path

from dispreg.errors import Fault, InputError
from dispreg.files import write_text
from dispreg.sweeps.step import Outcome


class Store:
    """It deletes nothing, and writes only under digests, so other files and other runs may share the folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            problem = f"cannot be the folder of finished steps ({error.strerror or error})"
            remedy = "Choose another name for the output, in a folder that exists."
            raise InputError(Fault(problem, remedy, file=str(folder))) from error

    def get(self, key: str) -> Outcome | None:
        """None for a step that is absent or damaged."""
        try:
            stored = json.loads(self._file(key).read_text(encoding="utf-8"))
            outcome = Outcome(**stored["step"])
            return outcome if outcome.key == key and stored["checksum"] == _checksum(stored["step"]) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, outcome: Outcome) -> None:
        """An outcome with no key, such as a failure, is left for the next run to try again."""
        if outcome.key:
            step = dataclasses.asdict(outcome)
            write_text(self._file(outcome.key), json.dumps({"checksum": _checksum(step), "step": step}) + "\n")

    def _file(self, key: str) -> Path:
        return self._folder / f"step-{key}.json"


def _checksum(step: object) -> str:
    return hashlib.sha256(json.dumps(step).encode()).hexdigest()
