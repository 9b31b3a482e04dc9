"""Power flows far from the ordinary: with large angles and low voltages, and beyond the nose of the P-V curve."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.data.study import Study
from dispreg.data.units import Renewable, RenewableGroup
from dispreg.testing.continuation import NoPowerFlow
from dispreg.testing.drawing import hundredths, one_in, st
from dispreg.testing.phasors import ReferenceFlow, ReferenceSolver

_VOLTAGES = (0.15, 1.7)  # of those at no load; a curve is followed between these
_MOST_GROWTH = 100  # of a unit's range; a unit that needs more sits next to a substation
_CLEAR_OF_NOSE = 0.05  # at the nose itself, a rounding in the powers decides whether there is a solution
_MOST_POINTS = 3


def under_stress(
    draw: st.DrawFn,
    judge: ReferenceSolver,
    flows: Sequence[ReferenceFlow],
    *,
    second: bool,
    keep_first: bool,
    set_points: bool,
) -> tuple[Study, list[ReferenceFlow]] | None:
    """Flows on the P-V curve that starts at ``flows[0]``, and the study with units large enough to reach them.

    Half of the draws give None. With ``second``, the new flows may be second solutions. With ``keep_first``, the given
    flows stay in front of them. With ``set_points`` there is only one flow, since no other would keep its set points.
    """
    if not draw(st.booleans()) or (keep_first and set_points):
        return None
    study, beyond_nose = judge.study, second and not draw(one_in(3))
    shares = np.roll([1.0, *(draw(st.sampled_from((1.0, 0.3, 0.0))) for _ in study.axes[1:])], draw(st.integers(0, 7)))
    ordinary, others = list[ReferenceFlow](), list[ReferenceFlow]()
    for flow, is_ordinary in _along_curve(judge, flows[0], shares * [axis.max_mw for axis in study.axes]):
        (ordinary if is_ordinary else others).append(flow)
    if not (curve := others if beyond_nose and others else ordinary):
        return None
    # The far end of a curve has its largest angles and lowest voltages, so it is the commonest choice.
    places = [draw(hundredths(0, 1, 0.7)) if draw(one_in(3)) else 1.0]
    places += draw(st.lists(hundredths(0, 1, 0.7), max_size=0 if set_points else _MOST_POINTS - 1))
    chosen = [curve[place] for place in sorted({round(place * (len(curve) - 1)) for place in places})]
    kept = flows if keep_first or (not set_points and draw(st.booleans())) else []
    reached = np.array([(axis.forecast_mw, axis.max_mw) for axis in study.axes]).T
    needed = (reached[0] + np.max([flow.dw for flow in chosen], axis=0)) / reached[1]
    study = with_larger_units(study, np.maximum(1, np.ceil(10 * needed) / 10 * draw(st.sampled_from((1.01, 1.5)))))
    # Only a strict study promises to count the second solutions of an unbalanced network.
    return study.replace(strict=curve is others and not study.network.is_balanced), [*kept, *chosen]


def _along_curve(
    judge: ReferenceSolver, first: ReferenceFlow, direction: Vector
) -> Iterator[tuple[ReferenceFlow, bool]]:
    """Each flow, and whether it is the ordinary one, which continues from ``first`` with no singular Jacobian."""
    power, is_ordinary = judge.injected(first.dw, first.output), True
    growth = judge.injected(first.dw + direction, first.output) - power
    with suppress(np.linalg.LinAlgError, NoPowerFlow):
        for amount, u, margin in judge.z_bus.curve(power, growth, judge.start(first.voltage)):
            relative, is_ordinary = abs(u / judge.z_bus.unloaded), is_ordinary and margin > _CLEAR_OF_NOSE
            if not (0 < amount < _MOST_GROWTH and _VOLTAGES[0] < relative.min() and relative.max() < _VOLTAGES[1]):
                return
            if abs(margin) > _CLEAR_OF_NOSE:
                flow = judge.flow_at(first.dw + amount * direction, first.output, u)
                yield judge.solve(flow.dw, flow.output, flow.voltage), is_ordinary


def with_larger_units(study: Study, factors: Vector) -> Study:
    """Each unit's greatest power times its factor. The forecasts stay, and so does each deviation's power flow."""
    units: list[Any] = []
    generators = list(study.network.static_generators)
    for unit, axis, factor in zip((*study.renewables, *study.loads), study.axes, factors.tolist(), strict=True):
        most = factor * axis.max_mw
        if isinstance(unit, RenewableGroup):
            generators = [
                one.replace(capacity_mw=factor * one.installed_mw) if one in axis.members else one for one in generators
            ]
            units.append(unit)
        elif isinstance(unit, Renewable):
            units.append(unit.replace(capacity_mw=most, max_s_mva=unit.max_s_mva and factor * unit.max_s_mva + most))
        else:
            units.append(unit.replace(max_mw=most))
    count, network = len(study.renewables), study.network.replace(static_generators=generators)
    return study.replace(network=network, renewables=units[:count], loads=units[count:])
