"""A worker on a healthy broker publishes what a backtest gives, and rejects what is invalid."""

import json
import signal

import numpy as np
import pytest

from producers.kafka.topics import ensure_topics, partition_of
from stream.messages.results import ForecastMessage, RejectedMessage, ScoreMessage
from tests.support.cluster import read_forecast_file, replay_forecasts, wait_for
from tests.support.commands import run
from tests.support.synthetic import DAY, iso, load, write_csv

# The key of each policy's mean daily cost in the output of `replay --json`.
MDC_KEY_BY_POLICY = {"order": "mdc", "expected": "expected_mdc", "last_week": "last_week_mdc"}


def reading(index, **changes):
    """Return a message with one reading of the meter `m`, with any fields changed or added."""
    return {"meter": "m", "time": iso(index), "value": 1.5} | changes


def await_forecast_count(worker, count):
    """Wait until a worker's metrics have counted exactly `count` forecasts."""
    wait_for(lambda: worker.metric("wattcast_forecasts_total") == count, "the count of forecasts")


def stored_bytes(cluster):
    """Return the total size of the values that have been written to the state topic."""
    return sum(len(record.value or b"") for record in cluster.records("state"))


def test_a_file_sent_through_the_broker_gives_the_backtests_forecasts_and_mdc(cluster, tmp_path):
    meters = {"a": load(12), "b": load(12, 1), "gappy": load(12, 2)}
    meters["gappy"][100:103] = np.nan
    meters["gappy"][200:330] = np.nan  # This gap covers all of 6 January.
    temperatures = (15 + 8 * np.sin(np.arange(12 * DAY) / 9)).round(1)
    path = write_csv(tmp_path / "in.csv", meters, "Europe/Paris", temperatures=temperatures)
    worker = cluster.worker("--timezone", "Europe/Paris", preset="precise")
    cluster.send(path)

    flags = ["--timezone", "Europe/Paris", "--preset", "precise"]
    cluster.assert_publishes("forecasts", replay_forecasts(path, *flags))
    await_forecast_count(worker, len(cluster.records("forecasts")))
    for score in run("replay", path, "--json", "--leads", "1,48", *flags).json["groups"]:
        labels = {"group": "default", "lead": score["lead"]}
        for policy, key in MDC_KEY_BY_POLICY.items():
            mdc = worker.metric("wattcast_mdc", policy=policy, **labels)
            assert mdc == pytest.approx(score[key], rel=1e-5)
        over_share = worker.metric("wattcast_over_share", policy="order", **labels)
        assert over_share == pytest.approx(score["over_share"])

    first_forecast = ForecastMessage.model_validate(cluster.messages("forecasts", 1)[0])
    assert first_forecast.status == "warming_up"
    scores = map(ScoreMessage.model_validate, cluster.messages("scores", 38))
    assert sorted((score.meter, score.date.day) for score in scores) == [
        (meter, day) for meter in meters for day in range(1, 14) if (meter, day) != ("gappy", 6)
    ]
    assert worker.stop() == 0


@pytest.mark.slow
def test_three_years_of_victoria_give_the_backtests_forecasts_and_mdc(cluster, data, tmp_path):
    path = data / "series/vic_elec.csv.gz"
    flags = ["--unit", "MW", "--timezone", "Australia/Melbourne"]
    worker = cluster.worker(*flags, preset="precise")
    cluster.send(path)
    scores = run("replay", path, "--json", "--out", tmp_path / "out.csv", *flags).json["scores"]
    cluster.assert_publishes("forecasts", read_forecast_file(tmp_path / "out.csv"))
    for score in scores[::47]:  # The first lead and the last.
        mdc = worker.metric("wattcast_mdc", policy="order", lead=score["lead"])
        assert mdc == pytest.approx(score["mdc"])


