import re
import tomllib

import pandapower as pp
import pytest

import dispreg as dr
from dispreg.template.study import study_template
from readers.nets import feeder
from readers.samples import case, saved
from readers.test_study import NETWORK


def started(network):
    path = network.parent / "studies" / "study.toml"
    path.parent.mkdir(exist_ok=True)
    text, report = study_template(network, path)
    return dr.read_study(saved(path.parent, text, path.name)), text, "\n".join(report)


def holds_its_forecast(study):
    return dr.region(study, "paper").contains(dict.fromkeys(study.units, 0.0))


def test_a_case_without_renewables_gets_examples_and_keeps_its_limits(tmp_path):
    study, text, report = started(saved(tmp_path, case("mpc.gen(10) = 0;")))
    assert [unit.bus for unit in study.renewables] == [3, 2]
    assert tomllib.loads(text).keys() == {"network", "renewable"}
    assert all(said in report for said in ("buses 3", "Dispatchable: grid", "an example", "cannot export"))
    assert holds_its_forecast(study)


def test_the_commented_tables_work_once_uncommented(tmp_path):
    _, text, _ = started(saved(tmp_path, case()))
    text = re.sub(r"^# (\[\[?\w+\]\]?$|\w+ = \S.*)", r"\1", text, flags=re.MULTILINE)
    study = dr.read_study(saved(tmp_path / "studies", text, "all.toml"))
    assert all((study.limits.min_vm_pu, study.grid, study.generators, study.branches, study.loads))


@pytest.mark.parametrize(
    ("after", "table", "said"),
    [
        ("mpc.gen(10) = 5;", "grid", "outside its range of 5 to 8"),
        ("mpc.gen([4 5 9 10]) = 0;", "grid", "Mvar"),
        ("mpc.bus(2, 12:13) = 1;", "limits", "Bus 2 has equal"),
        ("mpc.bus(3, 13) = 1.03;", "limits", "past its limit of 1.03"),
        ("mpc.bus(3, 12) = 1.0;", "limits", "past its limit of 1."),
        ("mpc.branch(2, 6) = 0.3;", "branch", "branch 2-3 carries"),
        ("mpc.bus(3, 2) = 2; mpc.gen(2, :) = [3 0 0 .1 0 1.03 1 1 1 0];", "generator", "gen 2 gives"),
    ],
)
def test_a_limit_that_the_base_case_breaks_is_overridden_visibly(tmp_path, after, table, said):
    study, text, report = started(saved(tmp_path, case(after)))
    assert tomllib.loads(text).keys() == {"network", "renewable", table}
    assert said in report
    assert "# OVERRIDE" in text
    assert holds_its_forecast(study)


def test_a_flow_that_does_not_converge_is_reported(tmp_path):
    assert "does not converge" in started(saved(tmp_path, case("mpc.bus(:, 3) = 900;")))[2]


def test_static_generators_are_grouped_by_type_and_defaults_are_reported(tmp_path):
    pp.create_sgen(net := feeder(), 3, 0.1, sn_mva=2, type=None)
    pp.create_sgen(net, 3, 0.1, sn_mva=0.1, type="CHP")
    net.trafo["sn_mva"] = 1.0
    study, _, report = started(saved(tmp_path, pp.to_json(net), "net.json"))
    assert [(axis.name, axis.max_mw) for axis in study.axes] == [("all PV", 4), ("all untyped", 2)]
    assert all(said in report for said in ("voltage limits default", "defaults to 100", "trafo 0 carries"))
    assert holds_its_forecast(study)


def test_names_stay_text(tmp_path):
    name = r"x\"\n[limits]\nmin_vm_pu = 0 # \\ \u007f\u2028 Süd"
    study, _, _ = started(saved(tmp_path, NETWORK.replace("PV", name).replace('"B"', f'"{name}"'), "it's.toml"))
    assert study.units == ("all " + tomllib.loads(f'name = "{name}"')["name"],)
    assert study.limits == dr.Limits()
