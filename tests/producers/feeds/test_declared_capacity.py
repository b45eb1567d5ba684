"""A plant's declared capacity either reaches the plant, or the user is told why it does not."""

import pytest

from producers.feeds.reference_inputs import ReferenceInputs, check_inputs
from producers.files.options import FileOptions
from producers.files.reader import read_files
from producers.files.series.weather import read_weather
from stream.core.errors import InputError
from stream.meters.fleet import Fleet

FLEET = Fleet(kind="generation")


def write_hours(path, headings, cells):
    """Write a file of two hours that have the same cells, and return its path."""
    path.write_text(f"time,{headings}\n2024-03-01T00:00Z,{cells}\n2024-03-01T01:00Z,{cells}\n")
    return path


def remarks_for(tmp_path, station, heading="available_capacity"):
    """Return the remarks on two farms with common wind, and a capacity for one station."""
    farms = [write_hours(tmp_path / f"{m}.csv", "meter,MW", f"{m},9") for m in ("east", "west")]
    files = [
        write_hours(tmp_path / "wind.csv", "wind", "7"),
        write_hours(tmp_path / "outage.csv", f"station,wind,{heading}", f"{station},7,20"),
    ]
    weather = read_weather(files, FileOptions(), "UTC", FLEET.readable_inputs).stations
    loads = read_files(farms, FileOptions(), FLEET).loads
    return check_inputs(loads, FLEET, ReferenceInputs(weather=weather))


def test_a_capacity_for_a_station_that_no_meter_uses_gets_a_remark(tmp_path):
    (remark,) = remarks_for(tmp_path, "East farm")
    assert "gets no available_capacity. That is given for the station East farm" in remark


def test_a_capacity_for_only_one_of_two_farms_gets_no_remark(tmp_path):
    assert remarks_for(tmp_path, "east") == []


@pytest.mark.parametrize(
    "heading", ["Available capacity (MW)", "available_capacity_kw", "Availability [MW]"]
)
def test_a_capacity_with_a_unit_is_refused_and_not_left_out(tmp_path, heading):
    with pytest.raises(InputError, match="under the heading available_capacity"):
        remarks_for(tmp_path, "east", heading)


@pytest.mark.parametrize(
    "heading",
    ["Availability (%)", "availability_pct", "Availability in percent", "Available capacity [%]"],
)
def test_a_percentage_is_a_share_of_100_whatever_its_first_value(tmp_path, heading):
    path = tmp_path / "farm.csv"
    path.write_text(f"time,MW,{heading}\n2024-01-01T00:00Z,3,40\n2024-01-01T01:00Z,8,100\n")
    [load] = read_files([path], FileOptions(), FLEET).loads
    [station] = read_weather([path], FileOptions(), "UTC", FLEET.readable_inputs).stations
    assert load.input_names == list(station.runs) == ["availability"]
    assert load.covariate_values(load.rows(), "availability") == pytest.approx([0.4, 1])
    assert station.runs["availability"] == pytest.approx([0.4, 1])


def test_a_percentage_that_is_an_input_of_a_load_is_read_as_it_is(tmp_path):
    path = tmp_path / "mill.csv"
    path.write_text("time,MW,Availability (%)\n2024-01-01T00:00Z,3,40\n2024-01-01T01:00Z,8,100\n")
    [load] = read_files([path], FileOptions(), Fleet(inputs=["availability"])).loads
    assert load.covariate_values(load.rows(), "availability") == pytest.approx([40, 100])
