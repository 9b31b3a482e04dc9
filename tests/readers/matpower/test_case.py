import math

import numpy as np
import pytest
from scipy.io import savemat

import dispreg as dr
from readers.samples import BRANCH, BUS, GEN, case, faults, leaves, read_case, saved


def table(text):
    return np.array([row.split() for row in text.split(";") if row.strip()], dtype=float)


TABLES = {"baseMVA": 10, "bus": table(BUS), "gen": table(GEN), "branch": table(BRANCH)}


def test_tables_become_elements(tmp_path):
    network = read_case(tmp_path)
    assert network.buses[2] == dr.Bus(3, vn_kv=10, min_vm_pu=0.95, max_vm_pu=1.05)
    assert network.branches == (dr.Branch(1, 2, 0.02, 0.04), dr.Branch(2, 3, 0.03, 0.05, max_s_mva=2))
    assert network.grids == (dr.Grid(bus=1, vm_pu=1.02, min_p_mw=-8, max_p_mw=8, min_q_mvar=-5, max_q_mvar=5),)
    assert network.loads[1] == dr.Load("load 3", 3, 0.6, 0.3, index=3)
    assert (network.sn_mva, network.name, network.notes) == (10, "feeder", ())


def test_ohms_and_kilowatts_are_converted_by_the_statements(tmp_path):
    network = read_case(
        tmp_path,
        """define_constants;
        ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R, BR_X]) / ohms;
        mpc.bus(:, PD:QD) = mpc.bus(:, PD:QD) / 1e3;""",
        bus=BUS.replace("0.4 0.2", "400 200").replace("0.6 0.3", "600 300"),
        branch=BRANCH.replace("0.02 0.04", "0.2 0.4").replace("0.03 0.05", "0.3 0.5"),
    )
    assert leaves(network) == pytest.approx(leaves(read_case(tmp_path)))


def test_a_power_factor_is_applied_in_the_order_of_the_statements(tmp_path):
    network = read_case(tmp_path, "c = .8; mpc.bus(:,4) = mpc.bus(:,3)*sin(acos(c)); mpc.bus(:,3) = mpc.bus(:,3)*c;")
    assert (network.loads[0].p_mw, network.loads[0].q_mvar) == pytest.approx((0.32, 0.24))
    assert network.branches[0].r_pu == 0.02


def test_arithmetic_inf_and_names_in_the_tables(tmp_path):
    gen, names = "1, 0, 0, Inf, -Inf, 1, 100, 1, ...\n 50/4 -50/4 % slack\n", "mpc.bus_name = {'a'; 'b]'; 'c'};"
    network = read_case(tmp_path, names, gen=gen, base="50/2", bus=BUS.replace(" 10 ", " 30/sqrt(9) "))
    grid = network.grids[0]
    assert (grid.max_q_mvar, grid.min_p_mw, network.sn_mva, network.buses[0].vn_kv) == (math.inf, -12.5, 25, 10)


def test_a_statement_that_changes_the_data_and_is_not_understood_is_refused(tmp_path):
    statement = "mpc.bus(:, 3) = rescale(mpc.bus(:, 3));"
    (fault,) = faults(read_case, tmp_path, statement)
    assert fault.element == f"line {case(statement).splitlines().index(statement) + 1}"
    assert fault.file.endswith("feeder.m")


def test_ids_order_direction_and_open_branches_do_not_matter(tmp_path):
    bus = "30 1 .6 .3 0 0 1 1 0 10 1 1.1 .9; 7 1 .4 .2 0 0 1 1 0 10 1 1.1 .9; 400 3 0 0 0 0 1 1 0 10 1 1 1"
    branch = "30 7 .03 .05 0 0 0 0 0 0 1; 400 30 .1 .1 0 0 0 0 0 0 0; 7 400 .02 .04 0 0 0 0 0 0 1"
    shuffled = dr.flow(read_case(tmp_path, bus=bus, branch=branch, gen="400" + GEN[1:])).vm_pu
    plain = dr.flow(read_case(tmp_path)).vm_pu
    assert shuffled == pytest.approx({400: 1.02, 7: plain[2], 30: plain[3]}, abs=1e-12)


