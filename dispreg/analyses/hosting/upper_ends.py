"""Proving a power just above each lower end unsafe, on the weakest assumption that will do."""

from __future__ import annotations

import numpy as np

from dispreg.analyses.hosting.flows import Flows
from dispreg.analyses.hosting.new_unit import GAP, RESOLUTION_MW
from dispreg.analyses.hosting.notes import CONTINUATION, VOLTAGE_BAND
from dispreg.analyses.hosting.proof import HostingProof
from dispreg.analyses.hosting.search import CapacitySearch
from dispreg.base.arrays import Box, Complex, Indices, Mask, Vector
from dispreg.data.study import Study
from dispreg.physics.ports.circuit import Circuit
from dispreg.physics.ports.port_limits import ASSUMED_BAND, port_limits
from dispreg.physics.ports.rated_drops import implied_voltages

_SHARES_ABOVE = (0.3 * GAP, 0.9 * GAP, 0.03, 0.1, 0.3)  # where else an upper end is tried, nearest first
_TELLING_LIMIT = 0.8  # p.u.; the ratings seldom imply a higher lower limit than this

Premises = tuple[str, ...]


class UpperEnds:
    """Only an unbalanced study that is not strict may assume anything, and never against the continuing power flow."""

    def __init__(self, proof: HostingProof, circuit: Circuit, study: Study) -> None:
        self._proof, self._may_assume = proof, not (study.network.is_balanced or study.strict)
        idle, (low, high) = abs(circuit.ports.across @ circuit.unloaded), _proven_port_voltages(circuit, study)
        stiff = proof.stiff_ports
        self._proven = np.where(stiff, (1 - 1e-9) * idle, low), np.where(stiff, (1 + 1e-9) * idle, high)
        least, most = np.outer(ASSUMED_BAND, idle)
        self._assumed = np.maximum(self._proven[0], least), np.minimum(self._proven[1], most)

    def of(self, search: CapacitySearch, fixed: Complex, per_mw: Complex) -> tuple[Vector, list[Premises]]:
        """Each site's upper end in MW, and what it assumes."""
        lower = search.reached.mw
        upper, premises = np.full(len(lower), np.inf), [Premises()] * len(lower)

        def attempt(sites: Indices, flows: Flows) -> None:
            for case, assumed in self.unsafe(search.reached[sites], flows).items():
                upper[sites[case]], premises[sites[case]] = flows.mw[case], assumed

        if len(tight := np.flatnonzero(search.is_tight)):
            attempt(tight, search.beyond[tight])
        for share in _SHARES_ABOVE:
            if len(sites := np.flatnonzero(np.isinf(upper))):
                attempt(sites, search.above(sites, share))
        if len(sites := np.flatnonzero(upper > (1 + GAP) * lower + RESOLUTION_MW)):
            for site, most in zip(sites, self._proof.collapse_mw(fixed, per_mw[:, sites], self._proven), strict=True):
                if most < upper[site]:
                    upper[site], premises[site] = max(most, lower[site]), ()
        return upper, premises

    def unsafe(self, start: Flows, end: Flows) -> dict[int, Premises]:
        """The cases that are proven unsafe at ``end``. ``start`` must be a flow that the search has reached."""
        found: dict[int, Premises] = {}
        left = np.flatnonzero(end.breaks_a_limit)
        if len(left):
            is_proven = self._proof.every_flow_breaks(end[left], self._proven)
            found, left = dict.fromkeys(left[is_proven].tolist(), ()), left[~is_proven]
        if self._may_assume and len(left):
            left = left[self._proof.continuation_breaks(start[left], end[left])]
            in_band: Mask = self._proof.every_flow_breaks(end[left], self._assumed)
            for case, needs_only_band in zip(left.tolist(), in_band, strict=True):
                found[case] = (VOLTAGE_BAND if needs_only_band else CONTINUATION,)
        return found


def _proven_port_voltages(circuit: Circuit, study: Study) -> Box:
    """Their sizes in any power flow within the limits, with 0 and inf where nothing is known."""
    low, high = circuit.voltages.lower, circuit.voltages.upper
    if "voltage" in study.without:
        low, high = np.zeros(len(low)), np.full(len(high), np.inf)
    network = study.network
    if network.is_balanced:
        unlimited = np.flatnonzero((low < _TELLING_LIMIT) | np.isinf(high)).tolist()
        if any(not network.buses[place].auxiliary and place not in network.roots for place in unlimited):
            low, high = implied_voltages(circuit, study, (low, high))
    return port_limits(circuit, low, high)
