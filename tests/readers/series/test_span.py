from datetime import date, datetime, timedelta

import pandas as pd
import pytest

from dispreg import InputError
from dispreg.io.readers.series.table import read_table

# Three days of half hours, each with its number as its value.
DAYS = pd.DataFrame({"PV": range(144)}, pd.date_range("2021-03-30", periods=144, freq="30min", name="time"))


def values(source, **options):
    return read_table(source, ["PV"], **options)["PV"].tolist()


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        ("2021-03-31", "2021-03-31", 48, 95),
        (None, "2021-03", 0, 95),
        ("2021-04-01 12:00", None, 120, 143),
        ("2021-03-30T03:00+02:00", "2021-03-30 02:00", 2, 4),
        (date(2021, 3, 31), date(2021, 3, 31), 48, 95),
        (None, datetime(2021, 3, 31), 0, 48),
    ],
)
def test_a_span_includes_both_ends(start, end, first, last):
    for source in (DAYS, DAYS.reset_index().astype({"time": str})):
        assert values(source, start=start, end=end) == list(range(first, last + 1))


def test_other_labels_have_spans_and_rows_outside_may_be_faulty(saved):
    assert values(saved("step,PV\n8,n/a\n9,1\n10,2\n11,\n"), start="9", end=10) == [1, 2]
    assert values(saved("case,PV\nwinter,1\nspring,2\nautumn,3\n"), start="spring") == [2, 3]
    assert values(saved("time,PV\n9:00,1\n9:30,2\n10:00,3\n"), start="09:15") == [2, 3]


def test_the_time_column_can_be_named(saved):
    path = saved("time,local,PV\n2021-03-30 23:00,2021-03-31 01:00,1\n2021-03-31 23:00,2021-04-01 01:00,2\n")
    assert read_table(path, ["PV"], columns={"PV": "PV"}, time="Local", end="2021-03-31")["PV"].tolist() == [1]


def test_resampling_averages_and_invents_no_rows(saved):
    table = read_table(DAYS.iloc[[1, 2, 3, 142, 143]], ["PV"], resample="1h")
    assert table["PV"].to_dict() == {DAYS.index[0]: 1, DAYS.index[2]: 2.5, DAYS.index[142]: 142.5}
    assert "mean of 1 to 2 rows" in table.attrs["notes"][-1]
    assert values(DAYS, resample=timedelta(days=1)) == [23.5, 71.5, 119.5]
    clock = read_table(saved("time,PV\n00:00,0.1\n00:20,0.1\n00:40,0.1\n01:00,2\n"), ["PV"], resample="hour")
    assert clock["PV"].to_dict() == {"00:00": 0.1, "01:00": 2}


def test_the_repeated_hour_of_autumn_is_kept_and_noted(saved):
    table = read_table(saved("time;PV\n31.10.2021 02:00;1\n31.10.2021 02:00;2\n"), ["PV"])
    assert table["PV"].tolist() == [1, 2] and "repeat an earlier time" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (DAYS, {"start": "2022"}, "run from 2021-03-30 00:00:00 to 2021-04-01 23:30:00"),
        (DAYS, {"start": "01/04/2021"}, "is not a time"),
        (DAYS, {"end": "2021-02-30"}, "is not a time"),
        (DAYS, {"resample": "15min"}, "shorter than the 30 minutes"),
        (DAYS, {"resample": "60"}, "is not an interval"),
        (DAYS, {"resample": "1M"}, "is not an interval"),
        (DAYS, {"time": "when"}, "is not a column"),
        (DAYS.reset_index(drop=True), {"resample": "1h"}, "needs rows that have times"),
        (DAYS.reset_index(drop=True), {"start": "2021-03-30"}, "is not a number"),
    ],
)
def test_a_faulty_span_or_interval_is_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        values(source, **options)
