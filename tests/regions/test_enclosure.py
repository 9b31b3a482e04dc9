import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import dispreg as dr


@cache
def enclosed(name, **options):
    return dr.enclose(dr.read_study(name), **options)


# The proven shares of release 0.2.0, rounded down
PINNED_SHARES = {"lane-w2": 98.9, "bus33-volt": 95.2, "bus33-w2": 99.2, "bus33-w3": 94.4, "bus69-w3": 92.3}
PINNED_SHARES |= {"bus141-w1": 99.4, "bus141-w2": 96.0, "bus141-w3": 92.3, "bus141-w4": 88.5, "bus141-w5": 83.8}


@pytest.mark.parametrize(("name", "least"), PINNED_SHARES.items())
def test_the_bundled_studies_are_enclosed_closely(name, least):
    enclosure = enclosed(name)
    assert enclosure.finished
    assert enclosure.min_effective_percentage >= least
    assert enclosure.outer.contains(enclosure.inner.vertices).all()


def test_pandapower_confirms_dispatches_with_a_pinned_substation():
    """On pandapower's own copy of the feeder, whose bus numbers start at 0."""
    study, inner = dr.read_study("bus33-w2"), enclosed("bus33-w2").inner
    feeder = pandapower.networks.case33bw()
    for point in [*inner.vertices, inner.vertices.mean(axis=0)]:
        dispatch, net = inner.dispatch(point), copy.deepcopy(feeder)
        net.ext_grid["vm_pu"] = 1.02
        for generator in study.generators:
            assert abs(dispatch.p_mw[generator.name] - generator.p_mw) <= generator.ramp_mw + 1e-7
            pp.create_sgen(net, generator.bus - 1, dispatch.p_mw[generator.name], dispatch.q_mvar[generator.name])
        for unit, dw in zip(study.renewables, point, strict=True):
            power = unit.forecast_mw + dw
            pp.create_sgen(net, unit.bus - 1, power, power * np.tan(np.arccos(0.95)))
        pp.runpp(net, numba=False)
        assert net.res_ext_grid.p_mw[0] == pytest.approx(2.231, abs=1e-6)
        assert net.res_bus.vm_pu.between(0.95, 1.05).all()
        assert net.res_line.i_ka.max() <= 0.2


def test_a_point_outside_has_no_dispatch():
    with pytest.raises(dr.InputError, match="not in the region"):
        enclosed("bus33-w2").inner.dispatch([0.25, 0.55])
    with pytest.raises(dr.InputError, match="only an inner region"):
        enclosed("bus33-w2").outer.dispatch()


def test_splitting_closes_the_gap_from_both_sides():
    whole, split = enclosed("bus33-w3"), enclosed("bus33-w3", gap=0.02)
    assert split.finished
    assert split.min_effective_percentage >= 98 > whole.min_effective_percentage
    assert whole.inner.volume <= split.inner.volume < split.outer.volume < whole.outer.volume
    assert split.outer.contains(whole.inner.vertices).all()
    assert {part.guarantee for part in split.outer.parts} == {"none"}
    for part in split.inner.parts:
        assert split.inner.dispatch(part.vertices[0]).max_vm_pu <= 1.05


def test_what_is_decided_is_not_enclosed_again():
    """All that is undecided lies along the facet of most injection. Only the cells of a thin slab there are solved."""
    lines = []
    split = dr.enclose(dr.read_study("bus141-w3"), gap=0.02, progress=lines.append)
    assert split.min_effective_percentage >= 98
    assert lines.count("applying inner") <= 7
    assert max(part.volume for part in split.inner.parts) > 0.99 * enclosed("bus141-w3").inner.volume
    whole = enclosed("bus141-w3").outer
    points = np.random.default_rng(0).dirichlet(np.full(len(whole.vertices), 0.1), 2000) @ whole.vertices
    assert np.sum([part.contains(points, 0) for part in split.outer.parts], axis=0).max() == 1
    assert split.outer.contains(points)[enclosed("bus141-w3").inner.contains(points)].all()


def test_ctrl_c_keeps_the_cells_that_are_done(monkeypatch):
    monkeypatch.setenv("DISPREG_CORES", "1")
    lines = []

    def interrupt(line):
        lines.append(line)
        if lines.count("applying inner") == 4:
            raise KeyboardInterrupt

    whole, split = enclosed("bus33-w3"), dr.enclose(dr.read_study("bus33-w3"), gap=0, progress=interrupt)
    assert split.status == "interrupted"
    assert whole.inner.volume * (1 - 1e-9) <= split.inner.volume < split.outer.volume < 0.995 * whole.outer.volume
    assert split.outer.contains(enclosed("bus33-w3", gap=0.02).inner.vertices).all()


def test_a_gap_that_is_not_reached_is_marked():
    assert enclosed("bus33-w2", gap=0.0, max_cells=2).status == "iteration limit"
    hurried = enclosed("bus33-w2", gap=0.0, time_limit=0)
    assert (hurried.status, hurried.min_effective_percentage) == ("time limit", 0)


def test_very_short_lines_cost_no_safe_region():
    """The first lines of this feeder are so short that solvers drop their |z|²."""
    network = dr.read_study("bus69-w3").network
    units = [dr.Renewable(f"W{bus}", bus, capacity_mw=3.8, forecast_mw=0) for bus in (27, 65)]
    inner = dr.region(dr.Study(network, renewables=units), "inner")
    assert inner.finished
    assert dr.flow(inner.study, [2.5, 0]).max_vm_pu < 1.1
    assert inner.contains([2.5, 0])
