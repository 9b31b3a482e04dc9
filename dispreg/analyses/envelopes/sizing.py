"""The largest box that is proven safe: linear rows propose one, and the proof's bounds correct the rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dispreg.analyses.envelopes.cuts import Cuts, worst_change
from dispreg.analyses.envelopes.discs import PortEquations
from dispreg.analyses.envelopes.expansion import Quantity, slopes
from dispreg.analyses.envelopes.monitored import ALONG, BATCH, Monitored
from dispreg.analyses.envelopes.premises import is_passive, output_range
from dispreg.analyses.envelopes.worst_case import Findings, WorstCases, value_of
from dispreg.analyses.fairness import Sharing
from dispreg.data.study import Study
from dispreg.formulation.ports.build import circuit_of
from dispreg.model.affine import Vector
from dispreg.relaxations.base import Unprovable
from dispreg.solvers.deadline import Deadline
from dispreg.solvers.registry import Engine

_MOST_PORTS = 4000  # the impedances between them are a dense matrix
_MOST_PROPOSALS = 14
_MOST_SHARES = 12
_AIM = 5e-4  # of each limit's slack is left, so that a proposal passes
_SETTLED = 2e-3  # relative
_TIGHT = 0.95  # of the last proposal


@dataclass(frozen=True, eq=False)
class Proven:
    """``tight`` says that the limits set the sides, and not the proof's own error. ``cuts`` are the limits there."""

    sides: Vector
    tight: bool
    cuts: Cuts


