"""A `Forecaster` of one series, with the interface of river's time series models."""

from datetime import UTC, datetime, timedelta
from math import isnan
from typing import Any

from river import time_series

from stream.core import zones
from stream.core.errors import SettingsError
from stream.meters.spec import WEATHER_INPUTS
from wattcast.api.arguments import merge_config
from wattcast.api.forecaster import Forecaster

_METER = "meter"  # The id of the one series, and by default that of its weather station.
_DEFAULT_START = datetime(2024, 1, 1, tzinfo=UTC)  # A Monday.
_DEFAULT_INTERVAL_MINUTES = 30


class RiverForecaster(time_series.base.Forecaster):
    """Learn one series with `learn_one` and forecast it with `forecast`, as river's SNARIMAX does.

    The features `x` of a reading may have the interval's start as `time`, the weather as
    `temperature`, `irradiance` and `wind`, and the `inputs` that the settings name. A time with no
    UTC offset is read in the zone of the settings.

    Parameters
    ----------
    start
        The start of the first reading, if readings have no `time`. Each further reading is
        then taken to follow the one before.
    curve
        What `forecast` returns. `"expected"` is the expected load, and `"p10"` and `"p90"` are its
        10% and 90% quantiles. `"order"` is the amount to buy: the quantile of the load that costs
        least, given the prices of buying too much and too little.
    settings
        The arguments of a `Forecaster`.

    Raises
    ------
    SettingsError
        If a setting is unknown or invalid.

    Examples
    --------
    >>> model = RiverForecaster(settings={"preset": "compact", "interval": 60})
    >>> for hour in range(24 * 21):
    ...     model.learn_one(20.0 if 8 <= hour % 24 < 18 else 10.0 + hour % 3 / 10)
    >>> [round(load) for load in model.forecast(12)]
    [10, 10, 10, 10, 10, 10, 10, 10, 20, 20, 20, 20]
    """

    _input_names: tuple[str, ...] = ()  # An earlier release's pickle has them only in `settings`.
    _station = _METER  # An earlier release's pickle has none.

    def __init__(
        self,
        start: datetime = _DEFAULT_START,
        curve: str = "expected",
        settings: dict[str, Any] | None = None,
    ) -> None:
        """Keep the arguments unchanged, as river's `clone` needs, and create the forecaster."""
        self.start = start
        self.curve = curve
        self.settings = settings

        # Existing pickles use these attribute names, so renaming one would break loading them.
        settings = settings or {}
        self._forecaster = Forecaster(**settings)
        merged = merge_config({"config": None, **settings})
        self._zone = zones.parse_zone(merged.get("timezone") or "UTC")
        self._step = timedelta(minutes=int(merged.get("interval") or _DEFAULT_INTERVAL_MINUTES))
        self._input_names = tuple(merged.get("inputs") or ())
        self._station = merged.get("station") or _METER
        self._next = self._to_utc(start)  # The start of the interval after the newest reading.
        self._has_learned = False

    def learn_one(self, y: float, x: dict[str, Any] | None = None) -> None:
        """Learn one reading.

        Parameters
        ----------
        y
            The load, in the unit of the settings. NaN is a gap: nothing is learned, but the
            series moves on by one interval.
        x
            The reading's `time`, weather and inputs. Other keys, None and NaN are ignored.

        Raises
        ------
        RejectedError
            If the reading cannot be used, as when its load is infinite.

        Examples
        --------
        >>> model = RiverForecaster(settings={"preset": "compact"})
        >>> model.learn_one(2.5, {"time": "2024-03-01T00:00Z", "temperature": 4.0})
        """
        x = x or {}
        start = self._to_utc(x["time"]) if "time" in x else self._next
        if not isnan(y):
            self._forecaster.update(_METER, start, y, **self._extract_covariates(x))
        end = start + self._step
        self._next = max(self._next, end) if self._has_learned else end
        self._has_learned |= not isnan(y)

    def forecast(self, horizon: int, xs: list[dict[str, Any]] | None = None) -> list[float]:
        """Forecast the next intervals, and remember any weather and inputs in `xs`.

        The weather and inputs are stored as forecasts for their intervals. Later calls of
        `forecast` and `learn_one` therefore use them too, until they are replaced.

        Parameters
        ----------
        horizon
            The number of intervals.
        xs
            Each interval's `time`, weather and inputs. With no times, the intervals are those that
            follow the newest reading. Entries beyond `horizon` are ignored.

        Returns
        -------
        list of float
            The chosen `curve` for `horizon` intervals. A shorter `xs` that is not empty gives only
            `len(xs)` values. Before the first reading, the result is always `horizon` zeros.

        Raises
        ------
        SettingsError
            If an interval is outside the horizon that the settings give.

        Examples
        --------
        >>> model = RiverForecaster(settings={"preset": "compact"})
        >>> model.learn_one(2.5, {"time": "2024-03-01T00:00Z"})
        >>> len(model.forecast(3))
        3
        """
        features = list(xs or [{}] * horizon)[:horizon]
        starts = [
            self._to_utc(x["time"]) if "time" in x else self._next + index * self._step
            for index, x in enumerate(features)
        ]
        for start, x in zip(starts, features, strict=True):
            if covariates := self._extract_covariates(x):
                self._forecaster.weather(self._station, start, **covariates)
        if not self._has_learned:
            return [0.0] * horizon

        forecast = self._forecaster.forecast(_METER)
        positions = [(start - forecast.start) // self._step for start in starts]
        if not all(0 <= position < len(forecast.order) for position in positions):
            raise SettingsError(
                f"only the {len(forecast.order)} intervals after the newest reading are forecast;"
                " raise the setting `horizon`"
            )
        return [float(load) for load in getattr(forecast, self.curve)[positions]]

    def _to_utc(self, time: datetime | str) -> datetime:
        """Convert a datetime or an ISO text to UTC. One with no offset is in the series' zone."""
        if isinstance(time, str):
            time = datetime.fromisoformat(time)
        return time.replace(tzinfo=time.tzinfo or self._zone).astimezone(UTC)

    def _extract_covariates(self, x: dict[str, Any]) -> dict[str, Any]:
        """Return the weather and inputs of `x` as keyword arguments for the `Forecaster`."""
        # NaN is the only value that differs from itself. `isnan` would fail on a time or a text.
        present = {name: value for name, value in x.items() if value is not None and value == value}
        covariates = {name: present[name] for name in WEATHER_INPUTS if name in present}
        input_names = self._input_names or (self.settings or {}).get("inputs") or ()
        if inputs := {name: present[name] for name in input_names if name in present}:
            covariates["inputs"] = inputs
        return covariates
