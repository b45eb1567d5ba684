"""The engine, for Python."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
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
from stream.engine.reference import ReferenceData
from stream.messages.incoming import Message, Prices, Reading, Weather, refusal
from stream.meters.fleet import Fleet
from stream.pipeline.arrays.state import POLICIES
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
                "gates and portfolios need a clock; use `wattcast replay` or `serve`"
            )
        self._engine = Engine(fleet, ReferenceData())

    def update(
        self,
        meter: str,
        time: Time,
        value: float | Sequence[float] | Array,
        temperature: float | None = None,
    ) -> Forecast | None:
        """Learn the reading of the interval that starts at `time`, or a run in which NaN is a gap.

        A repeated or late reading gives no forecast. A refused one raises `RejectedError`.
        """
        load: dict[str, Any] = {"value": value}
        if np.ndim(value):
            load = {
                "values": [None if np.isnan(each) else each for each in np.asarray(value, float)]
            }
        if temperature is not None and not np.isnan(temperature):
            load["temperature"] = temperature
        self._engine.take(_message(Reading, meter=meter, time=time, **load).series())
        outbox = self._engine.drain()
        for retraction in outbox.retractions:
            warnings.warn(
                f"{meter}, {zones.iso(retraction.start)}: {retraction.error}", stacklevel=2
            )
        if not outbox.forecasts:
            return None
        _, spec, issued, _, rows, status, _ = outbox.forecasts[-1]
        start = datetime.fromtimestamp(issued, zones.zone(spec.timezone))
        expected, order, p10, p90 = rows[-1]
        return Forecast(meter, start, spec.interval, spec.unit, expected, order, p10, p90, status)

    def weather(self, station: str, time: Time, temperature: float) -> None:
        """Take a forecast in °C, a day or more before `time`. A meter's station is its id."""
        self._engine.reference.note(
            _message(Weather, station=station, time=time, temperature=temperature)
        )

    def prices(
        self,
        time: Time,
        over_price: float | None = None,
        under_price: float | None = None,
        minutes: int = 30,
    ) -> None:
        """Take the prices per MWh that apply for some minutes from `time`."""
        prices = {"over_price": over_price, "under_price": under_price}
        self._engine.reference.note(_message(Prices, time=time, interval_minutes=minutes, **prices))

    def mdc(self, meter: str, lead: int = 1, policy: str = "order") -> float | None:
        """The mean daily cost so far of `order`, `expected` or `last_week`. None before a score."""
        if meter not in self._engine.meters:
            raise SettingsError(f"there has been no reading of meter {meter!r}")
        known = self._engine.meters[meter]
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
