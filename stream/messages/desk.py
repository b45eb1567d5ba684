"""The messages between the SQL record and the engine that a trader's overrides need.

The record works out each *revision* of a schedule itself: one forecast with the overrides in force.
For the override of a portfolio's member it needs that member's forecast, which the engine sends
ahead. In return it tells the engine of each revision that it has made and of each entry of the
desk's log, and the engine acknowledges the entry.

The *record* is the SQL database of schedules and costs, and the *recorder* is the process that
fills it from Kafka. The *engine* makes the forecasts, in a worker. A *schedule* is the amount to
buy for each interval of one delivery day, or of a part of it. An *override* is a trader's change to
some intervals of a schedule. The *desk* is the trader's web page and API, and its *log* has a
numbered entry for each override that is entered or withdrawn. The *book topic* carries those
overrides to the workers. A *detail* is a message of the details topic, which the recorder reads.
"""

from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from stream.core import limits
from stream.core.compiled import Array
from stream.core.errors import RejectedError
from stream.core.units import Unit
from stream.messages.base import Id, Message
from stream.messages.results import ScheduleMessage

_MAX_ENTRY_NUMBER = 2**63 - 1
_MAX_ABS_CURVE_VALUE = float(np.finfo(np.float32).max)
_MAX_VERSION = 2**30


class DeskNotice(Message):
    """What the recorder tells the worker that has a meter, on the readings topic."""

    notice_for: Id = Field(description="The meter or portfolio, which is also the message's key.")
    revision: ScheduleMessage | None = Field(
        default=None, description="A revision of its schedule, to be published and scored."
    )
    entry: int | None = Field(
        default=None,
        ge=1,
        le=_MAX_ENTRY_NUMBER,
        description="An entry of the desk's log that is in the book topic, to be acknowledged.",
    )

    def check_limits(self) -> None:
        """Raise `RejectedError` unless the revision, if any, is one that a meter could take."""
        revision = self.revision
        if revision is None:
            return
        if revision.meter != self.notice_for:
            raise RejectedError("invalid", "the revision is another meter's")
        if not 1 <= revision.version <= _MAX_VERSION:
            raise RejectedError("invalid", f"the version must be from 1 to {_MAX_VERSION}")
        curves = [*revision.named_curves().values(), *revision.parts.values()]
        curves += (revision.before_overrides or {}).values()
        try:
            table = np.array(curves, float)
        except (TypeError, ValueError):
            raise RejectedError("invalid", "the curves must be numbers of one length") from None
        if table.ndim != 2 or not (np.abs(table) <= _MAX_ABS_CURVE_VALUE).all():
            raise RejectedError("not_finite", "the revision's curves must be finite numbers")


class Acknowledgement(BaseModel):
    """A worker's word that it has an entry of the desk's log."""

    kind: Literal["acknowledgement"] = Field(
        default="acknowledgement", description="The type of detail."
    )
    meter: str = Field(description="The meter or portfolio that the entry is about.")
    entry: int = Field(ge=1, le=_MAX_ENTRY_NUMBER, description="The entry's number.")


class MemberForecast(BaseModel):
    """What one member is expected to add to a portfolio in the coming days.

    It replaces the last message for the same portfolio and member.
    """

    model_config = ConfigDict(allow_inf_nan=False)

    kind: Literal["member_forecast"] = Field(
        default="member_forecast", description="The type of detail."
    )
    portfolio: str = Field(description="The portfolio's name.")
    meter: str = Field(description="The member, at any depth: a meter or another portfolio.")
    start: int = Field(description="The start of the first interval, in epoch seconds.")
    until: int = Field(description="The end of the last interval, in epoch seconds.")
    weights: list[tuple[int, float]] = Field(
        min_length=1,
        description="The factor with which the member's energy counts, with the epoch second from"
        " which each holds, in order of time.",
    )
    unit: Unit | None = Field(default=None, description="The unit of `expected`.")
    interval_minutes: int | None = Field(
        default=None, ge=1, le=max(limits.INTERVAL_MINUTES), description="An interval's length."
    )
    expected: list[float] | None = Field(
        default=None,
        description="The member's expected load, without overrides. Null for a portfolio, which"
        " has schedules of its own.",
    )
    min_value: float | None = Field(default=None, description="The member's lowest value, if any.")
    max_value: float | None = Field(default=None, description="The member's highest value, if any.")

    def weights_at(self, starts_epoch_s: Array) -> Array:
        """Return the member's weight in each of some intervals, and 0 before `start`."""
        times_epoch_s, weights = zip(*self.weights, strict=True)
        positions = np.searchsorted(times_epoch_s, starts_epoch_s, side="right")
        return np.asarray(np.array([0.0, *weights])[positions])
