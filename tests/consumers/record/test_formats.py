"""A record that release 3.0 wrote opens whole. `formats/make_fixture.py` made the fixtures."""

import time
from contextlib import closing
from datetime import date

import pytest

from consumers.record import documents, unsent_revisions
from consumers.record.bookings import read_bookings
from consumers.record.revisions import RevisionKey
from consumers.record.store import RecordStore
from tests.consumers.record.formats.make_fixture import CONFIG, HOUR_S, VIEWS, connect, read_view
from tests.support.commands import run
from tests.support.record import approximately, query, running_desk
from tests.support.release_3_record import fill_with_release_3_record
from tests.support.synthetic import START, load, write_csv

OPEN_DAY = "2024-01-08"  # The record ends at 09:00 on the day before.
CLOSED_ORDERS_SQL = (
    f"SELECT day, version, ordered FROM orders WHERE day < '{OPEN_DAY}' ORDER BY time"
)


@pytest.fixture
def expected(store):
    """Fill the database with release 3.0's record, and return what that release read from it."""
    return fill_with_release_3_record(store)


def test_every_row_of_every_view_survives_the_migration(store, expected):
    RecordStore(store).close()
    for view in VIEWS:
        before = expected["views"][view]
        assert before["rows"], view
        assert read_view(store, view, ", ".join(before["columns"])) == approximately(before), view
    statuses = query(store, "SELECT DISTINCT status FROM orders")
    assert ("late",) in statuses  # Release 3.0 counted a late schedule, so that day keeps it.


@pytest.mark.usefixtures("expected")
def test_a_migrated_day_is_the_trade_of_its_one_gate(store):
    with closing(RecordStore(store)) as record, record.read_transaction() as connection:
        [booking] = read_bookings(connection, "all", date(2024, 1, 5))
    sql = "SELECT ordered FROM orders WHERE meter = 'all' AND day = '2024-01-05' ORDER BY time"
    hourly_kwh = [kwh for (kwh,) in query(store, sql)]
    assert booking.gate == ("day-ahead", 0)
    assert booking.trade.start_epoch_s == START + 4 * 24 * HOUR_S
    assert 1000 * booking.trade.mw == pytest.approx(hourly_kwh)
    assert booking.position.values == hourly_kwh


@pytest.mark.usefixtures("expected")
def test_the_terms_and_the_queue_of_format_3_survive_the_migration(store):
    key = RevisionKey("all", date(2024, 1, 5), 1)
    terms = {"product_minutes": 60, "lot_mw": 0.1, "hedged_mw": [2.0] * 24, "parties": None}
    with closing(RecordStore(store, migrates=False)) as record:
        record.migrate("3")
        with record.write_transaction() as connection:
            documents.store_terms(connection, key, terms)
            connection.exec_driver_sql(
                "INSERT INTO unsent_revisions VALUES ('all', '2024-01-05', 1)"
            )
        record.migrate()
        with record.read_transaction() as connection:
            assert unsent_revisions.read_all(connection) == [key]
            migrated = documents.find_bid_terms(connection, key)
    assert migrated == (60, 0.1, 0, [2] * 24, [0] * 24, 0)


def test_a_version_that_the_old_desk_only_derived_is_stored_under_its_number(store, expected):
    before = expected["shown"]
    assert before["by_desk"]
    with running_desk(store) as desk:
        after = desk.get("schedule", meter="all")
    assert after["version"] == before["version"] == 4
    assert after["curves"]["order"] == pytest.approx(before["curves"]["order"], rel=1e-6)
    assert after["booked"] == {"version": 4, "basis": "gate"}


@pytest.mark.usefixtures("expected")
def test_a_relearning_changes_no_migrated_order(store, tmp_path):
    before = query(store, CLOSED_ORDERS_SQL)
    loads = {name: load(6, seed, per_day=24) for seed, name in enumerate(("bakery", "shop"))}
    path = write_csv(tmp_path / "in.csv", loads, step=HOUR_S)
    (tmp_path / "desk.toml").write_text(CONFIG)
    flags = ("--config", tmp_path / "desk.toml", "--under-price", 90, "--store", store)
    assert run("forecast", path, *flags, "--as-of", "2024-01-07T10:00").status == 0
    assert query(store, CLOSED_ORDERS_SQL) == before
    [(overridden,)] = query(store, f"SELECT sum(overrides) FROM orders WHERE day = '{OPEN_DAY}'")
    assert overridden == pytest.approx(7, rel=1e-5)


@pytest.mark.usefixtures("expected")
def test_a_migrated_book_counts_as_traded_so_later_history_is_not_booked(store, tmp_path):
    booked_days = query(store, "SELECT day FROM booked_days ORDER BY day")
    start_epoch_s = (int(time.time()) // (24 * HOUR_S) - 6) * 24 * HOUR_S
    loads = {"bakery": load(4, per_day=24)}
    path = write_csv(tmp_path / "in.csv", loads, step=HOUR_S, start=start_epoch_s)
    (tmp_path / "desk.toml").write_text(CONFIG)
    assert run("replay", path, "--config", tmp_path / "desk.toml", "--store", store).status == 0
    assert query(store, "SELECT count(*) FROM revisions WHERE made IS NOT NULL") > [(0,)]
    assert set(query(store, "SELECT day FROM booked_days")) <= set(booked_days)


@pytest.mark.parametrize("store", ["postgresql"], indirect=True)
@pytest.mark.usefixtures("expected")
def test_a_users_view_on_the_orders_survives_the_migration(store):
    with connect(store) as connection:
        connection.execute("CREATE VIEW my_days AS SELECT DISTINCT day FROM orders")
        [(day_count,)] = connection.execute("SELECT count(*) FROM my_days").fetchall()
    assert query(store, "SELECT count(*) FROM my_days") == [(day_count,)]
