"""Reading a master script: the way in to the OpenDSS reader."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from dispreg.base.text import MAX_TEXT_BYTES, read_text
from dispreg.data import rules
from dispreg.data.network import Network
from dispreg.io.readers.builder import Builder
from dispreg.io.readers.opendss import injections, snapshot
from dispreg.io.readers.opendss.bench import on_bench
from dispreg.io.readers.opendss.controls import ScriptControls, script_controls, with_outputs
from dispreg.io.readers.opendss.network import read_engine
from dispreg.io.readers.opendss.process import on_script

_COMMAND = re.compile(
    r"^[ \t]*(?:new[ \t]+(?:object[ \t]*=[ \t]*)?\W?\w+\.\w|(?:redirect|compile)[ \t].*\w[.\\/]\w)", re.I | re.M
)


def is_opendss(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix == ".dss" or (suffix in (".txt", ".dat") and bool(_COMMAND.search(read_text(path, MAX_TEXT_BYTES))))


def opendss_network(path: Path, name: str, voltage_bases_kv: Sequence[float] | None = None) -> Network:
    from dispreg.io.readers.opendss.agreement import disagreement  # The engine's process has no need of SciPy.

    build = Builder()
    if voltage_bases_kv is not None:
        voltage_bases_kv = build.checked(rules.many(rules.POSITIVE), voltage_bases_kv, "", "voltage_bases_kv")
        build.raise_faults()
    read = on_script(_read, path, name, voltage_bases_kv)
    network = read.network if read.controls is None else read.controls.attached_to(read.network)
    return network if read.solved_kv is None else build.noted(network, disagreement(network, read.solved_kv))


@dataclass(frozen=True)
class _Read:
    """``solved_kv`` are OpenDSS's own voltages, if it finds a power flow."""

    network: Network
    controls: ScriptControls | None
    solved_kv: dict[str, dict[int, complex]] | None


def _read(path: Path, name: str, voltage_bases_kv: Sequence[float] | None) -> _Read:
    build = Builder()
    with snapshot.compiled(path, build) as (engine, stated):
        commands, controls_act = list(engine.history), snapshot.controls_act(engine)
        controls = script_controls(engine, stated)
        has_flow = snapshot.settle(engine, build)
        snapshot.note_snapshot(engine, stated, build)
        solved_kv, frozen = engine.voltages_kv(), tuple(snapshot.frozen_settings(engine))
        needs_bench = ((controls and controls.generators) or not has_flow) and engine.enabled(*injections.GENERATORS)
        network = read_engine(engine, stated, build, name, voltage_bases_kv)
    free: dict[str, complex] = {}
    if needs_bench:
        with on_bench(commands, controls_act) as bench:
            free = dict(zip(bench.names, bench.mva().tolist(), strict=True))
            free = {name: mva for name, mva in free.items() if not name.startswith("load.")}
    if not has_flow:
        network = network.replace(static_generators=with_outputs(network, free))
    return _Read(network, controls and controls.in_snapshot(network, free, frozen), solved_kv if has_flow else None)
