"""Store each file of a schedule revision when it is first served, and its trading terms.

The *trading terms* are the product length, the lot, the dead band, the hedges, the earlier gates'
trades and the parties of a revision's bids. A file depends on more than its revision: on those
terms, and on the release that writes it. Storing its bytes is what keeps it the same for ever.
"""

import time
from typing import Any

import sqlalchemy as sa

from consumers.record.revisions import RevisionKey
from consumers.record.tables import documents, matches, trading_terms
from consumers.record.upserts import upsert
from stream.figures.trades import BidTerms

_TERMS_OF_REVISION = sa.select(trading_terms.c.terms).where(
    matches(trading_terms, *RevisionKey._fields)
)


def find_document(connection: sa.Connection, key: RevisionKey, file_format: str) -> bytes | None:
    """Return the bytes that a revision has been served with in a format, or None."""
    query = sa.select(documents.c.content).filter_by(**key._asdict(), format=file_format)
    content: bytes | None = connection.scalar(query)
    return content


def store_document(
    connection: sa.Connection, key: RevisionKey, file_format: str, content: bytes
) -> None:
    """Store a file that is about to be served for the first time."""
    row = key._asdict() | {"format": file_format, "served": int(time.time()), "content": content}
    connection.execute(documents.insert(), row)


def find_terms(connection: sa.Connection, key: RevisionKey) -> dict[str, Any] | None:
    """Return the terms of a revision's bids as plain data, or None if none have been served."""
    terms: dict[str, Any] | None = connection.scalar(_TERMS_OF_REVISION, key._asdict())
    return terms


def find_bid_terms(connection: sa.Connection, key: RevisionKey) -> BidTerms | None:
    """Return the terms that fix a revision's bid volumes, or None if no bids have been served."""
    terms = find_terms(connection, key)
    return None if terms is None else BidTerms.from_plain(terms)


def store_terms(connection: sa.Connection, key: RevisionKey, terms: dict[str, Any]) -> None:
    """Store the terms that all of a revision's bids are to have."""
    upsert(connection, trading_terms, [key._asdict() | {"terms": terms}])
