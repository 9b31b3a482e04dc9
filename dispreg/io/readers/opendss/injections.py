"""The engine's loads on their declared models, and its generators at the snapshot's output."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

from dispreg.base.errors import Fault, InputError
from dispreg.data.phases import EARTH, Pair, PhaseGenerator, PhaseLoad, Shunt
from dispreg.io.readers.opendss.engine import DssEngine, phasors
from dispreg.io.readers.opendss.wiring import admittance, terminals
from dispreg.io.readers.opendss.words import Word

# Each class, and the properties whose least is its capacity in kW.
GENERATORS = {"pvsystem": ("pmpp", "kva"), "generator": ("kw",), "storage": ("kwrated", "kva")}
# These limit the output to a percentage of the first of those properties.
_PERCENT_LIMITS = {"pvsystem": "%pmpp", "storage": "%kwrated"}
# The exponents of P and Q in the load models that have one each.
_EXPONENTS = {1: (0, 0), 2: (2, 2), 3: (0, 2), 5: (1, 1), 6: (0, 0), 7: (0, 2)}
_CVR, _FIXED_Q = 4, (6, 7)
_SOLID_EARTH = 1e6  # siemens, as OpenDSS takes it

Terms = tuple[tuple[float, float], ...]


def loads(engine: DssEngine) -> Iterator[tuple[PhaseLoad, Shunt | None]]:
    """Each load, and the shunt by which its Rneut and Xneut earth its star point, if they do."""
    api, element = engine.circuit.Loads, engine.circuit.ActiveCktElement
    hertz = engine.circuit.Solution.Frequency
    for load in api:
        if _is_open(element):
            continue
        [(bus, nodes)], places = terminals(element), _conductors(element, load.IsDelta)
        kv = _rated_kv(load, element)
        # The load's admittance matrix holds its power with the multiplier and the growth, as OpenDSS applies them.
        a, b = places[0]
        power = -admittance(element)[a, b].conjugate() * kv**2 * len(places)
        # The matrix's susceptance is scaled to the solution's frequency, but the load's kvar is not.
        q_mvar = load.kvar / 1e3 if load.Model in _FIXED_Q else power.imag * (hertz / float(engine.get("basefreq")))
        p_terms, q_terms = _terms(load)
        pairs = tuple((nodes[a], nodes[b]) for a, b in places)
        shape: dict[str, Any] = {"p_terms": p_terms, "q_terms": q_terms, "pairs": pairs, "rated_kv": kv}
        earth = None
        if not load.IsDelta and nodes[-1] != EARTH and load.Rneut >= 0:
            ohm = complex(load.Rneut, load.Xneut)
            earth = Shunt(element.Name, nodes[-1:], (1 / ohm if ohm else _SOLID_EARTH,))
        yield PhaseLoad(load.Name, bus, _tidy(power.real), _tidy(q_mvar), index=load.idx, **shape), earth


def outside_their_band(engine: DssEngine) -> list[str]:
    """The loads that OpenDSS has taken off their models in the last solution."""
    element = engine.circuit.ActiveCktElement
    return [
        load.Name
        for load in engine.circuit.Loads
        if _is_outside(element, load.IsDelta, _rated_kv(load, element), load.Vminpu, load.Vmaxpu) and load.Model != 2
    ]


def generators_outside_their_band(engine: DssEngine) -> list[str]:
    """The generators, PV systems and storage that OpenDSS has taken off their power in the last solution."""
    names = []
    for element in (one for kind in GENERATORS for one in engine.each(kind) if one.Enabled):
        is_delta = engine.get("conn").lower() != "wye"
        kv, low, high = (float(engine.get(key)) for key in ("kv", "vminpu", "vmaxpu"))
        if _is_outside(element, is_delta, _across_kv(kv, is_delta, element) or math.inf, low, high):
            names.append(element.Name)
    return names


def _is_outside(element: Any, is_delta: bool, rated_kv: float, low_pu: float, high_pu: float) -> bool:
    """Whether the voltage across any live phase of a load or generator is outside this band."""
    v = phasors(element.Voltages) / 1e3 / rated_kv
    sizes = (abs(v[a] - v[b]) for a, b in _conductors(element, is_delta))
    return any(size > 0.1 and not low_pu <= size <= high_pu for size in sizes)


def load_mw(engine: DssEngine) -> float:
    element = engine.circuit.ActiveCktElement
    return sum(phasors(element.Powers).real.sum() for _ in engine.circuit.Loads) / 1e3


def generators(engine: DssEngine) -> Iterator[PhaseGenerator]:
    """The PV systems, generators and storage at their present output. One index runs through the three classes."""
    indices = itertools.count(1)
    for kind, ratings in GENERATORS.items():
        for element, index in zip(engine.each(kind), indices, strict=False):
            if not element.Enabled or _is_open(element):
                continue
            [(bus, nodes)], power = terminals(element), -phasors(element.Powers).sum() / 1e3
            places = _conductors(element, engine.get("conn").lower() != "wye")
            kws = [float(engine.get(rating)) for rating in ratings]
            if kind in _PERCENT_LIMITS:
                kws[0] *= min(float(engine.get(_PERCENT_LIMITS[kind])) / 100, 1)
            capacity = max(min(kws) / 1e3, _tidy(power.real), 0)
            yield PhaseGenerator(
                element.Name.partition(".")[2],
                bus,
                _tidy(power.real),
                _tidy(power.imag),
                index=index,
                type=kind,
                capacity_mw=capacity,
                pairs=tuple((nodes[a], nodes[b]) for a, b in places),
            )


def refuse_grid_forming(engine: DssEngine) -> None:
    for element in (one for kind in ("pvsystem", "storage") for one in engine.each(kind) if one.Enabled):
        if engine.get("controlmode").lower() == "gfm":
            problem = "forms its own grid (ControlMode=GFM), which is not modelled"
            raise InputError(Fault(problem, "Make it follow the grid, or put a Vsource in its place.", element.Name))


def disable_open_loads(engine: DssEngine) -> None:
    """The engine may find wild voltages while an open load is in the circuit."""
    for name in [one.Name for one in engine.each("load") if one.Enabled and _is_open(one)]:
        engine.run(f"disable {Word('', name)}")


def _is_open(element: Any) -> bool:
    if not element.IsOpen(1, 0):
        return False
    if all(element.IsOpen(1, phase + 1) for phase in range(element.NumPhases)):
        return True
    raise InputError(Fault("is open in some phases only", "Define it on the other phases instead.", element.Name))


def _conductors(element: Any, is_delta: bool) -> list[Pair]:
    """For each phase of a load or generator, the places of the two conductors between which it lies."""
    count = element.NumConductors
    return [(phase, (phase + 1) % count if is_delta else count - 1) for phase in range(element.NumPhases)]


def _rated_kv(load: Any, element: Any) -> float:
    if not load.kV > 0:
        raise InputError(Fault("is not above 0", "Give its rated voltage.", element.Name, "kV", load.kV))
    return _across_kv(load.kV, load.IsDelta, element)


def _across_kv(kv: float, is_delta: bool, element: Any) -> float:
    """The rated voltage across one phase of an element. The kV of a wye of 2 or 3 phases is that between phases."""
    return kv / 3**0.5 if not is_delta and element.NumPhases in (2, 3) else kv


def _terms(load: Any) -> tuple[Terms, Terms]:
    model = int(load.Model)
    if model in _EXPONENTS or model == _CVR:
        p, q = _EXPONENTS.get(model) or (load.CVRwatts, load.CVRvars)
        return ((1.0, float(p)),), ((1.0, float(q)),)
    shares = load.ZIPV.tolist()
    return _zip_terms(shares[:3]), _zip_terms(shares[3:6])


def _zip_terms(shares: list[float]) -> Terms:
    return tuple((share, exponent) for share, exponent in zip(shares, (2.0, 1.0, 0.0), strict=False) if share)


def _tidy(mw: float) -> float:
    """Rounds away the noise in the last digits, so that a load of 1 kW reads as 0.001 MW."""
    return round(float(mw), 12) + 0.0
