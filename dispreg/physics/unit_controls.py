"""The limits of inverters, flexible loads and batteries. They use no voltage or flow, so any formulation has them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dispreg.data.controls import Control, Flexibility, Inverter, Storage
from dispreg.data.elements import Generator
from dispreg.data.units import q_per_p
from dispreg.optim.model.affine import Affine, Relation
from dispreg.optim.model.blocks import Limit
from dispreg.optim.model.model import Model
from dispreg.physics.base import ConstraintFamily, Feeder
from dispreg.physics.operating_limits import with_limits

CIRCLES = "inverter_rating"
_Sides = tuple[Limit, Limit]


class UnitControls(ConstraintFamily):
    """Each member of a group has its own rows, and they all report the group's limit."""

    name = "unit_controls"

    def add_to(self, model: Model, feeder: Feeder) -> Model:
        if not any(source.is_coupled for source in feeder.sources):
            return model
        p, q = _uncontrolled_power(model, feeder)
        model = _with_curtailment(_with_ranges(model, feeder), feeder, p)
        model = _with_batteries(_with_flexibility(model, feeder), feeder)
        p, q = p + model["p_mw"], q + model["q_mvar"]
        return _with_circles(_with_power_factors(model, feeder, p, q), feeder, p, q)


def _uncontrolled_power(model: Model, feeder: Feeder) -> tuple[Affine, Affine]:
    """The renewable P and Q through each source's inverter, before curtailment or reactive support; else zero."""
    per_mw = np.zeros((len(feeder.sources), len(feeder.units)), dtype=complex)
    fixed = np.zeros(len(feeder.sources))
    for number, source in enumerate(feeder.sources):
        if isinstance(source, Inverter):
            per_mw[number, feeder.units.index(source.owner)] = complex(source.share.p, source.share.q)
            fixed[number] = source.share.fixed_q_mvar
    available = model["dw_mw"] + feeder.forecast
    return available.combined(per_mw.real), available.combined(per_mw.imag) + fixed


def _limit(source: Generator, what: str, kind: str, unit: str, value: float) -> Limit:
    owner, part = (source.owner, source.part) if isinstance(source, Control) else (source.name, 1.0)
    # Rounded, so that all members of a group state one value.
    return Limit(f"{owner} {what}", kind, unit, float(f"{value / part:.9g}"), part)


def _with_rows(model: Model, name: str, relation: Relation, chosen: Sequence[int], limits: Sequence[_Sides]) -> Model:
    labels = [model.variables["p_mw"].labels[number] for number in chosen]
    return with_limits(model, name, relation, labels, "generator", lambda entry, upper: limits[entry][upper])


def _with_ranges(model: Model, feeder: Feeder) -> Model:
    """Rules that are no limits to be eased: no inverter adds active power, and a fixed power factor ties Q to P."""
    p, q = (np.tile([[-np.inf], [np.inf]], len(feeder.sources)) for _ in range(2))
    known_p, known_q, tied = p.copy(), q.copy(), {}
    for number, source in enumerate(feeder.sources):
        if not isinstance(source, Control):
            continue
        known_p[:, number] = source.min_p_mw, source.max_p_mw
        known_q[:, number] = source.min_q_mvar, source.max_q_mvar
        if isinstance(source, Inverter):
            p[:, number] = -np.inf if source.max_curtailment else 0, 0
        if source.q_per_p == 0:
            q[:, number] = 0
        elif source.q_per_p is not None:
            tied[number] = source.q_per_p
    model = model.with_bounds("p_mw", *p).with_bounds("q_mvar", *q).knowing("p_mw", *known_p)
    relation = model["q_mvar"][list(tied)].equals(model["p_mw"][list(tied)] * np.array(list(tied.values())))
    labels = [feeder.sources[number].name for number in tied]
    return model.knowing("q_mvar", *known_q).with_rows("fixed_power_factor", relation, labels, dim="generator")


