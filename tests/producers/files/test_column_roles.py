"""The reader works out what columns and their numbers mean, or asks. All values are made up."""

import json
from datetime import datetime, timedelta
from math import nan
from typing import NamedTuple

import pytest

from stream.core import quality

IN_UTC = ("--timezone", "UTC")
MIDNIGHT = "2024-01-15T00:00"  # The local time at which every sample starts.
HOURLY_EPOCH_S = [1_705_276_800 + 3600 * hour for hour in range(48)]


class Readable(NamedTuple):
    """A file, its flags, and the unit, number and sum of the readings that it should give."""

    text: str
    flags: tuple[str, ...]
    unit: str
    count: int
    total: float


class Unclear(NamedTuple):
    """A file, and a part of the message with which it should be refused."""

    text: str
    message: str


def csv_text(header, format_row, count=48, minutes=60, start=datetime(2024, 1, 15)):
    """Return a header and `count` rows, each formatted from its time and its number from 0."""
    rows = [format_row(start + timedelta(minutes=minutes * row), row) for row in range(count)]
    return "\n".join([header, *rows]) + "\n"


def usage(row):
    """Return the load of a row: 1, 2, 3, 4, 1 and so on, which makes 120 in 48 rows."""
    return 1 + row % 4


def register_total(row):
    """Return a register's total at the start of a row, as it counts `usage` up from 5000."""
    return 5000 + sum(map(usage, range(row)))


def datadis_json():
    """Return two days as Spain's Datadis gives them: by hour ending, with 0.5 kWh of export."""
    records = [
        {
            "date": f"2024/01/{15 + row // 24}",
            "time": f"{row % 24 + 1:02}:00",
            "consumptionKWh": usage(row),
            "cups": "ES0000000000000001AA",
            "obtainMethod": "Real",
            "surplusEnergyKWh": 0.5,
        }
        for row in range(48)
    ]
    return json.dumps(records)


def total_of(rows):
    """Return the sum of the values that `wattcast read` printed."""
    return sum(float(row["value"]) for row in rows)


