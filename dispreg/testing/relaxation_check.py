"""One call that checks a relaxation against the guarantee that it declares."""

from __future__ import annotations

import math
from collections.abc import Callable

from dispreg.analyses.regions.formulate import formulate
from dispreg.analyses.regions.region import region
from dispreg.base.errors import Fault, InputError
from dispreg.optim.model.convexity import NotConvex
from dispreg.optim.solvers.interface import Backend
from dispreg.optim.solvers.registry import Engine
from dispreg.proofs.relaxations import presets
from dispreg.proofs.relaxations.base import Relaxation
from dispreg.testing.continuation import NoPowerFlow
from dispreg.testing.drawing import hypothesis, st
from dispreg.testing.fixed_cases import split_phase, two_solutions, wb5, wide_angles
from dispreg.testing.general_networks import meshed_feeders, unbalanced_feeders
from dispreg.testing.general_points import operating_points_on
from dispreg.testing.guarantees import LOST, assert_dispatchable, assert_outer
from dispreg.testing.points import OperatingPoints, flows_of
from dispreg.testing.readings import broken_limits
from dispreg.testing.scenarios import operating_points
from dispreg.testing.solutions import judge_at

_SLOW = [hypothesis.HealthCheck.too_slow]
# What a step raises on a model that lacks its blocks, or on a feeder that lacks its arrays.
_NOT_WRITTEN_FOR_IT = (InputError, LookupError, AttributeError, TypeError, ValueError)
_SHARE_OF_OTHER_KINDS = 1 / 4  # of the examples; each takes several times as long as a plain radial one

Points = st.SearchStrategy[OperatingPoints]


def check_relaxation(
    relaxation: str | Relaxation,
    points: Points | None = None,
    *,
    backend: str | Backend = "direct",
    solver: str = "highs",
    settings: hypothesis.settings | None = None,
) -> None:
    """Raises AssertionError, with a shrunk study, if the relaxation breaks its guarantee on one of the ``points``.

    An outer one must keep every feasible point. Every point of an inner one's region must have a dispatch. The default
    ``points`` cover each kind of network that the relaxation runs on. A study that it refuses with InputError is passed
    over, but it fails if nothing at all could be checked. ``settings`` default to the active Hypothesis profile.
    """
    chosen = presets.relaxation(relaxation)
    if chosen.guarantee not in ("outer", "inner"):
        raise InputError(Fault("declares no guarantee to check", 'Set guarantee to "outer" or "inner".', str(chosen)))
    if not isinstance(points, st.SearchStrategy | None):
        raise InputError(Fault("is not a strategy", "Give one such as operating_points().", field="points"))
    Engine.choose(backend, solver)
    checked, excuses = 0, []

    def guarantee_holds(points: OperatingPoints) -> None:
        nonlocal checked
        try:
            if chosen.guarantee == "outer":
                assert_outer(chosen, points, backend, solver)
                checked += len(points.dw_mw)
            else:
                found = region(points.study, chosen, backend=backend, solver=solver)
                checked += assert_dispatchable(found, points.study)
        except InputError as error:
            excuses.append(str(error))
        except AssertionError:
            if chosen.guarantee == "outer":
                _refuse_unless_feasible(points)
            raise

    if points is not None:
        _search(guarantee_holds, points, settings, 1)
    else:
        kinds = _kinds(chosen)
        for case in (case for cases, _ in kinds for case in cases):
            try:
                guarantee_holds(case)
            except AssertionError as error:
                error.add_note(f"Fixed case: {case!r}")
                raise
        for number, (_, drawn) in enumerate(kinds):
            _search(guarantee_holds, drawn, settings, _SHARE_OF_OTHER_KINDS if number else 1)
    if not checked:
        raise AssertionError(f"no point of {chosen} could be checked: {[*excuses, 'every region was empty'][0]}")


def _search(
    test: Callable[[OperatingPoints], None], points: Points, settings: hypothesis.settings | None, share: float
) -> None:
    count = math.ceil(share * (settings or hypothesis.settings()).max_examples)
    own = hypothesis.settings(
        settings, max_examples=count, deadline=None, report_multiple_bugs=False, suppress_health_check=_SLOW
    )

    @own
    @hypothesis.given(points)
    def guarantee_holds(points: OperatingPoints) -> None:
        test(points)

    guarantee_holds()


def _kinds(relaxation: Relaxation) -> list[tuple[list[OperatingPoints], Points]]:
    """The fixed cases and the strategy of each kind of network that the relaxation runs on."""
    binding = relaxation.guarantee == "outer"

    def points_on(networks: st.SearchStrategy) -> Points:
        return st.one_of([operating_points_on(networks, binding=binding, redispatch=flag) for flag in (False, True)])

    with_controls = operating_points(max_buses=4, max_units=2, binding=binding, controls=True)
    kinds = [
        ([two_solutions(), wide_angles(meshed=False)], operating_points(binding=binding)),
        ([two_solutions(tap_changer=True)], with_controls),
        ([wb5(), wide_angles(meshed=True)], points_on(meshed_feeders())),
        ([split_phase()], points_on(unbalanced_feeders())),
    ]
    # A relaxation that runs on no kind gets the first, which then shows why.
    return [(cases, drawn) for cases, drawn in kinds if _runs_on(relaxation, cases[0])] or kinds[:1]


def _runs_on(relaxation: Relaxation, case: OperatingPoints) -> bool:
    try:
        return not formulate(case.study, relaxation).model.cones_of("equation")
    except NotConvex:
        return True  # a region takes the choices of the integers one by one
    except _NOT_WRITTEN_FOR_IT:
        return False


def _refuse_unless_feasible(points: OperatingPoints) -> None:
    """Points that a user has written down may be wrong themselves, and then the relaxation is not to blame."""
    judge, faults = judge_at(points), []
    try:
        for flow in flows_of(points, judge):
            faults += broken_limits(judge, flow, LOST / 10)
    except NoPowerFlow as error:
        faults.append(str(error))
    if faults:
        remedy = "Give only points that are feasible in their study."
        raise InputError(Fault(f"has a point that is not feasible: {faults[0]}", remedy, field="points")) from None
