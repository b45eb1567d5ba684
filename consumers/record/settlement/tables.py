"""The tables of costs and of settlement runs, as the record's newest migration leaves them.

A `day` is a date on the book's own clock. Energy is in MWh, prices are per MWh, and money is in the
currency of the prices. `consumers.record.view_descriptions` describes the views that users query.
"""

from typing import Any

import sqlalchemy as sa

from consumers.record.tables import EpochSeconds, UserText, metadata


def _key(name: str, column_type: Any) -> sa.Column[Any]:
    """Return a column of a table's primary key."""
    return sa.Column(name, column_type, primary_key=True, autoincrement=False)


def _columns(column_type: Any, *names: str) -> list[sa.Column[Any]]:
    """Return a column of one type for each name."""
    return [sa.Column(name, column_type) for name in names]


def _define_table(name: str, *columns: sa.Column[Any], has_long_rows: bool = False) -> sa.Table:
    """Add a table to `metadata`. SQLite stores short rows in the order of their primary key."""
    return sa.Table(name, metadata, *columns, sqlite_with_rowid=has_long_rows)


def _interval_columns() -> list[sa.Column[Any]]:
    """Return the columns that say how one interval was costed."""
    return [
        sa.Column("hour", sa.Integer),  # Of its start, on the book's clock.
        sa.Column("quality", UserText),  # Of the volume. Null if there is none.
        *_columns(sa.Double, "position_mwh", "volume_mwh", "over_price", "under_price"),
        *_columns(sa.Double, "day_ahead", "imbalance_price", "imbalance_charge", "cost"),
    ]


# What a day is costed from, beside its position, its readings and the market's prices.

# The settings with which a book was read on a day.
day_settings = _define_table(
    "day_settings",
    _key("meter", UserText),
    _key("day", sa.Date),
    *_columns(UserText, "timezone", "unit"),
    sa.Column("interval_minutes", sa.Integer),
    sa.Column("phase_seconds", sa.Integer),  # An interval's start, modulo its length.
    sa.Column("tariff", sa.JSON),  # A `stream.messages.details.Tariff`.
)

# A portfolio's members on a day, in pieces that are each one `MemberVolumes`.
day_members = _define_table(
    "day_members",
    _key("portfolio", UserText),
    _key("day", sa.Date),
    _key("part", sa.Integer),  # The Kafka partition that has the members.
    _key("piece", sa.Integer),  # From 1, in the order of arrival over all partitions.
    sa.Column("start", EpochSeconds),
    *_columns(sa.Integer, "interval_minutes", "interval_count"),
    *_columns(sa.JSON, "members", "sub_portfolios"),
    *_columns(sa.LargeBinary, "energies", "has_actual"),
    has_long_rows=True,
)

# The newest costs. They are derived, and are written again whenever a fact of their day changes.

costed_days = _define_table(
    "costed_days",
    _key("meter", UserText),
    _key("day", sa.Date),
    *_columns(UserText, "day_type", "cost_status"),
    sa.Column("run", sa.Integer),  # The newest run that has settled any of the day.
    *_columns(sa.Integer, "n", "provisional", "estimated", "settled", "unpriced"),
    *_columns(sa.Double, "cost", "losses", "cost_with_estimates", "expected_cost"),
    *_columns(sa.Double, "last_week_cost", "cost_without_overrides"),
    *_columns(sa.Double, "over_share", "mae", "order_mae", "position_mwh", "volume_mwh"),
    *_columns(sa.Double, "imbalance_mwh", "absolute_error_mwh", "imbalance_charge"),
)

costed_intervals = _define_table(
    "costed_intervals",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("time", EpochSeconds),
    *_interval_columns(),
)

# What each gate gained on a day. `stream.figures.gate_gains.GateGain` describes the figures.
costed_gates = _define_table(
    "costed_gates",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("gate_name", UserText),
    sa.Column("gate", EpochSeconds),  # When it first closed for any interval of the day.
    sa.Column("n", sa.Integer),
    *_columns(sa.Double, "traded_mwh", "corrected_mwh", "cost_before", "cost"),
    *_columns(sa.Double, "trading_cost", "gain"),
)

# Each member's share of a portfolio's cost of a day.
shares = _define_table(
    "shares",
    _key("portfolio", UserText),
    _key("day", sa.Date),
    _key("meter", UserText),  # Empty for the cost of a day whose members are not known.
    sa.Column("part", sa.Integer),  # The Kafka partition, in a share that the engine has priced.
    sa.Column("own_cost", sa.Double),  # The cost of the member's own error.
    sa.Column("size", sa.Double),  # Its planned energy in MWh, by which the rest is shared.
    sa.Column("cost", sa.Double),  # Its share.
    # These are null unless the record has the member's volumes.
    sa.Column("segment", UserText),
    *_columns(sa.Double, "volume_mwh", "error_mwh", "absolute_error_mwh"),
)
sa.Index("shares_by_meter", shares.c.meter, shares.c.day)

# The shares of each segment's members, added up.
segment_shares = _define_table(
    "segment_shares",
    _key("portfolio", UserText),
    _key("day", sa.Date),
    _key("segment", UserText),
    sa.Column("members", sa.Integer),
    *_columns(sa.Double, "cost", "volume_mwh", "error_mwh", "absolute_error_mwh"),
)

# The settlement runs. A row is never changed.

run_heads = _define_table(
    "run_heads",
    _key("run", sa.Integer),
    sa.Column("created", EpochSeconds),  # By the wall clock.
    *_columns(UserText, "name", "author"),
    sa.Column("checksum", UserText),  # The SHA-256 of the volumes and the prices, as read.
    *_columns(sa.JSON, "sources", "remarks"),
)

# All the final volumes and prices of a day, as they stood after a run: see `finals`.
run_finals = _define_table(
    "run_finals",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("run", sa.Integer),
    sa.Column("start", EpochSeconds),
    sa.Column("interval_minutes", sa.Integer),
    sa.Column("members", sa.JSON),  # Their ids.
    sa.Column("numbers", sa.LargeBinary),
    has_long_rows=True,
)

# What a day cost after a run, and before it.
run_days = _define_table(
    "run_days",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("run", sa.Integer),
    sa.Column("previous_run", sa.Integer),  # Null if the day had only its provisional settlement.
    sa.Column("cost_status", UserText),
    *_columns(sa.Double, "position_mwh", "volume_mwh", "imbalance_mwh", "imbalance_charge", "cost"),
    *_columns(sa.Double, "volume_before_mwh", "cost_before", "volume_effect", "price_effect"),
)

run_intervals = _define_table(
    "run_intervals",
    _key("meter", UserText),
    _key("day", sa.Date),
    _key("run", sa.Integer),
    _key("time", EpochSeconds),
    *_interval_columns(),
)

run_shares = _define_table(
    "run_shares",
    _key("portfolio", UserText),
    _key("day", sa.Date),
    _key("run", sa.Integer),
    _key("meter", UserText),
    *_columns(sa.Double, "volume_mwh", "cost", "volume_before_mwh", "cost_before"),
)

# The tables whose rows expire with their day. Each has the name of the book as its first column.
TABLES_BY_DAY = (
    day_settings,
    day_members,
    costed_days,
    costed_intervals,
    costed_gates,
    shares,
    segment_shares,
    run_finals,
    run_days,
    run_intervals,
    run_shares,
)

# The view of each meter's newest cost of each day: from `costed_days`, or else from `scores`.
daily_costs = sa.table(
    "daily_costs",
    sa.column("meter", UserText),
    sa.column("lead", sa.Integer),
    *(sa.column(column.name, column.type) for column in costed_days.c if column.name != "meter"),
)
