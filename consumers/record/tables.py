"""The record's tables and views, as its newest migration leaves them.

A `time` is the start of an interval, and a `day` is a date on the meter's own clock. Loads are in
the meter's unit, and costs in the currency of the prices. A `meter` may be a portfolio. The names
of tables and columns are a format: `view_descriptions` describes the views that users query.
"""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import sqlite

from stream.core.forecast_codes import ORDER_COMPONENTS

# The column of each curve of a forecast. `order` is a keyword in SQL.
CURVE_COLUMNS = {"expected": "expected", "order": "ordered", "p10": "p10", "p90": "p90"}

_MAX_CACHED_TIMES = 20_000  # Over a year of half hours, in about 3 MB.


class EpochSeconds(sa.TypeDecorator[int]):
    """A column that is a UTC timestamp in the database, and epoch seconds in Python."""

    impl = sa.DateTime(timezone=True).with_variant(
        sqlite.DATETIME(truncate_microseconds=True),  # type: ignore[no-untyped-call]
        "sqlite",
    )
    cache_ok = True

    def process_bind_param(self, value: int | None, dialect: sa.Dialect) -> datetime | None:
        """Convert epoch seconds to a UTC datetime for the database."""
        return None if value is None else datetime.fromtimestamp(value, UTC)

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> int | None:
        """Convert the database's datetime to epoch seconds. SQLite's has no zone, and is UTC."""
        if value is None:
            return None
        return int(value.replace(tzinfo=value.tzinfo or UTC).timestamp())

    def bind_processor(self, dialect: sa.Dialect) -> Any:
        """Return the conversion for the database. It is cached, as many rows share each time."""
        convert = super().bind_processor(dialect)
        return convert and lru_cache(_MAX_CACHED_TIMES)(convert)

    def result_processor(self, dialect: sa.Dialect, coltype: Any) -> Any:
        """Return the conversion from the database, which is cached for SQLite's texts.

        PostgreSQL's datetimes cannot be cache keys, because the two that share a local time in a
        repeated hour compare as equal.
        """
        convert = super().result_processor(dialect, coltype)
        if convert and dialect.name == "sqlite":
            return lru_cache(_MAX_CACHED_TIMES)(convert)
        return convert


class UserText(sa.TypeDecorator[str]):
    """A text column that takes any string, even one with the NUL that PostgreSQL refuses."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        """Replace each NUL character with its printable symbol for the database."""
        return None if value is None else value.replace("\0", "␀")


metadata = sa.MetaData()


def matches(table: sa.TableClause, *names: str) -> sa.ColumnElement[bool]:
    """Return the condition that some of a table's columns equal the parameters of the same names.

    Building a statement takes several times as long as running a simple one. So those that run for
    every schedule or every day are built once, with parameters.
    """
    return sa.and_(*(table.c[name] == sa.bindparam(name) for name in names))


def _key(name: str, column_type: Any) -> sa.Column[Any]:
    """Return a column of a table's primary key."""
    return sa.Column(name, column_type, primary_key=True, autoincrement=False)


def _define_table(name: str, *columns: sa.Column[Any], has_long_rows: bool = False) -> sa.Table:
    """Add a table to `metadata`.

    SQLite stores the table in the order of its primary key, without a rowid, unless it
    `has_long_rows`.
    """
    return sa.Table(name, metadata, *columns, sqlite_with_rowid=has_long_rows)


# Every meter that a message has named. A column is null until a message gives its value.
meters = _define_table(
    "meters",
    _key("meter", UserText),
    sa.Column("search", UserText),  # The name, after `normalize_for_search`.
    sa.Column("unit", UserText),
    sa.Column("timezone", UserText),
    sa.Column("interval_minutes", sa.Integer),
    sa.Column("is_portfolio", sa.Boolean),
    sa.Column("has_gate", sa.Boolean),
    sa.Column("scored_day", sa.Date),  # The newest finished day that has a cost.
    sa.Column("scored_cost", sa.Double),  # That day's cost.
)

# One row, the head, for each revision of a schedule. `version` rises across all of a day's gates.
schedules = _define_table(
    "schedules",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("version", sa.Integer),
    sa.Column("issued", EpochSeconds),
    sa.Column("gate", EpochSeconds),
    sa.Column("start", EpochSeconds),
    sa.Column("newest_reading", EpochSeconds),  # The end of the newest reading that it used.
    sa.Column("status", UserText),
    sa.Column("unit", UserText),
    sa.Column("completeness", sa.Double),  # The share of actual readings in its last 24 hours.
    sa.Column("total", sa.Double),  # The sum of the order over the intervals.
    sa.Column("members", sa.Integer),
    sa.Column("interval_minutes", sa.Integer),
    sa.Column("checksum", sa.BigInteger),  # Of the status and the curves, to recognise a repeat.
    # The other fields of `RevisionHead`, such as the settings and the curves before overrides.
    sa.Column("more", sa.JSON),
    sa.Column("gate_name", UserText),
    sa.Column("made", EpochSeconds),  # When it was numbered. Null if that was before format 2.
    sa.Column("is_wall_time", sa.Boolean),  # False if `made` is by the clock of an old record.
    sa.Column("origin", UserText),  # What led to it: a value of `revisions.Origin`.
    sa.Column("is_in_time", sa.Boolean),  # Whether it can count as bought.
    sa.Column("product_start", EpochSeconds),  # Of a rolling gate's product, and otherwise 0.
    sa.Column("interval_count", sa.Integer),
)