def _with_curtailment(model: Model, feeder: Feeder, available: Affine) -> Model:
    chosen = {k: one for k, one in enumerate(feeder.sources) if isinstance(one, Inverter) and one.max_curtailment}
    shares = np.array([one.max_curtailment for one in chosen.values()])
    limits = [
        _limit(one, f"curtailment up to {100 * one.max_curtailment:g}%", "curtailment", "MW", -one.min_p_mw)
        for one in chosen.values()
    ]
    relation = model["p_mw"][list(chosen)] + available[list(chosen)] * shares >= 0
    return _with_rows(model, "curtailment", relation, list(chosen), [(limit, limit) for limit in limits])


def _with_flexibility(model: Model, feeder: Feeder) -> Model:
    chosen = {k: one for k, one in enumerate(feeder.sources) if isinstance(one, Flexibility)}
    limits = []
    for one in chosen.values():
        present = one.member.p_mw if one.member else 0.0
        ends = ("maximum", one.min_p_mw), ("minimum", one.max_p_mw)
        most, least = (_limit(one, f"{side} consumption", "flexibility", "MW", present - end) for side, end in ends)
        limits.append((most, least))
    sides = (feeder.of_sources(name)[list(chosen)] for name in ("min_p_mw", "max_p_mw"))
    return _with_rows(model, "flexibility", model["p_mw"][list(chosen)].between(*sides), list(chosen), limits)


def _with_batteries(model: Model, feeder: Feeder) -> Model:
    chosen = {k: one.battery for k, one in enumerate(feeder.sources) if isinstance(one, Storage)}
    power, energy = [], []
    for one in chosen.values():
        power.append(
            (
                Limit(f"{one.name} charging power", "battery", "MW", one.max_p_mw),
                Limit(f"{one.name} discharging power", "battery", "MW", one.max_p_mw),
            )
        )
        energy.append(
            (
                Limit(f"{one.name} room to charge", "battery", "MWh", one.usable_mwh[0], one.mw_per_mwh[0]),
                Limit(f"{one.name} stored energy", "battery", "MWh", one.usable_mwh[1], one.mw_per_mwh[1]),
            )
        )
    for name, limits in (("battery_power", power), ("battery_energy", energy)):
        charge, discharge = (np.array([pair[side].value * pair[side].slope for pair in limits]) for side in (0, 1))
        model = _with_rows(model, name, model["p_mw"][list(chosen)].between(-charge, discharge), list(chosen), limits)
    return model


def _with_power_factors(model: Model, feeder: Feeder, p: Affine, q: Affine) -> Model:
    chosen = {k: one.min_power_factor for k, one in enumerate(feeder.sources) if one.min_power_factor is not None}
    ratios = np.array([q_per_p(factor) for factor in chosen.values()])
    for way, sign in (("absorbing", -1), ("injecting", 1)):
        limits = []
        for (number, factor), ratio in zip(chosen.items(), ratios, strict=True):
            source = feeder.sources[number]
            most = ratio * (source.capacity_mw if isinstance(source, Inverter) else source.max_p_mw) if ratio else 0
            limits.append(_limit(source, f"power factor {factor:g} {way}", "inverter", "Mvar", most))
        relation = q[list(chosen)] * sign - p[list(chosen)] * ratios <= 0
        model = _with_rows(model, f"power_factor_{way}", relation, list(chosen), [(one, one) for one in limits])
    return model


def _with_circles(model: Model, feeder: Feeder, p: Affine, q: Affine) -> Model:
    chosen = {k: one.max_s_mva for k, one in enumerate(feeder.sources) if one.max_s_mva is not None}
    limits = [_limit(feeder.sources[k], "inverter rating", "inverter", "MVA", size) for k, size in chosen.items()]
    radius, labels = Affine.of(list(chosen.values())), [feeder.sources[k].name for k in chosen]
    parts = p[list(chosen)], q[list(chosen)], radius, radius
    return model.with_cones(CIRCLES, *parts, labels, kind="disc", dim="generator", limits=limits)
