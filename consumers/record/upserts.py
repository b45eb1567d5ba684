"""Insert rows, which may exist already, in the same way on SQLite and on PostgreSQL.

Rows are converted column by column, and reach the database in one call. SQLite runs one prepared
statement for all of them, and PostgreSQL gets each column as an array.

A database does not say which row of such a call it refuses. To find that out, the writes are
repeated on a connection that has been given to `write_row_by_row`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite

from consumers.record.tables import EpochSeconds
from stream.core import zones

Row = dict[str, Any]  # Values by column name.
Columns = Mapping[str, Sequence[Any]]  # By column name, a value for each of some rows.

_ROW_BY_ROW_OPTION = "wattcast_row_by_row"
_MAX_SHOWN_VALUE_LENGTH = 80
_MAX_CACHED_STATEMENTS = 256  # A record has about 40 shapes of INSERT.
_ARRAY_SUFFIX = "_array"  # A parameter of an INSERT may not have the name of a column.


class ColumnBuffer:
    """Rows that wait to be written to one table, held column by column. All have the same columns.

    Attributes
    ----------
    columns
        The values so far, by column name.
    row_count
        The number of buffered rows.
    """

    def __init__(self) -> None:
        """Start with no rows."""
        self.columns: dict[str, list[Any]] = defaultdict(list)
        self.row_count = 0

    def add_row(self, row: Row) -> None:
        """Add one row."""
        for name, value in row.items():
            self.columns[name].append(value)
        self.row_count += 1

    def add_columns(self, columns: Columns) -> None:
        """Add the rows of some columns. Raises `ValueError` if those differ in length."""
        self.row_count += _count_rows(columns)
        for name, values in columns.items():
            self.columns[name] += values


class _Insert(NamedTuple):
    """The shape of an INSERT, by which its statement is cached."""

    table: sa.Table
    column_names: tuple[str, ...]
    updates: bool  # Whether to update a stored row with the same key, instead of failing.


def build_insert(connection: sa.Connection, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    """Return an INSERT in the connection's dialect, which has `on_conflict_do_update`."""
    return _start_insert(connection.dialect.name, table)


def _start_insert(dialect_name: str, table: sa.Table) -> sqlite.Insert | postgresql.Insert:
    """Return an INSERT for the dialect `sqlite` or `postgresql`."""
    return sqlite.insert(table) if dialect_name == "sqlite" else postgresql.insert(table)


def with_key(key: Row, columns: Columns) -> Columns:
    """Return `columns` preceded by a constant column for each value of `key`."""
    row_count = _count_rows(columns)
    return {**{name: [value] * row_count for name, value in key.items()}, **columns}


def to_columns(rows: Iterable[Row]) -> Columns:
    """Transpose rows into a list of values for each column. All must have the same columns."""
    listed = list(rows)
    return {name: [row[name] for row in listed] for name in listed[0]} if listed else {}


def insert_rows(connection: sa.Connection, table: sa.Table, rows: Iterable[Row]) -> None:
    """Insert any number of rows that are not stored yet. All must have the same columns."""
    insert_columns(connection, table, to_columns(rows))


def insert_columns(connection: sa.Connection, table: sa.Table, columns: Columns) -> None:
    """Insert any number of rows that are not stored yet, given column by column."""
    _write_columns(connection, _Insert(table, tuple(columns), updates=False), columns)


def upsert(connection: sa.Connection, table: sa.Table, rows: Iterable[Row]) -> None:
    """Insert rows, or update the stored rows that have the same primary keys.

    All rows must have the same columns, and an update leaves the other columns as they are. Of
    several rows with one key the last is used.
    """
    upsert_columns(connection, table, to_columns(rows))


def upsert_columns(connection: sa.Connection, table: sa.Table, columns: Columns) -> None:
    """Insert or update rows as `upsert` does, given column by column."""
    row_count = _count_rows(columns)
    if row_count > 1:  # PostgreSQL refuses a statement that changes a row twice.
        keys = zip(*(columns[column.name] for column in table.primary_key), strict=True)
        last_rows = dict(zip(keys, range(row_count), strict=True)).values()
        if len(last_rows) < row_count:
            columns = {name: [values[i] for i in last_rows] for name, values in columns.items()}
    _write_columns(connection, _Insert(table, tuple(columns), updates=True), columns)


def _count_rows(columns: Columns) -> int:
    """Count the rows of some columns. Raises `ValueError` if those differ in length."""
    lengths = set(map(len, columns.values()))
    if len(lengths) > 1:
        raise ValueError(f"the lists {', '.join(columns)} differ in length")
    return lengths.pop() if lengths else 0


def _write_columns(connection: sa.Connection, insert: _Insert, columns: Columns) -> None:
    """Execute an INSERT for the rows of some columns, in the quickest way that the database has."""
    row_count = _count_rows(columns)
    if not row_count:
        return
    dialect_name = connection.dialect.name
    is_in_bulk = not connection.get_execution_options().get(_ROW_BY_ROW_OPTION)
    if is_in_bulk and dialect_name == "sqlite":
        _write_to_sqlite(connection, insert, columns)
    elif is_in_bulk and row_count > 1 and _can_take_arrays(insert):
        _write_to_postgresql(connection, insert, columns)
    else:
        cells_by_row = zip(*columns.values(), strict=True)
        rows = [dict(zip(columns, cells, strict=True)) for cells in cells_by_row]
        write_rows(connection, _build_statement(dialect_name, insert), rows)


