import pandas as pd
import pytest

from dispreg import DispregWarning, InputError
from dispreg.io.readers.series.table import read_table

NAMES = ["PV.forecast_mw", "PV.capacity_mw", "loads.scaling"]


def row(*header):
    return pd.DataFrame([range(1, len(header) + 1)], columns=header)


def test_a_column_may_feed_several_names_beside_those_that_head_a_column():
    columns = {"pv.FORECAST_mw": "a*b * 0.5", "PV.capacity_mw": "a*b"}
    table = read_table(row("loads.scaling", "a*b", "PV.forecast_mw"), NAMES, columns=columns)
    assert table.iloc[0].to_dict() == {"PV.forecast_mw": 1, "PV.capacity_mw": 2, "loads.scaling": 1}
    assert table.attrs["notes"][-1] == "The table's unmapped columns are left out: 'PV.forecast_mw'."


def test_another_column_is_left_out_whatever_it_holds(saved):
    with pytest.warns(DispregWarning, match="left out: 'temperature'") as caught:
        table = read_table(saved("PV.forecast_mw,temperature\n1,21\n2,n/a\n"), NAMES)
    assert table.to_dict("list") == {"PV.forecast_mw": [1, 2]} and table.attrs["notes"] == (str(caught[0].message),)


@pytest.mark.parametrize(
    "column", ["PV.forcast_mw", "PV", "forecast_mw", "Solar.forecast_mw", "PV.p", "PV.forecast_mw (MW)"]
)
def test_a_near_miss_of_a_parameter_does_not_vanish(column):
    with pytest.raises(InputError, match=r"is not known\. Did you mean 'PV"):
        read_table(row("loads.scaling", column), NAMES)
    with pytest.warns(DispregWarning, match="left out, though its name is like 'PV"):
        read_table(row("load", column), NAMES, columns={"loads.scaling": "load"})


@pytest.mark.parametrize("column", ["W21", "W12 error", "W12 (MW)", "W12.dw_mw", "W123"])
def test_a_near_miss_of_a_unit_does_not_vanish(column):
    with pytest.raises(InputError, match="Did you mean 'W12'"):
        read_table(row("W26", column), ["W12", "W26"])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"PV.forecast_mw": "Power (kW)"}, r"is in kW.*\*0.001"),
        ({"PV.forecast_mw": "sun_pu"}, "is in pu"),
        ({"loads.scaling": "Power(MW)"}, "is in MW"),
        ({"PV.forecast_mw": "Powr(MW)"}, r"Did you mean 'Power\(MW\)'"),
        ({"Power(MW)": "PV.forecast_mw"}, "The name comes first"),
        ({"PV.forecast_mw": ("sun_pu", float("nan"))}, "finite factor"),
        ({"PV.forecast_mw": "Power(MW)", "pv.forecast_mw": "Power(MW)"}, "mapped twice"),
        (["Power(MW)"], "is not a mapping"),
    ],
)
def test_a_doubtful_mapping_is_refused(columns, message):
    with pytest.raises(InputError, match=message):
        read_table(row("Power (kW)", "Power(MW)", "sun_pu"), NAMES, columns=columns)


def test_full_width_brackets_hide_no_unit():
    column = "P\N{FULLWIDTH LEFT PARENTHESIS}kW\N{FULLWIDTH RIGHT PARENTHESIS}"
    with pytest.raises(InputError, match="is in kW"):
        read_table(row(column), NAMES, columns={"PV.forecast_mw": "P (kW)"})


def test_a_row_of_units_counts_as_the_header_does(saved):
    with pytest.raises(InputError, match="is in kW"):
        read_table(saved("step,PV.forecast_mw\n,[kW]\n1,300\n"), NAMES)


@pytest.mark.parametrize("name", ["time", "date", "hour", "step", "id", "unit", "coords", "1", "PV, north", "Total"])
def test_a_unit_may_have_any_name(saved, name):
    table = read_table(saved(f'time,"{name}"\n2021-03-04 23:00,0.5\n'), [name])
    assert table[name].to_dict() == {pd.Timestamp("2021-03-04 23:00"): 0.5}
    assert read_table(saved(f'"{name}",B\n0.5,2\n'), [name, "B"])[name].to_dict() == {0: 0.5}


def test_names_that_differ_only_in_case_are_kept_apart():
    assert read_table(row("pv", "PV"), ["PV", "pv"]).iloc[0].to_dict() == {"PV": 2, "pv": 1}
    with pytest.raises(InputError, match="'Pv' may be PV or pv"):
        read_table(row("Pv"), ["PV", "pv"])


@pytest.mark.parametrize(
    ("name", "column", "factor"),
    [
        *(("PV.forecast_mw", column, 0.001) for column in ("kW total", "Power (kW) AC", "PowerKW")),
        *(("PV.forecast_mw", column, "FACTOR") for column in ("P (kW/kWp)", "GHI (W/m2)", "E (MWh)")),
        ("G.max_s_mva", "S (kVA)", 0.001),
        ("limits.max_i_ka", "I (A)", 0.001),
        ("grid.vm_pu", "U (kV)", "FACTOR"),
        ("store.e_mwh", "E (kWh)", 0.001),
        ("PV.max_curtailment", "share (%)", 0.01),
    ],
)
def test_a_column_in_another_unit_needs_its_factor(name, column, factor):
    with pytest.raises(InputError, match=rf'Give a factor.*\*{factor}"'):
        read_table(row(column), [name], columns={name: column})


@pytest.mark.parametrize(
    ("name", "column"),
    [("store.e_mwh", "E (MWh)"), ("limits.max_i_ka", "max_i_ka"), ("G.max_s_mva", "S (MVA)"), ("W12", "Kwale A")],
)
def test_a_column_in_the_fields_own_unit_needs_none(name, column):
    assert read_table(row(column), [name], columns={name: column})[name].tolist() == [1]


def test_a_label_with_another_decimal_mark_is_named_by_its_line(saved):
    with pytest.raises(InputError, match=r"line 3: step = '2\.5': lacks the table's decimal comma"):
        read_table(saved("step;PV.forecast_mw\n1,5;2\n2.5;1\n"), NAMES)
