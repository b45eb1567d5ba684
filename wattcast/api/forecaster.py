"""The engine, for Python."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import ValidationError

from stream.basics import zones
from stream.basics.compiled import Array
from stream.basics.errors import SettingsError
from stream.desk.desk import Desk
from stream.engine.engine import Engine
from stream.engine.explanation import explain
from stream.engine.meter import Meter
from stream.engine.reference import ReferenceData
from stream.messages.incoming import PRICE_NAMES, Message, Prices, Reading, Weather, refusal
from stream.meters.fleet import Fleet
from stream.pipeline.arrays.state import NO_FORECAST, POLICIES, STATUSES
from wattcast.settings import from_arguments
from wattcast.state.state_file import restore_desk, save_desk

Time = datetime | np.datetime64 | str
M = TypeVar("M", bound=Message)


@dataclass(frozen=True)
class Forecast:
    """Every lead from one reading. Lead 1, at index 0, is the interval that begins at `start`."""

    meter: str
    start: datetime
    interval_minutes: int
    unit: str
    expected: Array
    order: Array
    p10: Array
    p90: Array
    status: str
    quantiles: dict[str, Array] = field(default_factory=dict)  # Also attributes, as `p5` is.

    def __getattr__(self, name: str) -> Array:
        quantiles: dict[str, Array] = self.__dict__.get("quantiles", {})
        if name not in quantiles:
            raise AttributeError(f"a forecast has no {name!r}; the setting `quantiles` adds some")
        return quantiles[name]

    @property
    def times(self) -> list[datetime]:
        """The start of each lead's interval."""
        first, step = self.start.astimezone(UTC), timedelta(minutes=self.interval_minutes)
        return [(first + i * step).astimezone(self.start.tzinfo) for i in range(len(self.order))]


def _message(kind: type[M], **fields: Any) -> M:
    for name, value in fields.items():
        if isinstance(value, np.datetime64):  # It has no zone, and numpy takes it as UTC.
            fields[name] = datetime.fromtimestamp(
                int(value.astype("datetime64[s]").astype(int)), UTC
            )
    try:
        return kind.model_validate(fields, strict=False)
    except ValidationError as error:
        raise refusal(error) from None


