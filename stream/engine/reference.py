"""The weather forecasts and the prices that all meters look things up in."""

from datetime import datetime

import numpy as np

from stream.basics import limits
from stream.basics.compiled import Array
from stream.basics.errors import RejectedError
from stream.engine.timeline import ALWAYS, ENTRY, Timeline, read_prices, read_weather
from stream.messages.incoming import Prices, Weather
from stream.meters.spec import MeterSpec

NOTHING = np.zeros((0, 0, 2), np.float32)
_IN_HINDSIGHT = -ALWAYS
_EVERYONE = ""


def _entries(times: Array, issued: Array | int, length: int, first: Array, second: Array) -> Array:
    entries = np.zeros(len(times), ENTRY)
    entries["time"], entries["issued"], entries["length"] = times, issued, length
    entries["values"] = np.column_stack([first, second])
    return entries


def _issue(time: datetime | None) -> int:
    return ALWAYS if time is None else int(time.timestamp())


class ReferenceData:
    """Weather by station, and prices by group or for all."""

    def __init__(self) -> None:
        self.stations: dict[str, Timeline] = {}
        self._prices: dict[str, Timeline] = {}

    def note(self, message: Weather | Prices) -> None:
        """Enter a message."""
        start, step = int(message.time.timestamp()), 60 * message.interval_minutes
        if isinstance(message, Prices):
            over, under = np.array([[message.over_price], [message.under_price]], float)
            entries = _entries(np.array([start]), _issue(message.issued), step, over, under)
            self._timeline(self._prices, message.group or _EVERYONE).add(entries)
        else:
            celsius = np.array(message.temperatures or [message.temperature], float)
            holidays = np.array(message.holidays or [None] * len(celsius), float)
            times = start + step * np.arange(len(celsius))
            self.note_weather(message.station, times, celsius, holidays, _issue(message.issued))

    def note_weather(
        self, station: str, times: Array, celsius: Array, holidays: Array, issued: int = ALWAYS
    ) -> None:
        """Enter many temperatures and holiday flags. NaN is unknown."""
        self._timeline(self.stations, station).add(_entries(times, issued, 0, celsius, holidays))

    @staticmethod
    def _timeline(reference: dict[str, Timeline], name: str) -> Timeline:
        if name not in reference:
            if len(reference) >= limits.STATIONS:
                raise RejectedError("too_many", f"more than {limits.STATIONS} stations or groups")
            reference[name] = Timeline()
        return reference[name]

    def clear(self) -> None:
        """Drop everything."""
        self.stations.clear()
        self._prices.clear()

    def forget_before(self, second: int) -> None:
        """Drop entries for times that every meter has passed."""
        for timeline in (*self.stations.values(), *self._prices.values()):
            timeline.forget_before(second)

    def weather(
        self, spec: MeterSpec, station: str, start: int, count: int, now: int = ALWAYS
    ) -> Array:
        """For each interval, the days ahead as known at its end, or at `now` if that is later."""
        timeline = self.stations.get(station)
        if timeline is None:
            return NOTHING
        out = np.empty((count, spec.reach_days, 2), np.float32)
        columns = 1 if spec.holidays else 2
        read_weather(timeline.entries, start, 60 * spec.interval, columns, now, out)
        return out

    def quoted(self, spec: MeterSpec, start: int, count: int, now: int) -> Array:
        """The prices of consecutive intervals as known at `now`. NaN leaves the tariff's."""
        out = np.full((count, 2), np.nan, np.float32)
        for group in (_EVERYONE, spec.group):
            if timeline := self._prices.get(group):
                read_prices(timeline.entries, timeline.longest, start, 60 * spec.interval, now, out)
        return out

    def prices(self, spec: MeterSpec, start: int, count: int) -> Array:
        """For each interval, the prices that applied, then each lead's as known at its end."""
        if not self._prices:
            return NOTHING
        step, out = 60 * spec.interval, np.empty((count, spec.leads + 1, 2), np.float32)
        for i, second in enumerate(range(start, start + count * step, step)):
            out[i] = self.quoted(spec, second, spec.leads + 1, second + step)
        out[:, 0] = self.quoted(spec, start, count, _IN_HINDSIGHT)
        return out
