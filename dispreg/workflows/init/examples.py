"""Example units, placed where they tell the most and sized from what the network carries."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from dispreg.analyses.points.verdict import Verdict
from dispreg.data.elements import Generator
from dispreg.data.study import Study
from dispreg.data.units import Renewable
from dispreg.workflows.init.limit_names import owners
from dispreg.workflows.init.probing import forecasts, judged, most_output
from dispreg.workflows.init.sites import ExampleSites
from dispreg.workflows.init.units import LEAST_SHARE, example_at, rounded

AXES = 2  # make a plot that is easy to read
_OVERSIZE = 1.3  # times what the network carries of one unit, so that its limit shows
_FORECAST = 0.3  # of the way to each unit's limit; two such steps together stay well inside a convex region


class Placement(NamedTuple):
    """Roughly sized examples, and the verdict on the forecast if each may feed in whatever power helps."""

    examples: list[Renewable]
    verdict: Verdict


def with_examples(study: Study, placement: Placement) -> Study | None:
    """The study with these examples, sized; None if they leave no room around a feasible forecast."""
    examples, verdict = placement
    if verdict.dispatch is None:
        return None
    start = [max(verdict.dispatch.p_mw.get(unit.name, 0.0), 0.0) for unit in examples]
    rough, first = study.replace(renewables=[*study.renewables, *examples]), len(study.renewables)
    sized = []
    for number, (unit, least) in enumerate(zip(examples, start, strict=True), first):
        most = most_output(rough, [*forecasts(study), *start], number)
        most = least + unit.capacity_mw if most is None else most
        if most - least <= LEAST_SHARE * most:
            return None
        forecast = rounded(least + _FORECAST * (most - least), 3 if least else 2)
        sized.append(unit.replace(capacity_mw=rounded(_OVERSIZE * most), forecast_mw=forecast))
    return study.replace(renewables=[*study.renewables, *sized])


def placed(study: Study, verdict: Verdict) -> Placement:
    """Examples for the axes that the study lacks. While a limit is broken, the next goes where it can relieve that."""
    network = study.network
    sites, named = ExampleSites(network), owners(study) if verdict.conflicts else {}
    taken: list[int] = []
    examples: list[Renewable] = []
    for _ in range(AXES - len(study.axes)):
        behind = (owner.bus for conflict in verdict.conflicts for owner in named.get(conflict.name, ()))
        bus = sites.farthest(worst, taken) if (worst := next(behind, None)) is not None else None
        if bus is None:
            shares = _shares(study, taken)
            bus = sites.partner(shares, taken) if shares else sites.farthest()
        if bus is None:
            break
        taken.append(bus)
        examples.append(example_at(bus, sites, network))
        verdict = verdict or judged(_as_generators(study, examples))
    return Placement(examples, verdict)


def _shares(study: Study, taken: Sequence[int]) -> dict[int, float]:
    """The share of the first axis's power at each bus, by the bus's position."""
    shares = dict.fromkeys(taken[:1], 1.0)
    for share in study.axes[0].shares if study.axes else ():
        bus = study.network.position[share.bus]
        shares[bus] = shares.get(bus, 0.0) + share.p
    return shares


def _as_generators(study: Study, examples: Sequence[Renewable]) -> Study:
    load = math.fsum(abs(load.p_mw) for load in study.network.loads)
    free = [Generator(unit.name, unit.bus, max_p_mw=load + unit.capacity_mw, phases=unit.phases) for unit in examples]
    return study.replace(generators=[*study.generators, *free])
