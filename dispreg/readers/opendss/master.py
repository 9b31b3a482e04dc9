"""Reading a master script: the way in to the OpenDSS reader."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from dispreg.data import rules
from dispreg.data.network import Network
from dispreg.readers.builder import Builder
from dispreg.readers.opendss.agreement import disagreement
from dispreg.readers.opendss.network import read_engine
from dispreg.readers.opendss.snapshot import settled
from dispreg.text import MAX_TEXT_BYTES, read_text

_COMMAND = re.compile(
    r"^[ \t]*(?:new[ \t]+(?:object[ \t]*=[ \t]*)?\W?\w+\.\w|(?:redirect|compile)[ \t].*\w[.\\/]\w)", re.I | re.M
)


def is_opendss(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix == ".dss" or (suffix in (".txt", ".dat") and bool(_COMMAND.search(read_text(path, MAX_TEXT_BYTES))))


def opendss_network(path: Path, name: str, voltage_bases_kv: Sequence[float] | None = None) -> Network:
    build = Builder()
    if voltage_bases_kv is not None:
        voltage_bases_kv = build.checked(rules.many(rules.POSITIVE), voltage_bases_kv, "", "voltage_bases_kv")
        build.raise_faults()
    with settled(path, build) as (engine, stated):
        solved = engine.voltages_kv()
        network = read_engine(engine, stated, build, name, voltage_bases_kv)
    return build.noted(network, disagreement(network, solved))
