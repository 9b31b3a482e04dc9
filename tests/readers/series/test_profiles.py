"""Made-up files in the layouts in which profiles are published."""

from datetime import date, datetime, time

import openpyxl
import pandas as pd
import pytest

from dispreg import InputError
from dispreg.io.readers.series.table import read_table

NAME = "PV.forecast_mw"
TIMES = list(pd.to_datetime(["2021-03-04 23:00", "2021-03-05 00:00"]))
LAYOUTS = {
    "tabs above and a legend below": (
        "Latitude (decimal degrees):\t47.1\nLongitude (decimal degrees):\t9.5\nElevation (m):\t455\n"
        "Radiation database:\tmade up\n\n\nSlope: 20 deg.\ntime,P,G(i),T2m\n20210304:2300,300,1,4\n"
        "20210305:0000,700,2,5\n\nP: power (W)\nT2m: air at 2 m\n\nMade up, 2021"
    ),
    "a small table above": "Height: 9\nmonth,year\n1,2021\n2,2021\n3,2021\ntime(UTC),P,RH\n20210304:2300,300,1\n"
    "20210305:0000,700,2",
    "comments above": '# Made up, version 1.3\n# {"units": {"time": "UTC", "P": "kW"}, "at": [1, 2, 3]}\n'
    "time,local_time,P\n2021-03-04 23:00,2021-03-05 00:00,300\n2021-03-05 00:00,2021-03-05 01:00,700",
    "the name among the metadata": "Source,Zone,P,A,B,C,D,E\nmade up,-7,kW,1,2,3,4,5\nYear,Month,Day,Hour,Minute,P,,\n"
    "2021,3,4,23,0,300,,\n2021,3,5,0,0,700,,",
    "24:00": "1,Town,XY,-7.0\nDate (MM/DD/YYYY),Time (HH:MM),P\n03/04/2021,23:00,300\n03/04/2021,24:00,700",
    "hours to 24, and totals": "Date,Hour,P\n2021-03-04,23,300\n2021-03-04,24,700\nTotals,,1000",
    "a row of units": "Zeit;P\n;kW\n04.03.2021 23:00;300,0\n05.03.2021 00:00;700,0",
    "dashes for units": "time,P\n,-\n2021-03-04 23:00,300\n2021-03-05 00:00,700",
    "serial dates": "Time,P\n44259.9583,300\n44260,700",
    "a serial date and a part of a day": "Date,Time,P\n44259,0.958333,300\n44260,0,700",
    "a date in digits": "date,time,P\n20210304,23:00,300\n20210305,00:00,700",
    "Unix time": "timestamp,P\n1614898800,300\n1614902400,700",
    "a counter first": ",P,valid from\n0,300,2021-03-04 23:00\n1,700,2021-03-05 00:00",
    "a commented header": "# time,P\n2021-03-04 23:00,300\n2021-03-05 00:00,700",
}


def read(source, column="P", **options):
    return read_table(source, [NAME], columns={NAME: (column, 0.001)}, **options)


def assert_is_the_profile(table):
    assert list(table.index) == TIMES and table[NAME].tolist() == [0.3, 0.7]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_published_layout_is_read_as_it_comes(saved, layout):
    assert_is_the_profile(read(saved(LAYOUTS[layout])))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_with_nothing_mapped_the_error_lists_the_true_header(saved, layout):
    with pytest.raises(InputError, match=rf"none of the table's columns \(.*'P'.*--column \"{NAME}="):
        read_table(saved(LAYOUTS[layout]), [NAME])


def test_the_notes_say_what_was_assumed_and_left_out(saved):
    assert read(saved(LAYOUTS["tabs above and a legend below"])).attrs["notes"] == (
        "The table leaves out lines 1 to 7, above its header.",
        "The table leaves out lines 12 to 15, below its rows.",
        "PV.forecast_mw is the table's column 'P' times 0.001.",
        "The table's unmapped columns are left out: 'G(i)', 'T2m'.",
    )
    assert "serial dates" in read(saved(LAYOUTS["serial dates"])).attrs["notes"][-1]
    undated = read(saved("Month,Day,Hour,P\n3,4,23,300\n"))
    assert undated.index[0] == datetime(2001, 3, 4, 23) and "no year" in undated.attrs["notes"][-1]


def test_seconds_are_not_taken_for_serial_dates(saved):
    assert list(read(saved("time,P\n36000,1\n36900,2\n")).index) == [36000, 36900]


def test_a_table_with_no_header_is_mapped_by_number(saved):
    assert read(saved("300\n700\n"), "column 1")[NAME].tolist() == [0.3, 0.7]
    assert_is_the_profile(read(saved("2021-03-04 23:00,300\n2021-03-05 00:00,700\n"), "column 2"))
    with pytest.raises(InputError, match="one with decimal commas"):
        read(saved("0,3\n0,7\n"), "column 1")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("step,P\n1,300\nstep,P\n2,700\n3,800\n", "line 3: P = 'P'"),
        ("step,P\n1,300\nn/a,n/a\n2,700\n3,800\n", "line 3: P = 'n/a'"),
        ("case,P\nlow,300\nhigh,\n", "line 3: P = '': is empty"),
        ("time,P\n2021-03-04 23:00,300\n\n2021-03-05 00:00,\n", "line 4: P = '': is empty"),
        ("Year,Month,Day,Hour,P\n2021,2,30,1,300\n", "line 2: .*not a date"),
        ("Date,Hour,P\n2021-03-04,25,300\n", "line 2: Hour = '25': is not from 0 to 24"),
    ],
)
def test_a_faulty_row_is_never_taken_for_metadata(saved, content, message):
    with pytest.raises(InputError, match=message):
        read(saved(content))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "rows",
    [
        [
            ["Output"],
            [],
            [None, "when", "P"],
            [None, datetime(2021, 3, 4, 22, 59, 59, 996000), 300],
            [None, TIMES[1], 700],
        ],
        [["Date", "Time", "P"], [date(2021, 3, 4), time(23), 300], [date(2021, 3, 5), time(0), "700"]],
        [["Timestamp", "P"], [44259 + 23 / 24, 300], [44260, 700]],
    ],
)
def test_a_workbook_is_read_from_the_sheet_that_has_the_column(tmp_path, rows):
    assert_is_the_profile(read(workbook(tmp_path / "book.xlsx", About=[["Made up"]], Data=rows)))


def test_sheets_are_chosen_by_name_and_stored_numbers_have_no_decimal_mark(tmp_path):
    path = workbook(tmp_path / "book.xlsx", May=[["P"], [1]], June=[["P"], [1.234], ["1.234,5"]])
    assert read(path, sheet="june", decimal=",")[NAME].tolist() == [0.001234, 1.2345]
    for options, message in (({}, "has the sheets May, June.*--sheet"), ({"sheet": "Jume"}, "Did you mean 'June'")):
        with pytest.raises(InputError, match=message):
            read(path, **options)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="not a readable Excel workbook"):
        read(path)
