"""`Readings.to_frame`, which takes a file's readings to `backtest` and `forecast`."""

from datetime import datetime

import pytest

import wattcast

EXPORT = """time,kWh,temperature,quality,received
2024-03-01 00:00,2.5,11,actual,2024-03-02 06:00
2024-03-01 00:30,2.0,12,estimated,2024-03-02 07:00
"""


@pytest.fixture
def export(tmp_path):
    """Return the path of an export whose times are local."""
    path = tmp_path / "shop.csv"
    path.write_text(EXPORT)
    return path


@pytest.mark.parametrize(
    ("library", "timezone", "offset"),
    [
        ("pandas", "Europe/Paris", "+01:00"),
        ("pandas", "+05:30", "+05:30"),
        ("pandas", "+10:00", "+10:00"),
        ("polars", "Europe/Paris", "+01:00"),
        ("polars", "-07:00", "-07:00"),
    ],
)
def test_the_frame_has_the_files_columns_on_the_meters_clock(export, library, timezone, offset):
    [readings] = wattcast.read(export, timezone=timezone)
    frame = readings.to_frame(library)
    assert frame["time"][1].isoformat() == f"2024-03-01T00:30:00{offset}"
    assert {name: frame[name][1] for name in frame.columns} == {
        "meter": "shop",
        "time": datetime.fromisoformat(f"2024-03-01T00:30{offset}"),
        "value": 2.0,
        "unit": "kWh",
        "temperature": 12.0,
        "quality": "estimated",
        "received": datetime.fromisoformat(f"2024-03-02T07:00{offset}"),
    }


def test_a_forecast_from_the_frame_starts_after_the_files_last_reading(export):
    [readings] = wattcast.read(export, timezone="+05:30")
    forecast = wattcast.forecast(readings.to_frame().drop(columns="quality"), preset="compact")
    assert forecast["time"][0].isoformat() == "2024-03-01T01:00:00+05:30"


def test_an_offset_that_polars_cannot_hold_is_refused(export):
    [readings] = wattcast.read(export, timezone="+05:30")
    with pytest.raises(wattcast.SettingsError, match="place's name"):
        readings.to_frame("polars")
