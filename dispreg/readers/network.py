"""Choosing the reader for a network file."""

from __future__ import annotations

from pathlib import Path

from dispreg.data.network import Network
from dispreg.errors import Fault, InputError
from dispreg.files import PathLike
from dispreg.readers.matlab.mat_file import mat_fields
from dispreg.readers.matlab.script import case_fields
from dispreg.readers.matpower.case import matpower_network
from dispreg.readers.pandapower.files import net_from_excel, net_from_json
from dispreg.readers.pandapower.net import from_pandapower
from dispreg.readers.plain import plain_network
from dispreg.readers.toml_text import read_toml
from dispreg.text import MAX_TEXT_BYTES, read_bytes, read_text, reading

NETWORK_SUFFIXES = (".m", ".mat", ".json", ".xlsx")
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")


def read_network(path: PathLike) -> Network:
    """The network in a MATPOWER (.m, .mat), pandapower (.json, .xlsx) or dispreg (.toml) file."""
    suffix, name = Path(path).suffix.lower(), Path(path).stem.strip() or "network"
    with reading(path):
        if suffix == ".toml":
            return plain_network(read_toml(path), name)
        if suffix == ".m":
            return matpower_network(case_fields(read_text(path, MAX_TEXT_BYTES)), name)
        if suffix == ".mat":
            return matpower_network(mat_fields(read_bytes(path)), name)
        if suffix in (".json", ".xlsx"):
            net = net_from_json(read_text(path)) if suffix == ".json" else net_from_excel(read_bytes(path))
            net.name = name
            return from_pandapower(net)
        if suffix in _PICKLE_SUFFIXES:
            remedy = "Save the net with pandapower.to_json."
            raise InputError(Fault("is a pickle, which is never read since it can run code", remedy))
        remedy = f"Give a {', '.join(NETWORK_SUFFIXES)} or .toml file."
        raise InputError(Fault("is not a kind of network file that can be read", remedy))
