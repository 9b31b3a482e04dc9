"""The limits at each bus and at each end of each branch, as any formulation needs them."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from dispreg.base.arrays import Vector
from dispreg.data.study import Study


def voltage_limits(study: Study) -> tuple[Vector, Vector]:
    """In p.u., with 0 and inf for none. A substation's bus has its set point instead."""
    limits, network = study.limits, study.network

    def chosen(key: str, absent: float) -> Vector:
        general = getattr(limits, key)
        values = [getattr(bus, key) if general is None or bus.auxiliary else general for bus in network.buses]
        result = np.array([absent if value is None else value for value in values])
        result[list(network.roots)] = absent
        return result

    return chosen("min_vm_pu", 0.0), chosen("max_vm_pu", math.inf)


def end_limits(study: Study) -> tuple[tuple[str, ...], Vector, Vector, Vector]:
    """For all from ends and then all to ends: the branch's title, and its limit in kA, in MVA at 1 p.u., and in MVA."""
    network, branches = study.network, study.rated_branches
    uses = Counter(branch.name for branch in branches)
    # Limits are told apart by name, so branches that share one get their buses too.
    titles = tuple(
        f"{one.title} ({one.from_bus}-{one.to_bus})" if one.name and uses[one.name] > 1 else one.title
        for one in branches
    )
    places = [network.position[getattr(one, end)] for end in ("from_bus", "to_bus") for one in branches]
    at_to = [one.max_i_ka if one.to_max_i_ka is None else one.to_max_i_ka for one in branches]
    max_ka = np.array([limit or math.inf for limit in (*(one.max_i_ka for one in branches), *at_to)], dtype=float)
    max_mva = np.tile(np.array([one.max_s_mva or math.inf for one in branches], dtype=float), 2)
    if study.limits.rated_end == "sending":
        fed = {number: link.down for link in network.links for number in link.branches}
        receiving = np.array([place == fed[end % len(branches)] for end, place in enumerate(places)], dtype=bool)
        max_ka[receiving] = max_mva[receiving] = math.inf
    kv = np.array([network.buses[place].vn_kv or math.inf for place in places], dtype=float)
    return titles * 2, max_ka, max_ka * math.sqrt(3) * kv, max_mva
