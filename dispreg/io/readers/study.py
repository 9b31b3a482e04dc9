"""Study files, and the bundled studies."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import dispreg_cases
from dispreg.base.errors import Fault, InputError, suggest
from dispreg.base.files import PathLike
from dispreg.base.registry import FORMULATIONS
from dispreg.base.text import reading
from dispreg.data import rules
from dispreg.data.chooser import as_seen
from dispreg.data.controls import Battery, FlexibleGroup, FlexibleLoad
from dispreg.data.customers import Customers
from dispreg.data.elements import Generator, Grid
from dispreg.data.limits import BranchLimits, Constraint, Limits
from dispreg.data.network import Network
from dispreg.data.notes import generation_outside_meters
from dispreg.data.study import FAMILIES, Study
from dispreg.data.taps import TapChanger
from dispreg.data.units import LoadGroup, Renewable, RenewableGroup, UncertainLoad
from dispreg.io.readers.branch_table.books import TEXT_SUFFIXES
from dispreg.io.readers.branch_table.keys import checked_keys
from dispreg.io.readers.builder import Builder, Table
from dispreg.io.readers.network import NETWORK_SUFFIXES, network_from_toml, read_network, refuse_table_keys
from dispreg.io.readers.pandapower.files import NET_SUFFIXES, read_net
from dispreg.io.readers.pandapower.taps import Transformers, chosen_tap_changers
from dispreg.io.readers.toml_text import read_toml

# A table's key: the Study's field, the class, and the class for a table that chooses members.
_TABLES: dict[str, tuple[str, Any, Any]] = {
    "limits": ("limits", Limits, None),
    "grid": ("grid", Grid, None),
    "branch": ("branches", BranchLimits, None),
    "generator": ("generators", Generator, None),
    "renewable": ("renewables", Renewable, RenewableGroup),
    "load": ("loads", UncertainLoad, LoadGroup),
    "customers": ("customers", Customers, None),
    "constraint": ("constraints", Constraint, None),
    "tap_changer": ("tap_changers", TapChanger, Transformers),
    "flexible_load": ("flexible_loads", FlexibleLoad, FlexibleGroup),
    "battery": ("batteries", Battery, None),
}
_CHOOSERS = {"names", "indices", "types"}
_BUS_KEYS = ("bus", "from_bus", "to_bus", "tap_bus", "other_bus")
_IS_A_NETWORK = Fault("is a network, not a study", "`dispreg init` writes a study for it.")


def read_study(source: PathLike) -> Study:
    """The study in a TOML file, or the bundled study of that name."""
    path = _locate(source)
    with reading(path):
        if path.suffix.lower() in NETWORK_SUFFIXES:
            raise InputError(_IS_A_NETWORK)
        try:
            document = read_toml(path)
        except InputError as error:
            # A study may have any suffix, so only its content tells it from a table.
            if path.suffix.lower() in TEXT_SUFFIXES and path.is_file():
                raise InputError([*error.faults, Fault("may be a network", _IS_A_NETWORK.remedy)]) from None
            raise
        return _study(document, path)


def read_any(source: PathLike, **table: Any) -> Network | Study:
    """A network file, a study file or a bundled study, whichever ``source`` is. ``table`` overrides its [table]."""
    path = _locate(source)
    if path.suffix.lower() != ".toml":
        return read_network(path, **table)
    with reading(path):
        if "bus" not in (document := read_toml(path)):
            if (bases := table.pop("voltage_bases_kv", None)) is not None:
                document["voltage_bases_kv"] = bases
            return _study(document, path, table)
        refuse_table_keys(table)
        return network_from_toml(document, path)


def _locate(source: PathLike) -> Path:
    path = Path(source)
    if path.suffix or path.name != str(source) or os.path.isfile(path):
        return path
    if path.name in dispreg_cases.STUDIES:
        return dispreg_cases.STUDIES[path.name]
    choices = [*dispreg_cases.STUDIES, *(other.name for other in Path().glob("*.toml"))]
    raise InputError(Fault("is neither a file nor a bundled study", suggest(source, choices), file=str(source)))


def _study(document: Table, path: Path, table_keys: Table | None = None) -> Study:
    if "bus" in document and "network" not in document:
        raise InputError(_IS_A_NETWORK)
    build = Builder()
    keys = ("network", "name", "without", "formulation", "strict", "voltage_bases_kv", "table", *_TABLES)
    document = build.known_keys(document, keys)
    network = _network(document, path, table_keys or {}, build)
    values = {
        "name": build.checked(rules.text, document.get("name", path.stem.strip() or "study"), "", "name"),
        "without": build.checked(rules.many(rules.one_of(*FAMILIES)), document.get("without", ()), "", "without", ()),
        "strict": build.checked(rules.flag, document.get("strict", False), "", "strict", False),
    }
    if "formulation" in document:
        known = rules.one_of(*FORMULATIONS.names())
        values["formulation"] = build.checked(known, document["formulation"], "", "formulation")
    dropped = []
    for key, (field, single, group) in _TABLES.items():
        values[field] = []
        for title, table in build.tables(document, key):
            table = _with_known_buses(table, network) if network else table
            kind = group if group and _chooses(table) else single
            values[field] += (made := build.from_table(kind, title, _with_flat_terms(table)))
            if not made:
                dropped.append(str(table.get("name", key)))
                if network and isinstance(bus := table.get("bus"), int | str) and bus not in network.position:
                    build.add(network.unknown_bus(title, "bus", bus))
    if len(values["limits"]) > 1:
        build.add(Fault("is given twice", "Merge the two tables.", "limits"))
    values["limits"] = next(iter(values["limits"]), Limits())
    if network:
        values["tap_changers"] = _tap_changers(values, _network_path(document, path), network, build)
        try:
            study = Study(network, **values)
        except InputError as error:
            build.add(*(fault for fault in error.faults if not _is_term_of(fault, dropped)))
    build.raise_faults()
    for note in generation_outside_meters(study):
        build.warn(note)
    return study


def _network(document: Table, study: Path, table_keys: Table, build: Builder) -> Network | None:
    value, table = document.get("network"), document.get("table", {})
    if not isinstance(table, dict):
        build.add(Fault("is not one table", "Write its keys under a single [table] line.", field="table"))
        return None
    if not isinstance(value, str) or not value.strip():
        remedy = 'Start the file with network = "feeder.m", the path from the study to its network.'
        build.add(Fault("is missing" if value is None else "is not a path", remedy, field="network", value=value))
        return None
    with build.collecting():
        bases = document.get("voltage_bases_kv")
        return read_network(_network_path(document, study), voltage_bases_kv=bases, **checked_keys(table | table_keys))
    return None


def _network_path(document: Table, study: Path) -> Path:
    return study.parent / document["network"].replace("\\", "/")


def _tap_changers(values: Table, path: Path, network: Network, build: Builder) -> list[TapChanger]:
    """The tap changers that the study states, and those of the transformers that it chooses from a pandapower file."""
    found = [entry for entry in values["tap_changers"] if isinstance(entry, TapChanger)]
    if choosers := [entry for entry in values["tap_changers"] if isinstance(entry, Transformers)]:
        with build.collecting():
            network = Study(network, branches=values["branches"]).operated.network
            has_transformers = any(str(one.name).startswith("trafo ") for one in network.branches)
            if path.suffix.lower() not in NET_SUFFIXES or not has_transformers:
                problem = "chooses transformers, but the network is no pandapower net that has one in service"
                raise InputError(Fault(problem, "State it, with tap_bus, other_bus and step_percent.", "tap changer"))
            net = read_net(path)
            found += [changer for chooser in choosers for changer in chosen_tap_changers(net, network, chooser)]
    return found


def _chooses(table: Table) -> bool:
    """Whether the table chooses network elements. A misspelt "type" or "index" counts, so that it is reported."""
    return bool(_CHOOSERS & table.keys()) or ("bus" not in table and bool({"type", "index"} & table.keys()))


def _with_known_buses(table: Table, network: Network) -> Table:
    """A bus's name that only looks like one of the network's is replaced by it, since no one can see the difference."""
    unknown = {
        key: table[key] for key in _BUS_KEYS if isinstance(table.get(key), str) and table[key] not in network.position
    }
    if not unknown:
        return table
    names = {
        as_seen(name): name
        for bus in (*network.offline.buses, *network.buses)
        for name in bus.ids
        if isinstance(name, str)
    }
    return table | {key: names.get(as_seen(name), name) for key, name in unknown.items()}


def _with_flat_terms(table: Table) -> Table:
    """TOML reads the unquoted key G6.p_mw as a table within a table."""
    if not isinstance(table.get("terms"), dict):
        return table
    terms: list[tuple[str, Any]] = []
    for name, factor in table["terms"].items():
        terms += [(f"{name}.{k}", v) for k, v in factor.items()] if isinstance(factor, dict) else [(name, factor)]
    return table | {"terms": terms}


def _is_term_of(fault: Fault, dropped: list[str]) -> bool:
    """Whether a constraint's variable is unknown only because its owner has a fault."""
    return fault.field == "terms" and str(fault.value).rpartition(".")[0] in dropped