def test_invalid_messages_are_rejected_once_with_their_reason_and_the_stream_goes_on(cluster):
    right_partition = partition_of("m", 2)
    reasons_and_records = [
        ("undecodable", ("m", b"\xff\x00 not JSON")),
        ("undecodable", ("m", None)),
        ("not_finite", ("m", reading(1, value=float("nan")))),
        ("no_offset", ("m", reading(1, time="2024-01-01T00:30:00"))),
        ("off_grid", ("m", reading(1, time="2024-01-01T00:31:00Z"))),
        ("too_old", ("m", reading(-29 * DAY))),
        ("too_large", ("m", reading(1, padding="x" * 600_000))),
        ("mismatch", ("m", reading(1, unit="MW"))),
        ("wrong_key", ("other", reading(1), right_partition)),
        ("wrong_partition", ("m", reading(1), 1 - right_partition)),
    ]
    invalid_records = [record for _, record in reasons_and_records]
    cluster.produce("weather", [("s", b'{"station": "s"}')])
    expected_reasons = ["invalid", *(reason for reason, _ in reasons_and_records)]
    cluster.produce(
        "readings", [("m", reading(-1)), ("m", reading(0)), *invalid_records, ("m", reading(1))]
    )
    worker = cluster.worker()

    starts = [forecast["start"] for forecast in cluster.messages("forecasts", 3)]
    assert starts == [iso(0), iso(1), iso(2)]
    messages = cluster.messages("rejected", len(expected_reasons))
    rejections = [RejectedMessage.model_validate(message) for message in messages]
    assert sorted(rejection.reason for rejection in rejections) == sorted(expected_reasons)
    off_grid = next(rejection for rejection in rejections if rejection.reason == "off_grid")
    assert off_grid.topic == cluster.connection.topic("readings")
    assert off_grid.offset == 6
    assert json.loads(off_grid.value)["time"] == "2024-01-01T00:31:00Z"
    wait_for(
        lambda: worker.metric("wattcast_rejected_total", reason="undecodable") == 2, "the count"
    )
    wait_for(lambda: "rejected has each with its cause" in worker.log, lambda: worker.log)

    assert worker.stop() == 0
    cluster.worker().ready(2)
    cluster.produce("readings", [("m", reading(2))])
    cluster.messages("forecasts", 4)
    assert len(cluster.records("rejected")) == len(expected_reasons)


def test_a_message_with_many_readings_yields_one_forecast(cluster):
    days = [
        {"meter": "m", "time": iso(day * DAY), "values": list(load(1, day))} for day in range(3)
    ]
    cluster.produce("readings", [("m", message) for message in days])
    cluster.worker()
    starts = [forecast["start"] for forecast in cluster.messages("forecasts", 3)]
    assert starts == [iso(DAY), iso(2 * DAY), iso(3 * DAY)]


def test_a_compact_fleet_writes_under_4_kb_of_state_per_reading(cluster):
    meters = {f"m{number}": load(45, number) for number in range(3)}
    cluster.produce_readings(meters, 0, 40 * DAY)
    worker = cluster.worker()
    cluster.messages("forecasts", 120 * DAY)
    await_forecast_count(worker, 120 * DAY)
    bytes_before = stored_bytes(cluster)

    for index in range(40 * DAY, 41 * DAY, 3):  # Live data come like this, in small commits.
        cluster.produce_readings(meters, index, index + 3)
        cluster.messages("forecasts", 3 * (index + 3))

    bytes_per_reading = (stored_bytes(cluster) - bytes_before) / (3 * DAY)
    assert 500 < bytes_per_reading < 4000


def test_ctrl_c_stops_a_worker_cleanly_and_secrets_stay_out_of_its_log(cluster):
    worker = cluster.worker(sasl_plain_password="hunter2", ssl_password="hunter2").ready(2)
    worker.signal(signal.SIGINT)
    assert worker.process.wait(60) == 0
    assert "stopped" in worker.log
    assert "hunter2" not in worker.log


def test_a_starting_worker_says_which_of_its_settings_go_unused(cluster, tmp_path):
    ensure_topics(cluster.connection.model_copy(update={"partitions": 1}), schedules=False)
    calendar = tmp_path / "calendar.csv"
    calendar.write_text("from,last_day,colour\n2024-01-08,2024-01-09,red\n")
    worker = cluster.worker("--calendars", calendar).ready(1)
    assert 'the column "colour" is not used' in worker.log
    assert "readings already exists with 1 partition," in worker.log
    assert "partitions = 2 has no effect" in worker.log


def test_at_negative_prices_the_cost_counter_never_falls_and_earnings_are_counted(cluster):
    worker = cluster.worker("--over-price", "-500", "--under-price", "-1")
    cluster.produce_readings({"m": load(2)})
    cluster.messages("forecasts", 2 * DAY)
    await_forecast_count(worker, 2 * DAY)

    assert worker.metric("wattcast_cost_total", policy="expected") == 0
    earned = worker.metric("wattcast_earned_total", policy="expected")
    assert earned == pytest.approx(-worker.metric("wattcast_cost_to_date", policy="expected"))
    assert earned > 0
