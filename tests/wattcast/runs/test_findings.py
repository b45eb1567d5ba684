"""Files, frames and the topic show the same findings, and the commands print the warnings."""

import pandas as pd
import pytest

import wattcast
from tests.support.commands import read_csv, run
from tests.support.desk_feed import in_bursts, write_arrivals
from tests.support.mornings import only_days, solar_plant
from tests.support.synthetic import iso, load, write_csv

DESK = """
preset = "compact"
publish = "none"
[portfolios.all]
gate = "12:00"
publish = "gate"
timezone = "UTC"
"""


@pytest.fixture
def config(tmp_path):
    """Return the path of the settings of a portfolio of all meters."""
    path = tmp_path / "desk.toml"
    path.write_text(DESK)
    return path


@pytest.fixture
def readings(tmp_path):
    """Return a file of 20 days, whose largest meter falls silent after 15."""
    meters = {"works": only_days(load(20, 0, 950), 0, 15), "flats": load(20, 1, 50)}
    return write_arrivals(tmp_path / "in.csv", in_bursts(meters, estimated=0, revised=0))


@pytest.mark.long
def test_a_plant_whose_weather_has_expired_is_not_ok(tmp_path):
    output, irradiance = solar_plant(40)
    history = write_csv(tmp_path / "plant.csv", {"plant": output})
    weather = pd.DataFrame({"time": map(iso, range(len(irradiance))), "irradiance": irradiance})
    weather.to_csv(tmp_path / "fresh.csv", index=False)
    weather[weather["time"] < "2024-02-03"].to_csv(tmp_path / "expired.csv", index=False)
    command = ["forecast", history, "--preset", "compact", "--kind", "generation", "--out", "-"]
    command += ["--gate", "12:00", "--delay", "36h", "--as-of", "2024-02-05T09:00"]

    fresh = run(*command, "--weather", tmp_path / "fresh.csv")
    assert {(row["status"], row["checks"]) for row in fresh.rows} == {("ok", "")}
    assert "Warning" not in fresh.err

    expired = run(*command, "--weather", tmp_path / "expired.csv")
    assert {(row["status"], row["checks"]) for row in expired.rows} == {
        ("stale", "weather_missing")
    }
    assert (
        "Warning for plant on 2024-02-06: There is no usable forecast of irradiance" in expired.err
    )


def test_a_daily_run_names_the_silent_member_that_has_most_of_the_volume(
    readings, config, tmp_path
):
    schedules = tmp_path / "schedules.csv"
    command = ["replay", readings, "--config", config, "--state", tmp_path / "state"]
    command += ["--until", "next-gate", "--schedules", schedules]
    assert "Warning" not in run(*command, "--as-of", "2024-01-17T09:00").err

    result = run(*command, "--as-of", "2024-01-22T09:00")
    last_row = read_csv(schedules)[-1]
    assert result.status == 0
    assert (last_row["status"], last_row["checks"]) == ("stale", "members_missing")
    assert "Warning for all on 2024-01-23: Readings are missing from 1 of 2 members" in result.err
    assert "(95% of the volume): works (" in result.err


def test_files_frames_and_the_topic_have_the_same_warnings(readings, config, cluster, tmp_path):
    schedules = tmp_path / "schedules.csv"
    assert run("replay", readings, "--config", config, "--schedules", schedules).status == 0
    in_file = {row["time"][:10]: row["checks"] for row in read_csv(schedules)}
    assert set(in_file.values()) == {"warming_up", "", "members_missing"}

    portfolios = {"all": {"gate": "12:00", "publish": "gate", "timezone": "UTC"}}
    frame = pd.read_csv(readings).rename(columns={"kWh": "value"})
    result = wattcast.backtest(frame, preset="compact", publish="none", portfolios=portfolios)
    in_frame = {f"{row.time:%F}": row.checks for row in result.schedules.itertuples()}
    assert in_frame == in_file

    cluster.worker("--config", config).ready(2)
    cluster.send(readings, "--config", config)
    in_topic = {
        message["start"][:10]: " ".join(
            finding["code"] for finding in message["checks"] if finding["severity"] == "warning"
        )
        for message in cluster.messages("schedules", len(in_file))
    }
    assert in_topic == in_file
