import numpy as np
import pandas as pd
import pytest
import xarray as xr

from dispreg import DispregWarning, InputError
from dispreg.io.readers.series.table import read_table

NAMES = ["Wind farm", "PV"]
TIMES = ["2024-02-01 00:00", "2024-02-13 13:45"]
VALUES = [[0.5, -1.25], [1234.5, 0.0]]
PLAIN = "time,Wind farm,PV\n2024-02-01 00:00,0.5,-1.25\n2024-02-13 13:45,1234.5,0\n"
GERMAN = "Zeit;Wind farm;PV\n01.02.2024 00:00;0,5;-1,25\n13.02.2024 13:45;1.234,5;0\n"


@pytest.fixture
def read(tmp_path):
    def run(content, columns=NAMES, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, columns, **options)

    return run


def assert_is_the_sample(table):
    assert list(table.columns) == NAMES
    assert list(table.index) == list(map(pd.Timestamp, TIMES))
    assert table.to_numpy().tolist() == VALUES


def with_times(first, second):
    return PLAIN.replace(TIMES[0], first).replace(TIMES[1], second)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        GERMAN,
        "sep=;\n" + GERMAN,
        "Errors, in MW;;\n;;\n" + GERMAN.replace("\n", ";\n\n"),
        "Errors of 2024\nfrom the archive\n\n" + PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("time,Wind farm,PV", " TIME , wind_FARM ,pv"),
        PLAIN.replace("0.5", '"0,5"').replace("-1.25", '"\N{MINUS SIGN}1,25"').replace("1234.5", '"1 234,5"'),
        PLAIN.replace("1234.5", '"1,234.5"'),
        "PV,Date,Time,Wind farm\n-1.25,2024-02-01,00:00,5e-1\n0,2024-02-13,13:45,1234.5\n",
        with_times("2/1/2024 12:00 AM", "2/13/2024 1:45 PM"),
        with_times("01/02/24", "13/02/24 13:45"),
        with_times("1 Feb 2024", '"February 13, 2024 13:45"'),
        with_times("2024-02-01T01:00+01:00", "2024-02-13T13:45:00Z"),
    ],
)
def test_ways_of_saving_give_the_same_table(read, content):
    assert_is_the_sample(read(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_times("01/02/2024", "03/02/2024"), r"line 2: time = '01/02/2024': may have the day or .*dayfirst"),
        (with_times("13/02/2024", "02/14/2024"), r"line 3: .*no month 14"),
        (with_times("2024-02-30", TIMES[1]), r"line 2: .*not a date"),
        (with_times(TIMES[0], "2024-02-13 13:45Z"), r"line 3: .*time zone"),
        (with_times("", TIMES[1]), r"line 2: .*empty"),
        (with_times("a", "Total"), r"line 3: .*sums up"),
        ("step;PV\n1;1.234\n2;7\n", r"line 2: PV = '1.234': may mean 1.234 or 1234.*decimal"),
        ("step;PV\n1;0,5\n2;1.234\n", r"line 3: PV = '1.234': may mean"),
        ("step;PV\n1;0,5\n2;0.25\n", r"line 3: PV = '0.25': .*one decimal mark"),
        ("step,PV\n1,0,5\n", r"line 2: has 3 cells.*semicolons"),
        (PLAIN.replace("-1.25", ""), r"line 2: PV = '': is empty"),
        (PLAIN.replace("-1.25", "NaN").replace("1234.5", "3 MW"), r"(?s)line 2: PV = 'NaN'.*line 3: .*'3 MW'"),
        (PLAIN.replace("-1.25", "1e999"), r"line 2: .*too large"),
        ("Wind frm,PV\n1,2\n", r"'Wind frm' is not known. Did you mean 'Wind farm'"),
        ("PV,pv\n1,2\n", "occurs twice"),
        ("step,PV\xe4\n1,2\n".encode("latin-1"), "UTF-8"),
        ("1,2\n3,4\n", "line 1: holds numbers before any header"),
        ("time,PV\n", "holds no table"),
        ("", "holds no table"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message) as caught:
        read(content)
    assert "table.csv" in str(caught.value)


def test_options_settle_what_is_ambiguous(read):
    text = "date;PV\n01/02/2024;1.234\n"
    one, other = read(text, decimal=".", dayfirst=True), read(text, decimal=",", dayfirst=False)
    assert (one.index[0].month, one["PV"].item()) == (2, 1.234)
    assert (other.index[0].month, other["PV"].item()) == (1, 1234)


@pytest.mark.parametrize(
    ("content", "index"),
    [("PV\n0,5\n2\n", [0, 1]), ("Step,PV\n7,0.5\n9,2\n", [7, 9]), ("case,PV\n=A1,0.5\nmay,2\n", ["=A1", "may"])],
)
@pytest.mark.parametrize("columns", [NAMES, None])
def test_labels_are_optional_and_need_not_be_times(read, content, index, columns):
    assert read(content, columns)["PV"].to_dict() == dict(zip(index, [0.5, 2], strict=True))


def test_a_column_of_remarks_is_left_out_with_a_warning(read):
    with pytest.warns(DispregWarning, match="'note' holds no numbers"):
        assert_is_the_sample(read(PLAIN.replace("PV", "PV,note").replace("-1.25", "-1.25,storm")))


def test_frames_and_arrays_give_the_same_table():
    frame = pd.DataFrame(VALUES, pd.to_datetime(TIMES).rename("time"), ["wind farm", "PV"])
    array = xr.DataArray(frame, dims=("time", "plant"))
    for source in (frame, frame.reset_index(), frame.iloc[:, ::-1], array, array.T):
        assert_is_the_sample(read_table(source, NAMES))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (pd.DataFrame({"PV": [1, np.nan]}), "row 1: PV = 'nan'"),
        (pd.DataFrame({"PV": [True]}), "row 0: PV = 'True'"),
        (pd.DataFrame({"PV": []}), "empty"),
        ([[1, 2]], "a list is not a table"),
    ],
)
def test_a_faulty_frame_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_table(source, NAMES)


@pytest.mark.parametrize("quote", ["", '"'])
def test_a_long_file_is_read_whatever_the_length_of_its_lines(read, quote):
    times = pd.date_range("2030-01-01", periods=1300, freq="h")
    rows = "".join(f"{quote}{time}{quote},0.25\n" for time in times)
    for length in range(1, 28, 3):
        table = read(f"time,{'w' * length}\n{rows}", ["w" * length])
        assert (list(table.index), set(table["w" * length])) == (list(times), {0.25})


def test_a_last_line_with_no_comma_does_not_make_one_column(read):
    assert_is_the_sample(read(PLAIN + "\nEnd of export\n"))


def test_a_very_wide_file_keeps_its_separator(read):
    names = [f"customer number {k}" for k in range(1500)]
    table = read(";".join(["time", *names]) + "\n" + ";".join([TIMES[0], *["0,5"] * 1500]), names)
    assert table.to_numpy().tolist() == [[0.5] * 1500]
