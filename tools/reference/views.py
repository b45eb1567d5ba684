"""Describe every view of the record, with the columns that a newly made record really has."""

import tempfile
from contextlib import closing
from pathlib import Path

import sqlalchemy as sa

from consumers.record.store import RecordStore
from consumers.record.view_descriptions import VIEWS
from tools.reference.markdown import as_code, format_table, join_blocks


def build_sections() -> dict[str, str]:
    """Return the section `views`: a list of the views, and then each one's columns.

    Raises
    ------
    ValueError
        If the record and `VIEWS` differ in a view or in a column.
    """
    columns_by_view = _read_columns()
    actual = {(view, column) for view, columns in columns_by_view.items() for column in columns}
    described = {(name, column) for name, view in VIEWS.items() for column in view.columns}
    if unmatched := actual ^ described:
        raise ValueError(f"the record and its view_descriptions differ in {sorted(unmatched)}")

    overview = ((f"[`{name}`](#{name})", view.row) for name, view in VIEWS.items())
    blocks = [format_table(("View", "It has a row for each"), overview)]
    for name, view in VIEWS.items():
        rows = ((as_code(column), view.columns[column]) for column in columns_by_view[name])
        blocks += [f"## {name}", view.summary, format_table(("Column", "Meaning"), rows)]
    return {"views": join_blocks(*blocks)}


def _read_columns() -> dict[str, list[str]]:
    """Create an empty record, and return the names of each view's columns in their order."""
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(RecordStore(str(Path(folder, "record.db")))) as record,
        record.read_transaction() as connection,
    ):
        inspector = sa.inspect(connection)
        return {
            view: [column["name"] for column in inspector.get_columns(view)]
            for view in inspector.get_view_names()
        }
