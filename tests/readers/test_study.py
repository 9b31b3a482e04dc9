import json
import math

import pytest

import dispreg as dr
import dispreg_cases
from dispreg.cli import main
from readers.samples import STUDY, case, faults, leaves, read_case, saved

NETWORK = """
sn_mva = 10
vn_kv = 10
grid = { bus = "A" }
bus = [{ id = "A" }, { id = "B", min_vm_pu = 0.95 }]
branch = [{ from_bus = "A", to_bus = "B", r_ohm = 0.2, x_pu = 0.04 }]
load = [{ bus = "B", p_mw = 1 }]
static_generator = [{ name = "roofs", bus = "B", p_mw = 0.2, capacity_mw = 1, type = "PV" }]
"""


def read(folder, text):
    saved(folder, case())
    saved(folder, NETWORK, "own.toml")
    return dr.read_study(saved(folder, text, "study.toml"))


def test_every_table(tmp_path):
    study = read(
        tmp_path,
        """
        network = "own.toml"
        without = ["rating"]
        limits = { max_i_ka = inf, rated_end = "sending" }
        grid = [{ bus = "A", ramp_mw = 0.1 }]
        branch = [{ from_bus = "B", to_bus = "A", max_s_mva = 3 }]
        generator = [{ name = "G", bus = "B", max_p_mw = 1 }]
        renewable = [{ name = "Z", types = ["pv"] }, { name = "W", bus = "B", capacity_mw = 2, forecast_mw = 1 }]
        load = [{ name = "L", bus = "B", forecast_mw = 1, max_mw = 2 }, { name = "K", indices = [1], max_mw = 2 }]
        constraint = [{ name = "sum", terms = { "G.p_mw" = 1, W.dw_mw = 2 }, upper = 1 }]
        """,
    )
    assert study == dr.Study(
        dr.read_network(tmp_path / "own.toml"),
        name="study",
        without="rating",
        limits=dr.Limits(max_i_ka=math.inf, rated_end="sending"),
        grid=dr.Grid(bus="A", ramp_mw=0.1),
        branches=dr.BranchLimits("B", "A", max_s_mva=3),
        generators=dr.Generator("G", "B", max_p_mw=1),
        renewables=[dr.RenewableGroup("Z", types="pv"), dr.Renewable("W", "B", capacity_mw=2, forecast_mw=1)],
        loads=[dr.UncertainLoad("L", "B", forecast_mw=1, max_mw=2), dr.LoadGroup("K", indices=1, max_mw=2)],
        constraints=dr.Constraint("sum", {"G.p_mw": 1, "W.dw_mw": 2}, upper=1),
    )
    assert study.units == ("Z", "W", "L", "K")


def test_the_plain_network_format(tmp_path):
    network = dr.read_network(saved(tmp_path, NETWORK, "own.toml"))
    assert leaves(network.branches[0]) == pytest.approx(leaves(dr.Branch("A", "B", 0.02, 0.04)))
    assert network.buses[1] == dr.Bus("B", vn_kv=10, min_vm_pu=0.95, max_vm_pu=1.1)
    assert "default" in network.notes[0]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("vn_kv = 10", "", "needs the to bus's voltage"),
        ("x_pu", "x_ohm = 1, x_pu", "given twice"),
        ("r_ohm", "r_ohms", "Did you mean 'r_ohm'"),
        ('to_bus = "B"', 'to_bus = "C"', "is not a bus"),
        ("0.95", "1.2", "is above max_vm_pu"),
    ],
)
def test_faults_of_a_plain_network(tmp_path, old, new, said):
    (fault,) = faults(dr.read_network, saved(tmp_path, NETWORK.replace(old, new), "own.toml"))
    assert said in str(fault)


def test_all_faults_come_at_once(tmp_path):
    more = """
        [[renewable]]
        name = "A"
        bus = 99
        capacity_mw = -1
        forecast_mw = nan
        [[renewable]]
        name = "B"
        bus = 2
        capacity_mw = 1
        forecast_mw = 2
        [[renewable]]
        name = "W3"
        bus = 2
        capacity = 1
        forecast_mw = 0
        [[constraint]]
        name = "on a broken unit"
        terms = { "A.p_mw" = 1 }
        upper = 1
    """
    found = faults(read, tmp_path, STUDY + more)
    assert sorted(f"{fault.element}: {fault.field}" for fault in found) == [
        *("renewable A: bus", "renewable A: capacity_mw", "renewable A: forecast_mw", "renewable B: forecast_mw"),
        *("renewable W3: capacity", "renewable W3: name"),
    ]
    assert all(fault.file.endswith("study.toml") and fault.remedy for fault in found)