class Forecaster:
    """Learns meters from their readings, exactly as a worker would.

    The arguments are the meter settings of the TOML file, such as `timezone` and `under_price`.

    >>> forecaster = Forecaster(unit="kWh", timezone="Europe/Paris", preset="compact")
    >>> forecast = forecaster.update("shop", "2024-03-01T00:00+01:00", 2.5)
    >>> forecast.start.isoformat(), len(forecast.order), forecast.status
    ('2024-03-01T00:30:00+01:00', 48, 'warming_up')
    >>> bool(forecast.order[0] > forecast.expected[0])
    True
    """

    def __init__(self, **settings: Any) -> None:
        fleet = from_arguments(Fleet, **settings)
        if fleet.needs_ticks:
            raise SettingsError(
                "gates and portfolios need a clock; use `wattcast.backtest`, `wattcast.forecast`"
                " or a worker"
            )
        self._engine = Engine(fleet, ReferenceData())

    def update(
        self,
        meter: str,
        time: Time,
        value: float | Sequence[float] | Array,
        temperature: float | None = None,
        irradiance: float | None = None,
        wind: float | None = None,
        inputs: Mapping[str, float] | None = None,
        quality: str = "actual",
        interval_minutes: int | None = None,
    ) -> Forecast | None:
        """Learn the reading of the interval that starts at `time`, or a run in which NaN is a gap.

        A repeated or late reading gives no forecast. A refused one raises `RejectedError`.
        Weather that is impossible is dropped with a warning, and the load is still learned.
        """
        load: dict[str, Any] = {"value": value}
        if np.ndim(value):
            load = {
                "values": [None if np.isnan(each) else each for each in np.asarray(value, float)]
            }
        observed = {"temperature": temperature, "irradiance": irradiance, "wind": wind}
        load |= {name: each for name, each in observed.items() if each is not None and each == each}
        own = {name: each for name, each in (inputs or {}).items() if each == each}
        reading = _message(
            Reading,
            meter=meter,
            time=time,
            inputs=own,
            quality=quality,
            interval_minutes=interval_minutes,
            **load,
        )
        self._engine.take(reading.series())
        for name in reading.dropped():
            warnings.warn(f"{meter}: an impossible {name} is left out", stacklevel=2)
        outbox = self._engine.drain()
        for retraction in outbox.retractions:
            warnings.warn(
                f"{meter}, {zones.iso(retraction.start)}: {retraction.error}", stacklevel=2
            )
        if not outbox.forecasts or outbox.forecasts[-1].statuses[-1] == NO_FORECAST:
            return None
        _, spec, issued, _, rows, statuses, _ = outbox.forecasts[-1]
        start = datetime.fromtimestamp(issued, zones.zone(spec.timezone))
        curves = dict(zip(spec.curves, rows[-1], strict=True))
        expected, order = curves.pop("expected"), curves.pop("order")
        grid, band = (meter, start, spec.interval, spec.unit), (curves["p10"], curves["p90"])
        return Forecast(*grid, expected, order, *band, STATUSES[statuses[-1]], curves)

    def weather(
        self,
        station: str,
        time: Time,
        temperature: float | None = None,
        irradiance: float | None = None,
        wind: float | None = None,
        inputs: Mapping[str, float] | None = None,
        issued: Time | None = None,
    ) -> None:
        """Take a forecast in °C, W/m² and m/s, a day or more before `time`.

        A meter's station is its id, and `*` serves all.
        """
        values = {
            "temperature": temperature,
            "irradiance": irradiance,
            "wind": wind,
            "inputs": inputs and dict(inputs),
        }
        self._engine.reference.note(
            _message(Weather, station=station, time=time, issued=issued, **values)
        )

    def prices(
        self,
        time: Time,
        over_price: float | None = None,
        under_price: float | None = None,
        minutes: int = 30,
        *,
        day_ahead: float | None = None,
        imbalance: float | None = None,
        imbalance_short: float | None = None,
        imbalance_long: float | None = None,
        issued: Time | None = None,
    ) -> None:
        """Take the prices per MWh that apply for some minutes from `time`.

        Those of an interval that has been scored restate its cost.
        """
        given = (over_price, under_price, day_ahead, imbalance, imbalance_short, imbalance_long)
        prices = dict(zip(PRICE_NAMES, given, strict=True))
        message = _message(Prices, time=time, interval_minutes=minutes, issued=issued, **prices)
        self._engine.reference.note(message)
        for meter in self._engine.meters.values():
            if message.time.timestamp() < meter.newest:
                self._engine.restate(meter)
        self._engine.drain()

    def explain(self, meter: str) -> dict[str, Array]:
        """A meter's newest order at each lead, in parts that add up to it.

        They are `usual`, `calendar`, `temperature`, `sun`, `wind`, `inputs`, `recent` and `margin`.
        """
        known = self._meter(meter)
        return explain(known, self._engine.newest_forecast(known))

    def _meter(self, name: str) -> Meter:
        if name not in self._engine.meters:
            raise SettingsError(f"there has been no reading of meter {name!r}")
        return self._engine.meters[name]

    def mdc(self, meter: str, lead: int = 1, policy: str = "order") -> float | None:
        """The mean daily cost so far of `order`, `expected` or `last_week`. None before a score."""
        known = self._meter(meter)
        spec = known.spec
        if policy not in POLICIES or not 1 <= lead <= spec.leads:
            raise SettingsError(f"give a lead from 1 to {spec.leads}, and a policy of {POLICIES}")
        return known.mdc(lead, policy)

    def save(self, path: str | PathLike[str]) -> None:
        """Write all meters to a file, which `wattcast state import` also reads."""
        save_desk(Path(path), Desk(self._engine))

    @classmethod
    def load(cls, path: str | PathLike[str], **settings: Any) -> Self:
        """Go on from a saved file. Give the settings again: only a meter's grid is remembered."""
        forecaster = cls(**settings)
        restore_desk(Path(path), Desk(forecaster._engine))
        return forecaster
