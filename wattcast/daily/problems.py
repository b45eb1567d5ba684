"""What can go wrong around the schedules of a daily job, such as a file that cannot be read.

The engine's checks judge a schedule itself, and know nothing of files. A *problem* is what only the
job can see. Each one means that a person should review the schedules before submitting them.
"""

from enum import StrEnum
from typing import NamedTuple

from stream.core.errors import WattcastError, describe_failure


class ProblemCode(StrEnum):
    """The kinds of problem. docs/reference/daily-job.md explains each."""

    UNREADABLE = "unreadable"
    LEFT_OUT = "left_out"
    NO_NEW_READINGS = "no_new_readings"
    NO_NEW_WEATHER = "no_new_weather"
    NEW_METER = "new_meter"
    REMOVED_EARLY = "removed_early"
    INPUTS_REFUSED = "inputs_refused"
    RECORD_UNAVAILABLE = "record_unavailable"
    NO_SCHEDULE = "no_schedule"
    NO_BIDS = "no_bids"
    GATE_CLOSED = "gate_closed"
    GATE_MISSED = "gate_missed"
    PAST_DAY = "past_day"


class Problem(NamedTuple):
    """One thing that went wrong: a `ProblemCode` for programs, and sentences for people."""

    code: str
    message: str


def describe_error(error: Exception) -> str:
    """Return the cause of any error, as words that can follow a colon."""
    if isinstance(error, WattcastError | OSError):
        return str(error)
    return describe_failure(error)
