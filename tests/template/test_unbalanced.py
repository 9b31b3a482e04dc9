import pytest

import dispreg as dr
from dispreg.cli import main
from dispreg.template.passive import flow_verdict
from dispreg.template.probing import forecasts
from readers.scripts import UNEARTHED, read, script
from template.drafts import assert_worth_seeing, started

LATERAL = "new line.side phases=1 bus1=b.3 bus2=c.3 r1=4 x1=3\n"


def test_examples_go_on_the_phases_that_their_buses_have(tmp_path):
    study = started(script(tmp_path, LATERAL + UNEARTHED)).study
    assert {unit.bus: unit.phases for unit in study.renewables} == {"d": (1, 2, 3), "c": (3,)}
    assert_worth_seeing(study)


def test_a_limit_that_one_phase_breaks_is_eased_in_a_loop_too(tmp_path):
    found = started(script(tmp_path, "new line.tie bus1=src bus2=b linecode=wire length=4\nedit line.l2 normamps=1"))
    assert "current on Line.l2 phase" in found.report
    assert dr.check(found.uncommented("EASING"))


def test_one_power_flow_finds_the_conflicts_that_check_finds(tmp_path):
    limits = dr.Limits(min_vm_pu=0.98, max_vm_pu=1.015, max_i_ka=0.07, max_s_mva=0.5)
    study = dr.Study(read(script(tmp_path)), limits=limits)
    ours, theirs = (
        {one.name: one.amount for one in verdict.conflicts if one.amount}
        for verdict in (flow_verdict(study, forecasts(study)), dr.check(study))
    )
    assert ours == pytest.approx(theirs, rel=1e-4)


def test_stated_voltage_bases_go_into_the_study(tmp_path):
    out = tmp_path / "study.toml"
    assert main(["init", str(script(tmp_path, bases="")), "--voltage-bases-kv", "12.6,0.4", "--out", str(out)]) == 0
    assert {bus.vn_kv for bus in dr.read_study(out).network.buses} == {12.6}
