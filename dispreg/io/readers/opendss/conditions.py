"""What a study's load case or step asks of the script's circuit, and giving that to the engine."""

from __future__ import annotations

import cmath
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from dispreg.data.elements import FixedPower, Load
from dispreg.data.network import Network
from dispreg.data.phases import PHASES, Connected, Pair
from dispreg.data.study import Study
from dispreg.io.readers.opendss import wiring
from dispreg.io.readers.opendss.bench import HOLDS_VOLTAGE, INJECTIONS, refuse_namesakes
from dispreg.io.readers.opendss.engine import DssEngine
from dispreg.io.readers.opendss.words import Word

_FLAT = "dispreg_flat"


class Power(NamedTuple):
    """``mva`` is consumed by a load and injected by a generator, across ``pairs`` of nodes of a bus.

    The nodes have the script's own numbers, and ``rated_kv`` is across each pair.
    """

    mva: complex
    bus: str
    pairs: tuple[Pair, ...]
    rated_kv: float


@dataclass(frozen=True)
class Conditions:
    """All that the controls respond to, by the elements' full names.

    ``source_kv`` is each source's first voltage. ``opened`` has each branch that is not closed at both ends, with the
    buses at which it is closed.
    """

    powers: Mapping[str, Power]
    source_kv: Mapping[str, complex]
    opened: Mapping[str, frozenset[str]]
    hour: float | None


def full_name(element: FixedPower) -> str:
    """As the engine knows it, such as "pvsystem.roof"."""
    kind = "load" if isinstance(element, Load) else element.type
    return f"{kind}.{element.name}".lower()


def conditions_of(study: Study, hour: float | None) -> Conditions:
    network: Any = study.network
    source_kv = {
        source.name: cmath.rect(held.vm_pu or 1.0, math.radians(held.va_degree or 0.0)) * source.kv[0]
        for grid, held in zip(network.grids, study.substations, strict=True)
        for source in grid.sources
    }
    return Conditions(dict(_powers(study)), source_kv, dict(opened(network)), hour)


def _powers(study: Study) -> Iterator[tuple[str, Power]]:
    """The members of a group that states its forecast share that forecast."""
    network, injected = study.network, {}
    groups: tuple[Any, ...] = (*study.renewables, *study.loads)
    for group, axis in zip(groups, study.axes, strict=False):
        if group.forecast_mw is not None:
            for member, share in zip(axis.members, axis.shares, strict=False):
                injected[id(member)] = complex(share.p, share.q) * axis.forecast_mw + 1j * share.fixed_q_mvar
    for one in (*network.loads, *network.static_generators):
        mva = complex(one.p_mw, one.q_mvar)
        if id(one) in injected:
            mva = injected[id(one)] * (-1 if isinstance(one, Load) else 1)
        bus: Any = network.buses[network.position[one.bus]]
        pairs = one.pairs if isinstance(one, Connected) else bus.pairs()
        in_script = tuple((bus.number_in_file(a), bus.number_in_file(b)) for a, b in pairs)
        rated_kv = (bus.vn_kv or 1.0) / (1 if any(b in PHASES for _, b in pairs) else math.sqrt(3))
        yield full_name(one), Power(mva, str(bus.id), in_script, rated_kv)


def opened(network: Network) -> Iterator[tuple[str, frozenset[str]]]:
    open_ends = {end.auxiliary for end in network.offline.open_ends}
    for branch in (*network.branches, *network.offline.branches):
        if not branch.in_service or open_ends.intersection(branch.ends):
            yield branch.title, frozenset(map(str, branch.ends) if branch.in_service else ())


def impose(engine: DssEngine, wanted: Conditions, open_in_script: Collection[str], free: Mapping[str, complex]) -> None:
    """``free`` is what the script's generators give with no control. Those that keep it stay untouched."""
    refuse_namesakes(engine)
    # The powers have their multipliers and their growth already.
    engine.run("set loadmult=1 genmult=1 year=0")
    if wanted.hour is not None:
        engine.circuit.Solution.dblHour = wanted.hour
    engine.run("makebuslist")
    for _, source in wiring.sources(engine):
        kv = wanted.source_kv.get(source.name, source.kv[0])
        if not cmath.isclose(kv, source.kv[0], rel_tol=1e-10):
            pu, degrees = float(engine.get("pu")) * abs(kv / source.kv[0]), math.degrees(cmath.phase(kv))
            engine.run(f"edit {Word('', source.name)} pu={pu!r} angle={degrees!r}")
    _switch(engine, wanted.opened, open_in_script)
    _set_powers(engine, dict(wanted.powers), free)


