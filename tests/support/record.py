"""Read a record, and call a desk's API over HTTP. `store` is always the record's address."""

from contextlib import closing, contextmanager

import pytest
import sqlalchemy as sa
import urllib3

from consumers.record.store import RecordStore
from consumers.record.tables import metadata
from wattcast.desk.server import serve_desk
from wattcast.settings import Settings

TOKEN = "a-token-for-the-tests"


def query(store, sql):
    """Run a SQL query on a record, and return its rows as tuples."""
    with closing(RecordStore(store)) as record, record.read_transaction() as connection:
        return [tuple(row) for row in connection.execute(sa.text(sql))]


def read_all_rows(store):
    """Return each table's rows as dictionaries, in the same order on any database.

    The table `progress` is left out, since it says how the record was filled, and not with what.
    """
    with closing(RecordStore(store)) as record, record.read_transaction() as connection:
        return {
            name: sorted((row._asdict() for row in connection.execute(table.select())), key=repr)
            for name, table in metadata.tables.items()
            if name != "progress"
        }


def approximately(value, rel=1e-9):
    """Return a copy of nested rows or JSON in which each float equals any that is very near it.

    A database may add a sum's terms in another order each time that it is asked.
    """
    if isinstance(value, dict):
        return {key: approximately(item, rel) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(approximately(item, rel) for item in value)
    return pytest.approx(value, rel=rel, abs=1e-9) if isinstance(value, float) else value


class DeskClient:
    """A client of one desk's API."""

    def __init__(self, url):
        """Keep the URL of the desk's page, which ends in a slash."""
        self.url = url

    def request(self, path, *, body=None, token=None, headers=None, **parameters):
        """Return the response to a GET with query parameters, or to a POST if there is a body."""
        # The server closes an idle connection, which could fail a request that was reusing it.
        headers = {"Connection": "close", **(headers or {})}
        if token:
            headers["Authorization"] = f"Bearer {token}"
        url = self.url + path
        options = {"headers": headers, "retries": False, "timeout": 60}
        if body is None:
            return urllib3.request("GET", url, fields=parameters, **options)
        return urllib3.request("POST", url, json=body, **options)

    def get(self, route, **parameters):
        """Return the JSON of a route under `/api`, which must answer 200."""
        response = self.request(f"api/{route}", **parameters)
        assert response.status == 200, response.data
        return response.json()

    def enter_override(self, **fields):
        """Post an override, and return the response."""
        return self._write("api/overrides", fields)

    def preview_override(self, **fields):
        """Post an override for a preview, and return the response."""
        return self.request("api/overrides/preview", body=fields, token=TOKEN)

    def preview_submission(self, **fields):
        """Post a submission for a preview, and return the response."""
        return self._write("api/submissions/preview", fields)

    def withdraw_override(self, override_id, **fields):
        """Post the withdrawal of an override, and return the response."""
        return self._write(f"api/overrides/{override_id}/withdrawal", fields)

    def submit(self, **fields):
        """Post a submission, and return the response."""
        return self._write("api/submissions", fields)

    def _write(self, path, fields):
        """Post fields with the token, and with a default author and reason."""
        body = {"author": "Desk 1", "reason": "A test"} | fields
        return self.request(path, body=body, token=TOKEN)


@contextmanager
def running_desk(store, **settings):
    """Serve a desk on a free loopback port, and yield a client of it."""
    desk_settings = Settings(**{"desk_http": "127.0.0.1:0", "desk_token": TOKEN} | settings)
    with closing(RecordStore(store)) as record, serve_desk(record, desk_settings) as url:
        yield DeskClient(url)
