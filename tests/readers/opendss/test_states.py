"""Each load case and step against OpenDSS's own solution of the same script, with its controls acting."""

import warnings

import numpy as np
import pytest

import dispreg as dr
from dispreg.analyses.hosting.cases import Cases
from dispreg.data.local_controls import UNSETTLED, settled
from dispreg.data.notes import study_notes
from dispreg.workflows.sweeps.parameters import Parameters
from dispreg.workflows.sweeps.plan import plan
from readers.samples import faults, saved
from readers.scripts import BASES, REGULATOR, SOLVE, TIE, assert_reproduces, opendss, read, script

pytestmark = pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")

CAPACITOR = """
new capacitor.bank bus1=b kv=12.47 kvar=[200 200] numsteps=2
new capcontrol.bank capacitor=bank element=line.l1 type=kvar onsetting=250 offsetting=-150
"""
CLOCK = """
new capacitor.bank bus1=b kv=12.47 kvar=600
new capcontrol.bank capacitor=bank element=line.l1 type=time onsetting=2 offsetting=3.75
"""
INVERTER = """
new pvsystem.roof bus1=b kv=12.47 pmpp=3000 kva=3300 irradiance=0.9
new xycurve.vars npts=4 xarray=[0.5 1.01 1.06 1.5] yarray=[0 0 -0.5 -0.5]
new xycurve.watts npts=4 xarray=[0.5 1.005 1.04 1.5] yarray=[1 1 0.2 0.2]
new invcontrol.i {} vvc_curve1=vars voltwatt_curve=watts deltaq_factor=0.3 deltap_factor=0.3
~ varchangetolerance=1e-7 activepchangetolerance=1e-7 voltagechangetolerance=1e-7
"""
CONTROLS = {
    "regulator": REGULATOR,
    "regulator in time mode": REGULATOR + "set controlmode=time",
    "regulator among generators": REGULATOR
    + """new xycurve.eff npts=2 xarray=[0 1] yarray=[0.8 0.9]
        new pvsystem.p bus1=b kv=12.47 pmpp=2000 kva=1500 pf=-0.9 effcurve=eff
        new storage.full bus1=b kv=12.47 kwrated=900 kva=900 kwhrated=4000 state=discharging
        new storage.idle bus1=a kv=12.47""",
    "capacitor": CAPACITOR,
    "volt-var": INVERTER.format("mode=voltvar"),
    "volt-watt": INVERTER.format("mode=voltwatt"),
    "both curves": INVERTER.format("combimode=vv_vw"),
    "held voltage": "new generator.g bus1=b kv=12.47 kw=300 model=3 vpu=1.0 maxkvar=50 minkvar=-90",
    "peak shaving": """
        new storage.s bus1=b kv=12.47 kwrated=900 kva=900 kwhrated=4000
        new storagecontroller.s element=line.l1 modedischarge=peakshave kwtarget=1000 modecharge=time""",
}
STATIC = "\nset controlmode=static"


def case(source, load=1.0, generation=1.0):
    [study] = Cases((load,), (generation,)).of(source).values()
    return study


def assert_state(text, study):
    assert_reproduces(text + STATIC + SOLVE, study.network, dr.flow(study))


@pytest.mark.parametrize("control", CONTROLS)
def test_a_load_case_has_the_state_that_opendss_finds_at_that_load(tmp_path, control):
    network = read(path := script(tmp_path, CONTROLS[control]))
    light = case(network, 0.1)
    assert_state(f"{path.read_text()}set loadmult=0.1", light)
    assert_state(f"{path.read_text()}set loadmult=1.2", case(light, 12))


def test_generation_is_scaled_from_what_is_available_and_not_from_what_is_curtailed(tmp_path):
    network = read(path := script(tmp_path, CONTROLS["volt-watt"]))
    assert network.static_generators[0].p_mw < 2.6
    text = f"{path.read_text()}edit pvsystem.roof irradiance=0.45"
    assert_state(text, case(network, generation=0.5))
    assert_state(text, settled(Parameters(dr.Study(network)).apply({"static_generators.scaling": 0.5})))


def test_the_controls_start_from_the_scripts_own_solution(tmp_path):
    wide = REGULATOR.replace("band=1", "band=4")
    taps = set()
    for ending in ("", "solve\n"):
        path = script(tmp_path, wide + "set loadmult=2", bases=BASES + ending)
        assert_state(f"{path.read_text()}set loadmult=0.2", light := case(read(path), 0.1))
        taps |= {note.facts["taps"]["reg"] for note in light.network.notes if "taps" in getattr(note, "facts", ())}
    assert len(taps) == 2