def test_several_substations(tmp_path):
    after = "mpc.bus(4, :) = [4 3 0 0 0 0 1 1 0 10 1 1 1]; mpc.gen(2, :) = mpc.gen; mpc.gen(2, 1) = 4;"
    result = dr.flow(read_case(tmp_path, after + "mpc.branch(2, 1) = 4; mpc.branch(:, 3) = 0;"))
    assert result.p_mw == pytest.approx({"grid 1": 0.4, "grid 4": 0.6})


def test_taps_shunts_charging_and_voltage_control_agree_with_pypower(tmp_path):
    from pandapower.pypower.idx_brch import branch_cols
    from pandapower.pypower.makeYbus import makeYbus
    from scipy.optimize import fsolve

    bus, branch = table(BUS), np.pad(table(BRANCH), ((0, 0), (0, branch_cols - 13)))
    bus[1, 4:6], branch[:, 4], branch[:, 8], branch[1, :2] = (0.05, 0.3), 0.02, (0.97, 1.04), (3, 2)
    after = "mpc.bus(2, 5:6) = [.05 .3]; mpc.branch(:, 5) = .02; mpc.branch(:, 9) = [.97 1.04]; mpc.bus(3, 2) = 2;"
    network = read_case(tmp_path, after + "mpc.branch(2, 1:2) = [3 2];", gen=GEN + "3 .2 0 9 -9 1.06 100 1 1 0")
    bus[:, 0] -= 1
    branch[:, :2] -= 1
    admittance = makeYbus(10, bus, branch)[0]

    def injections(x):
        voltage = np.array([1.02, x[0] * np.exp(1j * x[1]), 1.06 * np.exp(1j * x[2])])
        return 10 * voltage * (admittance @ voltage).conj()

    x = fsolve(lambda x: [(s := injections(x))[1].real + 0.4, s[1].imag + 0.2, s[2].real + 0.4], [1, 0, 0], xtol=1e-12)
    result = dr.flow(network)
    assert result.vm_pu == pytest.approx({1: 1.02, 2: x[0], 3: 1.06}, abs=1e-9)
    assert result.q_mvar["gen 2"] == pytest.approx(injections(x)[2].imag + 0.3, abs=1e-8)


def test_no_base_voltage_refuses_only_current_limits(tmp_path):
    network = read_case(tmp_path, "mpc.bus(:, 10) = 0;")
    assert dr.Study(network, limits=dr.Limits(max_s_mva=3)).rated_branches[0].max_s_mva == 3
    assert faults(dr.Study, network, limits=dr.Limits(max_i_ka=0.1))[0].field == "max_i_ka"


def test_a_loop_reads_and_is_named_by_what_needs_a_radial_network(tmp_path):
    meshed = read_case(tmp_path, branch=BRANCH + "3 1 .1 .1 0 0 0 0 0 0 1 0 0")
    (fault,) = faults(dr.flow, dr.Study(meshed, formulation="branch_flow"))
    assert all(f"branch {ends}" in fault.problem for ends in ("1-2", "2-3", "3-1"))


def test_all_faults_come_at_once(tmp_path):
    found = faults(read_case, tmp_path, "mpc.bus(2, 3) = NaN; mpc.bus(3, 13) = 1.2; mpc.branch(2, 6) = -1;")
    expected = {("mpc.bus row 2", "PD"), ("bus 3", "min_vm_pu"), ("branch 2-3", "max_s_mva")}
    assert {(fault.element, fault.field) for fault in found} == expected
    assert all(fault.file and fault.remedy and fault.value is not None for fault in found)


