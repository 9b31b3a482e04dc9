import pytest

import dispreg as dr

NETWORK = dr.Network(
    [dr.Bus(bus) for bus in range(3)],
    [dr.Branch(0, 1, 0.01, 0.01), dr.Branch(1, 2, 0.01, 0.01)],
    dr.Grid(bus=0),
    loads=[dr.Load("town", 1, 3, 1), dr.Load("farm", 2, 1, 1)],
    static_generators=[
        dr.StaticGenerator("Roof [a]", 1, 0.5, 0.1, index=7, type="PV", capacity_mw=1),
        dr.StaticGenerator("Roof [b]", 2, 0.5, index=8, type="pv", capacity_mw=3),
        dr.StaticGenerator("Hill", 2, 2, index=9, type="wind"),
    ],
)


def shares(unit):
    return [value for share in unit.axis(NETWORK).shares for value in (share.bus, share.p, share.q, share.fixed_q_mvar)]


@pytest.mark.parametrize(
    "chooser", [{"types": "PV"}, {"names": "roof*"}, {"indices": [8, 7]}, {"names": "Roof [a]", "indices": [7, 8]}]
)
def test_a_group_is_spread_by_capacity(chooser):
    group = dr.RenewableGroup("PV", **chooser)
    assert shares(group) == [1, 0.25, 0, 0.1, 2, 0.75, 0, 0]
    assert (group.axis(NETWORK).forecast_mw, group.axis(NETWORK).max_mw) == (1, 4)


def test_power_factors_and_signs():
    assert shares(dr.RenewableGroup("W", types="wind", power_factor=0.8, absorbs=True)) == pytest.approx(
        [2, 1, -0.75, 0]
    )
    assert shares(dr.Renewable("W", 1, capacity_mw=1, forecast_mw=0, power_factor=0.8)) == pytest.approx(
        [1, 1, 0.75, 0]
    )
    assert shares(dr.UncertainLoad("L", 1, max_mw=1, forecast_mw=0, power_factor=0.8)) == pytest.approx(
        [1, -1, -0.75, 0]
    )
    assert shares(dr.LoadGroup("L", names="*", max_mw=5)) == [1, -0.75, -0.25, 0, 2, -0.25, -0.25, 0]


@pytest.mark.parametrize(
    ("groups", "said"),
    [
        ([{"types": "wnd"}], "Did you mean 'wind'"),
        ([{"types": "PV", "forecast_mw": 5}], "range of 0 to 4 MW"),
        ([{"types": "PV"}, {"indices": 8}], "already in 0"),
        ([{}], "chooses nothing"),
        ([{"types": "PV", "absorbs": True}], "without a power factor"),
    ],
)
def test_faults_of_groups(groups, said):
    with pytest.raises(dr.InputError, match=said):
        dr.Study(NETWORK, renewables=[dr.RenewableGroup(str(name), **group) for name, group in enumerate(groups)])


def test_an_accent_matches_however_it_is_stored():
    network = NETWORK.replace(loads=[dr.Load("Su\N{COMBINING DIAERESIS}d 1", 1, 1), dr.Load("Süd 2", 2, 1)])
    assert dr.LoadGroup("south", names="süd*", max_mw=3).axis(network).members == network.loads


def test_a_balanced_network_refuses_phases_on_its_own_generator():
    with pytest.raises(dr.InputError, match=r"generator G: phases = \[1\]: .* the network is balanced"):
        dr.Study(NETWORK.replace(generators=dr.Generator("G", 2, max_p_mw=1, phases=[1])))
