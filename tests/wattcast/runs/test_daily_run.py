"""The daily run from cron, on readings that come late, first as estimates, and revised."""

import copy
import shutil
import subprocess
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import wattcast
from stream.core import zones
from tests.support.cluster import read_forecast_file
from tests.support.commands import WATTCAST, read_csv, run
from tests.support.desk_feed import HOUR, in_bursts, time, write_arrivals
from tests.support.synthetic import DAY, START, STEP, iso, load, write_csv
from wattcast.runs.state_file import lock_state_folder

pytestmark = pytest.mark.long

DESK_FLAGS = ("--preset", "compact", "--gate", "10:00", "--portfolio", "all", "--horizon", 2)
METERS = {"a": load(22), "b": load(22, 1)}
ARRIVALS = in_bursts(METERS)


class ScheduleLabel(NamedTuple):
    """What identifies a schedule in a file."""

    date: str
    status: str
    version: str


def epoch_s(day, hour):
    """Return a time on a day that counts from 0 on 1 January 2024, in UTC."""
    return START + round((24 * day + hour) * HOUR)


def schedule_labels(rows):
    """List the schedules that some rows belong to, in order."""
    labels = (ScheduleLabel(row["time"][:10], row["status"], row["version"]) for row in rows)
    return list(dict.fromkeys(labels))


def score_key(row):
    """Return what identifies a row of daily scores."""
    return row["meter"], row["date"], row["lead"]


class DailyJob:
    """A cron job. Each run's file has the readings since the last run, without `received` times.

    With `dates_first_file`, the first run's file does have them. `results` holds the last run's
    JSON, and `daily_scores` the newest score of every day that any run has written.
    """

    def __init__(
        self, folder, arrivals=ARRIVALS, flags=DESK_FLAGS, start=START, dates_first_file=False
    ):
        """Set up a job that has not run yet."""
        self.folder = folder
        self.arrivals = arrivals
        self.flags = flags
        self.start = start
        self.dates_first_file = dates_first_file
        self.last_run_epoch_s = 0
        self.results = None
        self.daily_scores = {}

    def run(self, now_epoch_s, with_as_of=True):
        """Write the new readings, run the job, and return the portfolio's schedule rows."""
        new_arrivals = [
            arrival
            for arrival in self.arrivals
            if self.last_run_epoch_s < arrival.received <= now_epoch_s
        ]
        with_received = self.dates_first_file and not self.last_run_epoch_s
        write_arrivals(
            self.folder / "morning.csv", new_arrivals, self.start, with_received=with_received
        )
        return self.rerun(now_epoch_s, with_as_of)

    def rerun(self, now_epoch_s, with_as_of=True):
        """Run the job on the file that it last wrote, and return the portfolio's schedule rows."""
        schedules = self.folder / "tomorrow.csv"
        scores = self.folder / "days.csv"
        flags = ["--state", self.folder / "state", "--until", "next-gate", "--json"]
        flags += ["--schedules", schedules, "--scores", scores]
        if with_as_of:
            flags += ["--as-of", time(now_epoch_s)]
        self.results = run("replay", self.folder / "morning.csv", *self.flags, *flags).json
        self.last_run_epoch_s = now_epoch_s
        self.daily_scores |= {score_key(row): row for row in read_csv(scores)}
        return [row for row in read_csv(schedules) if row["meter"] == "all"]


@pytest.fixture
def job(tmp_path):
    """Return a job that has run at 06:00 on days 10 to 13."""
    daily_job = DailyJob(tmp_path)
    for day in range(10, 14):
        daily_job.run(epoch_s(day, 6))
    return daily_job


def test_a_run_scores_its_whole_day_against_baselines_that_know_earlier_runs(tmp_path):
    job = DailyJob(tmp_path, in_bursts(METERS, days_late=0, estimated=0, revised=0))
    for day in range(16, 21):
        job.run(epoch_s(day, 6), with_as_of=False)
    scored_counts = {score["meter"]: score["n"] for score in job.results["schedules"]}
    assert scored_counts == {"a": DAY, "all": DAY, "b": DAY}
    assert all(row["losses"] != row["baseline_losses"] for row in job.results["savings"])


