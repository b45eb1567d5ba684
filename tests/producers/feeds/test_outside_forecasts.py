"""Outside forecasts are read from columns and files, dated, and given to the right meters."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from producers.feeds.outside_forecasts import forecast_records
from producers.feeds.reference_inputs import ReferenceInputs, add_forecast_tables
from producers.files.options import FileOptions
from producers.files.reader import read_files
from producers.files.series.load_forecasts import read_outside_forecasts
from stream.core.errors import InputError
from stream.messages.book import Membership
from stream.messages.outside_forecasts import parse_weather_topic
from stream.meters.fleet import Fleet
from stream.reference.outside_forecasts import OutsideSeries

ONE_METER = "meter,time,kWh\na,2024-03-01T00:00Z,1\na,2024-03-01T01:00Z,1\n"
TWO_METERS = ONE_METER + "b,2024-03-01T00:00Z,1\nb,2024-03-01T01:00Z,1\n"


def epoch_s(text):
    """Return the epoch second of an ISO time with an offset."""
    return int(datetime.fromisoformat(text).timestamp())


@pytest.fixture
def gather(tmp_path):
    """Return a function that gives the series that a run would get from some texts."""

    def gather(readings=ONE_METER, files=None, members=None, notice_hours=24, **settings):
        """Write the readings and `{name: text}` of forecasts to files, and read them."""
        fleet = Fleet(**{"blend": "vendor"} | settings)
        for name, text in {"load.csv": readings, **(files or {})}.items():
            (tmp_path / name).write_text(text)
        inputs, _ = add_forecast_tables(
            ReferenceInputs(members=members),
            [tmp_path / name for name in files or ()],
            read_files([tmp_path / "load.csv"], FileOptions(), fleet).loads,
            fleet,
            FileOptions(),
            notice=timedelta(hours=notice_hours),
            stored_metadata={},
        )
        return [forecast.series for forecast in inputs.forecasts]

    return gather


def test_a_value_with_no_issue_is_known_from_the_notice_before_its_local_day(gather):
    text = "time,kWh,vendor\n2024-03-31 23:00,1,2\n2024-04-01 00:00,1,3\n"
    (series,) = gather(text, notice_hours=14, timezone="Europe/Paris")
    expected = [epoch_s("2024-03-30T10:00+01:00"), epoch_s("2024-03-31T10:00+02:00")]
    assert series.entries["issued"].tolist() == expected


def test_a_column_keeps_its_values_for_the_hours_that_have_no_reading_yet(gather):
    text = "time,kWh,vendor\n" + "".join(
        f"2024-03-01T0{hour}:00Z,{load},{hour}\n" for hour, load in enumerate([5, 5, 5, "", ""])
    )
    entries = np.concatenate([series.entries for series in gather(text)])
    assert entries["value"].tolist() == [0, 1, 2, 3, 4]
    assert np.diff(entries["time"]).tolist() == [3600] * 4


def test_a_column_is_added_up_with_its_load_and_converted_from_the_unit_in_its_name(gather):
    text = "time,kWh,vendor,other_mw\n" + "".join(
        f"2024-03-01T00:{minute:02}Z,1,2,0.004\n" for minute in (0, 15, 30, 45)
    )
    vendor, other = gather(text, blend="vendor,other_mw", interval=60)
    assert vendor.entries["value"].tolist() == [8]
    assert other.entries["value"].tolist() == pytest.approx([4])


@pytest.mark.parametrize(
    ("name", "header", "cells", "unit"),
    [
        ("x.csv", "Vendor (MW),other", "7,1", "MW"),
        ("x.csv", "kW", "7", "kW"),
        ("x.csv", "p10,expected,unit", "1,7,MWh", "MWh"),
        ("vendor-0900.csv", "value", "7", None),
    ],
)
def test_a_file_gives_its_values_their_unit_and_their_issue(gather, name, header, cells, unit):
    rows = [f"2024-03-02T00:{minute}Z,2024-03-01T09:00Z,{cells}" for minute in ("00", "15")]
    (series,) = gather(files={name: "\n".join([f"time,issued,{header}", *rows])})

    assert series[:3] == ("a", "vendor", unit)
    first = (epoch_s("2024-03-02T00:00Z"), epoch_s("2024-03-01T09:00Z"), 900, 7)
    assert series.entries[0].tolist() == first


def test_local_times_of_several_issues_are_read_through_the_repeated_hour(gather):
    hours = ["01:00", "02:00", "02:00", "03:00"]
    rows = [f"2024-10-27 {hour},2024-10-26 09:00,{number}" for number, hour in enumerate(hours)]
    text = "\n".join(["time,issued,vendor", *rows])
    (series,) = gather(files={"x.csv": text}, timezone="Europe/Paris")
    assert np.diff(series.entries["time"]).tolist() == [3600] * 3


def test_a_file_that_names_no_meter_is_the_only_portfolios(gather):
    text = "time,vendor\n2024-03-02T00:00Z,1\n2024-03-02T01:00Z,1\n"
    (series,) = gather(TWO_METERS, {"x.csv": text}, portfolios={"book": {}})
    assert series.meter == "book"


def test_a_portfolio_gets_its_members_weighted_sum_once_each_has_a_value(gather):
    text = """meter,time,issued,vendor,unit
