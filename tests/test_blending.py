"""Outside forecasts and challengers work from end to end, and alike behind every interface."""

import json

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support.cluster import read_forecast_file, wait_for
from tests.support.commands import read_csv, run
from tests.support.inbox import Desk, export_of, problem_codes
from tests.support.record import query
from tests.support.synthetic import DAY, iso, load, write_csv
from wattcast.cli.inputs import read_dataset, read_reference_files
from wattcast.settings import Settings

DAYS = 24
SETTINGS = {"preset": "compact", "gate": "12:00", "publish": "gate"}
FLAGS = [f"--{name}={value}" for name, value in SETTINGS.items()]
# Each day has a level of its own, which the past cannot tell and the vendor knows.
LEVELS = np.repeat(np.random.default_rng(0).uniform(0.9, 1.1, DAYS + 2), DAY)
VALUES = (load(DAYS + 2) * LEVELS).round(4)
READ = VALUES[: DAYS * DAY]


def vendor_rows(days, issued_hours_before=15, values=VALUES):
    """Return the rows of an exact hourly forecast in MW, of which each day is one issue."""
    return [
        {
            "time": iso(index),
            "issued": iso(day * DAY - 2 * issued_hours_before),
            "vendor (MW)": round(values[index : index + 2].sum() / 1000, 7),
        }
        for day in days
        for index in range(day * DAY, (day + 1) * DAY, 2)
    ]


def write_vendor(path, *arguments, **keywords):
    """Write `vendor_rows` to a CSV file, and return its path."""
    pd.DataFrame(vendor_rows(*arguments, **keywords)).to_csv(path, index=False)
    return path