def _write_to_sqlite(connection: sa.Connection, insert: _Insert, columns: Columns) -> None:
    """Convert each column for the driver, and run the compiled statement on all the rows."""
    sql, converters = _compile_for_sqlite(connection.dialect, insert)
    try:
        converted = [
            columns[name] if convert is None else _convert(columns[name], convert)
            for name, convert in converters.items()
        ]
    except Exception as error:  # SQLAlchemy reports a value that it cannot convert in this way.
        raise sa.exc.StatementError(str(error), sql, None, error) from error
    connection.exec_driver_sql(sql, list(zip(*converted, strict=True)))


def _convert(values: Sequence[Any], convert: Callable[[Any], Any]) -> Sequence[Any]:
    """Convert a column's values, with one call if all are the same text or date."""
    first = values[0]
    if isinstance(first, str | date) and values.count(first) == len(values):
        return [convert(first)] * len(values)
    return list(map(convert, values))


@lru_cache(maxsize=_MAX_CACHED_STATEMENTS)
def _compile_for_sqlite(
    dialect: sa.Dialect, insert: _Insert
) -> tuple[str, dict[str, Callable[[Any], Any] | None]]:
    """Return an INSERT's SQL, and each parameter's bind processor or None, in positional order."""
    statement = _build_statement(dialect.name, insert)
    compiled = statement.compile(dialect=dialect, column_keys=list(insert.column_names))
    converters: dict[str, Callable[[Any], Any] | None] = {
        name: insert.table.c[name].type.dialect_impl(dialect).bind_processor(dialect)
        for name in compiled.positiontup or ()
    }
    return compiled.string, converters


@lru_cache(maxsize=_MAX_CACHED_STATEMENTS)
def _can_take_arrays(insert: _Insert) -> bool:
    """Return whether no column is JSON, whose lists would be taken for an array's dimensions."""
    return not any(isinstance(insert.table.c[name].type, sa.JSON) for name in insert.column_names)


def _write_to_postgresql(connection: sa.Connection, insert: _Insert, columns: Columns) -> None:
    """Send each column as one array, from which the server makes the rows."""
    arrays = {}
    for name, values in columns.items():
        if isinstance(insert.table.c[name].type, sa.Double):  # An array cannot mix in an `int`.
            arrays[name + _ARRAY_SUFFIX] = [
                None if value is None else float(value) for value in values
            ]
        else:
            arrays[name + _ARRAY_SUFFIX] = list(values)
    connection.execute(_build_statement("postgresql", insert, takes_arrays=True), arrays)


@lru_cache(maxsize=_MAX_CACHED_STATEMENTS)
def _build_statement(dialect_name: str, insert: _Insert, takes_arrays: bool = False) -> sa.Insert:
    """Build an INSERT that takes a row, or with `takes_arrays` an array for each column."""
    table, names, updates = insert
    statement = _start_insert(dialect_name, table)
    if takes_arrays:
        arrays = (
            sa.bindparam(
                name + _ARRAY_SUFFIX, type_=postgresql.ARRAY(table.c[name].type, dimensions=1)
            )
            for name in names
        )
        statement = statement.from_select(names, sa.select(*map(sa.func.unnest, arrays)))
    if not updates:
        return statement
    key_names = table.primary_key.columns.keys()
    new_values = {name: statement.excluded[name] for name in names if name not in key_names}
    return statement.on_conflict_do_update(index_elements=key_names, set_=new_values)


def write_row_by_row(connection: sa.Connection) -> None:
    """Make this module insert one row at a time on a connection, and name a row that fails."""
    connection.execution_options(**{_ROW_BY_ROW_OPTION: True})


def write_rows(connection: sa.Connection, statement: sa.Insert, rows: Sequence[Row]) -> None:
    """Execute an INSERT for some rows. After `write_row_by_row`, an error notes its row."""
    if not connection.get_execution_options().get(_ROW_BY_ROW_OPTION):
        connection.execute(statement, rows)
        return
    for row in rows:
        try:
            connection.execute(statement, row)
        except Exception as error:
            error.add_note(_name_row(statement.table, row))
            raise


def _name_row(table: sa.TableClause, row: Row) -> str:
    """Name a row by its table and key, as "the row of scores with meter 'a', day 2024-01-02"."""
    key = ", ".join(
        f"{column.name} {_show_value(column, row[column.name])}" for column in table.primary_key
    )
    return f"the row of {table.name} with {key}"


def _show_value(column: sa.ColumnElement[Any], value: Any) -> str:
    """Format a value of a key in one short line, with a time in ISO 8601 if it is a valid one."""
    if isinstance(column.type, EpochSeconds):
        with suppress(ValueError, OverflowError, OSError):
            return zones.format_iso(value)
    text = repr(value) if isinstance(value, str) else str(value)
    if len(text) > _MAX_SHOWN_VALUE_LENGTH:
        return f"{text[:_MAX_SHOWN_VALUE_LENGTH]}..."
    return text
