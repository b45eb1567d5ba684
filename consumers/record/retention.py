"""Delete the rows of the record that are older than the setting `retain_days`."""

import time

import sqlalchemy as sa

from consumers.record import progress, tables
from consumers.record.settlement import tables as settlement_tables
from stream.core.zones import SECONDS_PER_DAY
from stream.meters.calendar import to_date

_TABLES_BY_DAY = (
    tables.schedules,
    tables.schedule_intervals,
    tables.schedule_findings,
    tables.trading_terms,
    tables.unsent_revisions,
    tables.gate_bookings,
    tables.gate_volumes,
    tables.scores,
    tables.comparisons,
    *settlement_tables.TABLES_BY_DAY,
)


def find_first_kept_day(connection: sa.Connection, retain_days: int) -> int:
    """Return the oldest day that has not expired, in days since 1970.

    A day must be too old both by the wall clock and by the record's own. So a replay of old
    readings is kept, and a message from the far future deletes nothing early.
    """
    now_epoch_s = min(progress.read_clock_epoch_s(connection), int(time.time()))
    return max(now_epoch_s // SECONDS_PER_DAY - retain_days, 0)


def delete_expired_rows(connection: sa.Connection, retain_days: int) -> None:
    """Delete the days that are older than the retention.

    Readings, forecasts and prices are kept for one more day. East of UTC, the oldest kept day
    starts before midnight UTC, and it may still be costed again from all its readings and prices.

    Overrides, the desk's log, submissions and the files that have been served are never deleted.
    """
    first_kept_day = find_first_kept_day(connection, retain_days)
    first_kept_date = to_date(first_kept_day)
    first_kept_epoch_s = max(first_kept_day - 1, 0) * SECONDS_PER_DAY

    # Naming every meter lets the database use the primary key, which starts with the meter.
    all_meters = sa.select(tables.meters.c.meter)
    for table in _TABLES_BY_DAY:
        meter_column = table.c[0]  # Each of these tables starts with the meter or the portfolio.
        is_expired = table.c.day < first_kept_date
        connection.execute(table.delete().where(meter_column.in_(all_meters), is_expired))
    for table in (tables.readings, tables.forecasts):
        is_expired = table.c.time < first_kept_epoch_s
        connection.execute(table.delete().where(table.c.meter.in_(all_meters), is_expired))
    connection.execute(tables.prices.delete().where(tables.prices.c.time < first_kept_epoch_s))
    forecasts = tables.member_forecasts
    connection.execute(forecasts.delete().where(forecasts.c.until < first_kept_epoch_s))
