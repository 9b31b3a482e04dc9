"""Hosting capacity with nothing to redispatch: many buses at once, each stepping up from 0 by proven pieces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dispreg.analyses.hosting.eased import with_broken_limits_eased
from dispreg.analyses.hosting.flows import Flows, solve_flows
from dispreg.analyses.hosting.margins import Margins
from dispreg.analyses.hosting.new_unit import COLLAPSE, GAP, Bracket, NewUnit, is_closed
from dispreg.analyses.hosting.notes import NO_BASE_FLOW, assumptions, base_case_note, eased_note
from dispreg.analyses.hosting.proof import Mask, Proof
from dispreg.analyses.hosting.search import Search
from dispreg.analyses.passive import pinned_outputs
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.equations.ports.build import circuit_of
from dispreg.equations.ports.circuit import Complex
from dispreg.model.affine import Indices, Vector

_FIRST_CHANGE = 0.02  # p.u. at the unit's own bus
_NO_EFFECT = 1e-14
_MOST_LINEARISATIONS = 3  # for one bus


class Sites:
    """A study's circuit with the new unit at each of some buses, one at a time. No bus's work depends on another's."""

    def __init__(self, study: Study, unit: NewUnit, buses: Sequence[BusId]) -> None:
        self._study, columns = unit.added_to(study, buses, 1.0)
        self._circuit = circuit_of(self._study)
        self._margins = Margins(self._circuit, self._study)
        self._per_mw = self._circuit.ports.unit_power[:, columns].toarray()
        self._idle = self._circuit.ports.across @ self._circuit.unloaded

    @cached_property
    def _fixed(self) -> Complex:
        return self._circuit.ports.with_outputs(pinned_outputs(self._study))

    @cached_property
    def _first_change(self) -> Complex:
        """Of x, for the first MW at each bus of the unloaded circuit."""
        return self._circuit.response((self._per_mw / self._idle[:, None]).conj())

    def unlimited(self) -> Mask:
        """Whether the unit changes nothing but a substation's power, and that away from each of its limits."""
        change, supply = self._first_change, self._margins.supply
        moves = (abs(self._circuit.voltages.matrix @ change) > _NO_EFFECT).any(axis=0)
        readings = self._margins.rows @ change
        presses = np.r_[abs(readings[: supply.start]), readings[supply].real] > 1e3 * _NO_EFFECT
        return ~moves & ~presses.any(axis=0)

    @np.errstate(all="ignore")
    def ease_broken_limits(self, share: float) -> tuple[str, ...]:
        """Returns a note on those that were moved, if any were."""
        before = self._margins.limits
        self._circuit = with_broken_limits_eased(self._circuit, self._fixed, share)
        self._margins = Margins(self._circuit, self._study)
        pairs = zip(before, self._margins.limits, strict=True)
        moved = {old.name: new for old, new in pairs if not math.isclose(old.value, new.value)}
        return (eased_note(list(moved.values())),) if moved else ()

    @np.errstate(all="ignore")
    def brackets(self) -> list[Bracket]:
        count, proof = self._per_mw.shape[1], self._proof()
        base = self._flows(np.zeros(1, dtype=np.intp), np.zeros(1), self._idle[:, None])
        most = proof.collapse_bound(self._fixed, self._per_mw)
        if base.settled[0] and not (proof.is_safe(base, base) | proof.is_unsafe(base)[0])[0]:
            del proof  # Two would not fit in memory on a large feeder.
            proof = self._proof(base)
        if not proof.is_safe(base, base)[0]:
            return [self._unsafe_base(proof, base)] * count
        impedance = abs(self._circuit.ports.across @ self._first_change).max(axis=0)
        first_step = np.where(impedance > _NO_EFFECT, _FIRST_CHANGE / impedance, 1.0)
        search, unlimited = Search(self._flows, self._margins, base, first_step), self.unlimited()
        search.advance(proof, np.flatnonzero(~unlimited))
        search.upper = np.minimum(search.upper, np.maximum(most, search.reached.mw))
        search.degrees[search.upper >= most] = np.inf
        banded = proof.rests_on_band(base.current) | proof.rests_on_band(self._per_mw)
        del proof
        return [
            Bracket(math.inf, math.inf) if unlimited[site] else self._finished(search, site, banded[site])
            for site in range(count)
        ]

    def _finished(self, search: Search, site: int, banded: bool) -> Bracket:
        """A heavily loaded feeder needs a proof that is linearised at this bus's own power flow."""
        sites, lower = np.array([site]), -1.0
        for _ in range(_MOST_LINEARISATIONS):
            before, lower = lower, search.reached.mw[site]
            if is_closed(lower, search.upper[site]) or lower <= (1 + GAP / 5) * before:
                break
            proof = self._proof(search.reached[sites])
            search.advance(proof, sites)
            carried = np.c_[search.reached.current[:, site], self._per_mw[:, site]]
            banded |= bool(proof.rests_on_band(carried).any())
            del proof
        upper = float(search.upper[site])
        notes = assumptions(banded, search.degrees[site]) if math.isfinite(upper) else ()
        return Bracket(float(search.reached.mw[site]), upper, search.limit(site), notes)

    def _proof(self, around: Flows | None = None) -> Proof:
        return Proof(self._circuit, self._margins, "voltage" not in self._study.without, around)

    def _flows(self, sites: Indices, mw: Vector, guess: Complex) -> Flows:
        power = self._fixed[:, None] + self._per_mw[:, sites] * mw
        return solve_flows(self._circuit, self._margins.rows, mw, power, guess)

    def _unsafe_base(self, proof: Proof, base: Flows) -> Bracket:
        if not base.settled[0]:
            return Bracket(limit=COLLAPSE, notes=(NO_BASE_FLOW,))
        if not (broken := self._margins.excesses(self._margins.at(base.readings)[:, 0])):
            return Bracket()
        (unsafe,), (degrees,) = proof.is_unsafe(base)
        notes = (
            base_case_note(broken),
            *(assumptions(proof.rests_on_band(base.current)[0], degrees) if unsafe else ()),
        )
        return Bracket(math.nan, 0.0 if unsafe else math.inf, next(iter(broken)).name, notes)
