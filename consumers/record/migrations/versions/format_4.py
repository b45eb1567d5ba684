"""Let a delivery day have several gates, each of which trades what the earlier ones have left open.

In format 3 a booking had the volumes of the day's only gate. From now on it has that gate's trade
in MW and the position after it, and an interval's final position is the one after its last gate.
Each stored booking becomes the trade of a gate that knew no hedges, so no row of any view changes.
`consumers.record.tables` says what each table holds. Nothing is imported from there, so that this
migration stays the same when the tables change.
"""

import re
import unicodedata
from datetime import UTC, datetime
from itertools import groupby
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"

_TIME = sa.DateTime(timezone=True)
_COMPONENTS = (
    "usual",
    "calendar",
    "temperature",
    "sun",
    "wind",
    "inputs",
    "recent",
    "prior",
    "margin",
    "members",
    "overrides",
)
_MEGA_BY_FIRST_LETTER = {"W": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3}
_ACCENTS = re.compile("[\u0300-\u036f]")
_PLAIN_LETTERS = str.maketrans(
    {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "ı": "i", "þ": "th", "’": "'"}
)
# A day's total is shown as an energy, because a sum of powers depends on the interval's length.
_IS_POWER = "unit IN ('W', 'kW', 'MW', 'GW')"
_ENERGY_UNIT = f"CASE WHEN {_IS_POWER} THEN unit || 'h' ELSE unit END"
_BOOKED_VOLUMES = """
    gate_volumes AS v JOIN gate_bookings AS b ON b.meter = v.meter AND b.day = v.day
        AND b.gate_name = v.gate_name AND b.product_start = v.product_start
"""
# Each keeps the columns that it had, in their order.
_CHANGED_VIEWS = {
    "positions": f"""
        SELECT v.meter, v.day, v.time, b.unit, b.interval_minutes, v.volume, v.gate_name, b.version
        FROM {_BOOKED_VOLUMES} WHERE v.is_last
    """,
    "orders": f"""
        SELECT p.meter, p.day, p.time, s.version, s.issued, s.status, p.unit,
            i.expected, p.volume AS ordered, i.p10, i.p90,
            {", ".join(f"i.{name}" for name in _COMPONENTS)},
            (SELECT CASE WHEN quality IN ('actual', 'provisional') THEN value END FROM readings
                WHERE meter = p.meter AND time = p.time ORDER BY received DESC LIMIT 1) AS actual,
            p.gate_name
        FROM positions AS p
        LEFT JOIN schedules AS s ON s.meter = p.meter AND s.day = p.day AND s.version = p.version
        LEFT JOIN schedule_intervals AS i
            ON i.meter = p.meter AND i.day = p.day AND i.version = p.version AND i.time = p.time
    """,
    "booked_days": """
        SELECT b.meter, b.day, b.gate_name, b.basis, b.version, b.submission, s.author,
            s.time AS submitted, b.gate, b.start
        FROM gate_bookings AS b LEFT JOIN submissions AS s ON s.entry = b.submission
    """,
    "revisions": f"""
        SELECT meter, day, version, gate_name, gate, issued, made, origin, is_in_time, status,
            {_ENERGY_UNIT} AS unit,
            CASE WHEN {_IS_POWER} THEN total * interval_minutes / 60 ELSE total END AS total, start
        FROM schedules
    """,
}
_NEW_VIEWS = {
    "gate_positions": f"""
        SELECT v.meter, v.day, v.time, v.gate_name, b.gate, b.version, b.basis, b.unit,
            b.interval_minutes, v.volume_before, v.volume, v.turnover, v.is_last
        FROM {_BOOKED_VOLUMES}
    """,
    "gate_gains": """
        SELECT meter, day, gate_name, gate, n, traded_mwh, corrected_mwh, cost_before, cost,
            trading_cost, gain
        FROM costed_gates
    """,
}


def upgrade() -> None:
    """Add the columns and the tables, move the bookings into those, and replace the views."""
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    # The product of a gate that is not rolling, spelled as each database stores that time.
    no_product = "'1970-01-01 00:00:00'" if is_sqlite else "TIMESTAMPTZ '1970-01-01 00:00:00+00'"
    _add_columns(no_product)
    gate_bookings = _create_tables()
    _move_bookings(gate_bookings, no_product)
    _key_unsent_revisions_by_gate()
    _complete_terms()
    _refresh_search_texts()
    _create_comparisons()
    for name, query in _CHANGED_VIEWS.items():
        if is_sqlite:
            op.execute(f"DROP VIEW {name}")
            op.execute(f"CREATE VIEW {name} AS {query}")
        else:  # This keeps the view's grants, and any of the user's views that are built on it.
            op.execute(f"CREATE OR REPLACE VIEW {name} AS {query}")
    for name, query in _NEW_VIEWS.items():
        op.execute(f"CREATE VIEW {name} AS {query}")
    op.drop_table("booked_volumes")
    op.drop_table("bookings")