def test_repeating_a_run_changes_neither_the_schedule_nor_the_state(job):
    first = job.run(epoch_s(14, 6))
    assert schedule_labels(first) == [("2024-01-16", "ok", "1")]
    state = (job.folder / "state/state.wcst").read_bytes()
    assert job.rerun(epoch_s(14, 6)) == first
    assert (job.folder / "state/state.wcst").read_bytes() == state
    assert job.rerun(epoch_s(14, 8)) == first
    assert job.rerun(epoch_s(14, 13)) == first


def test_repeating_a_run_keeps_the_days_that_it_scored_and_allocated(job):
    job.flags += ("--allocation", job.folder / "shares.csv")
    job.run(epoch_s(14, 6))
    first = [read_csv(job.folder / name) for name in ("days.csv", "shares.csv")]
    assert all("2024-01-13" in {row["date"] for row in rows} for rows in first)
    job.rerun(epoch_s(14, 7))
    assert [read_csv(job.folder / name) for name in ("days.csv", "shares.csv")] == first


def test_a_missed_gates_schedule_is_late_and_uses_no_later_reading(job, tmp_path):
    scaled_job = copy.copy(job)
    scaled_job.folder = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-scaled"))
    scaled_job.arrivals = [arrival._replace(value=1.3 * arrival.value) for arrival in ARRIVALS]

    rows = job.run(epoch_s(15, 6))
    scaled_rows = scaled_job.run(epoch_s(15, 6))

    missed, upcoming = schedule_labels(scaled_rows)
    assert (missed.date, missed.status) == ("2024-01-16", "late")
    assert scaled_rows[:DAY] == rows[:DAY]
    assert upcoming.date == "2024-01-17"
    assert scaled_rows[DAY:] != rows[DAY:]


def test_a_run_after_the_gate_still_writes_tomorrow_and_marks_it_late(job):
    rows = job.run(epoch_s(14, 10.5))
    [label] = schedule_labels(rows)
    assert (label.date, label.status) == ("2024-01-16", "late")
    assert rows[0]["issued"] == time(epoch_s(14, 10.5))
    assert rows[0]["lead"] == str(2 * DAY + 1)


def test_new_weather_alone_gives_a_new_version_once_it_is_issued(job, tmp_path):
    first = job.run(epoch_s(14, 6))
    issued = time(epoch_s(14, 8))
    rows = "".join(f"{time(epoch_s(14, hour))},{issued},30\n" for hour in range(60))
    (tmp_path / "weather.csv").write_text("time,issued,temperature\n" + rows)
    job.flags += ("--weather", tmp_path / "weather.csv")
    assert job.rerun(epoch_s(14, 7)) == first
    assert schedule_labels(job.rerun(epoch_s(14, 9))) == [("2024-01-16", "ok", "2")]


def test_a_second_run_at_the_same_time_is_refused(job):
    state = job.folder / "state"
    arguments = ["replay", job.folder / "morning.csv", *DESK_FLAGS, "--state", state]
    with lock_state_folder(state):
        second = subprocess.run([*WATTCAST, *map(str, arguments)], capture_output=True, text=True)
    assert second.returncode == 1
    assert "another run is using" in second.stderr


def test_a_run_as_of_a_time_before_the_state_is_refused(job):
    flags = ["--state", job.folder / "state", "--as-of", time(epoch_s(12, 6))]
    assert "after --as-of" in run("replay", job.folder / "morning.csv", *DESK_FLAGS, *flags).refusal


def test_every_interface_as_of_a_time_gives_what_a_backtest_issued_then(tmp_path):
    def orders_by_interval(rows):
        """Index the orders of some rows by meter, time and lead."""
        return {(row["meter"], row["time"], row["lead"]): float(row["order"]) for row in rows}

    path = write_arrivals(tmp_path / "in.csv", ARRIVALS)
    schedules = tmp_path / "schedules.csv"
    assert "column `received`" in run("replay", path, *DESK_FLAGS, "--schedules", schedules).err
    issued_rows = [row for row in read_csv(schedules) if row["issued"] == time(epoch_s(15, 10))]
    as_of = "2024-01-16T09:00"

    for command in ("forecast", "explain"):
        rows = run(command, path, *DESK_FLAGS, "--as-of", as_of, "--out", "-").rows
        assert orders_by_interval(rows) == pytest.approx(orders_by_interval(issued_rows), rel=1e-5)

    settings = {"preset": "compact", "gate": "10:00", "horizon": 2}
    state = tmp_path / "state"
    frame = wattcast.forecast(pd.read_csv(path), column="kWh", as_of=as_of, state=state, **settings)
    assert frame["order"].tolist() == [
        np.float32(row["order"]) for meter in "ab" for row in issued_rows if row["meter"] == meter
    ]

    forecaster = wattcast.Forecaster.load(state, **settings)
    assert forecaster.schedule("a").order.tolist() == frame["order"][:DAY].tolist()
    components = wattcast.forecast(
        pd.read_csv(path), column="kWh", as_of=as_of, explain=True, **settings
    )
    for name, values in forecaster.explain("a").items():
        assert values == pytest.approx(components[name][:DAY].to_numpy(), abs=1e-4), name


