"""Files and Kafka give the same schedules at Europe's four auctions, and they equal the forecasts.

Each case has a Friday, and then a Sunday on which the clocks change. The meter `always` trades on
every day, and the meter `office` and the portfolio only on weekdays.
"""

import tomllib
from collections import defaultdict
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import wattcast
from tests.support.commands import read_csv, run
from tests.support.synthetic import STEP, iso, load, new_engine, process, series, write_csv

CURVES = ("expected", "order", "p10", "p90")
GATES = ("sdac", "ida1", "ida2", "ida3")
DAYS = 6  # From Wednesday to Monday.
METERS = {"always": load(DAYS), "office": load(DAYS, 1)}
SETTINGS = """
timezone = "Europe/Paris"
preset = "compact"
gates = ["sdac", "ida1", "ida2", "ida3"]
horizon = 172  # From Friday's noon to Monday's end, on the longer weekend.

[groups.office]
meters = ["office"]
working_days = "weekdays"

[portfolios.book]
working_days = "weekdays"
"""


class Case(NamedTuple):
    """One week's files, and what a backtest has made of them."""

    folder: Path
    start_epoch_s: int
    sunday: date
    sunday_hours: int
    schedules: dict  # The rows of each, by meter, gate and first interval.


def epoch_s(text):
    """Return an ISO time in epoch seconds."""
    return int(datetime.fromisoformat(text).timestamp())


@pytest.fixture(
    scope="module",
    params=[(date(2024, 3, 31), 23), (date(2024, 10, 27), 25)],
    ids=["spring", "autumn"],
)
def case(request, tmp_path_factory):
    """Backtest two meters and their portfolio over the week of a clock change."""
    sunday, hours = request.param
    folder = tmp_path_factory.mktemp("four-gates")
    start = epoch_s(f"{sunday - timedelta(4)}T00:00Z")
    write_csv(folder / "in.csv", METERS, "Europe/Paris", start=start)
    (folder / "settings.toml").write_text(SETTINGS)
    outputs = ("--out", folder / "forecasts.csv", "--schedules", folder / "schedules.csv")
    result = run("replay", folder / "in.csv", "--config", folder / "settings.toml", *outputs)
    assert result.status == 0, result.err

    by_version = defaultdict(list)
    for row in read_csv(folder / "schedules.csv"):
        by_version[row["meter"], row["gate"], row["time"][:10], row["version"]].append(row)
    schedules = {key[:3]: rows for key, rows in by_version.items()}
    assert len(schedules) == len(by_version)
    return Case(folder, start, sunday, hours, schedules)


def curves_of(rows):
    """Return some rows of a file as `[curve, interval]`."""
    return np.array([[row[name] for row in rows] for name in CURVES], float).astype(np.float32)


@pytest.mark.long
def test_the_day_of_the_change_has_all_its_intervals_at_every_gate(case):
    counts = [len(case.schedules["always", gate, str(case.sunday)]) for gate in GATES]
    assert counts == [2 * case.sunday_hours] * 3 + [24]


@pytest.mark.parametrize("meter", ["office", "book"])
def test_fridays_gates_buy_until_monday_and_the_weekend_has_no_ida3(case, meter):
    friday = case.sunday - timedelta(2)
    for gate, closes in (("sdac", "12:00"), ("ida1", "15:00"), ("ida2", "22:00")):
        for days_ahead in (1, 2, 3):
            [first, *_] = case.schedules[meter, gate, str(friday + timedelta(days_ahead))]
            assert first["issued"].startswith(f"{friday}T{closes}")
            assert "stale" not in first["checks"]
    assert (meter, "ida3", str(case.sunday)) not in case.schedules
    assert (meter, "ida3", str(friday + timedelta(3))) in case.schedules


def test_each_schedule_equals_the_rolling_forecast_as_of_the_same_time(case):
    settings = tomllib.loads(SETTINGS) | {"portfolios": {}}
    for meter, values in METERS.items():
        forecaster = wattcast.Forecaster(**settings)
        of_meter = [rows for key, rows in case.schedules.items() if key[0] == meter]
        assert len(of_meter) > len(GATES) * (DAYS - 1)
        learned_count = 0
        for rows in of_meter:
            count = (epoch_s(rows[0]["issued"]) - case.start_epoch_s) // STEP
            if count > learned_count:
                start = iso(learned_count, start=case.start_epoch_s)
                forecaster.update(meter, start, values[learned_count:count])
                learned_count = count
            forecast = forecaster.forecast(meter)
            leads = np.array([int(row["lead"]) for row in rows])
            wanted = np.array([getattr(forecast, name)[leads - 1] for name in CURVES])
            np.testing.assert_allclose(curves_of(rows), wanted, rtol=1e-6)


@pytest.mark.long
def test_each_schedule_equals_the_published_forecast_unless_the_weights_change_at_its_gate(case):
    """A forecast is published just before a daily update of the weights, and a schedule after."""
    issues = {(rows[0]["meter"], rows[0]["issued"]) for rows in case.schedules.values()}
    forecasts = {
        (row["meter"], row["issued"], row["time"]): row
        for row in read_csv(case.folder / "forecasts.csv")
        if (row["meter"], row["issued"]) in issues
    }
    differing = set()
    for rows in case.schedules.values():
        same = [forecasts[row["meter"], row["issued"], row["time"]] for row in rows]
        if not np.allclose(curves_of(rows), curves_of(same), rtol=1e-6, atol=0):
            differing.add((rows[0]["meter"], epoch_s(rows[0]["issued"]) % 86400))

    # In winter, the chunks of the meter `always` happen to end just as `sdac` closes.
    engine = new_engine(timezone="Europe/Paris")
    process(engine, series([1.0], meter="always", start=case.start_epoch_s))
    assert differing == {("always", engine.meters["always"].model.chunk_end_index * STEP % 86400)}


def test_a_worker_publishes_the_backtests_schedules_under_their_meters_keys(case, cluster):
    cluster.worker("--config", case.folder / "settings.toml").ready(2)
    cluster.send(case.folder / "in.csv")

    messages = cluster.messages("schedules", len(case.schedules))

    published = {(item["meter"], item["gate_name"], item["date"]): item for item in messages}
    assert published.keys() == case.schedules.keys()
    assert len(messages) == len(published)
    for key, rows in case.schedules.items():
        message = published[key]
        labels = [message[name] for name in ("issued", "start", "status", "version")]
        first = rows[0]
        assert labels == [first["issued"], first["time"], first["status"], int(first["version"])]
        curves = np.array([message[name] for name in CURVES], np.float32)
        assert curves.tobytes() == curves_of(rows).tobytes(), key
    keys = [record.key.decode() for record in cluster.records("schedules")]
    assert keys == [message["meter"] for message in messages]