READABLE_FILES = {
    "gas, cost and an id beside the load": Readable(
        csv_text(
            "time,Gas (m3),Cost (EUR),Account,Electricity (kWh)",
            lambda time, row: f"{time},{row / 9:.2f},0.{row},123456789012345678,{usage(row)}",
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "tariffs and a negative export": Readable(
        csv_text(
            "time,Import T1 kWh,Import T2 kWh,Export kWh",
            lambda time, row: (
                f"{time},{usage(row) * (row % 24 < 7)},{usage(row) * (row % 24 >= 7)},{-(row % 24 == 12)}"
            ),
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=118,
    ),
    "a register": Readable(
        csv_text(
            "time,Meter reading (kWh)", lambda time, row: f"{time},{register_total(row)}", count=49
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "a register that is reset": Readable(
        csv_text(
            "time,Meter reading (kWh)",
            lambda time, row: f"{time},{register_total(row) - register_total(24) * (row >= 25)}",
            count=49,
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "ten thousands of kW": Readable(
        csv_text("time,実績(万kW)", lambda time, row: f"{time},{usage(row)}"),
        flags=IN_UTC,
        unit="MW",
        count=48,
        total=1200,
    ),
    "a unit with a space": Readable(
        csv_text("time,Usage (k Wh)", lambda time, row: f"{time},{usage(row)}"),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "WEST is no unit": Readable(
        csv_text("time,WEST", lambda time, row: f"{time},{usage(row)}"),
        flags=(*IN_UTC, "--unit", "MW"),
        unit="MW",
        count=48,
        total=120,
    ),
    "whole days of ends": Readable(
        csv_text(
            "time,kWh",
            lambda time, row: f"{time},{usage(row)}",
            count=192,
            minutes=15,
            start=datetime(2024, 1, 15, 0, 15),
        ),
        flags=IN_UTC,
        unit="kWh",
        count=192,
        total=480,
    ),
    "invalid values": Readable(
        csv_text(
            "time,kWh,Status",
            lambda time, row: f"{time},0,invalid" if row == 4 else f"{time},{usage(row)},valid",
        ),
        flags=IN_UTC,
        unit="kWh",
        count=47,
        total=119,
    ),
    "a date in four columns": Readable(
        csv_text(
            "Year,Month,Day,Hour,Load (MW)",
            lambda time, row: f"{time.year},{time.month},{time.day},{time.hour},{usage(row)}",
        ),
        flags=IN_UTC,
        unit="MW",
        count=48,
        total=120,
    ),
    "empty rows first and a total last": Readable(
        ",\n" * 600
        + csv_text("time,kWh", lambda time, row: f"{time},{usage(row)}")
        + "Total,120\n",
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "rows nested in JSON": Readable(
        json.dumps(
            {
                "energy": {
                    "unit": "Wh",
                    "values": [
                        {"date": f"2024-01-15 {row:02}:00:00", "value": usage(row)}
                        for row in range(24)
                    ],
                }
            }
        ),
        flags=IN_UTC,
        unit="Wh",
        count=24,
        total=60,
    ),
    "NYISO": Readable(
        csv_text(
            '"Time Stamp","Time Zone","Name","PTID","Load"',
            lambda time, row: f'"{time:%m/%d/%Y %H:%M:%S}","EST","CAPITL",61757,{usage(row)}',
        ),
        flags=("--timezone", "America/New_York", "--unit", "MW"),
        unit="MW",
        count=48,
        total=120,
    ),
    "Home Assistant": Readable(
        csv_text(
            "entity_id,state,last_changed",
            lambda time, row: (
                f"sensor.energy_import,{register_total(row)},{time:%Y-%m-%dT%H:%M:%S}.000Z"
            ),
            count=49,
        ),
        flags=("--unit", "kWh"),
        unit="kWh",
        count=48,
        total=120,
    ),
    "Elhub": Readable(
        csv_text(
            "Fra,Til,KWH 60 Forbruk,Kvalitet",
            lambda time, row: (
                f'{time:%d.%m.%Y %H:%M},{time + timedelta(hours=1):%d.%m.%Y %H:%M},"{usage(row)},000",Målt'
            ),
        ),
        flags=("--timezone", "Europe/Oslo", "--decimal", "comma"),
        unit="kWh",
        count=48,
        total=120,
    ),
    "Datadis": Readable(
        datadis_json(), flags=("--timezone", "Europe/Madrid"), unit="kWh", count=48, total=96
    ),
    "Emporia": Readable(
        csv_text(
            "Time Bucket (America/Chicago),Vue-Mains_A (kWhs),Vue-Mains_B (kWhs),Vue-Mains_C"
            " (kWhs),Vue-Dryer (kWhs)",
            lambda time, row: (
                f"{time:%m/%d/%Y %H:%M:%S},{usage(row)},{usage(row + 1)},No CT,0.{row}"
            ),
        ),
        flags=(),
        unit="kWh",
        count=48,
        total=240,
    ),
    "n3rgy": Readable(
        csv_text(
            "timestamp (UTC),energyConsumption (kWh)",
            lambda time, row: f"{time:%Y-%m-%d %H:%M},{usage(row)}",
            count=48,
            minutes=30,
            start=datetime(2024, 1, 15, 0, 30),
        ),
        flags=(),
        unit="kWh",
        count=48,
        total=120,
    ),
    "Elia": Readable(
        csv_text(
            "Datetime;Resolution code;Total Load;Most recent forecast;Most recent P10",
            lambda time, row: f"{time:%Y-%m-%dT%H:%M:%S}+01:00;PT15M;{usage(row)};{row};{row}",
            count=48,
            minutes=15,
        ),
        flags=("--unit", "MW"),
        unit="MW",
        count=48,
        total=120,
    ),
    "Enphase": Readable(
        csv_text(
            "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),Imported"
            " from Grid (Wh)",
            lambda time, row: f"{time} -0800,{row % 3},{usage(row) + row % 3},0,{usage(row)}",
        ),
        flags=(),
        unit="Wh",
        count=48,
        total=120,
    ),
    "Fingrid": Readable(
        csv_text(
            "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman"
            " tyyppi;Alkuaika;Määrä;Laatu",
            lambda time, row: (
                f"643000000000000001;8716867000030;PT1H;kWh;BN01;{time:%Y-%m-%dT%H:%M:%S}Z;{usage(row)},000000;OK"
            ),
        ),
        flags=(),
        unit="kWh",
        count=48,
        total=120,
    ),
    "a unit in each cell, as a dashboard scales it": Readable(
        csv_text(
            "Time,Power",
            lambda time, row: f"{time},{('1000 W', '2 kW', '3e6 mW', '4 kW')[row % 4]}",
        ),
        flags=IN_UTC,
        unit="W",
        count=48,
        total=120_000,
    ),
    "energy and power by their symbols": Readable(
        csv_text(
            "time,Energija A+,Energija A-,Energija R+,P+ moč",
            lambda time, row: f"{time},{usage(row) + 0.5},0.5,{row % 3},{4 * usage(row)}",
        ),
        flags=(*IN_UTC, "--unit", "kWh"),
        unit="kWh",
        count=48,
        total=120,
    ),
    "signs before the symbols, and a dot after the date": Readable(
        csv_text(
            "POD;Változó;Időbélyeg;kWh",
            lambda time, row: (
                f"H1;+A;{time:%Y.%m.%d. %H:%M};{usage(row) + 1}\nH1;-A;{time:%Y.%m.%d. %H:%M};1"
            ),
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "directions in a column of an unknown name": Readable(
        csv_text(
            "Data;kWh;Rodzaj", lambda time, row: f"{time};{usage(row) + 1};pobór\n{time};1;oddanie"
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "a net that is already worked out": Readable(
        csv_text(
            "time,Consumption kWh,Generation kWh,Net kWh",
            lambda time, row: f"{time},{usage(row) + 2},2,{usage(row)}",
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "a country's load beside its generation": Readable(
        csv_text(
            "time,Load MW,Solar generation MW", lambda time, row: f"{time},{usage(row)},{row % 2}"
        ),
        flags=IN_UTC,
        unit="MW",
        count=48,
        total=120,
    ),
    "the residual load and last year's": Readable(
        csv_text(
            "time,Netzlast MW,Residuallast MW,Vorjahr MW",
            lambda time, row: f"{time},{usage(row)},{row % 3},{row}",
        ),
        flags=IN_UTC,
        unit="MW",
        count=48,
        total=120,
    ),
    "usage that is billed, and then not yet": Readable(
        csv_text(
            "time,Usage not yet billed,Usage already billed",
            lambda time, row: f"{time},,{usage(row)}" if row < 480 else f"{time},{usage(row)},",
            count=960,
        ),
        flags=(*IN_UTC, "--unit", "kWh"),
        unit="kWh",
        count=960,
        total=2400,
    ),
    "a date beside the start": Readable(
        csv_text(
            "date,startTime,perKwh,kwh",
            lambda time, row: f"{time:%Y-%m-%d},{time}Z,{20 + row},{usage(row)}",
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "a count of lines at the end": Readable(
        csv_text(
            "H,Date,Hour Ending,MWh",
            lambda time, row: f"D,{time:%Y-%m-%d},{time.hour + 1},{usage(row)}",
        )
        + "T,48 lines",
        flags=IN_UTC,
        unit="MWh",
        count=48,
        total=120,
    ),
    "an array for each column": Readable(
        json.dumps(
            {"unix_seconds": HOURLY_EPOCH_S, "load": [*map(usage, range(47)), nan], "unit": "MW"}
        ),
        flags=IN_UTC,
        unit="MW",
        count=47,
        total=116,
    ),
    "a label with the name of an array": Readable(
        json.dumps(
            {"kWh": "hourly", "data": {"time": HOURLY_EPOCH_S, "kWh": list(map(usage, range(48)))}}
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "a sensor of the month's total": Readable(
        csv_text(
            "entity_id,time,kWh",
            lambda time, row: (
                f"sensor.energy,{time},{usage(row)}\nsensor.energy_month,{time},{row % 5}"
            ),
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "pairs under labels": Readable(
        json.dumps(
            {
                "name": "home",
                "units": "kWh",
                "data": [[epoch_s, usage(row)] for row, epoch_s in enumerate(HOURLY_EPOCH_S)],
            }
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "British channels": Readable(
        csv_text(
            "MPAN,time,Type,kWh",
            lambda time, row: (
                f"12,{time},AI,{usage(row) + 1}\n12,{time},RI,7\n12,{time},AE,1\n12,{time},RE,3"
            ),
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "forward, reverse and reactive energy in Chinese": Readable(
        csv_text(
            "时间,正向有功(kWh),反向有功(kWh),正向无功",
            lambda time, row: f"{time},{usage(row) + 1},1,9",
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "a weekday tariff": Readable(
        csv_text(
            "time,Weekday kWh,Off-peak kWh",
            lambda time, row: (
                f"{time},{usage(row) * (time.hour > 6)},{usage(row) * (time.hour <= 6)}"
            ),
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "a range with a tilde": Readable(
        csv_text(
            "年月日,時刻,kWh",
            lambda time, row: f"{time:%Y/%m/%d},{time.hour}:00~{time.hour + 1}:00,{usage(row)}",
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "a minute of one digit": Readable(
        csv_text(
            "Date,Interval,kWh", lambda time, row: f"{time:%m/%d/%Y,%I}:0 {time:%p},{usage(row)}"
        ),
        flags=IN_UTC,
        unit="kWh",
        count=48,
        total=120,
    ),
    "an hour with no minutes": Readable(
        csv_text(
            "Date (HE),Demand (MW)",
            lambda time, row: f"{time:%m/%d/%Y} {time.hour + 1:02},{usage(row)}",
        ),
        flags=IN_UTC,
        unit="MW",
        count=48,
        total=120,
    ),
    "IESO": Readable(
        "\\\\Hourly Demand Report,,,\n" * 3
        + csv_text(
            "Date,Hour,Market Demand,Ontario Demand",
            lambda time, row: f"{time:%Y-%m-%d},{time.hour + 1},{row + 9},{usage(row)}",
        ),
        flags=("--timezone", "-05:00", "--unit", "MW", "--column", "Ontario Demand"),
        unit="MW",
        count=48,
        total=120,
    ),
}
UNCLEAR_FILES = {
    "only gas": Unclear(
        csv_text("time,Gas (m3)", lambda time, row: f"{time},{usage(row)}"), message="--column"
    ),
    "only cubic metres": Unclear(
        csv_text("time,Usage (m³)", lambda time, row: f"{time},{usage(row)}"), message="--column"
    ),
    "the flows of one site": Unclear(
        csv_text(
            "time,Home (kW),Solar (kW),Grid (kW)",
            lambda time, row: f"{time},{usage(row)},1,{usage(row) - 1}",
        ),
        message="--column",
    ),
    "energy and power under unknown names": Unclear(
        csv_text(
            "time,Teho (kW),Sähkö (kWh)", lambda time, row: f"{time},{usage(row)},{usage(row)}"
        ),
        message="--column",
    ),
    "energy in a column of power": Unclear(
        csv_text(
            "time,kW", lambda time, row: f"{time},{usage(row)}" + (" kWh" if row == 45 else "")
        ),
        message='line 47: "2 kWh" is in kWh',
    ),
    "tariffs under unknown names": Unclear(
        csv_text(
            "time,Päivä kWh,Yö kWh",
            lambda time, row: (
                f"{time},{usage(row) * (time.hour > 6)},{usage(row) * (time.hour <= 6)}"
            ),
        ),
        message="never in use together",
    ),
    "two columns of one name": Unclear(
        csv_text("time,VALUE,VALUE", lambda time, row: f"{time},{usage(row)},{row % 7}"),
        message="--column",
    ),
    "a stray NUL": Unclear(
        csv_text(
            "time,kWh", lambda time, row: f"{time},{usage(row)}" + ("\0" + "1" if row == 9 else "")
        ),
        message="NUL",
    ),
}


@pytest.mark.parametrize("name", READABLE_FILES)
def test_the_load_is_found_with_its_unit_and_times(read_load, name):
    case = READABLE_FILES[name]
    rows = read_load(case.text, *case.flags).rows
    assert rows[0]["unit"] == case.unit
    assert rows[0]["time"][:16] == MIDNIGHT
    assert len(rows) == case.count
    assert total_of(rows) == case.total


@pytest.mark.parametrize("name", UNCLEAR_FILES)
def test_an_unclear_file_is_refused_with_the_cause_or_the_flag(read_load, name):
    case = UNCLEAR_FILES[name]
    assert case.message in read_load(case.text, *IN_UTC).refusal


def test_the_summary_names_a_column_of_numbers_that_is_left_out(read_load):
    case = READABLE_FILES["gas, cost and an id beside the load"]
    assert "Gas (m3)" in read_load(case.text, *IN_UTC).err


@pytest.mark.parametrize("blank_columns", [0, 6])
def test_the_summary_names_a_left_out_column_that_starts_late(read_load, blank_columns):
    spare_names = "".join(f"Spare {number} kWh," for number in range(blank_columns))
    blanks = "," * blank_columns
    text = csv_text(
        f"time,kWh,{spare_names}New meter kWh",
        lambda time, row: f"{time},{usage(row)},{blanks}{usage(row) if row > 500 else ''}",
        count=600,
    )
    assert "left out: New meter kWh" in read_load(text, *IN_UTC).err


def test_a_status_column_marks_estimates(read_load):
    text = csv_text(
        "time,kWh,Quality",
        lambda time, row: f"{time},{usage(row)},{'estimated' if row == 1 else 'actual'}",
    )
    rows = read_load(text, *IN_UTC).rows
    assert [row["quality"] for row in rows[:3]] == ["actual", "estimated", "actual"]


@pytest.mark.parametrize(
    ("status", "code"),
    [
        ("Not valid", quality.MISSING),
        ("not estimated", quality.ACTUAL),
        ("No error", quality.ACTUAL),
        ("non-interpolated", quality.ACTUAL),
        ("Actual (not estimated)", quality.ACTUAL),
        ("No error, estimated", quality.ESTIMATED),
    ],
)
def test_a_negated_status_means_the_opposite_of_its_keyword(status, code):
    assert quality.parse_quality(status) == code


def test_a_note_that_denies_an_estimate_marks_none():
    assert quality.parse_quality("Read on site, not estimated", "notes") == quality.ACTUAL


@pytest.mark.parametrize(("cell", "code"), [("1.0", quality.ESTIMATED), ("0.0", quality.ACTUAL)])
def test_a_flag_for_estimates_may_be_written_as_a_float(cell, code):
    assert quality.parse_quality(cell, "estimated") == code


@pytest.mark.parametrize(
    ("encoding", "header"), [("gbk", "时间,用电量(万kW)"), ("shift_jis", "日時,実績(万kW)")]
)
def test_chinese_and_japanese_code_pages_are_detected(read_load, encoding, header):
    text = csv_text(header, lambda time, row: f"{time},{usage(row)}")
    first_row = read_load(text, *IN_UTC, encoding=encoding).rows[0]
    assert first_row["unit"] == "MW"
    assert float(first_row["value"]) == 10


def test_meter_ids_keep_every_digit_and_ignore_the_kind_of_space(read_load):
    long_ids = ["571313100000000001", "571313100000000002"]
    spellings = ["my shop", "my\u00a0shop"]

    def format_rows(time, row):
        """Return a line for each meter, with the shop's two spellings in turn."""
        meters = [*long_ids, spellings[row % 2]]
        return "\n".join(f"{meter},{time},{usage(row)}" for meter in meters)

    rows = read_load(csv_text("meter,time,kWh", format_rows), *IN_UTC).rows
    assert {row["meter"] for row in rows} == {*long_ids, "my shop"}


def test_a_load_that_only_rises_gets_a_warning(read_load):
    text = csv_text("time,kWh", lambda time, row: f"{time},{register_total(row)}")
    assert "rises" in read_load(text, *IN_UTC, "--no-cumulative").err


def test_whole_numbers_with_a_point_are_periods_only_if_they_count(read_load):
    text = "time,This period\n" + "".join(
        f"2024-01-15 {hour:02}:00,{7 * hour}.0\n" for hour in range(6)
    )
    assert total_of(read_load(text, *IN_UTC).rows) == 105


def test_export_at_night_gets_a_warning(read_load):
    text = csv_text(
        "time,Import kWh,Export kWh",
        lambda time, _: f"{time},{int(6 < time.hour < 18)},{0 if 3 < time.hour < 21 else 3}",
        count=24 * 8,
    )
    assert "night" in read_load(text, *IN_UTC).err
