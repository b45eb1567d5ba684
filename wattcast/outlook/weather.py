"""The temperatures of the days ahead: from a file, or else the history's normals."""

from dataclasses import dataclass

import numpy as np

from stream.basics import zones
from stream.basics.compiled import Array
from wattcast.batch.history import History

_SEASON_DAYS = 10.0
_BRIDGE = 6 * 3600  # Forecasts this far apart, at most, are joined by a line.
Forecast = tuple[Array, Array]  # Epoch seconds, and °C.


@dataclass(frozen=True)
class Weather:
    """Temperatures for every interval of a history, the future's too."""

    actual: Array  # Observed, with gaps filled; then as expected.
    normal: Array
    from_file: bool
    note: str

    @property
    def foreseen(self) -> Array:
        """For training: what would have been expected of each interval, weeks before it."""
        return self.actual if self.from_file else self.normal


def _normals(history: History) -> Array:
    """The mean at each time of day over the same weeks of all years, or the nearest weeks seen."""
    known, rows = ~np.isnan(history.temperatures), history.calendar
    sums, counts = np.zeros((2, 366, history.spec.per_day))
    cells = rows["year_day"][known], rows["slot"][known]
    np.add.at(sums, cells, history.temperatures[known])
    np.add.at(counts, cells, 1)
    apart = np.abs(np.arange(366)[:, None] - np.arange(366))
    near = np.exp(-0.5 * (np.minimum(apart, 366 - apart) / _SEASON_DAYS) ** 2)
    overall = history.temperatures[known].mean()
    normals = np.divide(
        near @ sums, total := near @ counts, out=np.full_like(sums, overall), where=total > 0
    )
    return np.asarray(normals[rows["year_day"], rows["slot"]])


def _from_file(history: History, normal: Array, forecast: Forecast) -> Array:
    times, degrees = forecast
    if len(times) < 2 or np.diff(times).min() >= 22 * 3600:  # Daily maxima move the normal day.
        days = (times + zones.offsets(history.spec.timezone, times)) // zones.DAY - history.days[
            "day"
        ][0]
        inside, highest = (
            (days >= 0) & (days < len(history.days)),
            np.full(len(history.days), np.nan),
        )
        highest[days[inside]] = degrees[inside]
        return np.asarray(normal + (highest - history.daily_max(normal))[history.day_of])
    after = np.searchsorted(times, history.times).clip(1, len(times) - 1)
    covered = (times[after] - times[after - 1] <= _BRIDGE) | np.isin(history.times, times)
    covered &= (history.times >= times[0]) & (history.times < times[-1] + 3600)
    return np.where(covered, np.interp(history.times, times, degrees), np.nan)


def weather_for(history: History, forecast: Forecast | None) -> Weather:
    """With no temperature in the history, all is a constant 18 °C, which tells a model nothing."""
    if not history.has_temperature:
        unused = "; the weather file is not used" * bool(forecast)
        mild = np.full(len(history.times), 18.0)
        return Weather(
            mild, mild, False, f"The history has no temperature, so weather is left out{unused}."
        )
    normal, actual, future = (
        _normals(history),
        history.temperatures.copy(),
        slice(history.known, None),
    )
    if forecast:
        actual[future] = _from_file(history, normal, forecast)[future]
    share = float(np.mean(~np.isnan(actual[future])))
    note = "Future weather is the history's normals."
    if share > 0.995:
        note = "Future weather is from the weather file."
    elif forecast:
        note = f"Future weather is from the file for {share:.0%} of the time, and else normals."
    return Weather(np.where(np.isnan(actual), normal, actual), normal, share > 0.5, note)
