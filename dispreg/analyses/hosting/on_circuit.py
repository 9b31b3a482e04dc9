"""Hosting capacity with nothing to redispatch: many buses at once on one circuit, each with the new unit by itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from dispreg.analyses.hosting.flows import Flows, solve_any_load
from dispreg.analyses.hosting.new_unit import COLLAPSE, Bracket, NewUnit
from dispreg.analyses.hosting.notes import NO_BASE_FLOW, base_case_note, eased_note
from dispreg.analyses.hosting.proof import HostingProof
from dispreg.analyses.hosting.search import CapacitySearch
from dispreg.analyses.hosting.upper_ends import UpperEnds
from dispreg.analyses.passive import pinned_outputs
from dispreg.base.arrays import Complex, Indices, Mask, Vector
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.limit_table import REAL_PART, LimitTable
from dispreg.physics.ports.zbus import PowerFlows

_NO_EFFECT = 1e-14
_BASE_TOLERANCE = 1e-11  # p.u.; well below the allowance for rounding, so that a limit that is met exactly is proven
_ENTRIES_AT_ONCE = 400_000  # of an array with a column for each site; larger ones are no faster


class Sites:
    """A study's circuit with a port for the new unit at each of some buses."""

    def __init__(self, study: Study, unit: NewUnit, buses: Sequence[BusId]) -> None:
        self._study, columns = unit.added_to(study, buses, 1.0)
        self._circuit = circuit_of(self._study)
        self._limits = LimitTable.of(self._circuit, self._study)
        self._per_mw = self._circuit.ports.unit_power[:, columns].tocsc()

    def unlimited(self) -> Mask:
        """For each bus, whether the unit changes only a substation's power, and moves it towards none of its limits."""
        idle = self._circuit.ports.across @ self._circuit.unloaded[:, None]
        change = self._circuit.response((self._per_mw.toarray() / idle).conj())
        return self._is_unlimited(change, self._limits.rows @ change)

    @np.errstate(all="ignore")
    def ease_broken_limits(self, share: float) -> tuple[str, ...]:
        """Eases the limits that are broken with no new unit. Returns a note that names them, if there are any."""
        base, before = self._base_flow(), self._limits
        if not base.settled[0]:
            return ()
        self._limits = before.eased(base.readings[:, 0], share)
        limits = map(self._limits.limit, np.flatnonzero(self._limits.bound != before.bound).tolist())
        moved = {limit.name: limit for limit in limits}
        return (eased_note(list(moved.values())),) if moved else ()

    def brackets(self) -> Iterator[list[Bracket]]:
        """In the order of the buses, a few at a time."""
        count = self._per_mw.shape[1]
        with np.errstate(all="ignore"):
            base = self._base_flow()
            refusal = self._unsafe_base(base)
        if refusal:
            yield [refusal] * count
            return
        width = max(_ENTRIES_AT_ONCE // max(len(self._limits), len(self._circuit.unloaded)), 8)
        for first in range(0, count, width):
            yield self._brackets(base, self._per_mw[:, first : first + width].toarray())

    @cached_property
    def _fixed(self) -> Complex:
        return self._circuit.ports.with_outputs(pinned_outputs(self._study))

    @cached_property
    def _proof(self) -> HostingProof:
        return HostingProof(self._circuit, self._limits)

    @cached_property
    def _upper_ends(self) -> UpperEnds:
        return UpperEnds(self._proof, self._circuit, self._study)

    @np.errstate(all="ignore")  # a power flow that diverges gives inf and NaN, which prove nothing
    def _brackets(self, base: Flows, per_mw: Complex) -> list[Bracket]:
        change = self._circuit.response((per_mw / base.voltage).conj())
        readings_per_mw = self._limits.rows @ change
        found = [Bracket(math.inf, math.inf)] * per_mw.shape[1]
        if not len(limited := np.flatnonzero(~self._is_unlimited(change, readings_per_mw))):
            return found
        per_mw = per_mw[:, limited]

        def solve(sites: Indices, mw: Vector, guess: Complex, tolerance: Vector) -> Flows:
            power = self._fixed[:, None] + per_mw[:, sites] * mw
            solved = solve_any_load(self._circuit, power, guess, tolerance)
            return Flows.of(self._circuit, self._limits, mw, power, solved)

        search = CapacitySearch(solve, self._proof, self._limits, base, len(limited))
        search.run((self._circuit.ports.across @ change)[:, limited], readings_per_mw[:, limited])
        upper, premises = self._upper_ends.of(search, self._fixed, per_mw)
        for site, limit in enumerate(search.binding_limits()):
            found[limited[site]] = Bracket(float(search.reached.mw[site]), float(upper[site]), limit, premises[site])
        return found

    def _is_unlimited(self, change: Complex, readings: Complex) -> Mask:
        is_unlimited = abs(self._circuit.voltages.matrix @ change).max(axis=0) <= _NO_EFFECT
        entries = readings[:, is_unlimited][self._limits.first]
        presses = np.where((self._limits.form == REAL_PART)[:, None], entries.real, abs(entries))
        is_unlimited[is_unlimited] = np.all(presses <= 1e3 * _NO_EFFECT * self._limits.scale[:, None], axis=0)
        return is_unlimited

    @cached_property
    def _base_solution(self) -> PowerFlows:
        return solve_any_load(self._circuit, self._fixed[:, None], None, _BASE_TOLERANCE)

    def _base_flow(self) -> Flows:
        """With the margins of the limits as they now stand, which easing changes."""
        return Flows.of(self._circuit, self._limits, np.zeros(1), self._fixed[:, None], self._base_solution)

    def _unsafe_base(self, base: Flows) -> Bracket | None:
        """None if the network is proven safe with no new unit. Otherwise the bracket that then holds at every bus."""
        if not base.settled[0]:
            return Bracket(limit=COLLAPSE, notes=(NO_BASE_FLOW,))
        if not (broken := self._limits.broken(base.readings[:, 0])):
            return None if self._proof.is_safe(base, base)[0] else Bracket()
        premises = self._upper_ends.unsafe(base, base).get(0)
        upper = math.inf if premises is None else 0.0
        return Bracket(math.nan, upper, next(iter(broken)).name, (base_case_note(broken), *(premises or ())))