a,2024-03-02T00:00Z,2024-03-01T08:00Z,1,MW
a,2024-03-02T01:00Z,2024-03-01T08:00Z,1,MW
b,2024-03-02T00:00Z,2024-03-01T09:00Z,1000,kWh
b,2024-03-02T00:30Z,2024-03-01T09:00Z,3000,kWh
"""
    members = [
        Membership.model_validate({"portfolio": "book", "meter": meter, "periods": [period]})
        for meter, period in (("a", {}), ("b", {"weight": 0.5}))
    ]
    (series,) = gather(
        TWO_METERS, {"x.csv": text}, members, preset="member", portfolios={"book": {}}
    )
    assert series[:3] == ("book", "vendor", "MW")
    expected = (epoch_s("2024-03-02T00:00Z"), epoch_s("2024-03-01T09:00Z"), 3600, 1 + 0.5 * 4)
    assert series.entries.tolist() == [expected]


@pytest.mark.parametrize(
    ("header", "cells", "settings", "problem"),
    [
        ("vendor", "1", {}, "does not say whose forecast it is: a, b"),
        ("meter,vendor", "z,1", {}, "forecasts z, and there is no such meter"),
        ("meter,low,high", "a,1,2", {}, "has low, high; name the forecast's column vendor"),
        ("meter,value", "a,1", {"blend": "p,q"}, "does not say which forecast it holds"),
        ("meter,vendor,unit", "a,1,therms", {}, "line 2: 'therms' is none of the units"),
        ("meter,vendor", "a,1e13", {}, "line 2: .*limit"),
        ("meter,vendor,minutes", "a,1,240", {}, "1 to 180 whole minutes"),
        ("meter,vendor", "a,1", {"blend": None}, "--blend-from needs --blend"),
    ],
)
def test_an_unclear_file_is_refused_with_its_cause(gather, header, cells, settings, problem):
    rows = [f"2024-03-02T0{hour}:00Z,{cells}" for hour in range(2)]
    with pytest.raises(InputError, match=problem):
        gather(TWO_METERS, {"x.csv": "\n".join([f"time,{header}", *rows])}, **settings)


def test_messages_carry_a_series_unchanged(gather):
    hours = [0, 1, 2, 3, 6, 7, 24, 25]
    start = datetime.fromisoformat("2024-03-02T00:00Z")
    rows = [f"{(start + timedelta(hours=hour)).isoformat()},{hour / 7}" for hour in hours]
    (series,) = gather(files={"x.csv": "\n".join(["time,vendor (MW)", *rows])})
    sent = [
        OutsideSeries.from_message(parse_weather_topic(record.value))
        for record in forecast_records(series)
    ]

    assert [part[:3] for part in sent] == [series[:3]] * 3
    assert np.concatenate([part.entries for part in sent]).tolist() == series.entries.tolist()


@pytest.mark.parametrize("heading", ["created_at", "Publish Time", "forecast_date", "received"])
@pytest.mark.parametrize("row", ["{time},{issue},5\n", "{issue},{time},5\n"])
def test_what_may_be_a_time_of_issue_is_not_ignored(gather, heading, row):
    text = row.format(time="time", issue=heading).replace("5", "vendor")
    text += "".join(
        row.format(time=f"2024-03-02T0{h}:00Z", issue="2024-03-01T15:00Z") for h in "01"
    )
    with pytest.raises(InputError, match=f"{heading}.* head it `issued`"):
        gather(files={"vendor.csv": text})


def test_the_only_column_of_dates_has_the_intervals_whatever_its_heading(gather):
    text = "forecast_time,vendor\n2024-03-02T00:00Z,5\n2024-03-02T01:00Z,6\n"
    (series,) = gather(files={"vendor.csv": text})
    assert series.entries["value"].tolist() == [5, 6]


def test_the_summary_counts_values_that_a_later_row_replaces(tmp_path):
    path = tmp_path / "vendor.csv"
    path.write_text("time,vendor\n2024-03-02T00:00Z,5\n2024-03-02T01:00Z,6\n2024-03-02T01:00Z,7\n")
    summary = read_outside_forecasts([path], FileOptions(), "UTC", ["vendor"]).summary
    assert "1 value replaced by a later row" in summary[-1]


def test_a_meter_that_is_misspelt_in_one_row_is_named(gather):
    text = TWO_METERS.replace("kWh", "vendor") + "A,2024-03-01T02:00Z,1\n"
    with pytest.raises(InputError, match="line 6: the meter 'A' has only this time"):
        gather(files={"vendor.csv": text})
