"""The largest box that is proven safe: linear rows propose one, and the proof's bounds correct the rows."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from dispreg.analyses.envelopes.cuts import Cuts, worst_change
from dispreg.analyses.envelopes.discs import PortEquations
from dispreg.analyses.envelopes.expansion import Quantity, slopes
from dispreg.analyses.envelopes.monitored import ALONG, BATCH, Monitored
from dispreg.analyses.envelopes.proposals import MOST_PROPOSALS, PROPOSING, SETTLED, Proven, aim, proven_share, trusted
from dispreg.analyses.envelopes.radial import radial_box
from dispreg.analyses.envelopes.worst_case import Findings, WorstCases, value_of
from dispreg.analyses.fairness import Sharing
from dispreg.analyses.passive import is_passive, pinned_outputs
from dispreg.data.study import Study
from dispreg.equations.ports.build import circuit_of
from dispreg.model.affine import Vector
from dispreg.relaxations.base import Unprovable
from dispreg.solvers.deadline import Deadline, TimeUp
from dispreg.solvers.registry import Engine

_MOST_PORTS = 4000  # the impedances between them are a dense matrix
_FEW_PORTS = 400
_TIGHT = 0.95  # of the last proposal

Elsewhere = Callable[[], Vector | None]


class PassiveCircuit:
    """A study with nothing to redispatch, around one point. Raises Unprovable for any other."""

    def __init__(self, study: Study, point: Vector) -> None:
        study = study.operated
        if not is_passive(study):
            raise Unprovable("the study has controls or constraints of its own")
        circuit = circuit_of(study)
        if not 0 < len(circuit.ports) <= _MOST_PORTS:
            raise Unprovable(f"the network has {len(circuit.ports)} ports")
        self._study, self._point, self._monitored = study, point, Monitored(circuit, study)
        self._equations = PortEquations(circuit, circuit.ports.with_outputs(pinned_outputs(study)))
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

    def largest(self, sharing: Sharing, engine: Engine, deadline: Deadline, elsewhere: Elsewhere) -> Proven:
        """The best of the proposed boxes that is proven. The point must break no limit.

        No box is scaled down below the one that is proven ``elsewhere``, which is asked only if it comes to that.
        """
        # BLAS's threads only spin on small matrices. Its limit is the whole process's, so one thread alone may set it.
        alone = len(self._at_point.u) <= _FEW_PORTS and threading.active_count() == 1
        with np.errstate(all="ignore"), threadpool_limits(1, "blas") if alone else nullcontext():
            return self._largest(sharing, engine, deadline, elsewhere)

    def _largest(self, sharing: Sharing, engine: Engine, deadline: Deadline, elsewhere: Elsewhere) -> Proven:
        by_intervals = cache(partial(radial_box, self._study, self._point, sharing, engine, deadline))
        cuts, best, surveyed = self._first_cuts(sharing.room), 0 * sharing.room, False
        sides = wanted = cuts.shared(sharing, engine, deadline)
        proposing = deadline.share(PROPOSING)
        with suppress(TimeUp):
            for attempt in range(MOST_PROPOSALS):
                if (proof := self._proof(sides, proposing)) is None:
                    if surveyed or ((rival := by_intervals()) is not None and sides is rival.sides):
                        break
                    sides = sides / 2 if rival is None else rival.sides
                    continue
                cuts = cuts.updated(self._cuts_from(proof.findings, sides, aim(attempt)))
                wanted, surveyed = cuts.shared(trusted(sharing, sides, attempt), engine, proposing, sides), True
                last = proof.is_hopeful and not sharing.is_better(wanted, sides * (1 + SETTLED), either_way=True)
                if (last or not proof.has_doubts) and proof.is_safe(deadline):
                    best = sides if sharing.is_better(sides, best) else best
                    if last:
                        return Proven(best, True, cuts, self.names)
                if last:
                    break
                sides = wanted
        in_time = not proposing.passed
        if (rival := by_intervals()) is not None and sharing.is_better(rival.sides, best):
            best = rival.sides
        to_beat = other if (other := elsewhere()) is not None and sharing.is_better(other, best) else best
        if (scaled := proven_share(sides, to_beat, sharing, partial(self._is_safe, deadline=deadline))) is not to_beat:
            best = scaled
        found = rival if rival is not None and best is rival.sides else Proven(best, False, cuts, self.names)
        return replace(
            found, tight=not sharing.is_better(_TIGHT * wanted, best), finished=in_time and not deadline.passed
        )

    def _is_safe(self, sides: Vector, deadline: Deadline) -> bool:
        return (proof := self._proof(sides, deadline)) is not None and proof.is_safe(deadline)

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
        return Cuts.of_slopes(keys, rows)

    def _cuts_from(self, found: list[Findings], sides: Vector, spare: float) -> Cuts:
        keys, rows = [np.empty(0, dtype=np.intp)], [np.empty((0, len(self._point)), dtype=np.float32)]
        for part in found:
            slope = np.nan_to_num(part.slope.T)
            used = worst_change(slope, sides)
            allowed = np.maximum(used + self._monitored.bound[part.limit] - part.likely, used / 4) * (1 - spare)
            keys.append(2 * part.limit + ((part.direction * self._exporting[part.limit].conj()).real < 0))
            rows.append((slope / allowed.clip(1e-12 * self._slack[part.limit])[:, None]).astype(np.float32))
        return Cuts.of_slopes(keys, rows)
