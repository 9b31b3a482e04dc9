"""Choosing axes and forecasts such that the first plot shows a limit of the network."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.data.network import Network
from dispreg.data.study import Study
from dispreg.data.units import RenewableGroup
from dispreg.workflows.init.examples import AXES, placed, with_examples
from dispreg.workflows.init.probing import capacities, corners, feasible_stretch, forecasts, judged
from dispreg.workflows.init.units import LEAST_SHARE, existing_groups, halves, rounded

_EDGE = 0.05  # of the capacity; a forecast nearer to an end of its range has no room on that side


def with_own_units(base: Study) -> Study | None:
    """``base`` with two groups of the network's generators that can meet a limit, else with one and an example."""
    groups = existing_groups(base.network)
    for pair in _pairs(groups, base.network):
        study = base.replace(renewables=pair)
        carried, refused = corners(study)
        if refused and (centred := _centred(study, carried)):
            return centred
    return _beside_an_example(base.replace(renewables=groups[:1])) if groups else None


def _pairs(groups: Sequence[RenewableGroup], network: Network) -> Iterator[Sequence[RenewableGroup]]:
    sizes = [group.axis(network).max_mw for group in groups[:AXES]]
    if len(sizes) == AXES and min(sizes) >= LEAST_SHARE * max(sizes):
        yield groups[:AXES]
    if groups and (parts := halves(groups[0], network)):
        yield parts


def _centred(study: Study, carried: Sequence[Vector]) -> Study | None:
    """Moves each forecast that is near 0 or its capacity to the middle of the feasible outputs, if any are found."""
    stated, capacity, moving = forecasts(study), capacities(study), _lack_room(study)
    stretch = None
    if moving.any():
        stretch = feasible_stretch(study, np.where(moving, 0, stated), np.where(moving, capacity, stated))
    if stretch is None and not carried and not moving.all():
        stretch = feasible_stretch(study, 0 * capacity, capacity)
    if not (found := stretch or carried):
        return None
    return _at(study, np.where(moving, _middle(found), stated))


def _beside_an_example(alone: Study) -> Study | None:
    _, refused = corners(alone)
    capacity, moving = capacities(alone), _lack_room(alone).any()
    stretch = feasible_stretch(alone, 0 * capacity, capacity) if refused else None
    start = _at(alone, _middle(stretch or [0 * capacity, capacity])) if moving or stretch else alone
    mixed = with_examples(start, placed(start, judged(start)))
    if mixed is None or not (refused or capacity[0] >= LEAST_SHARE * capacities(mixed)[-1]):
        return None
    # A forecast with room on both sides is the user's, and stays even where it is infeasible.
    return mixed if moving else mixed.replace(renewables=[*alone.renewables, *mixed.renewables[1:]])


def _lack_room(study: Study) -> Vector:
    return np.asarray(abs(forecasts(study) / capacities(study) - 0.5) > 0.5 - _EDGE)


def _middle(points: Sequence[Vector]) -> Vector:
    return np.array([rounded(mw, 3) for mw in np.mean(points, axis=0)])


def _at(study: Study, outputs: Vector) -> Study:
    pairs = zip(study.renewables, np.minimum(outputs, capacities(study)).tolist(), strict=True)
    return study.replace(renewables=[unit.replace(forecast_mw=round(mw, 12)) for unit, mw in pairs])
