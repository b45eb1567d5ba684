"""Keep the cost of each meter's newest finished day in `meters`, so that a fleet is quick to rank.

A day is *finished* if none of its intervals still lacks an actual reading, or if the meter has a
later day. Its cost is never scaled up: a few hours of a day say little about the whole.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import sqlalchemy as sa

from consumers.record.settlement.tables import costed_days
from consumers.record.tables import meters, scores

_METERS_PER_STATEMENT = 5000  # Well within both databases' limits on parameters.


def update_ranking(connection: sa.Connection, names: Sequence[str]) -> None:
    """Store some meters' newest finished day and its cost, as `scored_day` and `scored_cost`.

    They come from `costed_days` if the meter has any row there, and otherwise from `scores`.
    """
    for first in range(0, len(names), _METERS_PER_STATEMENT):
        connection.execute(_build_update(), {"names": names[first : first + _METERS_PER_STATEMENT]})


@cache
def _build_update() -> sa.Update:
    """Build the statement that ranks the meters in its parameter `names`."""
    is_costed = sa.exists().where(costed_days.c.meter == meters.c.meter).correlate(meters)
    values = {
        target: sa.case(
            (is_costed, _select_from_finished_day(costed_days, source)),
            else_=_select_from_finished_day(scores, source),
        )
        for target, source in (("scored_day", "day"), ("scored_cost", "cost"))
    }
    is_chosen = meters.c.meter.in_(sa.bindparam("names", expanding=True))
    return meters.update().where(is_chosen).values(values)


def _select_from_finished_day(table: sa.Table, column: str) -> sa.ScalarSelect[Any]:
    """Select a column of the newest finished day with a cost, for the enclosing row of `meters`."""
    later = table.alias()
    has_later_day = (
        sa.exists()
        .where(later.c.meter == table.c.meter, later.c.day > table.c.day)
        .correlate(table)
    )
    return (
        sa.select(table.c[column])
        .where(
            table.c.meter == meters.c.meter,
            table.c.cost.is_not(None),
            (table.c.provisional == 0) | has_later_day,
        )
        .order_by(table.c.day.desc())
        .limit(1)
        .correlate(meters)
        .scalar_subquery()
    )