def _switch(engine: DssEngine, wanted: Mapping[str, frozenset[str]], open_in_script: Collection[str]) -> None:
    for title in (*open_in_script, *wanted):
        name, _, winding_bus = title.partition(" to ")
        if engine.circuit.SetActiveElement(name) < 0:
            continue
        element = engine.circuit.ActiveCktElement
        buses = [bus.partition(".")[0].lower() for bus in element.BusNames]
        # Each winding of a transformer among three buses is a branch of its own.
        own = {winding_bus.partition(".")[0] or buses[0]} if winding_bus or len(set(buses)) > 2 else set(buses)
        closed = wanted.get(title, own)
        element.Enabled = bool(closed)
        for terminal, bus in enumerate(buses, 1):
            if bus in own:
                (element.Close if bus in closed else element.Open)(terminal, 0)


def _set_powers(engine: DssEngine, powers: dict[str, Power], free: Mapping[str, complex]) -> None:
    engine.run(f"new xycurve.{_FLAT} npts=2 xarray=[0 1] yarray=[1 1]")
    setters = {"load": _set_load, "generator": _set_generator, "pvsystem": _set_pv, "storage": _set_storage}
    for kind in INJECTIONS:
        for element in engine.each(kind):
            name = element.Name.lower()
            # The engine shares an element's power among its dead phases too.
            own = powers.pop(name, None)
            mva = own.mva * element.NumPhases / len(own.pairs) if own else 0j
            if element.Enabled and (kind in ("load", "generator") or mva != free.get(name)):
                setters[kind](engine, f"edit {Word('', name)}", mva * 1e3)
    # These were added to the network after it was read.
    for number, (name, power) in enumerate(powers.items()):
        kva = power.mva * 1e3 / len(power.pairs) * (1 if name.startswith("load.") else -1)
        for a, b in power.pairs:
            place = f"phases=1 {Word('bus1', f'{power.bus}.{a}.{b}')} kv={power.rated_kv!r} vminpu=0.5 vmaxpu=2"
            _set_load(engine, f"new load.dispreg_{number}_{a} {place}", kva)


def _set_load(engine: DssEngine, edit: str, kva: complex) -> None:
    engine.run(f"{edit} kw={kva.real!r} kvar={kva.imag!r}")


def _set_generator(engine: DssEngine, edit: str, kva: complex) -> None:
    # Setting a power resets the reactive limits.
    holds_voltage = engine.get("model") == HOLDS_VOLTAGE
    limits = f"maxkvar={engine.get('maxkvar')} minkvar={engine.get('minkvar')}" if holds_voltage else ""
    engine.run(f"{edit} kw={kva.real!r} kvar={kva.imag!r} dispvalue=0 {limits}")


def _set_pv(engine: DssEngine, edit: str, kva: complex) -> None:
    """By its irradiance, so that its ratings stay the base of its control's curves. They grow only if they must."""
    ratings = {key: float(engine.get(key)) for key in ("pmpp", "kva", "kvarmax", "kvarmaxabs")}
    most_kw = ratings["pmpp"] * float(engine.get("%pmpp")) / 100
    if min(most_kw, ratings["kva"]) <= 0:
        return
    growth = max(1.0, kva.real / most_kw, abs(kva) / ratings["kva"])
    if growth > 1 + 1e-9:
        engine.run(" ".join([edit, *(f"{key}={growth * value!r}" for key, value in ratings.items())]))
    irradiance = max(kva.real, 0.0) / (ratings["pmpp"] * growth)
    engine.run(f"{edit} effcurve={_FLAT} p-tcurve={_FLAT} %cutin=1e-6 %cutout=1e-6 irradiance={irradiance!r}")
    # Where its power factor gives this Q already, Q goes on following P under a volt-watt curve.
    if not math.isclose(float(engine.get("kvar")), kva.imag, abs_tol=1e-6):
        engine.run(f"{edit} kvar={kva.imag!r}")


def _set_storage(engine: DssEngine, edit: str, kva: complex) -> None:
    """Half full, so that it can both charge and discharge."""
    needs = {"kwrated": abs(kva.real), "kva": abs(kva), "kvarmax": abs(kva.imag), "kvarmaxabs": abs(kva.imag)}
    ratings = " ".join(f"{key}={max(float(engine.get(key)), need)!r}" for key, need in needs.items())
    stored = (100 + float(engine.get("%reserve"))) / 2
    engine.run(f"{edit} {ratings} dispmode=external %stored={stored!r} kw={kva.real!r} kvar={kva.imag!r}")