def _key(name: str, column_type: Any) -> sa.Column[Any]:
    """Return a column of a table's primary key."""
    return sa.Column(name, column_type, primary_key=True, autoincrement=False)


def _columns(column_type: Any, *names: str) -> list[sa.Column[Any]]:
    """Return a column of one type for each name."""
    return [sa.Column(name, column_type) for name in names]


def _create_comparisons() -> None:
    """Create the table of what each meter and its challenger cost on a day."""
    op.create_table(
        "comparisons",
        _key("meter", sa.Text),
        _key("day", sa.Date),
        sa.Column("lead", sa.Integer),
        sa.Column("settings", sa.JSON),
        sa.Column("n", sa.Integer),
        *_columns(sa.Double, "champion_cost", "challenger_cost"),
        *_columns(sa.Double, "champion_losses", "challenger_losses"),
        sqlite_with_rowid=False,
    )


def _add_columns(no_product: str) -> None:
    """Add the new columns of `schedules` and `submissions`, and fill them."""
    op.add_column("schedules", sa.Column("product_start", _TIME))
    op.add_column("schedules", sa.Column("interval_count", sa.Integer))
    op.add_column("submissions", sa.Column("product_start", _TIME))
    op.execute(f"""
        UPDATE schedules SET product_start = {no_product}, interval_count = (
            SELECT count(*) FROM schedule_intervals AS i
            WHERE i.meter = schedules.meter AND i.day = schedules.day
                AND i.version = schedules.version)
    """)
    op.execute(f"UPDATE submissions SET product_start = {no_product}")


def _create_tables() -> sa.Table:
    """Create `gate_volumes`, `costed_gates` and `gate_bookings`, and return the last."""
    op.create_table(
        "gate_volumes",
        _key("meter", sa.Text),
        _key("day", sa.Date),
        _key("time", _TIME),
        _key("gate_name", sa.Text),
        _key("product_start", _TIME),
        *_columns(sa.Double, "volume", "volume_before", "turnover"),
        sa.Column("is_last", sa.Boolean),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "costed_gates",
        _key("meter", sa.Text),
        _key("day", sa.Date),
        _key("gate_name", sa.Text),
        sa.Column("gate", _TIME),
        sa.Column("n", sa.Integer),
        *_columns(sa.Double, "traded_mwh", "corrected_mwh", "cost_before", "cost"),
        *_columns(sa.Double, "trading_cost", "gain"),
        sqlite_with_rowid=False,
    )
    return op.create_table(
        "gate_bookings",
        _key("meter", sa.Text),
        _key("day", sa.Date),
        _key("gate_name", sa.Text),
        _key("product_start", _TIME),
        *_columns(_TIME, "gate", "start"),
        sa.Column("version", sa.Integer),
        sa.Column("submission", sa.BigInteger),
        *_columns(sa.Text, "basis", "unit"),
        sa.Column("interval_minutes", sa.Integer),
        *_columns(sa.JSON, "trade", "volumes"),
    )


def _move_bookings(gate_bookings: sa.Table, no_product: str) -> None:
    """Copy each booking and its volumes to the new tables."""
    op.execute(f"""
        INSERT INTO gate_volumes
            (meter, day, time, gate_name, product_start, volume, turnover, is_last)
        SELECT meter, day, time, gate_name, {no_product}, volume, abs(volume), TRUE
        FROM booked_volumes
    """)
    # An import of a day with no revision has no known deadline, so it gets its delivery's start.
    op.execute(f"""
        INSERT INTO gate_bookings (meter, day, gate_name, product_start, gate, start, version,
            submission, basis, unit, interval_minutes)
        SELECT b.meter, b.day, b.gate_name, {no_product}, coalesce(s.gate, v.start), v.start,
            b.version, b.submission, b.basis, b.unit, b.interval_minutes
        FROM bookings AS b
        JOIN (SELECT meter, day, min(time) AS start FROM booked_volumes GROUP BY meter, day) AS v
            ON v.meter = b.meter AND v.day = b.day
        LEFT JOIN schedules AS s ON s.meter = b.meter AND s.day = b.day AND s.version = b.version
    """)
    connection = op.get_bind()
    for meter in connection.scalars(sa.select(gate_bookings.c.meter).distinct()).all():
        _fill_trades(connection, gate_bookings, meter)


