"""Refuse the results that a database would store, but that no query could use.

The models of published messages take any number, time or zone, and SQLite stores nearly all of
them. One such row would then break the desk's pages, or make every sum that has it infinite. The
limits here are wider than anything that the engine publishes. Each function raises `ValueError`.
"""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np

from stream.core import limits, zones
from stream.messages.comparisons import ComparedDay
from stream.messages.desk import MemberForecast
from stream.messages.details import ChosenForecasts, MemberShares, TakenReadings, UnscoredDay
from stream.messages.results import ScheduleMessage, ScoreMessage
from stream.meters.calendar import to_date

_MAX_ABS_NUMBER = float(np.finfo(np.float32).max)  # Curves are read back as float32.
# A local day or a forecast can lie a little outside the years that readings are accepted for.
_MARGIN_S = 366 * zones.SECONDS_PER_DAY
_EARLIEST_EPOCH_S = zones.EARLIEST_EPOCH_S - _MARGIN_S
_LATEST_EPOCH_S = zones.LATEST_EPOCH_S + _MARGIN_S
_MAX_VERSION = 2**30  # Leaves room for later versions of the day in a 32-bit column.


def check_schedule(message: ScheduleMessage) -> None:
    """Require a schedule's grid, times and numbers to be valid, and its curves equally long."""
    _check_grid(message.timezone, message.interval_minutes)
    _check_day(message.date)
    times = (message.issued, message.start, message.newest_reading, message.gate or message.issued)
    _check_times([time.timestamp() for time in times])
    _check_numbers((message.completeness, message.min_value, message.max_value))
    _check_numbers((message.expert_weights or {}).values())
    if message.version > _MAX_VERSION:
        raise ValueError(f"the version {message.version} is above {_MAX_VERSION}")
    if not message.order:
        raise ValueError("the schedule has no interval")

    curves = list(message.named_curves().values())
    curves += message.parts.values()
    curves += (message.before_overrides or {}).values()
    for curve in curves:
        if len(curve) != len(message.order):
            raise ValueError("the schedule's curves differ in length")
        _check_numbers(curve)


def check_score(
    message: ScoreMessage | UnscoredDay | ComparedDay, figures: Iterable[float | None]
) -> None:
    """Require a score's day to be in range, and each of `figures` to be finite or None."""
    _check_day(message.date)
    _check_numbers(figures)


def check_readings(message: TakenReadings) -> None:
    """Require a run of readings to have a valid grid, times in range and finite values."""
    _check_grid(message.timezone, message.interval_minutes)
    _check_times([message.start, message.received])
    _check_numbers(message.values)


def check_forecasts(message: ChosenForecasts) -> None:
    """Require the forecasts at the recorded leads to have times in range and finite values."""
    _check_times(message.time + message.issued)
    _check_numbers(message.expected + message.order + message.p10 + message.p90)


def check_member_errors(message: MemberShares) -> None:
    """Require the members' costs, energies and factors to be finite, and their day in range."""
    _check_day(message.date)
    _check_numbers([message.cost])
    _check_numbers(number for pair in message.members.values() for number in pair)
    if volumes := message.volumes:
        _check_times([volumes.start])
        if np.isinf(volumes.energies_mwh).any():
            raise ValueError("a member's energy is not finite")
        factors = [
            *(member.factors for member in volumes.members),
            *volumes.sub_portfolios.values(),
        ]
        _check_numbers(number for steps in factors for step in steps for number in step)


def check_member_forecast(message: MemberForecast) -> None:
    """Require a member's forecast to have times in range, and finite weights and loads."""
    _check_times([message.start, message.until, *(epoch_s for epoch_s, _ in message.weights)])
    _check_numbers(weight for _, weight in message.weights)
    _check_numbers(message.expected or ())


def _check_grid(timezone: str, interval_minutes: int) -> None:
    """Require a known time zone and a supported length of interval."""
    zones.parse_zone(timezone)
    if interval_minutes not in limits.INTERVAL_MINUTES:
        raise ValueError(f"an interval of {interval_minutes} minutes is not supported")


def _check_day(day: date) -> None:
    """Require a day in the years that Wattcast covers."""
    _check_times([(day - to_date(0)).days * zones.SECONDS_PER_DAY])


def _check_times(times_epoch_s: Sequence[float]) -> None:
    """Require times in the years that Wattcast covers."""
    for epoch_s in times_epoch_s:
        if not _EARLIEST_EPOCH_S <= epoch_s <= _LATEST_EPOCH_S:
            raise ValueError("a time or a day is outside the years 1970 to 2199")


def _check_numbers(numbers: Iterable[float | None]) -> None:
    """Require that each number, other than None, is finite as a float32."""
    for number in numbers:
        if number is not None and not -_MAX_ABS_NUMBER <= number <= _MAX_ABS_NUMBER:
            raise ValueError(f"the number {number} is out of range")