def test_controls_that_the_script_turns_off_stay_frozen(tmp_path):
    path = script(tmp_path, REGULATOR, bases=BASES + "solve\nset controlmode=off\n")
    light = case(read(path), 0.1)
    assert_reproduces(f"{path.read_text()}set loadmult=0.1{SOLVE}", light.network, dr.flow(light))


def test_the_controls_respond_to_the_studys_source_switching_groups_and_added_loads(tmp_path):
    network = read(path := script(tmp_path, REGULATOR + TIE + "disable line.tie"))
    added = network.replace(loads=[*network.loads, dr.Load("mill", "b", 2, 1)])
    group = dr.LoadGroup(name="town", names=["town"], max_mw=5, forecast_mw=2.7)
    tie = [dr.BranchLimits("src", "b", in_service=True), dr.BranchLimits("a", "b", in_service=False)]
    for study, edit in [
        (dr.Study(network, grid=dr.Grid(vm_pu=0.98)), "edit vsource.source pu=0.98"),
        (dr.Study(network, branches=tie), "enable line.tie\ndisable line.l2"),
        (dr.Study(network, loads=[group]), "edit load.town kw=2700 kvar=900"),
        (dr.Study(added), "new load.mill bus1=b kw=2000 kvar=1000"),
    ]:
        assert UNSETTLED in study_notes(study) and UNSETTLED not in study_notes(case(study))
        assert_state(path.read_text() + edit, case(study))
    assert UNSETTLED not in study_notes(dr.Study(network))


def test_opendss_keeps_the_limit_at_the_capacity_of_a_scaled_load(tmp_path):
    path = script(tmp_path, REGULATOR + "set loadmult=0.1")
    [mw] = dr.hosting(read(path), "r", load_scale=20, max_vm_pu=1.05).lower_mw
    unit = f"new generator.new bus1=r.1 phases=1 kv=7.2 kw={1e3 * mw} pf=1\nsolve"
    with opendss(f"{path.read_text()}set loadmult=2{SOLVE}{unit}") as circuit:
        assert 1.049 < max(circuit.AllBusVmagPu) <= 1.05


@pytest.mark.parametrize("band", ["vminpu=0.85", "vminpu=0.01 vlowpu=0.005"])
def test_a_feeder_with_no_power_flow_is_read_and_can_be_scaled(tmp_path, band):
    more = f"{REGULATOR}edit load.town kw=40000 kvar=9000 {band}\nnew generator.g bus1=b kv=12.47 kw=300 kvar=40"
    with pytest.warns(dr.DispregWarning) as said:
        network = dr.read_network(path := script(tmp_path, more, bases=BASES + "solve\ncalcvoltagebases\n"))
    assert any("finds no power flow at the script's own load" in str(one.message) for one in said)
    assert (network.loads[0].p_mw, network.static_generators[0].p_mw) == pytest.approx((40, 0.3))
    light = case(network, 0.02)
    assert_reproduces(dr.to_opendss(path, light, dr.flow(light)), light.network, dr.flow(light))
    assert dr.flow(light).vm_pu["r phase 1"] == pytest.approx(125 / 120, abs=0.005)
    assert np.isnan(dr.hosting(network, "b", load_scale=[0.02, 1]).lower_mw[0])


# Between 200 and 500 kvar of load, the bank's own 600 kvar make its control undo each move.
HUNTING = CAPACITOR.replace("[200 200] numsteps=2", "600").replace("250", "200").replace("-150", "-100")


def test_a_load_case_or_step_whose_controls_hunt_does_not_lose_the_others(tmp_path):
    network = read(script(tmp_path, HUNTING + "set loadmult=2"))
    with pytest.warns(dr.DispregWarning, match="do not cover the load case 'load x 0.35'"):
        found = dr.hosting(network, "b", load_scale=[0.35, 1])
    assert found.cases == ("load x 1",) and any("do not cover" in note for note in found.notes)
    assert "cannot settle" in faults(lambda: dr.hosting(network, "b", load_scale=0.35))[0].problem
    study = dr.Study(network, renewables=[dr.Renewable("unit", "a", capacity_mw=0.1, forecast_mw=0)])
    steps = dr.sweep(study, {"loads.scaling": [1, 0.35, 0.05]}, ranges=False, workers=0)
    assert steps.status.values.tolist() == ["converged", "failed", "converged"]