def replay(*arguments):
    """Run a backtest with the usual settings, and return its JSON."""
    return run("replay", *arguments, *FLAGS, "--json").json


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Return a folder with the readings, the vendor's forecast, and both runs' schedules."""
    folder = tmp_path_factory.mktemp("blending")
    readings = write_csv(folder / "load.csv", {"m": READ})
    vendor = write_vendor(folder / "vendor.csv", range(1, DAYS + 1))
    replay(readings, "--schedules", folder / "plain.csv")
    replay(readings, "--blend", vendor, "--schedules", folder / "blended.csv")
    return folder


def orders_in(path):
    """Return the orders in a file of schedules, which start on the second day."""
    return np.array([row["order"] for row in read_csv(path)], np.float32)


def cost_from(day, orders):
    """Return what some orders, which start on the second day, cost from a day on."""
    shortfalls = (READ[DAY:] - orders[: len(READ) - DAY])[(day - 1) * DAY :]
    return np.maximum(600 * shortfalls, -80 * shortfalls).sum() / 1000


def test_a_good_forecast_in_another_unit_and_interval_lowers_the_cost(files):
    blended = cost_from(14, orders_in(files / "blended.csv"))
    assert blended < 0.6 * cost_from(14, orders_in(files / "plain.csv"))


def test_no_schedule_uses_a_value_that_was_issued_after_its_gate(files, tmp_path):
    rows = vendor_rows(range(1, DAYS + 1))
    rows += vendor_rows([DAYS], issued_hours_before=11, values=1.1 * VALUES)
    pd.DataFrame(rows).to_csv(tmp_path / "vendor.csv", index=False)
    out = tmp_path / "out.csv"
    replay(files / "load.csv", "--blend", tmp_path / "vendor.csv", "--schedules", out)
    assert orders_in(out).tolist() == orders_in(files / "blended.csv").tolist()


def test_a_column_counts_from_the_stated_notice_and_the_run_says_so(tmp_path):
    frame = pd.DataFrame({"time": map(iso, range(3 * DAY)), "kWh": READ[: 3 * DAY], "vendor": 10})
    frame.to_csv(tmp_path / "load.csv", index=False)
    checks = {}
    for notice in ("12h", "11h"):
        out = tmp_path / f"{notice}.csv"
        flags = ["--blend", "vendor", "--blend-notice", notice, "--schedules", out]
        assumptions = replay(tmp_path / "load.csv", *flags)["assumptions"]
        checks[notice] = read_csv(out)[0]["checks"].split()
        assert any(f"known {notice[:2]} hours before that day" in line for line in assumptions)

    assert "blend_missing" not in checks["12h"]
    assert "blend_missing" in checks["11h"]


def test_a_stored_member_with_no_new_readings_keeps_its_own_unit_in_a_sum_of_forecasts(tmp_path):
    times = pd.date_range("2024-01-01", periods=4 * 24, freq="h", tz="UTC")
    for name, unit, value in [("mill", "MW", 2.0), ("shop", "kWh", 500.0)]:
        readings = pd.DataFrame({"meter": name, "time": times[:48], f"load ({unit})": value})
        readings.to_csv(tmp_path / f"{name}.csv", index=False)
    forecasts = [
        pd.DataFrame({"meter": name, "time": times, "vendor": value})
        for name, value in [("mill", 2.0), ("shop", 500.0)]
    ]
    pd.concat(forecasts).to_csv(tmp_path / "vendor.csv", index=False)
    flags = ["--portfolio", "all", "--preset", "compact", "--state", tmp_path / "state"]
    assert run("replay", tmp_path / "mill.csv", tmp_path / "shop.csv", *flags).status == 0

    mill = pd.DataFrame({"meter": "mill", "time": times[48:50], "load (MW)": 2.0})
    mill.to_csv(tmp_path / "mill.csv", index=False)
    settings = Settings(portfolio="all", blend=["vendor"], blend_from=[tmp_path / "vendor.csv"])
    dataset = read_dataset([tmp_path / "mill.csv"], settings)
    inputs = read_reference_files(settings, dataset, None, state=tmp_path / "state")
    (total,) = [given.series for given in inputs.forecasts if given.series.meter == "all"]
    assert total.unit == "MW"
    assert total.entries["value"] == pytest.approx(2.5)


def test_a_backtest_refuses_a_forecast_that_no_file_has(files):
    refusal = run("replay", files / "load.csv", "--blend", "vendr").refusal
    assert "no file has the forecast 'vendr'" in refusal


@pytest.mark.long
def test_frames_and_a_forecaster_give_the_orders_of_files(files):
    expected = orders_in(files / "blended.csv").tolist()
    vendor = pd.read_csv(files / "vendor.csv")
    result = wattcast.backtest(
        pd.read_csv(files / "load.csv"), blend="vendor", blend_from=vendor, **SETTINGS
    )
    assert result.schedules["order"].tolist() == expected

    forecaster = wattcast.Forecaster(blend="vendor", **SETTINGS)
    for issued, rows in vendor.groupby("issued"):
        values = rows["vendor (MW)"]
        start = rows["time"].iloc[0]
        forecaster.outside_forecast(
            "m", "vendor", start, values, issued=issued, interval_minutes=60, unit="MW"
        )
    for index, value in enumerate(READ):
        forecaster.update("m", iso(index), value)
    schedules = forecaster.tick(iso(len(READ)))
    assert np.concatenate([schedule.order for schedule in schedules]).tolist() == expected


@pytest.mark.long
def test_a_challenger_is_in_the_output_and_the_record_and_in_no_schedule(files, store, tmp_path):
    flags = ["--challenger", "blend=vendor", "--blend-from", files / "vendor.csv", "--store", store]
    out = tmp_path / "out.csv"
    report = tmp_path / "report.html"
    (row,) = replay(files / "load.csv", *flags, "--schedules", out, "--report", report)[
        "challengers"
    ]
    costs = [cost_from(1, orders_in(files / name)) for name in ("plain.csv", "blended.csv")]

    assert read_csv(out) == read_csv(files / "plain.csv")
    assert (row["settings"], row["days"], row["n"]) == ("blend=vendor", DAYS - 1, (DAYS - 1) * DAY)
    assert [row["champion_cost"], row["challenger_cost"]] == pytest.approx(costs, rel=1e-4)
    sums = query(store, "SELECT sum(champion_cost), sum(challenger_cost) FROM comparisons")
    assert list(sums[0]) == pytest.approx(costs, rel=1e-4)
    assert query(store, "SELECT sum(cost) FROM scores")[0][0] == pytest.approx(costs[0], rel=1e-4)
    assert query(store, "SELECT meter FROM meters") == [("m",)]
    assert "With blend=vendor, a day: m" in report.read_text()


def test_a_forecaster_promotes_its_challenger_with_what_it_has_learned():
    trial = wattcast.Forecaster(**SETTINGS, challenger={"preset": "precise"})
    always = wattcast.Forecaster(**SETTINGS | {"preset": "precise"})
    for forecaster in (trial, always):
        forecaster.update("m", iso(0), READ[:4])
        forecaster.update("m", iso(4), READ[4 : 5 * DAY])
    assert trial.compare("m")["days"] == 4
    trial.promote()

    assert trial.schedule("m").order.tolist() == always.schedule("m").order.tolist()
    with pytest.raises(wattcast.SettingsError, match="no challenger"):
        trial.promote()


def test_the_daily_job_tries_a_forecast_from_its_inbox_promotes_it_and_misses_it(tmp_path):
    desk = Desk(tmp_path)
    meters = {"a": VALUES / 4, "b": VALUES * 3 / 4}
    desk.configure(tables='[portfolios.all.challenger]\nblend = ["vendor"]\n')
    desk.drop("readings.csv", export_of(range(16), meters))
    write_vendor(desk.inbox / "vendor-history.csv", range(1, 18))
    first = desk.morning(15)
    assert problem_codes(first) == []

    desk.configure(tables='blend = ["vendor"]\n')
    desk.drop("readings-16.csv", export_of([16], meters))
    write_vendor(desk.inbox / "vendor-18.csv", [18])
    second = desk.morning(16)
    expected = [float(row["expected"]) for row in desk.sheet("schedules", 18)]
    assert "Promoted the challenger of all" in second["err"]
    assert sum(expected) == pytest.approx(VALUES[18 * DAY : 19 * DAY].sum(), rel=0.02)

    desk.drop("readings-17.csv", export_of([17], meters))
    assert desk.morning(17)["exit"] == 3
    assert "blend_missing" in desk.sheet("schedules", 19)[0]["checks"]


def test_a_worker_tries_a_portfolios_challenger_and_promotes_it_at_a_restart(cluster, tmp_path):
    members = {"a": READ[: 12 * DAY] / 4, "b": READ[: 12 * DAY] * 3 / 4}
    whole = write_csv(tmp_path / "whole.csv", members)
    first = write_csv(tmp_path / "first.csv", {name: row[:400] for name, row in members.items()})
    vendor = write_vendor(tmp_path / "vendor.csv", range(1, 13))
    book = 'preset = "member"\n[portfolios.book]\npreset = "compact"\ngate = "12:00"\n'
    trial = tmp_path / "trial.toml"
    trial.write_text(book + '[portfolios.book.challenger]\nblend = ["vendor"]\n')
    promoted = tmp_path / "promoted.toml"
    promoted.write_text(book + 'blend = ["vendor"]\n')

    def backtest(readings, config):
        """Return the comparisons and the schedules of a backtest."""
        out = tmp_path / "out.csv"
        flags = ["--config", config, "--blend-from", vendor, "--schedules", out, "--json"]
        return run("replay", readings, *flags).json["challengers"], read_forecast_file(out)["book"]

    (compared,), before = backtest(first, trial)
    _, after = backtest(whole, promoted)

    worker = cluster.worker("--config", trial, preset="member").ready(2)
    cluster.send(first, "--config", trial, "--blend-from", vendor)
    cluster.assert_publishes("schedules", {"book": before})
    seconds = "wattcast_compared_seconds_to_date"
    wait_for(lambda: round(worker.metric(seconds)) == 1800 * compared["n"], lambda: worker.log)
    for model in ("champion", "challenger"):
        mdc = worker.metric("wattcast_compared_mdc", group="portfolio:book", model=model)
        assert mdc == pytest.approx(compared[f"{model}_mdc"], rel=1e-5)
    details = [json.loads(record.value) for record in cluster.records("details")]
    assert (
        len({item["date"] for item in details if item["kind"] == "comparison"}) == compared["days"]
    )
    assert worker.stop() == 0

    worker = cluster.worker("--config", promoted, preset="member").ready(2)
    cluster.send(whole, "--config", promoted, "--blend-from", vendor)
    cluster.assert_publishes("schedules", {"book": before + after[len(before) :]})
    assert "Promoted the challenger of book" in worker.log
    assert before[-1] != after[len(before) - 1]