def test_faults_of_the_network_and_of_the_study_name_their_own_files(tmp_path):
    saved(tmp_path, case("mpc.bus(2, 3) = NaN;"), "bad.m")
    found = faults(read, tmp_path, STUDY.replace("feeder.m", "bad.m").replace("2.0", "true"))
    assert [fault.file for fault in found] == [str(tmp_path / "bad.m"), str(tmp_path / "study.toml")]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[limits]", "[limit]", "Did you mean 'limits'"),
        ("[[renewable]]", "[[Renewables]]", "Did you mean 'renewable'"),
        ("forecast_mw", "forcast_mw", "Did you mean 'forecast_mw'"),
        ("bus = 3", "buss = 3", "Did you mean 'bus'"),
        ("bus = 3\ncapacity_mw = 2.0", 'type = ["PV"]', "Did you mean 'types'"),
        ("feeder.m", "feder.m", "Did you mean 'feeder.m'"),
        ('network = "feeder.m"', "", "network: is missing"),
        ("feeder.m", "study.toml", "is a study, not a network"),
        ("max_p_mw = 0.5", "", "max_p_mw: is missing"),
        ("0.95", "0,95", "point for decimals"),
        ("0.95", '"0.95"', "no quotes"),
        ('"G2"', "\u201cG2\u201d", "straight quotes"),
        ("feeder.m", "data\\case.m", "single quotes"),
        ("[limits]", "[[limits]]\n[[limits]]", "given twice"),
        ("0.95", "[" * 40 + "]" * 40, "nested too deeply"),
        ("min_vm_pu", "a." * 40 + "a", "nested too deeply"),
    ],
)
def test_a_slip_is_named_with_its_remedy(tmp_path, old, new, said):
    assert said in str(faults(read, tmp_path, STUDY.replace(old, new))[0])


def test_a_command_tells_networks_from_studies(tmp_path, capsys):
    sources = {"study.toml": read(tmp_path, STUDY), "feeder.m": read_case(tmp_path)}
    sources["own.toml"] = dr.read_network(tmp_path / "own.toml")
    sources = {str(tmp_path / name): one for name, one in sources.items()} | {"bus33-w2": dr.read_study("bus33-w2")}
    for source, expected in sources.items():
        assert main(["flow", source, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["loss_mw"] == dr.flow(expected).loss_mw
    assert "dispreg init" in faults(dr.read_study, tmp_path / "feeder.m")[0].remedy
    assert main(["flow", "bus69w3"])
    assert "Did you mean 'bus69-w3'" in capsys.readouterr().err


def test_the_nine_bundled_studies_load_under_their_names():
    assert [dr.read_study(name).name for name in dispreg_cases.STUDIES] == list(dispreg_cases.STUDIES)
    assert len(dispreg_cases.STUDIES) == 10


@pytest.mark.parametrize(
    ("name", "loss_mw", "min_vm_pu"),
    [("bus33", 0.2026771, 0.9130905), ("bus69", 0.2249917, 0.9091877), ("bus141", 0.6326956, 0.9278621)],
)
def test_the_bundled_feeders_give_the_results_of_matpowers_runpf(name, loss_mw, min_vm_pu):
    result = dr.flow(dr.read_network(dispreg_cases.FEEDERS[name]))
    assert (result.loss_mw, result.min_vm_pu) == pytest.approx((loss_mw, min_vm_pu), abs=1e-7)


def test_ohms_are_converted_at_a_bus_whose_number_has_a_point(tmp_path):
    text = "vn_kv = 20\ngrid = { bus = 1 }\nbus = [{ id = 1 }, { id = 2 }]\n"
    text += "branch = [{ from_bus = 1.0, to_bus = 2.0, r_ohm = 4, x_ohm = 8 }]"
    assert dr.read_network(saved(tmp_path, text, "own.toml")).branches == (dr.Branch(1, 2, 0.01, 0.02),)


def test_a_code_page_that_breaks_the_syntax_is_named(tmp_path):
    (fault,) = faults(dr.read_network, saved(tmp_path, 'name = "表グ"'.encode("cp932"), "own.toml"))
    assert fault.remedy == "Save the file as UTF-8."


def test_names_that_look_the_same_are_the_same(tmp_path):
    rows = "from,to,R (ohm),X (ohm),P (kW),Q (kvar)\nWerk,Alte M\u00fchle,\uff10\uff0e\uff18,0.6,300,100\n"
    saved(tmp_path, rows, "lines.csv")
    unit = 'name = "PV", bus = "Alte\u00a0Mu\u0308hle", capacity_mw = 1, forecast_mw = 0'
    text = f'network = "lines.csv"\ntable.vn_kv = 10\nrenewable = {{ {unit} }}'
    study = dr.read_study(saved(tmp_path, text, "study.toml"))
    assert study.renewables[0].bus == "Alte M\u00fchle"
    assert study.network.branches[0].r_pu / study.network.sn_mva == pytest.approx(0.8 / 10**2)
