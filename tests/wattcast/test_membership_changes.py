"""Successions, joiners, loss factors and late events through frames, files, Python and Kafka."""

import numpy as np
import pandas as pd
import pytest

import wattcast
from tests.support.cluster import read_forecast_file
from tests.support.commands import read_csv, run
from tests.support.member_feed import during
from tests.support.synthetic import DAY, START, STEP, iso, load, write_csv

DESK = {
    "preset": "compact",
    "unit": "kWh",
    "publish": "none",
    "timezone": "UTC",
    "portfolios": {"book": {"gate": "12:00", "publish": "gate"}},
}
CONFIG = (
    'preset = "compact"\npublish = "none"\nunit = "kWh"\ntimezone = "UTC"\n'
    '[groups.pv]\nmeters = ["solar*"]\nkind = "generation"\n'
    '[portfolios.book]\ngate = "12:00"\npublish = "gate"\n'
)
DAYS = 26
STAYER = load(DAYS, 0, 20.0)
SITE = load(DAYS, 2, 10.0)
HOURS = np.arange(DAYS * DAY) % DAY / 2
SUNSHINE = np.sin((HOURS - 7) / 10 * np.pi) * ((HOURS > 7) & (HOURS < 17))
TIMES = pd.date_range("2024-01-01", periods=DAYS * DAY, freq="30min", tz="UTC")
# The new meter's first day is 15 January.
EXCHANGED = {"a": STAYER, "old": during(SITE, until=14), "new": during(SITE, 14)}


def frame_of(meters):
    """Return meters' values as one long data frame, without their gaps."""
    frames = (
        pd.DataFrame({"meter": name, "time": TIMES, "value": values})
        for name, values in meters.items()
    )
    return pd.concat(frames).dropna()


def daily_errors(result, truth):
    """Return by what share each schedule's total is off, from 14 January on."""
    expected = result.schedules.drop_duplicates("time", keep="last").set_index("time")["expected"]
    totals = expected.reindex(TIMES).to_numpy().reshape(-1, DAY).sum(axis=1)
    return (totals / truth.reshape(-1, DAY).sum(axis=1) - 1)[13:]


@pytest.mark.long
def test_a_backtest_buys_an_undeclared_exchange_once():
    result = wattcast.backtest(frame_of(EXCHANGED), **DESK)
    assert np.abs(daily_errors(result, STAYER + SITE)).max() < 0.05


@pytest.mark.long
def test_a_frame_of_members_declares_a_successor_and_one_of_losses_its_factor():
    members = pd.DataFrame(
        [{"portfolio": "book", "meter": "new", "from": "2024-01-15", "succeeds": "old"}]
    )
    losses = pd.DataFrame([{"meter": "new", "from": "2024-01-20", "factor": 1.3}])
    result = wattcast.backtest(frame_of(EXCHANGED), members=members, losses=losses, **DESK)
    truth = STAYER + SITE * np.where(TIMES >= "2024-01-20", 1.3, 1)
    assert np.abs(daily_errors(result, truth)).max() < 0.04


@pytest.mark.long
@pytest.mark.parametrize("has_solar_member", [True, False])
def test_a_solar_joiner_generates_by_day_only(has_solar_member):
    meters = {"a": STAYER, "solar1": 5 * SUNSHINE} if has_solar_member else {"a": STAYER}
    rows = [{"portfolio": "book", "meter": name} for name in meters]
    joiner = {"portfolio": "book", "meter": "solar2", "from": "2024-01-21", "annual_volume": 17_532}
    settings = DESK | {
        "groups": {"pv": {"meters": ["solar*"], "kind": "generation"}},
        "as_of": "2024-01-20T09:00Z",
    }
    weather = pd.DataFrame({"time": TIMES, "irradiance": 700 * SUNSHINE})
    without, with_it = (
        wattcast.forecast(frame_of(meters), weather, members=pd.DataFrame(table), **settings)
        for table in (rows, [*rows, joiner])
    )
    output = without["expected"].to_numpy() - with_it["expected"].to_numpy()
    assert np.abs(output[(HOURS[:DAY] < 6) | (HOURS[:DAY] > 18)]).max() < 0.05
    assert output.sum() == pytest.approx(DAY, rel=0.05)


@pytest.mark.long
def test_a_later_run_keeps_the_losses_and_unlearns_an_event_that_is_new_in_its_file(tmp_path):
    shut = SITE.copy()
    shut[19 * DAY : 22 * DAY] *= 0.3
    path = write_csv(tmp_path / "in.csv", {"a": STAYER[: 22 * DAY], "b": shut[: 22 * DAY]})
    for name, text in {
        "desk.toml": CONFIG,
        "losses.csv": "meter,factor\nb,1.2\n",
        "events.csv": "meter,from,until\nb,2024-01-20,2024-01-23\n",
    }.items():
        (tmp_path / name).write_text(text)

    def total_of_24_january(hour, *flags):
        """Run on the morning before, and return the expected total of the schedule."""
        schedules = tmp_path / f"{hour}.csv"
        flags += ("--state", tmp_path / "state", "--schedules", schedules, "--until", "next-gate")
        time = f"2024-01-23T{hour}:00Z"
        done = run("replay", path, "--config", tmp_path / "desk.toml", "--as-of", time, *flags)
        assert done.status == 0, done.err
        return sum(float(row["expected"]) for row in read_csv(schedules)[-DAY:])

    truth = (STAYER + 1.2 * SITE)[23 * DAY : 24 * DAY].sum()
    assert total_of_24_january("08", "--losses", tmp_path / "losses.csv") < 0.9 * truth
    corrected = total_of_24_january("10", "--events", tmp_path / "events.csv")
    assert corrected == pytest.approx(truth, rel=0.03)


