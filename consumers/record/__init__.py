"""The record: a SQL database of what was ordered, what was used, and what the errors cost.

`store` opens it, and `tables` describes it. `writer` turns messages into rows, both for a run on
files and for the `recorder`, which follows the Kafka topics. `docs/reference/record.md` is the
user's guide.

Terms that recur in this package: a *book* is a meter or a portfolio that has a gate. A *revision*
is one numbered version of a book's schedule for a day. The *desk* is the web application at which a
trader enters overrides. A *run* is one pass of the engine over files, with no Kafka. The *book
topic* is another thing than a book: it carries memberships, overrides and events.
"""
