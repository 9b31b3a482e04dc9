"""What ratings tell of a balanced network's voltages: a branch drops at most its impedance times its rating."""

from __future__ import annotations

import numpy as np

from dispreg.base.arrays import Box
from dispreg.data.study import Study
from dispreg.physics.ports.balanced import PiSections
from dispreg.physics.ports.circuit import Circuit
from dispreg.physics.ports.held import held_voltages

_LEAST_GAIN = 1e-6  # p.u.; every round's bounds hold, so the search may stop when they barely improve


@np.errstate(divide="ignore", invalid="ignore")
def implied_voltages(circuit: Circuit, study: Study, limits: Box) -> Box:
    """Bounds on each bus's voltage in any power flow that keeps these voltage ``limits`` and the study's ratings."""
    pi, roots, (low, high) = PiSections.of(study), list(study.network.roots), np.array(limits)
    low[roots], high[roots] = np.outer([1 - 1e-9, 1 + 1e-9], abs(held_voltages(study)))
    most_current, most_mva = (
        np.where(family in study.without, np.inf, ratings).reshape(2, -1)
        for family, ratings in (("current", circuit.conductors.max_current), ("rating", circuit.conductors.max_mva))
    )
    # Both ends are referred to the series impedance, which lies behind the ratio at the start.
    ends, ratios = np.array([pi.start, pi.end]), np.array([abs(pi.ratio), np.ones(len(pi.end))])
    shunts, impedance = abs(np.array([pi.at_start, pi.at_end])), abs(pi.impedance)
    for _ in range(len(low)):
        least, most = low[ends] / ratios, high[ends] / ratios
        terminal = np.minimum(most_current, most_mva / low[ends]) * ratios
        series = (terminal + np.where(shunts > 0, shunts * most, 0)).min(axis=0)
        drop, before = np.where(impedance > 0, impedance * series, 0), np.array([low, high])
        np.fmax.at(low, ends, (least[::-1] - drop) * ratios)
        np.fmin.at(high, ends, (most[::-1] + drop) * ratios)
        if np.allclose([low, high], before, rtol=0, atol=_LEAST_GAIN):
            break
    return low, high
