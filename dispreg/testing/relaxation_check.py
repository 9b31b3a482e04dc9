"""One call that checks a relaxation against the guarantee that it declares."""

from __future__ import annotations

from dispreg.compute.region import region
from dispreg.errors import Fault, InputError
from dispreg.relaxations import presets
from dispreg.relaxations.base import Relaxation
from dispreg.solvers.interface import Backend
from dispreg.solvers.registry import Engine
from dispreg.testing.drawing import hypothesis, st
from dispreg.testing.guarantees import assert_dispatchable, assert_outer
from dispreg.testing.points import OperatingPoints
from dispreg.testing.scenarios import operating_points

_SLOW = [hypothesis.HealthCheck.too_slow]


def check_relaxation(
    relaxation: str | Relaxation,
    points: st.SearchStrategy[OperatingPoints] | None = None,
    *,
    backend: str | Backend = "direct",
    solver: str = "highs",
    settings: hypothesis.settings | None = None,
) -> None:
    """Raises AssertionError, with a shrunk study, if the relaxation breaks its guarantee on one of the ``points``.

    An outer one must keep every feasible point. Every point of an inner one's region must have a dispatch. A study
    that it refuses with InputError is passed over, but it fails if nothing at all could be checked. ``settings``
    default to the active Hypothesis profile.
    """
    chosen = presets.relaxation(relaxation)
    if chosen.guarantee not in ("outer", "inner"):
        raise InputError(Fault("declares no guarantee to check", 'Set guarantee to "outer" or "inner".', str(chosen)))
    if not isinstance(points, st.SearchStrategy | None):
        raise InputError(Fault("is not a strategy", "Give one such as operating_points().", field="points"))
    Engine.choose(backend, solver)
    outer, checked = chosen.guarantee == "outer", 0
    excuse = "every region was empty"

    @hypothesis.settings(settings, deadline=None, report_multiple_bugs=False, suppress_health_check=_SLOW)
    @hypothesis.given(operating_points(binding=outer) if points is None else points)
    def guarantee_holds(points: OperatingPoints) -> None:
        nonlocal checked, excuse
        try:
            if outer:
                assert_outer(chosen, points, backend, solver)
                checked += len(points.dw_mw)
            else:
                found = region(points.study, chosen, backend=backend, solver=solver)
                checked += assert_dispatchable(found, points.study)
        except InputError as error:
            excuse = str(error)

    guarantee_holds()
    if not checked:
        raise AssertionError(f"no point of {chosen} could be checked: {excuse}")
