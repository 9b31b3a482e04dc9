"""Whether deviations can be dispatched, by a local search on a power flow. No model of dispreg takes part."""

import numpy as np
from scipy.optimize import minimize

from dispreg.testing.guarantees import BROKEN, judge_of
from dispreg.testing.readings import gauges, size_mva

_MET = 1e-13  # a dispatch refutes a proof only if it misses no limit by more than the power flow's own rounding


class PhasorJudge:
    """``low`` and ``high`` are the capacity box. ``step`` is a distance that is well clear of any rounding."""

    def __init__(self, points):
        self._circuit, study = judge_of(points.study), points.study
        ends = np.array([(axis.min_mw, axis.max_mw) for axis in study.axes]).T
        self.low, self.high = ends - [axis.forecast_mw for axis in study.axes]
        self.step = 1e-5 * size_mva(study)
        self._substations = count = len(study.network.grids)
        generators = study.sources[count:]
        # The search stays within these, and their excess of zero would hide how much room the others have.
        self._always_met = {f"the power of {unit}" for unit in study.units}
        self._always_met |= {f"the voltage held by {source.name}" for source in study.sources[:count]}
        self._always_met |= {
            f"the {what} of {one.name}" for one in generators for what in ("output", "reactive output")
        }
        self._least = np.array([getattr(one, key) for key in ("min_p_mw", "min_q_mvar") for one in generators])
        self._most = np.array([getattr(one, key) for key in ("max_p_mw", "max_q_mvar") for one in generators])
        self._known = np.c_[points.dw_mw, points.p_mw[:, count:], points.q_mvar[:, count:]]

    def assert_safe(self, low, high=None):
        """Some deviation from ``low`` to ``high`` has a dispatch."""
        assert (self.low - self.step <= (low if high is None else high)).all() and (low <= self.high + self.step).all()
        excess, _ = self._search(low, low if high is None else high, BROKEN, restarts=20)
        assert excess <= BROKEN, f"the best dispatch from {low} to {high} misses a limit by a relative {excess:.3g}"

    def assert_infeasible(self, low, high=None):
        """No deviation from ``low`` to ``high`` has one."""
        high = low if high is None else high
        if (np.maximum(low, self.low) <= np.minimum(high, self.high)).all():
            excess, dw = self._search(low, high, _MET)
            assert excess > _MET, f"{dw} has a dispatch"

    def boundary(self, target):
        """Points just before and just after the last feasible one from the forecast to ``target``, if there is one."""
        start, room = self._known[0, len(target) :], self._most - self._least

        def slacks(shares):
            return -self._excesses(np.r_[shares[-1] * target, start + shares[:-1] * room])

        bounds = np.c_[self._least - start, self._most - start] / room.clip(1e-300)[:, None]
        share = _minimum(lambda x: -x[-1], np.zeros(len(room) + 1), [*bounds, (0, 1)], slacks)[-1]
        return [(share + by) * target for by in (-1e-3, 1e-3)] if 1e-3 < share < 1 - 1e-3 else []

    def _excesses(self, controls):
        """How far each side of each limit is missed."""
        dw, outputs = np.split(controls, [len(self.low)])
        p, q = outputs.reshape(2, -1)
        flow = self._circuit.solve(dw, np.r_[np.zeros(self._substations), p + 1j * q])
        sides = [
            sign * (value - bound) / size
            for name, value, low, high, size in gauges(self._circuit, flow)
            if name not in self._always_met
            for sign, bound in ((-1, low), (1, high))
            if bound is not None and np.isfinite(bound)
        ]
        return np.array([-1.0, *sides])

    def _search(self, low, high, enough, restarts=0):
        """The least greatest excess that is found, and its deviation."""
        low, high = (
            np.r_[np.clip(dw, self.low, self.high), own] for dw, own in ((low, self._least), (high, self._most))
        )
        free = np.flatnonzero(high > low)

        def at(shares):
            return low + np.bincount(free, shares * (high - low)[free], len(low))

        def result(shares):
            return self._excesses(at(shares)).max(), at(shares)[: len(self.low)].tolist()

        starts = ((self._known - low)[:, free] / (high - low)[free]).clip(0, 1) if len(free) else np.empty((1, 0))
        starts = sorted(starts, key=result)
        best = result(starts[0])
        # Where only the losses can take up a surplus, each corner of the reactive outputs is a local optimum.
        scattered = np.random.default_rng(0).random((restarts, len(free)))
        for start in (starts[0], np.full(len(free), 0.5), *scattered) if len(free) else ():
            if best[0] <= enough:
                break
            bounds, start = [(0, 1)] * len(free) + [(None, None)], np.r_[start, result(start)[0]]
            found = _minimum(lambda x: x[-1], start, bounds, lambda x: x[-1] - self._excesses(at(x[:-1])))
            best = min(best, result(found[:-1].clip(0, 1)))
        return best


def _minimum(cost, start, bounds, slacks):
    limits, options = {"type": "ineq", "fun": slacks}, {"ftol": 1e-10, "maxiter": 30}
    return minimize(cost, start, method="SLSQP", bounds=bounds, constraints=limits, options=options).x