def _fill_trades(connection: sa.Connection, gate_bookings: sa.Table, meter: str) -> None:
    """Fill in the volumes of a book's bookings, and their trades, which are those volumes in MW."""
    names = ("meter", "day", "time", "volume")
    volumes = sa.table("booked_volumes", *map(sa.column, names))
    is_same_day = (volumes.c.meter == gate_bookings.c.meter) & (
        volumes.c.day == gate_bookings.c.day
    )
    query = (
        sa.select(*gate_bookings.c["day", "start", "unit", "interval_minutes"], volumes.c.volume)
        .join_from(gate_bookings, volumes, is_same_day)
        .where(gate_bookings.c.meter == meter)
        .order_by(gate_bookings.c.day, volumes.c.time)
    )
    updates = []
    for booking, rows in groupby(connection.execute(query), key=lambda row: row[:-1]):
        day, start, unit, interval_minutes = booking
        values = [row.volume for row in rows]
        trade = _to_trade(start, unit, interval_minutes, values)
        updates.append({"of_day": day, "trade": trade, "volumes": values})
    statement = gate_bookings.update().filter_by(meter=meter, day=sa.bindparam("of_day"))
    connection.execute(statement, updates)


def _key_unsent_revisions_by_gate() -> None:
    """Create `unsent_revisions` again with the gate in its key, and with the rows that it had."""
    op.execute("""
        CREATE TABLE unsent_by_gate AS
        SELECT s.meter, s.day, s.gate_name, s.product_start, s.version
        FROM unsent_revisions AS u
        JOIN schedules AS s ON s.meter = u.meter AND s.day = u.day AND s.version = u.version
    """)
    op.drop_table("unsent_revisions")
    op.create_table(
        "unsent_revisions",
        _key("meter", sa.Text),
        _key("day", sa.Date),
        _key("gate_name", sa.Text),
        _key("product_start", _TIME),
        sa.Column("version", sa.Integer),
        sqlite_with_rowid=False,
    )
    op.execute("INSERT INTO unsent_revisions SELECT * FROM unsent_by_gate")
    op.drop_table("unsent_by_gate")


def _refresh_search_texts() -> None:
    """Recompute the search text of each non-ASCII name, since searches now ignore accents."""
    meters = sa.table("meters", sa.column("meter"), sa.column("search"))
    connection = op.get_bind()
    for name in connection.scalars(sa.select(meters.c.meter)).all():
        if not name.isascii():
            of_meter = meters.update().filter_by(meter=name)
            connection.execute(of_meter.values(search=_to_search_text(name)))


def _to_search_text(name: str) -> str:
    """Return a name as this format searches it: in lower case, unaccented, with single spaces."""
    decomposed = unicodedata.normalize("NFKD", name).casefold()
    plain = _ACCENTS.sub("", decomposed).translate(_PLAIN_LETTERS)
    return " ".join(unicodedata.normalize("NFC", plain).lower().split())


def _complete_terms() -> None:
    """Add the new keys to the stored terms of bids: no dead band, and no earlier gate's trades."""
    table = sa.table(
        "trading_terms",
        sa.column("meter"),
        sa.column("day", sa.Date),
        sa.column("version"),
        sa.column("terms", sa.JSON),
    )
    connection = op.get_bind()
    for meter, day, version, terms in connection.execute(table.select()).all():
        traded_mw = [0.0] * len(terms["hedged_mw"])
        completed = terms | {"dead_band_mw": 0.0, "traded_mw": traded_mw, "carried_mw": 0.0}
        of_revision = table.update().filter_by(meter=meter, day=day, version=version)
        connection.execute(of_revision.values(terms=completed))


def _to_trade(
    start: datetime, unit: str, interval_minutes: int, values: list[float]
) -> dict[str, Any]:
    """Return the stored form of a trade that buys some values, which are in `unit`."""
    per_hour = 60 / interval_minutes if unit.endswith("h") else 1
    volumes_mw = [_MEGA_BY_FIRST_LETTER[unit[0]] * per_hour * value for value in values]
    return {
        "start_epoch_s": int(start.replace(tzinfo=start.tzinfo or UTC).timestamp()),
        "product_minutes": interval_minutes,
        "order_mw": volumes_mw,
        "hedged_mw": None,
        "mw": volumes_mw,
    }