def test_send_closes_no_gate_that_is_still_to_come(cluster, tmp_path):
    config = tmp_path / "desk.toml"
    config.write_text('gate = "12:00"\n[portfolios.all]\nwait_minutes = 2880\n')
    cluster.worker("--config", config).ready(2)
    cluster.send(write_csv(tmp_path / "in.csv", {"a": load(3)}), "--config", config)
    cluster.messages("scores", 6)
    last_issued = max(schedule["issued"] for schedule in cluster.messages("schedules", 6))
    assert last_issued == iso(2 * DAY + 24)


def read_homes(data, start_epoch_s, days):
    """Return the first ten real homes that have readings for over 60 of some days, by id."""
    homes = {}
    for home in wattcast.read(data / "series/sgsc_households.csv.gz")[:24]:
        positions = (home.times.astype(int) - start_epoch_s) // STEP
        is_inside = (positions >= 0) & (positions < days * DAY)
        if is_inside.sum() > 60 * DAY and len(homes) < 10:
            homes[home.meter] = np.full(days * DAY, np.nan)
            homes[home.meter][positions[is_inside]] = home.values[is_inside]
    return homes


@pytest.mark.slow
def test_daily_runs_a_backtest_and_a_worker_agree_on_real_homes(data, cluster, tmp_path):
    days = 90
    local_start = np.array(["2013-03-01"], "datetime64[s]").astype(int)
    start = zones.local_to_utc("+10:00", local_start)[0].item()
    homes = read_homes(data, start, days)
    assert len(homes) == 10
    arrivals = in_bursts(homes, start=start)
    path = write_arrivals(tmp_path / "all.csv", arrivals, start)
    config = tmp_path / "desk.toml"
    config.write_text(
        'timezone = "Australia/Sydney"\nholidays = "AU-NSW"\npreset = "compact"\npublish = "none"\n'
        '[portfolios.all]\ngate = "10:00"\npreset = "precise"\npublish = "gate"\n'
    )
    flags = ("--config", config)

    schedules = tmp_path / "schedules.csv"
    scores = tmp_path / "scores.csv"
    outputs = ["--schedules", schedules, "--scores", scores]
    backtest = run("replay", path, *flags, "--until", "next-gate", *outputs)
    assert backtest.status == 0, backtest.err

    cluster.worker(*flags).ready(2)
    cluster.send(path)

    # Without `received` times, the first run would take its history to have come with no delay.
    job = DailyJob(tmp_path, arrivals, flags, start, dates_first_file=True)
    run_times = sorted({arrival.received for arrival in arrivals})
    daily_rows = [row for now_epoch_s in run_times for row in job.run(now_epoch_s)]

    # A daily run issues its schedule when it runs, and a backtest when the gate closes.
    row_pairs = zip(daily_rows[-days * DAY :], read_csv(schedules)[-days * DAY :], strict=True)
    differences = [
        (daily_row, backtest_row)
        for daily_row, backtest_row in row_pairs
        if daily_row | {"issued": None} != backtest_row | {"issued": None}
    ]
    assert differences[:2] == []
    backtest_scores = {score_key(row): row for row in read_csv(scores)}
    assert len(backtest_scores) > 85
    assert {key: job.daily_scores[key] for key in backtest_scores} == backtest_scores
    cluster.assert_publishes("schedules", {"all": read_forecast_file(schedules)["all"][:-1]})
    cluster.assert_scores(scores)
