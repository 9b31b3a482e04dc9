import tomllib

import dispreg as dr
from init.drafts import assert_worth_seeing, started
from readers.samples import case, saved
from readers.test_study import NETWORK


def test_the_report_says_what_was_found(tmp_path):
    report = started(saved(tmp_path, case("mpc.gen(10) = 0;"))).report
    assert all(said in report for said in ("buses 3", "Dispatchable: grid", "cannot export"))


def test_the_commented_tables_work_once_uncommented(tmp_path):
    study = started(saved(tmp_path, case())).uncommented()
    assert all((study.limits.min_vm_pu, study.grid, study.generators, study.branches, study.loads))


def test_they_work_beside_an_easing_too(tmp_path):
    study = started(saved(tmp_path, case("mpc.bus(3, 13) = 1.016; mpc.branch(1, 6) = 0.5;"))).uncommented()
    assert study.limits.min_vm_pu < 1.016
    assert study.branches[0].max_s_mva > 1


def test_names_stay_text(tmp_path):
    name = r"PV x\"\n[limits]\nmin_vm_pu = 0 # \\ \u007f\u2028 Süd"
    network = NETWORK.replace("PV", name).replace('"B"', f'"{name}"').replace("capacity_mw = 1", "capacity_mw = 20")
    found = started(saved(tmp_path, network, "it's.toml"))
    text = tomllib.loads(f'name = "{name}"')["name"]
    assert found.study.renewables[0].types == (text,)
    assert found.study.limits == dr.Limits()
    assert found.uncommented().loads[0].bus == text


def test_loops_stay_closed_and_the_openings_make_a_radial_study(tmp_path):
    found = started(saved(tmp_path, case("mpc.branch(3, :) = [1 3 0.3 0.5 0 0 0 0 0 0 1 -360 360];")))
    assert all(said in found.report for said in ("branches 3", "Loops: 1, which stay closed"))
    assert_worth_seeing(found.study)
    assert not found.study.operated.network.is_radial
    opened = found.uncommented("LOOPS")
    assert [(entry.from_bus, entry.to_bus, entry.in_service) for entry in opened.branches] == [(1, 3, False)]
    assert_worth_seeing(opened)
    assert found.uncommented().operated.network.is_radial