# The curves of each revision of a schedule, and the components that add up to its order.
schedule_intervals = _define_table(
    "schedule_intervals",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("version", sa.Integer),
    _key("time", EpochSeconds),
    *(sa.Column(name, sa.Double) for name in (*CURVE_COLUMNS.values(), *ORDER_COMPONENTS)),
)

# What the checks have found about each revision. `Finding` describes the columns.
schedule_findings = _define_table(
    "schedule_findings",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("version", sa.Integer),
    _key("number", sa.Integer),  # Its place among the revision's findings, from 1.
    sa.Column("code", UserText),
    sa.Column("severity", UserText),
    sa.Column("message", UserText),
    sa.Column("volume", sa.Double),
    sa.Column("unit", UserText),
    sa.Column("meters", sa.JSON),
    sa.Column("meter_count", sa.Integer),
)

# What counts as traded at each gate of a day. Only `consumers.record.bookings` writes these two.
gate_bookings = _define_table(
    "gate_bookings",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("gate_name", UserText),
    _key("product_start", EpochSeconds),  # Of a rolling gate's product, and otherwise 0.
    sa.Column("gate", EpochSeconds),  # When it closes.
    sa.Column("start", EpochSeconds),  # Of the first interval that it delivers.
    sa.Column("version", sa.Integer),  # Null for an import at a gate that has no revision in time.
    sa.Column("submission", sa.BigInteger),  # Its entry of `submissions`, if there is one.
    sa.Column("basis", UserText),  # Why it counts: a value of `bookings.Basis`.
    sa.Column("unit", UserText),
    sa.Column("interval_minutes", sa.Integer),
    sa.Column("trade", sa.JSON),  # A `stream.figures.trades.GateTrade`, and its `terms`.
    sa.Column("volumes", sa.JSON),  # The position after the gate, for each interval.
    has_long_rows=True,
)
# Each gate's position in each interval, for the views. It is derived from `gate_bookings`.
gate_volumes = _define_table(
    "gate_volumes",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("time", EpochSeconds),
    _key("gate_name", UserText),
    _key("product_start", EpochSeconds),
    sa.Column("volume", sa.Double),  # The position after the gate.
    sa.Column("volume_before", sa.Double),  # Null if no earlier gate has traded the interval.
    sa.Column("turnover", sa.Double),  # What the gate has bought plus what it has sold.
    sa.Column("is_last", sa.Boolean),  # Whether no later gate has traded the interval.
)

# Every submission and correction. `submissions.Submission` describes the columns.
submissions = _define_table(
    "submissions",
    _key("entry", sa.BigInteger),
    sa.Column("meter", UserText),
    sa.Column("day", sa.Date),
    sa.Column("gate_name", UserText),
    sa.Column("version", sa.Integer),
    sa.Column("time", EpochSeconds),
    sa.Column("author", UserText),
    sa.Column("address", UserText),
    sa.Column("reason", UserText),
    sa.Column("source", UserText),
    sa.Column("is_correction", sa.Boolean),
    sa.Column("unit", UserText),
    sa.Column("total", sa.Double),  # The energy of the volumes: MWh, if the unit is MW.
    sa.Column("volumes", sa.JSON),  # The start, the interval's length, and the values.
    sa.Column("product_start", EpochSeconds),
)
sa.Index("submissions_by_meter", submissions.c.meter, submissions.c.day)

# Each file of a revision that has been served, so that it is served with the same bytes again.
documents = _define_table(
    "documents",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("version", sa.Integer),
    _key("format", UserText),
    sa.Column("served", EpochSeconds),  # The first time, by the wall clock.
    sa.Column("content", sa.LargeBinary),
)

# The product, lot, hedges and parties that a revision's first bids had. All its bids have them.
trading_terms = _define_table(
    "trading_terms",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("version", sa.Integer),
    sa.Column("terms", sa.JSON),
)

# Each member's newest `MemberForecast`, from which an override of that member is worked out.
member_forecasts = _define_table(
    "member_forecasts",
    _key("portfolio", UserText),
    _key("meter", UserText),
    sa.Column("until", EpochSeconds),  # The end of its last interval.
    sa.Column("unit", UserText),  # Null if the member is a portfolio.
    sa.Column("forecast", sa.JSON),
)
sa.Index("member_forecasts_by_meter", member_forecasts.c.meter)

# The revisions that the record has worked out itself, until they are passed on to the engine.
unsent_revisions = _define_table(
    "unsent_revisions",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("gate_name", UserText),
    _key("product_start", EpochSeconds),
    sa.Column("version", sa.Integer),
)

