"""The checks can fail: `check_relaxation` catches each relaxation that claims more than it does."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import Phase

import dispreg as dr
from dispreg.testing import check_relaxation, operating_points
from dispreg.testing.guarantees import assert_dispatchable, assert_outer
from properties.hard_cases import TAPS_AND_CAPACITORS
from properties.internals import BOUNDS_ON_L, Affine, settle
from properties.support import small_points, times


class WrongSign(dr.SOC):
    """(4) with its loss term subtracted."""

    def apply(self, model, context):
        rows, loss = model.rows["voltage_drop"], abs(context.feeder.z) ** 2 * model["l"]
        drop = (Affine(rows.matrix, np.zeros(len(rows))) + 2 * loss).between(rows.lower, rows.upper)
        return model.without(rows.name).with_rows(rows.name, drop).convexified()


class InscribedPolygon(dr.Circle):
    def apply(self, model, context):
        for discs in model.cones_of("disc"):
            radius = discs.u * math.cos(math.pi / (4 * self.t))
            model = replace(model, cones={**model.cones, discs.name: replace(discs, u=radius, w=radius)})
        return super().apply(model, context).convexified()


class InscribedCones(dr.Polyhedral):
    def apply(self, model, context):
        wider = 1 + self.error_bound
        cones = {cones.name: replace(cones, x=cones.x * wider, y=cones.y * wider) for cones in model.surfaces}
        return super().apply(replace(model, cones={**model.cones, **cones}), context)


class OuterLinDistFlow(dr.LinDistFlow):
    guarantee = "outer"


def narrowed(model, name, share):
    """The known range of a block, less a share at each end."""
    low, high = model[name].range(*model.known)
    trim = share * np.nan_to_num(high - low, posinf=0)
    return low + trim, high - trim


class RoundedInwards(dr.BoundTightening):
    def apply(self, model, context):
        model = super().apply(model, context)
        return model.with_bounds("P", *narrowed(model, "P", 0.01))


class EnvelopeOfASmallerBox(dr.LossEnvelope):
    def apply(self, model, context):
        model = settle(model)
        enveloped = super().apply(model.knowing("P", *narrowed(model, "P", 0.1)), context)
        return replace(enveloped, known=model.known)


@dataclass(frozen=True)
class Capped(dr.SOC):
    """Half of the current that the last branch can carry, said in one of several ways."""

    way: str = ""

    def apply(self, model, context):
        model, caps = model.convexified(), np.array([np.inf, np.inf, 0.25])
        l, cap, zero = model["l"][[2]], Affine.of(0.5), Affine.of(0)
        if self.way == "row":
            return model.with_rows("cap", l <= 0.25, ["last"])
        if self.way == "cone":
            return model.with_cones("cap", model["P"][[2]], model["Q"][[2]], cap, cap, ["last"])
        if self.way in ("bound", "known"):
            return (model.with_bounds if self.way == "bound" else model.knowing)("l", 0, caps)
        model = model.with_variables("copy", [0], 0, 0.25)
        if self.way == "lifted row":
            return model.with_rows("cap", l <= model["copy"], ["last"])
        return model.with_cones("cap", l, zero, model["copy"], model["copy"], ["last"])


@pytest.mark.parametrize(
    ("way", "named"),
    [
        ("row", "breaks the row cap['last']"),
        ("cone", "breaks the cone cap['last']"),
        ("bound", "breaks the bound l['2-3']"),
        ("known", "l['2-3'] is 0."),
        ("lifted row", "the row cap['last']"),
        ("lifted cone", "the cone cap['last']"),
    ],
)
def test_what_cuts_off_a_point_is_named(way, named):
    with pytest.raises(AssertionError, match=rf"loses the feasible point \[0.5\]: .*{re.escape(named)}"):
        assert_outer(Capped(way), TAPS_AND_CAPACITORS[2])


class InnerSOC(dr.SOC):
    guarantee = "inner"


class InnerLinDistFlow(dr.LinDistFlow):
    guarantee = "inner"


@dataclass(frozen=True)
class InnerWithout(dr.Inner):
    block: str = ""

    def apply(self, model, context):
        model = super().apply(model, context)
        assert {self.block, "contradiction"} & {*model.rows, *model.cones}, "the block has another name"
        return model.without(self.block)


def without_voltage_control(points):
    """Every dispatch then has a power flow, so a failure is a limit that is really broken."""
    generators = [generator.replace(vm_pu=None) for generator in points.study.generators]
    return replace(points, study=points.study.replace(generators=generators))


def search(relaxation, points):
    """It ends at the first failure, so the many examples cost nothing."""
    check_relaxation(relaxation, points, settings=times(20, phases=[Phase.generate]))


@pytest.mark.parametrize(
    "broken",
    [WrongSign, InscribedPolygon, InscribedCones, OuterLinDistFlow, RoundedInwards, EnvelopeOfASmallerBox],
)
def test_a_lost_point_is_caught(broken):
    with pytest.raises(AssertionError, match="loses the feasible point"):
        search(broken(), small_points)


@pytest.mark.parametrize(
    "broken",
    [InnerSOC(), InnerLinDistFlow(), *map(InnerWithout, BOUNDS_ON_L.values())],
    ids=["soc", "lindistflow", "no lower bound on l", "no upper bound on l"],
)
def test_an_unsafe_point_is_caught(broken):
    with pytest.raises(AssertionError, match="dispatch breaks"):
        search(broken, operating_points(max_buses=3, max_units=1).map(without_voltage_control))


def test_the_phasor_judge_catches_a_limit_that_the_formulation_missed():
    network = dr.Network([dr.Bus(0), dr.Bus(1)], [dr.Branch(0, 1, 0.01, 0.01)], [dr.Grid(bus=0)])
    study = dr.Study(network, renewables=[dr.Renewable("W", 1, capacity_mw=1, forecast_mw=0.5)])
    with pytest.raises(AssertionError, match="the power on branch 0-1"):
        assert_dispatchable(dr.region(study, "inner"), study.replace(limits=dr.Limits(max_s_mva=0.99)))


@pytest.mark.parametrize("sound", ["hull", "inner"])
def test_a_sound_relaxation_passes(sound):
    assert check_relaxation(sound, settings=times(1 / 5)) is None


class Empty(dr.Inner):
    def apply(self, model, context):
        return model.convexified().with_rows("never", Affine.of(0) >= 1)


class Misspelt(dr.SOC):
    def apply(self, model, context):
        return model.with_rows("cut", model["current"] <= 1)


@pytest.mark.parametrize(("idle", "reason"), [(Empty(), "every region was empty"), (Misspelt(), "no variables")])
def test_a_check_that_tried_no_point_fails(idle, reason):
    with pytest.raises(AssertionError, match=f"no point .* could be checked: .*{reason}"):
        check_relaxation(idle, small_points, settings=times(1 / 5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"relaxation": "lindistflow"}, "declares no guarantee"),
        ({"relaxation": "soc", "points": [1]}, "is not a strategy"),
        ({"relaxation": "soc", "solver": "higs"}, "Did you mean 'highs'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(dr.InputError, match=message):
        check_relaxation(**arguments)