class PassiveCircuit:
    """A study with nothing to redispatch, around one point. Raises Unprovable for any other."""

    def __init__(self, study: Study, point: Vector) -> None:
        study = study.operated
        if not is_passive(study):
            raise Unprovable("the study has controls or constraints of its own")
        circuit = circuit_of(study)
        if not 0 < len(circuit.ports) <= _MOST_PORTS:
            raise Unprovable(f"the network has {len(circuit.ports)} ports")
        grids = len(study.network.grids)
        outputs = [0j] * grids + [complex(*output_range(source, study)[0]) for source in study.sources[grids:]]
        self._point, self._monitored = point, Monitored(circuit, study)
        self._equations = PortEquations(circuit, circuit.ports.fixed + circuit.ports.source_share @ np.array(outputs))
        with np.errstate(all="ignore"):
            self._at_point = self._equations.discs(point[:, None], 0 * point[:, None], self._equations.unloaded)
            if not (self._at_point.hold.all() and self._equations.contracts(self._at_point)):
                raise Unprovable("the power flow is not proven to be a contraction")
        self.names, limits = self._monitored.names, np.arange(len(self._monitored))
        self._y = self._monitored.values(self._at_point.i[:, 0])
        self._slack = self._monitored.bound - value_of(self._monitored, limits, self._y)
        self._exporting = np.ones(len(limits), dtype=complex)

    def broken(self, tolerance: float = 0.0) -> list[str]:
        """The limits that the power flow at the point does not keep, by more than a share of them; the worst first."""
        excess = -self._slack / abs(self._monitored.bound).clip(1e-2)
        return list(dict.fromkeys(self.names[k] for k in np.argsort(-excess) if excess[k] >= tolerance))

    def largest(self, sharing: Sharing, engine: Engine, deadline: Deadline) -> Proven:
        """The best of the proposed boxes that is proven. The point must break no limit."""
        with np.errstate(all="ignore"):
            cuts, best, surveyed = self._first_cuts(sharing.room), None, False
            sides = cuts.shared(sharing, engine, deadline)
            for attempt in range(_MOST_PROPOSALS):
                if (proof := self._proof(sides, deadline)) is None:
                    if surveyed:
                        break
                    sides = sides / 2
                    continue
                # Rows that keep missing are given a wider berth.
                cuts = cuts.updated(self._cuts_from(proof.findings, sides, _AIM * 2 ** max(attempt - 4, 0)))
                following, surveyed = cuts.shared(_trusted(sharing, sides, attempt), engine, deadline), True
                last = proof.is_hopeful and not sharing.is_better(following, sides * (1 + _SETTLED), either_way=True)
                if (last or not proof.has_doubts) and proof.is_safe(deadline):
                    if best is None or sharing.is_better(sides, best):
                        best = sides
                    if last:
                        return Proven(best, True, cuts)
                if last:
                    break
                sides = following
            share = self._proven_share(sides, deadline)
        if best is None or sharing.is_better(share * sides, best):
            best = share * sides
        return Proven(best, not sharing.is_better(_TIGHT * sides, best), cuts)

    def _proven_share(self, sides: Vector, deadline: Deadline) -> float:
        """Steps down ever faster until a box is proven, and then bisects."""
        low, high = 0.0, 1.0
        for attempt in range(_MOST_SHARES):
            share = (low + high) / 2 if low else high * max(1 - 0.005 * 3**attempt, 0.5)
            proof = self._proof(share * sides, deadline)
            low, high = (share, high) if proof is not None and proof.is_safe(deadline) else (low, share)
            if low > 0.99 * high:
                break
        return low

    def _proof(self, sides: Vector, deadline: Deadline) -> WorstCases | None:
        deadline.remaining()
        down, up = sides.reshape(2, -1)
        try:
            return WorstCases(self._equations, self._monitored, self._slack, self._point - down, self._point + up)
        except Unprovable:
            return None

    def _first_cuts(self, room: Vector) -> Cuts:
        """From the slopes at the point. A flow gets a row for the way in which the units drive it, and one against."""
        equations, monitored, discs = self._equations, self._monitored, self._at_point
        exports = np.sign(equations.per_mw.real.sum(axis=0)) * room.reshape(2, -1).sum(axis=0)
        keys, rows = [np.empty(0, dtype=np.intp)], [np.empty((0, len(self._point)), dtype=np.float32)]
        batch = max(BATCH // max(len(discs.u), len(self._point)), 1)
        for start in range(0, len(monitored), batch):
            limits = np.arange(start, min(start + batch, len(monitored)))
            y, kind, flow = (
                Quantity(monitored.factors(limits), discs),
                monitored.kind[limits],
                monitored.is_flow[limits],
            )
            real, imaginary = (slopes(equations, discs, y.gradient(np.full(len(limits), way))) for way in (1, 1j))
            direction = np.where(
                kind == ALONG, np.exp(1j * monitored.angle[limits]), kind * np.exp(1j * np.angle(y.centre))
            )
            direction = np.where(flow, np.exp(1j * np.angle(exports @ real + 1j * (exports @ imaginary))), direction)
            self._exporting[limits] = direction
            slope, seen = (real * direction.real + imaginary * direction.imag).T, y.centre * direction.conj()
            bound = np.where(flow, np.sqrt(monitored.bound[limits] ** 2 - seen.imag**2), monitored.bound[limits])
            for against, sign in enumerate((1, -1)):
                scaled = sign * slope / (bound - sign * seen.real)[:, None]
                kept = (worst_change(scaled, room) > 1) & (flow | (sign > 0))
                keys.append(2 * limits[kept] + against)
                rows.append(scaled[kept].astype(np.float32))
        return Cuts(np.concatenate(keys), np.vstack(rows))

    def _cuts_from(self, found: list[Findings], sides: Vector, aim: float) -> Cuts:
        keys, rows = [np.empty(0, dtype=np.intp)], [np.empty((0, len(self._point)), dtype=np.float32)]
        for part in found:
            slope = np.nan_to_num(part.slope.T)
            used = worst_change(slope, sides)
            allowed = np.maximum(used + self._monitored.bound[part.limit] - part.likely, used / 4) * (1 - aim)
            keys.append(2 * part.limit + ((part.direction * self._exporting[part.limit].conj()).real < 0))
            rows.append((slope / allowed.clip(1e-12 * self._slack[part.limit])[:, None]).astype(np.float32))
        return Cuts(np.concatenate(keys), np.vstack(rows))


def _trusted(sharing: Sharing, sides: Vector, attempt: int) -> Sharing:
    """The greatest total is at a vertex, which jumps with each correction unless its steps are made ever shorter."""
    if sharing.rule != "total" or not attempt:
        return sharing
    return replace(sharing, room=np.minimum(sharing.room, sides + sides.mean() / 2 ** (attempt - 1)))
