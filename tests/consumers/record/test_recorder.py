"""The recorder, on Apache Kafka."""

import random
import subprocess
import time

import pytest

from tests.support.cluster import wait_for
from tests.support.commands import WATTCAST, run
from tests.support.desk_feed import in_bursts, write_arrivals
from tests.support.record import approximately, query, running_desk
from tests.support.recording import (
    read_recorded_rows,
    record_and_read_rows,
    run_recorder,
    wait_until_workers_are_quiet,
)
from tests.support.synthetic import iso, load, write_csv

BOOK_FLAGS = ("--portfolio", "all", "--gate", "12:00", "--horizon", "4")
MEMBER_COUNT = 4
# Scores are left out because they are equal only to rounding, and shares are checked by their sums.
IDENTICAL_TABLES = (
    "readings",
    "forecasts",
    "schedule_intervals",
    "schedules",
    "schedule_findings",
    "gate_volumes",
    "overrides",
    "meters",
)
# For each day: the sum of the members' shares, the portfolio's cost, and the number of shares.
DAILY_SHARES_SQL = """
    SELECT sum(shares.cost), max(costs.cost), count(*)
    FROM member_costs AS shares
    JOIN daily_costs AS costs ON costs.meter = shares.portfolio AND costs.day = shares.day
    GROUP BY costs.day
"""


def write_late_readings(cluster, days):
    """Write a file of a few homes' late and revised readings, and return its path."""
    loads = {f"home-{seed}": load(days, seed) for seed in range(MEMBER_COUNT)}
    return write_arrivals(cluster.folder / "in.csv", in_bursts(loads))


def test_two_workers_give_the_same_record_as_a_replay_also_after_a_rebuild(cluster, store):
    readings_path = write_late_readings(cluster, days=9)
    overrides_path = cluster.folder / "overrides.csv"
    overrides_path.write_text(f"meter,from,until,add,reason\nall,{iso(300)},{iso(310)},2,A fair\n")
    replay_store = str(cluster.folder / "replay.db")
    replay_flags = ("--preset", "compact", "--overrides", overrides_path, "--store", replay_store)
    assert run("replay", readings_path, *BOOK_FLAGS, *replay_flags).status == 0

    for name in ("a", "b"):
        cluster.worker(*BOOK_FLAGS, name=name)
    for worker in cluster.workers:
        worker.ready(1)
    cluster.send(readings_path, "--portfolio", "all", "--overrides", overrides_path)
    cluster.produce("scores", [("x", b"not a score")])
    wait_until_workers_are_quiet(cluster)

    rows = record_and_read_rows(cluster, store)
    replay_rows = read_recorded_rows(replay_store)
    for table in IDENTICAL_TABLES:
        assert rows[table] == replay_rows[table] != [], table
    assert rows["scores"] == approximately(replay_rows["scores"], rel=1e-5)
    daily_shares = query(store, DAILY_SHARES_SQL)
    assert len(daily_shares) == len(query(replay_store, DAILY_SHARES_SQL)) > 4
    for shared_cost, portfolio_cost, share_count in daily_shares:
        assert portfolio_cost == pytest.approx(shared_cost, rel=1e-4)
        assert share_count == MEMBER_COUNT

    heartbeat_path = cluster.folder / "heartbeat"
    assert record_and_read_rows(cluster, store, "--rebuild", "--heartbeat", heartbeat_path) == rows
    assert heartbeat_path.exists()


@pytest.mark.parametrize(
    "store", [pytest.param("sqlite", marks=pytest.mark.slow), "postgresql"], indirect=True
)
def test_two_recorders_that_are_killed_at_random_leave_the_rows_of_a_clean_run(cluster, store):
    lifetimes = random.Random(0)
    readings_path = write_late_readings(cluster, days=12)
    cluster.worker(*BOOK_FLAGS).ready(2)
    command = [*WATTCAST, "send", readings_path, "--speed", "200000", *cluster.flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as sender:
        while sender.poll() is None:
            with run_recorder(cluster, store), run_recorder(cluster, store):
                time.sleep(lifetimes.uniform(0.2, 1.5))
    assert query(store, "SELECT count(*) FROM readings") > [(0,)]

    wait_until_workers_are_quiet(cluster)
    assert record_and_read_rows(cluster, store) == record_and_read_rows(
        cluster, str(cluster.folder / "clean.db")
    )


@pytest.mark.parametrize("outage_s", [3, pytest.param(60, marks=pytest.mark.slow)])
def test_the_recorder_catches_up_after_an_outage_of_its_database(cluster, new_postgres, outage_s):
    readings_path = write_late_readings(cluster, days=9)
    cluster.worker(*BOOK_FLAGS).ready(2)
    with new_postgres() as server:
        store = server.new_database()
        with run_recorder(cluster, store) as recorder:
            cluster.send(readings_path)
            wait_for(lambda: query(store, "SELECT 1 FROM readings LIMIT 1"), "the first rows")

            server.crash()
            cluster.send(write_csv(readings_path, {"late": load(3)}))
            time.sleep(outage_s)
            wait_until_workers_are_quiet(cluster)
            server.start()

            clean_rows = record_and_read_rows(cluster, str(cluster.folder / "clean.db"))
            wait_for(lambda: read_recorded_rows(store) == clean_rows, "the same rows")
            assert recorder.poll() is None


def published_versions(cluster, day):
    """Return the messages of the portfolio's schedule for a day, oldest first."""
    return [
        message
        for message in cluster.messages("schedules", 1)
        if message["meter"] == "all" and message["date"] == day
    ]


def shown_versions(desk):
    """Return the number of each version that the desk shows, and whether it is the desk's own."""
    heads = desk.get("schedule", meter="all")["versions"]
    return [(head["version"], head["by_desk"]) for head in heads]


def test_an_override_and_its_withdrawal_are_relayed_from_the_desk_to_the_workers(cluster, store):
    day = "2024-01-06"
    cluster.worker(*BOOK_FLAGS, "--ready-minutes", "180").ready(2)
    # The readings end at 09:00 on the day before, three hours ahead of the gate.
    cluster.send(write_csv(cluster.folder / "in.csv", {"a": load(4 + 9 / 24)}))
    [first] = wait_for(lambda: published_versions(cluster, day), "the schedule")

    with run_recorder(cluster, store), running_desk(store) as desk:
        schedule_sql = f"SELECT 1 FROM schedules WHERE meter = 'all' AND day = '{day}'"
        wait_for(lambda: query(store, schedule_sql), "the record")
        start_epoch_s = desk.get("schedule", meter="all")["times"][0]
        response = desk.enter_override(
            meter="all", since=start_epoch_s, until=start_epoch_s + 3600, action="set", amount=99
        )
        wait_for(lambda: len(published_versions(cluster, day)) == 2, "the reissue")
        assert published_versions(cluster, day)[1]["order"] == [99, 99, *first["order"][2:]]

        assert desk.withdraw_override(response.json()["id"]).status == 200
        wait_for(lambda: len(published_versions(cluster, day)) == 3, "the reissue")
        assert published_versions(cluster, day)[2]["order"] == first["order"]
        wait_for(
            lambda: shown_versions(desk) == [(1, False), (2, False), (3, False)],
            lambda: f"three issued versions at the desk, which shows {shown_versions(desk)}",
        )

    rows = record_and_read_rows(cluster, store)
    [override] = rows["overrides"]
    assert override["author"] == "Desk 1"
    assert override["is_withdrawn"] is True
    assert record_and_read_rows(cluster, store, "--rebuild") == rows
