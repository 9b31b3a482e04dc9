"""A commented study for a network, which keeps the network's limits."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from dispreg.base.errors import Fault, InputError, collected_warnings
from dispreg.base.files import PathLike
from dispreg.data.study import Study
from dispreg.data.units import Renewable, RenewableGroup
from dispreg.io.readers.builder import Table
from dispreg.io.readers.network import read_network, table_mapping
from dispreg.workflows.init import probing
from dispreg.workflows.init.draft import Draft, draft
from dispreg.workflows.init.mapping import mapping_lines
from dispreg.workflows.init.report import report
from dispreg.workflows.init.toml_lines import entry, printable, prose, switched_off, table
from dispreg.workflows.init.units import rounded

_HELP = {
    "limits": "Replaces the network's limits on every bus but the substations, and on every branch.",
    "grid": "The substation. With no ramp_mw it takes up any deviation that its range and the network allow.",
    "generator": "A unit that can be redispatched within p_mw +/- ramp_mw. With no p_mw, the predispatch is computed.",
    "branch": "Replaces the limits of one branch.",
    "load": "An uncertain load is an axis too.",
}
_NO_UNITS = "Each renewable is one axis. Give your own, or let `dispreg init` choose once it can read the table."
_BLANK_UNIT = {"name": "PV", "bus": 2, "capacity_mw": 1.0, "forecast_mw": 0.5}
_LOOPS = (
    "LOOPS. The study keeps them closed. With all of these tables uncommented, the network is radial and each bus "
    "keeps its path of least impedance. If you know where it is really open, name those branches instead."
)
_EASING = (
    "EASING. With all of these tables uncommented, the file's own state and the forecast are feasible. They loosen "
    "the network's limits, so that 'safe' then means safe under the loosened ones."
)


class Template(NamedTuple):
    """A study's text, and the lines of a report for the user.

    A table that cannot be read yet gives a study with only its mapping: ``faults`` say why, and ``missing`` has the
    keys to fill in.
    """

    text: str
    report: list[str]
    faults: tuple[Fault, ...] = ()
    missing: tuple[str, ...] = ()


def study_template(
    network_path: PathLike,
    study_path: PathLike,
    *,
    ease_broken: float | None = None,
    time_limit: float | None = None,
    **table_keys: Any,
) -> Template:
    """A study that is to be saved at ``study_path``. The other keywords are those of `read_network`.

    With ``ease_broken``, a limit that is already broken moves to its reading plus this share of the limit. After
    ``time_limit`` seconds the search for the units' sizes stops, and rough ones are written.
    """
    source = [[entry("network", _relative(network_path, study_path))]]
    if (bases := table_keys.pop("voltage_bases_kv", None)) is not None:
        source[0].append(entry("voltage_bases_kv", bases))
    with probing.time_limit(time_limit), collected_warnings():  # The report repeats the warnings.
        if (mapping := table_mapping(network_path, **table_keys)) is not None:
            source.append(list(mapping_lines(mapping)))
        try:
            network = read_network(network_path, voltage_bases_kv=bases, **table_keys)
        except InputError as error:
            if mapping is None:
                raise
            reasons = [printable(f"  {dataclasses.replace(fault, file='')}") for fault in error.faults]
            said = [printable(f"{Path(network_path).name} cannot be read yet."), *reasons]
            unit = [*prose(_NO_UNITS), *switched_off(table("renewable", _BLANK_UNIT))]
            missing = tuple(key for key, value in mapping.items() if value is None)
            return Template(_text(said, [*source, unit]), said, error.faults, missing)
        found = draft(network, ease_broken)
        said = [printable(line) for line in report(found)]
    return Template(_text(said, [*source, *_blocks(found)]), said)


def _text(said: list[str], blocks: list[list[str]]) -> str:
    head = [wrapped for line in said for wrapped in prose(line)]
    return "\n\n".join("\n".join(block) for block in (head, *blocks)) + "\n"


def _blocks(found: Draft) -> Iterator[list[str]]:
    if openings := found.network.branches_to_open():
        tables = (table("branch", dataclasses.asdict(opening)) for opening in openings)
        yield [*prose(_LOOPS), *switched_off(line for lines in tables for line in lines)]
    yield prose("Each renewable is one axis of the region, in MW from its forecast.")
    for unit in found.study.renewables:
        mark = prose("EXAMPLE: this unit is not in the network's file.") if isinstance(unit, Renewable) else []
        yield [*mark, *table("renewable", _unit_values(unit))]
    eased = list(found.easing.tables()) if found.easing else []
    if eased:
        lines = [line for one in eased for line in table(*one)]
        yield [*prose(_EASING), *(lines if found.is_eased else switched_off(lines))]
    for name, values in _samples(found.study).items():
        if name not in {one.name for one in eased}:
            yield [*prose(_HELP[name]), *switched_off(table(name, values))]


def _samples(study: Study) -> dict[str, Table]:
    """Tables to uncomment, sized for this network."""
    bus, grid, size = study.axes[0].shares[0].bus, study.sources[0], study.axes[0].max_mw
    small, large = rounded(size / 20), rounded(size / 5)
    samples: dict[str, Table] = {
        "limits": {"min_vm_pu": 0.95, "max_vm_pu": 1.05},
        "grid": {"bus": grid.bus, "vm_pu": grid.vm_pu, "min_p_mw": float("-inf"), "ramp_mw": large},
        "generator": {"name": "reserve", "bus": bus, "max_p_mw": large, "ramp_mw": small},
        "load": {"name": "new load", "bus": bus, "forecast_mw": small, "max_mw": large},
    }
    for branch in study.network.branches[:1]:
        samples["branch"] = {"from_bus": branch.from_bus, "to_bus": branch.to_bus, "max_s_mva": rounded(2 * size)}
    return samples


def _unit_values(unit: Renewable | RenewableGroup) -> Table:
    if isinstance(unit, RenewableGroup):
        keys = ["name", "types" if unit.types else "indices", "forecast_mw"]
    else:
        keys = ["name", "bus", "phases", "capacity_mw", "forecast_mw", "power_factor"]
    return {key: getattr(unit, key) for key in keys}


def _relative(network_path: PathLike, study_path: PathLike) -> str:
    network = Path(network_path).parent.resolve() / Path(network_path).name
    try:
        return Path(os.path.relpath(network, Path(study_path).parent.resolve())).as_posix()
    except ValueError:  # On another drive.
        return network.as_posix()