def test_a_capacitor_that_follows_the_clock_splits_the_steps(tmp_path):
    day = "new loadshape.day npts=4 interval=1 mult=[1 1 1 1]\nedit load.town daily=day"
    steps = plan(dr.Study(read(path := script(tmp_path, CLOCK + day))), path)
    assert np.cumsum(steps.seconds / 3600).tolist() == [1, 1.5, 2, 3, 3.25, 4]
    for step, hour in enumerate([1, 1.75, 2.25, 3, 3.625, 4.125]):
        assert_state(f"{path.read_text()}set sec={hour * 3600}", settled(steps.study(step)))


def test_a_saved_step_gives_back_its_study_and_script_without_the_files_of_shapes(tmp_path):
    shape = "new loadshape.day npts=2 interval=1 mult=(file=day.csv)\nbatchedit load..* daily=day"
    values = saved(tmp_path, "0.1\n1.4\n", "day.csv")
    path = script(tmp_path, REGULATOR + CAPACITOR + shape)
    study = dr.Study(read(path), renewables=[dr.Renewable("unit", "a", capacity_mw=0.1, forecast_mw=0)])
    dr.sweep(study, path, ranges=False, workers=0, out=tmp_path / "day.nc")
    steps = dr.load_sweep(tmp_path / "day.nc")
    assert len(set(steps.step_notes.values)) == 2
    for step in (0, 1):
        own = steps.isel(step=step).dispreg.study(study)
        assert_reproduces(dr.to_opendss(path, own, dr.flow(own)), own.network, dr.flow(own))
    text = path.read_text().replace("(file=day.csv)", "[1 1]")
    values.unlink()
    assert_state(f"{text}set loadmult=0.1", steps.isel(step=0).dispreg.study(study))
    del steps.attrs["controls"]  # as an earlier release saved it
    assert steps.isel(step=0).dispreg.study(study).network.branches == study.network.branches


def test_stored_steps_are_not_reused_once_a_setting_of_a_control_changes(tmp_path):
    def reused(vreg):
        network = read(script(tmp_path, REGULATOR.replace("vreg=125", f"vreg={vreg}")))
        study = dr.Study(network, renewables=[dr.Renewable("unit", "a", capacity_mw=0.1, forecast_mw=0)])
        with warnings.catch_warnings(action="ignore"):
            steps = dr.sweep(study, {"loads.scaling": [0.5]}, ranges=False, workers=0, out=tmp_path / "s.nc")
        return steps.reused.item()

    assert [reused(125), reused(125), reused(125.001)] == [False, True, False]


def test_an_inverter_control_with_nothing_to_control_is_named(tmp_path):
    assert faults(read, script(tmp_path, "new invcontrol.i mode=voltvar"))[0].element == "InvControl.i"


def test_loads_of_one_name_are_read_but_get_no_other_state(tmp_path):
    network = read(
        script(tmp_path, f"set allowduplicates=yes\nload.town.kv=13.2\nnew load.town bus1=a kw=77{REGULATOR}")
    )
    assert network.loads[0].rated_kv == pytest.approx(13.2 / 3**0.5)
    assert [load.p_mw for load in network.loads if load.name == "town"] == pytest.approx([0.9, 0.077], rel=1e-3)
    assert "named Load.town" in faults(case, network, 0.5)[0].problem


def test_an_added_load_returns_through_the_neutral_while_the_controls_settle(tmp_path):
    """The capacitor goes in above 5 A in the neutral, which is on node 7. A load to earth would leave it out."""
    text = """new circuit.c basekv=11 mvasc3=200 mvasc1=200
        new transformer.t buses=[sourcebus a.1.2.3.0] conns=[delta wye] kvs=[11 0.4] kvas=[400 400] xhl=4
        new line.live bus1=a bus2=b r1=0.02 x1=0.01 r0=0.02 x0=0.01 c1=0 c0=0
        new line.return phases=1 bus1=a.0 bus2=b.7 r1=0.02 x1=0.01 r0=0.02 x0=0.01 c1=0 c0=0
        new load.house bus1=b.1.2.3.7 kv=0.4 kw=9
        new capacitor.bank bus1=a kv=0.4 kvar=50 states=[0]
        new capcontrol.bank capacitor=bank element=line.return type=current ctratio=1 onsetting=5 offsetting=2
        set voltagebases=[11 0.4]
        calcvoltagebases
        """
    (tmp_path / "lane.dss").write_text(text)
    network = dr.read_network(tmp_path / "lane.dss")
    oven = network.loads[0].replace(name="oven", p_mw=0.006, q_mvar=0, pairs=network.loads[0].pairs[:1])
    study = case(dr.Study(network.replace(loads=[*network.loads, oven])))
    assert any("bank on" in note for note in study_notes(study))
    assert not any("bank on" in note for note in study_notes(dr.Study(network)))
