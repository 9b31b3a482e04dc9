"""A study's switching against the same switching done in pandapower."""

import copy
import functools
import math

import pandapower as pp
import pytest

import dispreg as dr
from readers.nets import add_line, add_trafo, add_trafo3w, assert_matches_runpp, feeder
from readers.samples import faults

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")

STAR = "trafo3w 0 inner bus"


@functools.cache
def station():
    """The feeder with every kind of switch. Buses 21, 22 and 23 have no supply."""
    net = feeder()
    add_trafo3w(net)  # to buses 11 and 12
    for bus, low in ((20, 0.96), (21, 0.0), (22, 0.85), (23, 0.0), (24, 0.0)):
        pp.create_bus(net, 20, index=bus, min_vm_pu=low)
        pp.create_load(net, bus, 0.01 * bus, 0.1)
        pp.create_shunt(net, bus, -0.003 * bus)
    pp.create_sgen(net, 22, 0.4)
    pp.create_gen(net, 21, 0.2, vm_pu=1.02)
    pp.create_switch(net, 3, 20, "b", index=0)
    pp.create_switch(net, 20, 21, "b", closed=False, index=1)
    pp.create_switch(net, 3, add_line(net, 1, 3, length_km=9, index=2), "l", closed=False, index=2)
    add_line(net, 21, 22, index=3)
    pp.create_switch(net, 23, add_line(net, 22, 23, length_km=7, index=4), "l", closed=False, index=3)
    add_line(net, 1, 20, in_service=False, index=5)
    pp.create_switch(net, 2, 23, "b", closed=False, z_ohm=0.4, index=4)
    pp.create_switch(net, 1, add_trafo(net, 10, 1, tap_pos=-1), "t", closed=False, index=5)
    pp.create_switch(net, 2, 24, "b", z_ohm=0.2, index=6)
    add_line(net, 11, 2, index=6)
    pp.create_switches(net, [11, 2], [6, 6], "l", closed=False, index=[7, 8])
    return net, dr.from_pandapower(net)


def entry(a, b, closed, circuit=None):
    return dr.BranchLimits(a, b, in_service=closed, circuit=circuit)


def summary(network):
    limits = {bus.ids: (bus.min_vm_pu, bus.max_vm_pu) for bus in network.buses}
    return limits, set(network.branches), {*network.loads, *network.static_generators, *network.generators}


@pytest.mark.parametrize(
    ("entries", "by_hand"),
    [
        ([entry(1, 3, True), entry(2, 3, False)], {"switch 2": True, "line 1": False}),
        ([entry(3, 1, False)], {"line 2": False}),
        ([entry(20, 3, False)], {"switch 0": False}),
        ([entry(2, 20, False)], {"line 1": False}),
        ([entry(3, 20, False), entry(1, 20, True)], {"switch 0": False, "line 5": True}),
        ([entry(21, 20, True)], {"switch 1": True}),
        ([entry(2, 23, True), entry(22, 23, True)], {"switch 4": True, "switch 3": True}),
        ([entry(2, 24, False)], {"switch 6": False}),
        ([entry(10, 1, False), entry(10, 1, True, circuit=2)], {"trafo 0": False, "switch 5": True}),
        (
            [entry(11, 2, True), entry(10, 1, False)],
            {"switch 7": True, "switch 8": True, "trafo 0": False, "trafo 1": False},
        ),
    ],
)
def test_switching_in_the_study_is_switching_in_the_net(entries, by_hand):
    net, network = station()
    expected = copy.deepcopy(net)
    for title, closed in by_hand.items():
        table, index = title.split()
        expected[table].loc[int(index), "closed" if table == "switch" else "in_service"] = closed
    study = dr.Study(network, branches=entries)
    assert summary(study.operated.network) == summary(dr.from_pandapower(expected))
    assert_matches_runpp(expected, dispatch := dr.flow(study))
    written = dr.to_pandapower(net, study, dispatch)
    for table, column in (("switch", "closed"), ("line", "in_service"), ("trafo", "in_service")):
        assert written[table][column].equals(expected[table][column])


@pytest.mark.parametrize("in_service", [True, False])
def test_a_winding_is_switched_at_its_terminal(in_service):
    add_trafo3w(net := feeder())
    net.trafo3w["in_service"] = in_service
    entries = [entry(10, STAR, True), entry(STAR, 11, True), entry(STAR, 12, False)]
    study = dr.Study(dr.from_pandapower(net), branches=entries)
    assert_matches_runpp(dr.to_pandapower(net, study.operated, dr.flow(study)), dr.flow(study))
    net.trafo3w["in_service"] = True
    pp.create_switch(net, 12, 0, "t3", closed=False)
    assert_matches_runpp(net, dr.flow(study))


def test_the_proposed_openings_make_a_net_with_everything_closed_radial():
    net = copy.deepcopy(station()[0])
    net.switch["closed"], net.line["in_service"] = True, True
    add_line(net, 3, 20)  # beside a closed switch
    network = dr.from_pandapower(net)
    study = dr.Study(network, branches=network.branches_to_open())
    assert (network.is_radial, study.operated.network.is_radial) == (False, True)
    assert set(net.bus.index) <= set(study.operated.network.position)
    assert_matches_runpp(dr.to_pandapower(net, study, dr.flow(study)), dr.flow(study))


def test_what_was_set_on_fused_buses_holds_when_they_part():
    network = station()[1]
    network = network.replace(buses=[bus.replace(max_vm_pu=1.03) if bus.aliases else bus for bus in network.buses])
    entries = [entry(3, 20, False), entry(1, 20, True), dr.BranchLimits(2, 20, max_i_ka=0.05)]
    operated = dr.Study(network, branches=entries).operated
    limits = {bus.id: (bus.min_vm_pu, bus.max_vm_pu) for bus in operated.network.buses}
    assert (limits[3], limits[20]) == ((0.9, 1.03), (0.96, 1.03))
    assert [branch.name for branch in operated.rated_branches if branch.max_i_ka == 0.05] == ["line 1"]


def test_what_cannot_be_closed_says_why():
    net = feeder()
    add_line(net, 1, 3, in_service=False, r_ohm_per_km=math.nan)
    add_line(net, 2, pp.create_bus(net, 20, in_service=False))
    pp.create_switch(net, 3, pp.create_bus(net, 10), "b", closed=False)
    pp.create_impedance(net, 3, pp.create_bus(net, 20), 0.1, 0.1, 1, rtf_pu=0.2, in_service=False)
    pp.create_switch(net, 1, pp.create_bus(net, 20), "b", closed=False)
    network = dr.from_pandapower(net)
    for closing, said in [
        (entry(1, 3, True), "line 2 has no usable r_ohm_per_km"),
        (entry(2, 11, True), "bus 11 is out of service"),
        (entry(3, 12, True), "nominal voltages differ"),
        (entry(3, 13, True), "differs between its two directions"),
        (entry(1, 14, True).replace(max_i_ka=1), "no impedance"),
    ]:
        assert said in faults(dr.Study, network, branches=closing)[0].problem
