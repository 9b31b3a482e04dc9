import pytest

import dispreg as dr
from readers.samples import faults
from readers.scripts import REGULATOR, THREE_WINDINGS, TIE, UNEARTHED, assert_reproduces, read, script

MORE = REGULATOR + UNEARTHED + THREE_WINDINGS + TIE
MORE += "disable line.tie\nnew pvsystem.roof bus1=b.3 phases=1 kv=7.2 kva=90 pmpp=80\nset loadmult=0.9 genmult=0.5"


def test_opendss_reproduces_a_dispatch(tmp_path):
    path = script(tmp_path, MORE)
    study = dr.Study(
        read(path),
        grid=dr.Grid(vm_pu=1.0, va_degree=-20),
        branches=[
            dr.BranchLimits("src", "b", in_service=True),
            dr.BranchLimits("a", "b", in_service=False),
            dr.BranchLimits("m", "Transformer.three windings", in_service=False),
        ],
        renewables=[
            dr.Renewable("PV\nshow voltages", "B", capacity_mw=1, forecast_mw=0.3, phases=[1, 3], power_factor=0.9),
            dr.Renewable("in delta", "d", capacity_mw=1, forecast_mw=0.1),
            dr.RenewableGroup("roofs", types=["pvsystem"]),
        ],
        loads=[dr.UncertainLoad("EV", "a", forecast_mw=0.1, max_mw=1), dr.LoadGroup("town", names=["town"], max_mw=2)],
        customers=[dr.Customers(names=["beyond"], max_import_mw=1, max_export_mw=1)],
        generators=[dr.Generator("G", "a", max_p_mw=1, p_mw=0.2, q_mvar=0.1, max_q_mvar=1, phases=[2])],
    )
    dispatch = dr.flow(study, [0.2, 0.05, -0.03, 0.1, -0.2, 0.15])
    text = dr.to_opendss(path, study, dispatch)
    assert_reproduces(text, study.operated.network, dispatch)
    assert "\nshow" not in text


def test_opendss_confirms_the_bundled_studys_dispatch():
    import dispreg_cases

    study = dr.read_study("lane-w2")
    dispatch = dr.check(study, [0.003, 0.004]).dispatch
    text = dr.to_opendss(dispreg_cases.FEEDERS["lane"], study, dispatch)
    assert dispatch.load_mw == pytest.approx(assert_reproduces(text, study.network, dispatch))


def test_another_feeders_script_is_refused(tmp_path):
    study = dr.Study(read(script(tmp_path)))
    assert "other branches" in faults(dr.to_opendss, script(tmp_path, TIE), study, dr.flow(study))[0].problem


def test_a_script_that_opendss_would_solve_otherwise_is_warned_of(tmp_path):
    network = read(path := script(tmp_path))
    study = dr.Study(network.replace(buses=[bus.replace(shunt_mvar=0.2) for bus in network.buses]))
    with pytest.warns(dr.DispregWarning, match="differs from the dispatch"):
        dr.to_opendss(path, study, dr.flow(study))


def test_the_users_default_frequency_does_not_change_the_written_script(tmp_path):
    path = script(tmp_path, "edit line.l1 c1=900 c0=900\nnew load.one bus1=b.1.1.1 kw=90")
    study = dr.Study(read(path), loads=[dr.LoadGroup("g", names=["one"], max_mw=1)])
    dispatch = dr.flow(study, [0.01])
    text = dr.to_opendss(path, study, dispatch)
    assert_reproduces(f"set defaultbasefrequency=50\n{text}", study.network, dispatch)


TWINS = "set allowduplicates=yes\nnew load.town bus1=a.1 phases=1\n~ kv=7.2\n~ kw=50 kvar=3\n"


def test_loads_that_share_a_name_keep_their_own_powers(tmp_path):
    network = read(path := script(tmp_path, TWINS))
    assert [load.p_mw for load in network.loads] == [0.9, 0.4, 0.05]
    study = dr.Study(network, loads=[dr.LoadGroup("g", names=["farm"], max_mw=1)])
    dispatch = dr.flow(study, [0.1])
    assert_reproduces(dr.to_opendss(path, study, dispatch), network, dispatch)


def test_a_change_to_a_load_that_shares_its_name_is_refused(tmp_path):
    study = dr.Study(read(path := script(tmp_path, TWINS)), loads=[dr.LoadGroup("g", indices=[3], max_mw=1)])
    [fault] = faults(dr.to_opendss, path, study, dr.flow(study, [0.1]))
    assert (fault.element, "AllowDuplicates" in fault.problem) == ("load town", True)