def test_a_forecaster_unlearns_an_event_as_soon_as_it_is_entered():
    forecaster = wattcast.Forecaster(preset="compact", gate="12:00")
    forecaster.update("b", iso(0), np.append(SITE[: 19 * DAY], 0.3 * SITE[19 * DAY : 22 * DAY]))
    truth = SITE[23 * DAY : 24 * DAY].sum()
    assert forecaster.schedule("b").expected.sum() < 0.7 * truth
    forecaster.enter(kind="event", meter="b", since=iso(19 * DAY), until=iso(22 * DAY))
    assert forecaster.schedule("b").expected.sum() == pytest.approx(truth, rel=0.03)


def test_a_saved_forecaster_keeps_a_successor_and_its_losses(tmp_path):
    forecaster = wattcast.Forecaster(**DESK)
    periods = [{"from": "2024-01-15", "succeeds": "old"}]
    forecaster.enter(portfolio="book", meter="new", periods=periods)
    forecaster.enter(kind="losses", meter="new", periods=[{"factor": 1.3, "from": "2024-01-17"}])
    for day in range(18):
        for name, values in EXCHANGED.items():
            if not np.isnan(values[day * DAY]):
                forecaster.update(name, iso(day * DAY), values[day * DAY : (day + 1) * DAY])
        forecaster.tick(iso((day + 1) * DAY + 4))
        if day >= 12:
            forecaster.save(tmp_path / "state")
            forecaster = wattcast.Forecaster.load(tmp_path / "state", **DESK)
    truth = (STAYER + 1.3 * SITE)[19 * DAY : 20 * DAY].sum()
    assert forecaster.schedule("book").expected.sum() == pytest.approx(truth, rel=0.04)


def test_files_and_two_workers_agree_on_exchanges_joiners_and_losses(cluster, tmp_path):
    days = slice(12 * DAY)
    other = load(DAYS, 3, 30.0)
    meters = {"a": STAYER, "solar1": 5 * SUNSHINE}
    meters |= {"old": during(SITE, until=8), "new": during(SITE, 8)}  # The book declares these.
    meters |= {"gone": during(other, until=7), "come": during(other, 7)}
    path = write_csv(tmp_path / "in.csv", {name: values[days] for name, values in meters.items()})
    flags = []
    for flag, name, text in (
        ("config", "desk.toml", CONFIG + 'meters = ["*"]\n'),
        (
            "members",
            "members.csv",
            "portfolio,meter,from,succeeds,annual_volume\n"
            "book,new,2024-01-09,old,\nbook,solar2,2024-01-10,,20000\n",
        ),
        ("losses", "losses.csv", "meter,from,start,end,factor\na,2024-01-06,07:00,19:00,1.1\n"),
    ):
        (tmp_path / name).write_text(text)
        flags += [f"--{flag}", tmp_path / name]
    schedules = tmp_path / "schedules.csv"
    done = run("replay", path, *flags, "--schedules", schedules)
    assert done.status == 0, done.err

    workers = [cluster.worker(*flags[:2], name=name) for name in "ab"]
    for worker in workers:
        worker.ready(1)
    cluster.send(path, *flags)
    cluster.assert_publishes("schedules", read_forecast_file(schedules))


def test_a_worker_unlearns_an_event_that_comes_on_the_book_topic(cluster, tmp_path):
    shut = np.append(SITE[: 19 * DAY], 0.3 * SITE[19 * DAY : 22 * DAY])
    path = write_csv(tmp_path / "in.csv", {"a": STAYER[: 22 * DAY], "b": shut})
    config = tmp_path / "desk.toml"
    config.write_text(CONFIG)
    cluster.worker("--config", config).ready(2)
    cluster.send(path, "--config", config)

    def total_of_24_january(hour):
        """Ask on the morning before for a new schedule, and return its expected total."""
        tick = {"tick": iso(22 * DAY + 2 * hour), "reissue": True}
        cluster.produce("readings", [(None, tick, partition) for partition in (0, 1)])
        schedules = cluster.messages("schedules", 1)
        while pd.Timestamp(schedules[-1]["issued"]) != pd.Timestamp(tick["tick"]):
            schedules = cluster.messages("schedules", len(schedules) + 1)
        return sum(schedules[-1]["expected"])

    truth = (STAYER + SITE)[23 * DAY : 24 * DAY].sum()
    before = total_of_24_january(8)
    event = {"kind": "event", "meter": "b", "from": iso(19 * DAY), "until": iso(22 * DAY)}
    cluster.produce("book", [(f"event/b/{START + 19 * DAY * STEP}", event)])
    after = total_of_24_january(9)
    assert before < 0.9 * truth
    assert after == pytest.approx(truth, rel=0.03)
