import re

import pytest

import dispreg as dr
from dispreg.cli import main
from init.drafts import assert_worth_seeing, started
from readers.scripts import UNEARTHED, read, script

LATERAL = "new line.side phases=1 bus1=b.3 bus2=c.3 r1=4 x1=3\n"


def test_examples_go_on_the_phases_that_their_buses_have(tmp_path):
    study = started(script(tmp_path, LATERAL + UNEARTHED)).study
    assert {unit.bus: unit.phases for unit in study.renewables} == {"d": (1, 2, 3), "c": (3,)}
    assert_worth_seeing(study)


def test_a_limit_that_one_phase_breaks_is_eased_in_a_loop_too(tmp_path):
    found = started(script(tmp_path, "new line.tie bus1=src bus2=b linecode=wire length=4\nedit line.l2 normamps=1"))
    assert "current on Line.l2 phase" in found.report
    assert dr.check(found.uncommented("EASING"))


def test_the_report_has_the_conflicts_that_check_finds(tmp_path):
    path = script(tmp_path, "edit line.l1 normamps=70\nset normvminpu=0.975")
    conflicts = [one for one in dr.check(dr.Study(read(path))).conflicts if one.amount]
    assert {one.kind for one in conflicts} == {"voltage", "current"}
    reported = re.findall(r"(?m)^ +(.+) \(.+\) must give way by (\S+)", started(path, "--time-limit", "1e-9").report)
    assert {name: float(amount) for name, amount in reported} == pytest.approx(
        {one.name: one.amount for one in conflicts},
        rel=5e-4,  # The report has four digits.
    )


def test_stated_voltage_bases_go_into_the_study(tmp_path):
    out = tmp_path / "study.toml"
    assert main(["init", str(script(tmp_path, bases="")), "--voltage-bases-kv", "12.6,0.4", "--out", str(out)]) == 0
    assert {bus.vn_kv for bus in dr.read_study(out).network.buses} == {12.6}


SHOP = """
new transformer.shop buses=[b shop] conns=[delta wye] kvs=[12.47 0.48] kvas=[100 100] normhkva=100 xhl=2
new load.shop bus1=shop kv=0.48 kw=130 pf=1 vminpu=0.5
new transformer.pole phases=1 windings=3 buses=[b.1 house.1.0 house.0.2] kvs=[7.2 0.12 0.12] kvas=[10 10 10]
new load.house phases=1 bus1=house.1.2 kv=0.24 kw=14 pf=1 vminpu=0.5
"""


def test_overloaded_transformers_are_eased_by_no_more_than_they_need(tmp_path):
    found = started(script(tmp_path, SHOP))
    assert "## Transformer.shop" in found.text
    eased = found.uncommented("EASING")
    assert_worth_seeing(eased)
    [shop] = [limits for limits in eased.branches if limits.to_bus == "shop"]
    drawn_ka = 0.13 / min(dr.flow(eased.network).vm_pu[f"shop phase {phase}"] for phase in (1, 2, 3)) / 0.48 / 3**0.5
    assert shop.max_i_ka == pytest.approx(1.1 * drawn_ka, rel=0.02)


def test_broken_limits_are_eased_at_once_on_request(tmp_path):
    out, master = tmp_path / "study.toml", script(tmp_path, SHOP)
    assert main(["init", str(master), "--ease-broken", "5%", "--out", str(out)]) == 0
    study = dr.read_study(out)
    assert_worth_seeing(study)
    assert any("eases the network's rating" in note for note in dr.check(study).notes)
    [shop] = [limits for limits in study.branches if limits.to_bus == "shop"]
    lowest_pu = min(dr.flow(study.network).vm_pu[f"shop phase {phase}"] for phase in (1, 2, 3))
    assert shop.max_i_ka == pytest.approx((0.13 / lowest_pu + 0.05 * 0.1) / 0.48 / 3**0.5, rel=0.01)


def test_no_example_goes_behind_a_stub_at_the_source(tmp_path):
    master = tmp_path / "stub.dss"
    master.write_text("""new circuit.stub basekv=11 bus1=bar
new line.stub bus1=bar bus2=gate r1=0.3 x1=0.3 length=0.001
new line.long bus1=gate bus2=farm r1=0.3 x1=0.3 length=9
new load.farm phases=1 bus1=farm.2 kv=6.35 kw=90
set voltagebases=[11]
calcv""")
    assert [unit.bus for unit in started(master).study.renewables] == ["farm"]
