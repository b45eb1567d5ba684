"""Store and read who was in a portfolio on a day, and what each member planned and used.

The engine reports that for each day, so later changes to the table of members do not alter the
past. A *piece* is one stored message, with some of one Kafka partition's members. A member's
*factor* is what its energy is multiplied by in the portfolio, and its *planned* energy is its part
of the order.
"""

from datetime import date
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from consumers.record.settlement.day_settings import DayGrid
from consumers.record.settlement.tables import day_members
from consumers.record.tables import matches
from consumers.record.upserts import Row, insert_rows
from stream.core.compiled import Array
from stream.messages.details import MemberShares
from stream.messages.member_volumes import (
    ACTUAL,
    PLANNED,
    DayMember,
    FactorSteps,
    MemberVolumes,
    factors_at,
)

_IS_OF_DAY = matches(day_members, "portfolio", "day")
_PIECES_OF_DAY = sa.select(day_members).where(_IS_OF_DAY).order_by("piece")
_PIECE_NUMBERS_OF_DAY = _PIECES_OF_DAY.with_only_columns(day_members.c.piece)
_DELETE_PIECES_OF_PARTITION = day_members.delete().where(_IS_OF_DAY, matches(day_members, "part"))


class DayMembers(NamedTuple):
    """A portfolio's members on one day, in order of id. Each array is `[member, interval]`.

    Attributes
    ----------
    members
        Their ids, segments and factors. The factors' times count from the start of the day's grid.
    planned_mwh, read_mwh
        Their planned energy, and their readings with a stand-in for each that is lacking. Both
        include the factor, and are NaN for a member that has had no readings.
    is_actual
        Whether `read_mwh` is an actual reading.
    does_count
        Whether the member is in the portfolio during any of the interval.
    sub_portfolios
        The factor of each sub-portfolio, if the portfolio has no other members.
    """

    members: list[DayMember]
    planned_mwh: Array
    read_mwh: Array
    is_actual: Array
    does_count: Array
    sub_portfolios: dict[str, FactorSteps]

    @property
    def names(self) -> list[str]:
        """Return the members' ids."""
        return [member.meter for member in self.members]


def add_member_volumes(
    connection: sa.Connection, message: MemberShares, volumes: MemberVolumes
) -> None:
    """Store a message with some of one partition's members of a day.

    It replaces that partition's earlier pieces, unless it is marked as their continuation.
    """
    day_key = {"portfolio": message.portfolio, "day": message.date}
    if not message.goes_on:
        connection.execute(_DELETE_PIECES_OF_PARTITION, day_key | {"part": message.partition})
    piece_count = _renumber_pieces(connection, day_key)
    if volumes.members or volumes.sub_portfolios:
        row = day_key | {"part": message.partition, "piece": piece_count + 1} | dict(volumes)
        insert_rows(connection, day_members, [row])


def _renumber_pieces(connection: sa.Connection, day_key: Row) -> int:
    """Number a day's pieces from 1 in the order in which they came, and return their count.

    With no gaps in the numbers, recording the same messages again leaves the same rows.
    """
    pieces = connection.scalars(_PIECE_NUMBERS_OF_DAY, day_key).all()
    for number, piece in enumerate(pieces, start=1):
        if piece != number:
            moved = day_members.update().filter_by(**day_key, piece=piece)
            connection.execute(moved.values(piece=number))
    return len(pieces)


def read_day_members(
    connection: sa.Connection, portfolio: str, day: date, grid: DayGrid
) -> DayMembers | None:
    """Return a portfolio's members on a day, or None if the record does not know any."""
    rows = connection.execute(_PIECES_OF_DAY, {"portfolio": portfolio, "day": day}).mappings()
    pieces = [_convert_piece(row, grid) for row in rows]
    members = [member for piece in pieces for member in piece.members]
    if not members:
        return None

    # A member is in two pieces if it has moved to another partition, and then the newer one holds.
    # The portfolio's own partition also lists the members that have had no readings, with no unit.
    # Such a placeholder never replaces an entry that has a unit.
    metered_last = sorted(enumerate(members), key=lambda entry: entry[1].unit is not None)
    position_by_name = {member.meter: position for position, member in metered_last}
    chosen = [position for _, position in sorted(position_by_name.items())]
    return DayMembers(
        members=[members[position] for position in chosen],
        planned_mwh=np.concatenate([piece.planned_mwh for piece in pieces])[chosen],
        read_mwh=np.concatenate([piece.read_mwh for piece in pieces])[chosen],
        is_actual=np.concatenate([piece.is_actual for piece in pieces])[chosen],
        does_count=np.concatenate([piece.does_count for piece in pieces])[chosen],
        sub_portfolios={
            name: steps for piece in pieces for name, steps in piece.sub_portfolios.items()
        },
    )


def _convert_piece(row: sa.RowMapping, grid: DayGrid) -> DayMembers:
    """Convert a row of `day_members` to the intervals of a day's grid."""
    volumes = MemberVolumes.model_construct(
        **{name: row[name] for name in MemberVolumes.model_fields}
    )
    shift_s = volumes.start - grid.start_epoch_s
    step_s = 60 * volumes.interval_minutes

    def shift(steps: FactorSteps) -> FactorSteps:
        """Count the times of a factor's steps from the start of the day's grid."""
        return [(second + shift_s, factor) for second, factor in steps]

    members = [DayMember(*fields) for fields in volumes.members]
    if shift_s:
        members = [member._replace(factors=shift(member.factors)) for member in members]
    energies_mwh = volumes.energies_mwh.astype(float)
    is_actual = volumes.is_actual.astype(float)
    does_count = np.ones((len(members), grid.interval_count), bool)
    for position, member in enumerate(members):
        if not _counts_all_day(member.factors):  # Nearly every member does.
            does_count[position] = find_counted_intervals(member.factors, grid)
    return DayMembers(
        members=members,
        planned_mwh=grid.resample(energies_mwh[:, PLANNED], volumes.start, step_s),
        read_mwh=grid.resample(energies_mwh[:, ACTUAL], volumes.start, step_s),
        is_actual=grid.resample(is_actual, volumes.start, step_s, is_energy=False) == 1,
        does_count=does_count,
        sub_portfolios={name: shift(steps) for name, steps in volumes.sub_portfolios.items()},
    )


def _counts_all_day(steps: FactorSteps) -> bool:
    """Return whether a member's factor is nonzero from the start of the day on."""
    return bool(steps) and steps[0][0] <= 0 and all(factor for _, factor in steps)


def find_counted_intervals(steps: FactorSteps, grid: DayGrid) -> Array:
    """Return whether a member counts in each interval: if its factor is nonzero at either end."""
    if _counts_all_day(steps):
        return np.ones(grid.interval_count, bool)
    seconds_in_day = grid.step_s * np.arange(grid.interval_count)
    counts_at_start = factors_at(steps, seconds_in_day) != 0
    return np.asarray(counts_at_start | (factors_at(steps, seconds_in_day + grid.step_s - 1) != 0))
