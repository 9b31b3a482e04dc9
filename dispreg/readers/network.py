"""Choosing the reader for a network file."""

from __future__ import annotations

from pathlib import Path

from dispreg.data.network import Network
from dispreg.errors import Fault, InputError
from dispreg.files import PathLike
from dispreg.readers.plain import plain_network
from dispreg.readers.text import reading
from dispreg.readers.toml_text import read_toml


NETWORK_SUFFIXES = (".m", ".mat", ".json", ".xlsx")


def read_network(path: PathLike) -> Network:
    file = Path(path)
    with reading(path):
        if file.suffix.lower() == ".toml":
            return plain_network(read_toml(path), file.stem)
        raise InputError(Fault("is not a kind of network file that can be read", "Give a .toml file."))
