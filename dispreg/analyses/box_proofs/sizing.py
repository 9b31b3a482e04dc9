"""The largest box that discs prove safe: linear rows propose a box, and the proof's bounds correct the rows."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from dispreg.analyses.box_proofs.box_proof import BoxProof
from dispreg.analyses.box_proofs.linear_limits import LinearLimits
from dispreg.analyses.box_proofs.parts import MOST_DENSE_PORTS, Part, Parts
from dispreg.analyses.box_proofs.proposals import (
    MOST_PROPOSALS,
    PROPOSING,
    SETTLED,
    Proven,
    aim,
    proven_share,
    stopped_by,
    trusted,
)
from dispreg.analyses.box_proofs.worst_case import Findings
from dispreg.analyses.fairness import Sharing
from dispreg.analyses.passive import pinned_outputs
from dispreg.base.arrays import Vector
from dispreg.data.study import Study
from dispreg.optim.model.convexity import Unprovable
from dispreg.optim.solvers.deadline import Deadline, TimeUp
from dispreg.optim.solvers.registry import Engine
from dispreg.physics.ports.build import circuit_of
from dispreg.physics.ports.limit_table import LimitTable

_MOST_HALVINGS = 14  # of a first proposal for which no discs are found

Rival = Callable[[], Proven | None]


class PassiveCircuit:
    """A study with nothing to redispatch, around one point. Raises Unprovable if the proof cannot start there."""

    @np.errstate(all="ignore")
    def __init__(self, study: Study, point: Vector) -> None:
        circuit = circuit_of(study)
        if not len(circuit.ports):
            raise Unprovable("no load or unit draws any power")
        self._point, self._table = point, LimitTable.of(circuit, study)
        self._parts = Parts(circuit, self._table, circuit.ports.with_outputs(pinned_outputs(study)))
        equations, limits = self._parts.equations, self._parts.limits
        self._at_point = equations.discs(point[:, None], 0 * point[:, None], equations.unloaded[:, None])
        if not equations.contracts(self._at_point):
            raise Unprovable("the power flow is not proven to be a contraction")
        values = self._table.values(self._table.rows @ circuit.solution(self._at_point.i))[:, 0]
        self._slack = limits.bound - limits.sign * values

    def broken(self, tolerance: float = 0.0) -> list[str]:
        """The limits that the power flow at the point does not keep, by more than a share of them; the worst first."""
        excess = -self._slack / abs(self._table.bound).clip(1e-2)
        worst = np.argsort(-excess)[: np.count_nonzero(excess >= tolerance)]
        return list(dict.fromkeys(map(self._name_of, worst.tolist())))

    def largest(self, sharing: Sharing, engine: Engine, deadline: Deadline, rival: Rival) -> Proven:
        """The best of the proposed boxes that is proven. The point must break no limit.

        The ``rival`` proof is asked only if discs fall short. The search starts anew from its box, and goes no lower.
        """
        # BLAS's threads only spin on small matrices. Its limit is the whole process's, so one thread alone may set it.
        is_small = bool(self._parts.town.streets) or len(self._at_point.u) <= MOST_DENSE_PORTS
        alone = is_small and threading.active_count() == 1
        with np.errstate(all="ignore"), threadpool_limits(1, "blas") if alone else nullcontext():
            return self._largest(sharing, engine, deadline, rival)

    def _largest(self, sharing: Sharing, engine: Engine, deadline: Deadline, rival: Rival) -> Proven:
        linear = LinearLimits(self._parts, self._at_point, self._point, self._slack, sharing.room)
        best, settled = 0 * sharing.room, False
        sides = wanted = linear.cuts.shared(sharing, engine, deadline)
        proposing = deadline.share(PROPOSING)
        step = SETTLED
        if self._parts.town.streets:
            # The streets' rows understate what another proposal would gain. One more costs little in a small town,
            # and under the equal rule, which brings few limits near their bounds.
            step /= 8 if len(self._at_point.u) <= MOST_DENSE_PORTS or sharing.rule == "equal" else 2
        attempt = halvings = 0
        with suppress(TimeUp):
            while attempt < MOST_PROPOSALS and halvings < _MOST_HALVINGS:
                proof = self._proof(sides, proposing, partial(linear.correct, sides=sides, spare=aim(attempt)))
                linear.update(keep=proof is not None)
                if proof is None:
                    if attempt > min(halvings, 2) or ((other := rival()) is not None and sides is other.sides):
                        break
                    # Discs reach at most twice as far as the halved box, so the trust region starts that tight.
                    halvings, attempt = halvings + 1, min(halvings + 1, 2)
                    sides = sides / 2 if other is None else other.sides
                    continue
                wanted = linear.cuts.shared(trusted(sharing, sides, attempt), engine, proposing, sides)
                last = proof.is_hopeful and not sharing.is_better(wanted, sides * (1 + step), either_way=True)
                # Bound tightening is dear, so only the last proposal gets it.
                if (last or not proof.has_doubts) and proof.is_safe(deadline):
                    # The equal rule's last proposal is its own trade of export for import, so it wins a near tie.
                    favour = 1.01 if last and sharing.rule == "equal" else 1
                    best, settled = sides if sharing.is_better(favour * sides, best) else best, last
                if last:
                    break
                sides, attempt = wanted, attempt + 1
        finished = settled or not proposing.passed
        if not settled:
            other = rival()
            to_beat = other.sides if other is not None and sharing.is_better(other.sides, best) else best
            scaled = proven_share(sides, to_beat, sharing, partial(self._is_safe, deadline=deadline))
            best = best if scaled is to_beat else scaled
            finished &= not deadline.passed
        stopping = partial(stopped_by, linear.cuts, best, sharing, self._name_of)
        # A search that began far from the limits may have settled short of them.
        return Proven(best, stopping, wanted, settled and not halvings, finished)

    def _name_of(self, limit: int) -> str:
        return self._table.limit(limit).name

    def _is_safe(self, sides: Vector, deadline: Deadline) -> bool:
        return (proof := self._proof(sides, deadline, lambda *_: None)) is not None and proof.is_safe(deadline)

    def _proof(self, sides: Vector, deadline: Deadline, seen: Callable[[Part, Findings], None]) -> BoxProof | None:
        deadline.remaining()
        down, up = sides.reshape(2, -1)
        try:
            return BoxProof(self._parts, self._slack, (self._point - down, self._point + up), deadline, seen)
        except Unprovable:
            return None