@pytest.mark.parametrize(
    ("after", "said"),
    [
        ("mpc.branch(2, :) = [];", "island"),
        ("mpc.branch(2, 2) = 9;", "to_bus = 9: is not a bus"),
        ("mpc.bus(3, 1) = 2;", "used twice"),
        ("mpc.bus(3, 1) = 2.5;", "not a bus id"),
        ("mpc.bus(3, 2) = 7;", "not a bus type"),
        ("mpc.gen = [];", "no reference bus has a generator"),
        ("mpc.gen(2, :) = mpc.gen; mpc.gen(2, 6) = 1;", "VG = 1.0: differs"),
        ("mpc.bus(:, 13) = [];", "12 columns"),
        ("mpc.dcline = [1 3 1 10];", "DC lines"),
        ("clear mpc", "mpc.bus: is missing"),
    ],
)
def test_bad_cases_are_refused_with_the_cause(tmp_path, after, said):
    with pytest.raises(dr.InputError, match=said):
        read_case(tmp_path, after)


@pytest.mark.parametrize(
    ("after", "said"),
    [
        ("mpc.bus(3, 2) = 4;", "Bus 3 is isolated"),
        ("mpc.branch(2, 11) = 0;", "Bus 3 has no supply"),
        ("mpc.branch(1, 13) = 5;", "angle difference limits of branch 1-2"),
        ("mpc.gen(1, 12) = 5;", "capability curve of gen 1"),
        ("mpc.gen(1, 18) = 5;", "ramp rates of gen 1"),
        ("mpc.gen(2, :) = [3 -1 0 0 -1 1 100 1 0 -1];", "gen 2, a dispatchable load"),
        ("mpc.if.lims = [1 -5 5];", "mpc.if is not read"),
    ],
)
def test_what_is_left_out_is_warned_of(tmp_path, after, said):
    with pytest.warns(dr.DispregWarning, match=said):
        assert said in read_case(tmp_path, after).notes[0]


def test_missing_voltage_limits_get_reported_defaults(tmp_path):
    network = read_case(tmp_path, "mpc.bus(3, 12:13) = 0;")
    assert (network.buses[2].min_vm_pu, network.buses[2].max_vm_pu) == (0.9, 1.1)
    assert network.notes[0].endswith("at bus 3.")


def test_version_1_returns_its_tables_one_by_one(tmp_path):
    text = case().replace("mpc.", "").replace("function mpc", "function [baseMVA, bus, gen, branch]")
    assert dr.read_network(saved(tmp_path, text)) == read_case(tmp_path)


@pytest.mark.parametrize("variables", [{"mpc": TABLES | {"version": "2"}}, {"other": TABLES, "k": 1}, TABLES])
def test_mat_files(tmp_path, variables):
    savemat(tmp_path / "feeder.mat", variables, do_compression=True)
    assert dr.read_network(tmp_path / "feeder.mat") == read_case(tmp_path)


def test_bad_mat_files(tmp_path, monkeypatch):
    path = tmp_path / "feeder.mat"
    savemat(path, {"mpc": TABLES | {"bus": "text"}})
    assert faults(dr.read_network, path)[0].field == "mpc.bus"
    savemat(path, {"a": TABLES, "b": TABLES}, do_compression=True)
    assert "several cases" in faults(dr.read_network, path)[0].problem
    assert "-v7" in faults(dr.read_network, saved(tmp_path, "# Created by Octave\n" * 9, "text.mat"))[0].remedy
    monkeypatch.setattr("dispreg.io.readers.matlab.mat_file.MAX_FILE_BYTES", 100)
    assert "once unpacked" in faults(dr.read_network, path)[0].problem


def test_too_many_buses_are_refused_before_they_are_built(tmp_path):
    assert "200000" in faults(read_case, tmp_path, "mpc.bus = ones(200001, 13);")[0].remedy


def test_a_written_out_bus_table_is_counted_without_parsing(tmp_path):
    # A continued line and a comment are no rows. The parser would have found the last rows too short.
    rows = BUS.replace(" 0.4", " ...\n 0.4") + "% 4 1;\n" + "4 1;" * 199_998
    assert faults(read_case, tmp_path, bus=rows)[0].problem == "has 200001 rows"