# Every version of each reading. A revised one is another row, with a later `received`.
readings = _define_table(
    "readings",
    _key("meter", UserText),
    _key("time", EpochSeconds),
    _key("received", EpochSeconds),
    sa.Column("value", sa.Double),
    sa.Column("quality", UserText),
)

# The forecasts of each interval, at the leads that are recorded.
forecasts = _define_table(
    "forecasts",
    _key("meter", UserText),
    _key("time", EpochSeconds),
    _key("lead", sa.Integer),
    sa.Column("issued", EpochSeconds),
    *(sa.Column(name, sa.Double) for name in CURVE_COLUMNS.values()),
)

# One score a day: that of the schedule, or else that of the furthest lead.
scores = _define_table(
    "scores",
    _key("meter", UserText),
    _key("day", sa.Date),
    sa.Column("lead", sa.Integer),  # 0 is the schedule.
    sa.Column("n", sa.Integer),  # The intervals that were scored.
    sa.Column("provisional", sa.Integer),  # The intervals that still lack an actual reading.
    sa.Column("cost", sa.Double),  # The net cost of the order's errors.
    sa.Column("losses", sa.Double),  # The cost of only those errors that lost money.
    sa.Column("expected_cost", sa.Double),  # The cost of ordering the expected load.
    sa.Column("last_week_cost", sa.Double),  # The cost of ordering last week's load.
    sa.Column("cost_without_overrides", sa.Double),
    sa.Column("mdc", sa.Double),  # `cost`, scaled from the scored intervals to 24 hours.
    sa.Column("over_share", sa.Double),
    sa.Column("mae", sa.Double),
)

# What each meter that has a challenger, and that challenger, cost on the same intervals of a day.
# `ComparedDay` describes the columns.
comparisons = _define_table(
    "comparisons",
    _key("meter", UserText),
    _key("day", sa.Date),
    sa.Column("lead", sa.Integer),
    sa.Column("settings", sa.JSON),
    sa.Column("n", sa.Integer),
    sa.Column("champion_cost", sa.Double),
    sa.Column("challenger_cost", sa.Double),
    sa.Column("champion_losses", sa.Double),
    sa.Column("challenger_losses", sa.Double),
)

# Every version of each price.
prices = _define_table(
    "prices",
    _key("time", EpochSeconds),
    _key("name", UserText),  # Which price it is, as `under_price` or `day_ahead`.
    _key("meter_group", UserText),  # Empty if it applies to all meters.
    _key("issued", EpochSeconds),  # 0 if it counts as always known.
    sa.Column("minutes", sa.Integer),
    sa.Column("price", sa.Double),  # Per MWh.
)

# Every override, withdrawn ones too. `StoredOverride` describes the columns.
overrides = _define_table(
    "overrides",
    _key("id", UserText),
    sa.Column("meter", UserText),
    sa.Column("action", UserText),
    sa.Column("reason", UserText),
    sa.Column("author", UserText),
    sa.Column("since", EpochSeconds),
    sa.Column("until", EpochSeconds),
    sa.Column("issued", EpochSeconds),
    sa.Column("withdrawn", EpochSeconds),
    sa.Column("amount", sa.Double),
    sa.Column("is_withdrawn", sa.Boolean),
)
sa.Index("overrides_by_meter", overrides.c.meter, overrides.c.until)

# Every write at the desk.
desk_log = _define_table(
    "desk_log",
    _key("entry", sa.BigInteger),  # Microseconds since 1970 by the wall clock, always rising.
    sa.Column("time", EpochSeconds),  # By the desk's clock, which stands still in an old record.
    sa.Column("action", UserText),  # `enter` or `withdraw`.
    sa.Column("override", UserText),  # The override's id.
    sa.Column("author", UserText),
    sa.Column("address", UserText),  # The network address that the request came from.
    sa.Column("reason", UserText),
    sa.Column("is_acknowledged", sa.Boolean),  # Whether a worker or a run has confirmed it.
)

# Named counters, which `consumers.record.progress` lists.
progress = _define_table("progress", _key("name", UserText), sa.Column("value", sa.BigInteger))

# The view of each interval's final position, with its last gate and that gate's revision.
positions = sa.table(
    "positions",
    sa.column("meter", UserText),
    sa.column("day", sa.Date),
    sa.column("time", EpochSeconds),
    sa.column("unit", UserText),
    sa.column("interval_minutes"),
    sa.column("volume"),
    sa.column("gate_name", UserText),
    sa.column("version"),
)

# The view of what each gate did in each interval. Only the columns that costs need are declared.
gate_positions = sa.table(
    "gate_positions",
    sa.column("meter", UserText),
    sa.column("day", sa.Date),
    sa.column("time", EpochSeconds),
    sa.column("gate_name", UserText),
    sa.column("gate", EpochSeconds),
    sa.column("unit", UserText),
    sa.column("interval_minutes"),
    sa.column("volume_before"),
    sa.column("volume"),
    sa.column("turnover"),
)

# The view of each reading's newest version, in the columns that costs and the desk need.
actuals = sa.table(
    "actuals",
    sa.column("meter", UserText),
    sa.column("time", EpochSeconds),
    sa.column("value"),
    sa.column("quality"),
)
