"""Hosting capacity with nothing to redispatch: many buses at once, each stepping up from 0 by proven pieces."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dispreg.analyses.envelopes.premises import output_range
from dispreg.analyses.hosting.eased import with_broken_limits_eased
from dispreg.analyses.hosting.flows import Flows, solve_flows
from dispreg.analyses.hosting.margins import Margins
from dispreg.analyses.hosting.new_unit import COLLAPSE, GAP, RESOLUTION_MW, Bracket, NewUnit
from dispreg.analyses.hosting.notes import ASSUMED_VOLTAGES, NO_BASE_FLOW, base_case_note, eased_note
from dispreg.analyses.hosting.proof import Proof
from dispreg.data.rules import BusId
from dispreg.data.study import Study
from dispreg.formulation.ports.build import circuit_of
from dispreg.formulation.ports.circuit import Complex
from dispreg.model.affine import Indices, Vector

_MOST_PIECES = 200
_FIRST_CHANGE = 0.02  # p.u. at the unit's own bus
_AIM = GAP / 5  # how far to either side of the estimated capacity a step lands
_SHORTEST = GAP / 10  # of the power so far; shorter steps are of no use
_BEYOND = (0.0, 0.9 * GAP, 0.03, 0.1, 0.3, 1.0)  # where the upper end is tried, as shares above the lower
_NO_EFFECT = 1e-14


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
        outputs = np.array([complex(*output_range(one, self._study)[0]) for one in self._study.sources])
        outputs[: len(self._study.network.grids)] = 0
        return self._circuit.ports.fixed + self._circuit.ports.source_share @ outputs

    @np.errstate(all="ignore")
    def unlimited(self) -> Vector:
        """Whether the unit changes nothing but a substation's power, and that away from each of its limits."""
        current = np.where(self._per_mw == 0, 0, self._per_mw / self._idle[:, None]).conj()
        change, supply = self._circuit.response(current), self._margins.supply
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
        proof = Proof(self._circuit, self._margins, self._fixed, "voltage" not in self._study.without)
        count = self._per_mw.shape[1]
        base = self._flows(np.zeros(1, dtype=np.intp), np.zeros(1), self._idle[:, None])
        if not proof.is_safe(base, base)[0]:
            return [self._unsafe_base(proof, base)] * count
        reached, unlimited = base[np.zeros(count, dtype=np.intp)], self.unlimited()
        sites = np.flatnonzero(~unlimited)
        beyond = self._step_up(proof, reached, sites)
        upper = np.full(count, np.inf)
        for share in _BEYOND:
            if not len(sites):
                break
            if share:
                mw = (1 + share) * (reached.mw[sites] + 0.9 * RESOLUTION_MW)
                tried = self._flows(sites, mw, reached.voltage[:, sites])
            else:
                tried = beyond[sites]
            unsafe = proof.is_unsafe(tried) & ((share > 0) | (tried.mw <= (1 + GAP) * reached.mw[sites]))
            upper[sites[unsafe]], beyond[sites[unsafe]] = tried.mw[unsafe], tried[unsafe]
            sites = sites[~unsafe]
        upper = np.minimum(upper, np.maximum(proof.collapse_bound(self._per_mw), reached.mw))
        assumed = (proof.rests_on_band(beyond) | proof.rests_on_band(reached)) & np.isfinite(upper)
        near = beyond.mw <= (1 + 4 * GAP) * reached.mw + 2 * RESOLUTION_MW
        limits = self._first_broken(reached, beyond)
        return [
            Bracket(math.inf, math.inf)
            if unlimited[k]
            else Bracket(
                float(reached.mw[k]),
                float(upper[k]),
                (limits[k] if near[k] else "") or COLLAPSE,
                (ASSUMED_VOLTAGES,) if assumed[k] else (),
            )
            for k in range(count)
        ]

    def _step_up(self, proof: Proof, reached: Flows, sites: Indices) -> Flows:
        """Moves ``reached`` as far as it is proven safe. Returns the nearest flows that were seen to break a limit."""
        beyond, ceiling = reached[np.arange(len(reached.mw))], np.full(len(reached.mw), np.inf)
        own = abs(self._per_mw[:, sites])
        impedance = (proof.impedance @ own * (own > 0)).max(axis=0, initial=0)
        longest = np.where(impedance > _NO_EFFECT, _FIRST_CHANGE / impedance, 1.0)
        mw, growth, rate = longest, np.full(len(sites), 3.0), np.zeros(own.shape, dtype=complex)
        for _ in range(_MOST_PIECES):
            if not len(sites):
                break
            start = reached[sites]
            step = mw - start.mw
            end = self._flows(sites, mw, start.voltage + rate * step)
            before, after = self._margins.at(start.readings), self._margins.at(end.readings)
            broken = end.settled & (after < 0).any(axis=0)
            safe = end.settled & ~broken
            safe[safe] = proof.is_safe(start[safe], end[safe])
            reached[sites[safe]] = end[safe]
            nearer = broken & (mw < ceiling[sites])
            ceiling[sites[nearer]], beyond[sites[nearer]] = mw[nearer], end[nearer]

            shares = np.where(end.settled & (after < before), before / (before - after), np.inf)
            lower, stuck = reached.mw[sites], ~safe & ~broken
            estimate = np.minimum(start.mw + step * shares.min(axis=0, initial=np.inf), ceiling[sites])
            longest = np.select([safe, stuck], [np.maximum(longest, growth * step), step / 3], longest)
            growth = np.where(stuck, 1.2, growth)
            is_near = (estimate <= (1 + 2 * _AIM) * lower + RESOLUTION_MW / 4) & ~stuck
            short = np.minimum(np.maximum((1 - _AIM) * estimate, (lower + estimate) / 2), lower + longest)
            mw = np.where(is_near, (1 + _AIM) * estimate + RESOLUTION_MW / 4, short)
            rate = np.where(end.settled, (end.voltage - start.voltage) / step, rate)
            going = ceiling[sites] > (1 + 4 * _AIM) * lower + RESOLUTION_MW / 2
            going &= ~(stuck & (longest < _SHORTEST * lower + 1e-3 * RESOLUTION_MW)) & (mw < 1e12)
            sites, mw, longest, growth, rate = (each[..., going] for each in (sites, mw, longest, growth, rate))
        return beyond

    def _flows(self, sites: Indices, mw: Vector, guess: Complex) -> Flows:
        power = self._fixed[:, None] + self._per_mw[:, sites] * mw
        return solve_flows(self._circuit, self._margins.rows, mw, power, guess)

    def _first_broken(self, start: Flows, end: Flows) -> list[str]:
        """The limit that the straight line between them crosses first, if any."""
        before, after = self._margins.at(start.readings), self._margins.at(end.readings)
        shares = np.where(after < 0, before / (before - after), np.inf)
        return [self._margins.limits[one.argmin()].name if np.isfinite(one).any() else "" for one in shares.T]

    def _unsafe_base(self, proof: Proof, base: Flows) -> Bracket:
        if not base.settled[0]:
            return Bracket(limit=COLLAPSE, notes=(NO_BASE_FLOW,))
        if not (broken := self._margins.excesses(self._margins.at(base.readings)[:, 0])):
            return Bracket()
        notes = (base_case_note(broken), *[ASSUMED_VOLTAGES] * int(proof.rests_on_band(base)[0]))
        return Bracket(math.nan, 0.0 if proof.is_unsafe(base)[0] else math.inf, next(iter(broken)).name, notes)