def test_a_chain_of_ten_thousand_buses(tmp_path):
    bus = "1 3 0 0 0 0 1 1 0 10 1 1 1\n" + "".join(f"{k} 1 1e-4 0 0 0 1 1 0 10 1 1.1 .9\n" for k in range(2, 10_001))
    branch = "".join(f"{k} {k + 1} 1e-6 1e-6 0 0 0 0 0 0 1\n" for k in range(1, 10_000))
    network = read_case(tmp_path, bus=bus, branch=branch)
    assert [(link.up, link.down) for link in network.links] == [(k, k + 1) for k in range(9_999)]


@pytest.mark.filterwarnings("error::dispreg.DispregWarning")
@pytest.mark.parametrize(("prices", "version"), [("", ""), (" 0 0", ""), (" 3 0", "mpc.version = '1';")])
def test_the_results_in_a_solved_case_of_version_1_are_no_limits(tmp_path, prices, version):
    gen = GEN.replace(";", " 2 0 0 0;" if version else ";")
    text = case(gen=gen, branch=BRANCH.replace("-360 360", "1.01 0.52 -1 -0.5" + prices))
    assert dr.read_network(saved(tmp_path, text.replace("mpc.version = '2';", version))) == read_case(tmp_path)


def test_a_solved_case_of_version_2_keeps_its_angle_limits(tmp_path):
    with pytest.warns(dr.DispregWarning, match="angle difference"):
        read_case(tmp_path, branch=BRANCH.replace("-360 360", "-30 30 1.01 0.52 -1 -0.5"))


def test_only_a_power_flow_holds_the_voltage_of_a_generator_on_a_bus_of_type_2(tmp_path):
    network = read_case(tmp_path, "mpc.bus(3, 2) = 2;", gen=GEN + "3 .2 0 0 0 1.04 100 1 1 0")
    assert dr.flow(network).vm_pu[3] == pytest.approx(1.04)
    study = dr.Study(network, renewables=dr.Renewable("W", 2, capacity_mw=1, forecast_mw=0))
    assert dr.check(study, [0]).verdict == "feasible"
    held = study.replace(generators=network.generators[0].replace(vm_pu=1.04))
    assert dr.check(held, [0]).verdict == "infeasible"


@pytest.mark.filterwarnings("ignore::dispreg.DispregWarning")
@pytest.mark.parametrize("opened", ["mpc.branch(2, 11) = 0;", "mpc.bus(3, 2) = 4;", "mpc.bus(2:3, 2) = 4;"])
def test_a_study_supplies_what_the_case_has_cut_off(tmp_path, opened):
    gen = GEN + "3 .2 .1 1 -1 1 100 1 1 0"
    closing = [dr.BranchLimits(3, 2, in_service=True), dr.BranchLimits(1, 2, in_service=True)]
    network = read_case(tmp_path, opened + "mpc.bus(3, 12:13) = 0;", gen=gen)
    assert 3 not in network.position
    study = dr.Study(network, branches=closing)
    assert dr.flow(study).vm_pu == pytest.approx(dr.flow(read_case(tmp_path, gen=gen)).vm_pu, abs=1e-12)
    assert study.operated.network.buses[-1] == dr.Bus(3, vn_kv=10, min_vm_pu=0.9, max_vm_pu=1.1)


@pytest.mark.parametrize(("row", "said"), [("3 1 Inf .1", "r_pu = inf"), ("3 8 .1 .1", "no bus 8")])
def test_a_fault_of_an_open_branch_counts_once_it_is_closed(tmp_path, row, said):
    network = read_case(tmp_path, branch=f"{BRANCH} {row} 0 0 0 0 0 0 0 0 0")
    (fault,) = faults(dr.Study, network, branches=dr.BranchLimits(*map(int, row.split()[:2]), in_service=True))
    assert said in fault.problem
