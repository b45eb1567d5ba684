"""`Forecaster`: an engine that Python code feeds one message at a time.

Each method validates its arguments as the message that a worker would read from Kafka, so both
interfaces accept the same input and give the same results.
"""

import tempfile
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from datetime import time as time_of_day
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import ValidationError

from stream.core import zones
from stream.core.compiled import Array
from stream.core.errors import SettingsError, StateError
from stream.core.forecast_codes import NO_FORECAST, STATUSES
from stream.core.tallies import POLICIES, SCHEDULE
from stream.engine.engine import Engine
from stream.messages import events
from stream.messages.base import Message, rejection_from
from stream.messages.book import BookEntry, Event, Losses, Membership, Override
from stream.messages.incoming import Prices, Tick, Weather
from stream.messages.outbox import Outbox
from stream.messages.outside_forecasts import OutsideForecast
from stream.messages.readings import Reading
from stream.meter_store.challengers import describe_comparison, promote_settings
from stream.meter_store.meter import Meter
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.reference.data import ReferenceData
from stream.scheduling import drafting
from wattcast.api.arguments import merge_config, select_fleet_settings, select_settings, warn_caller
from wattcast.api.results import Forecast, Schedule, build_forecast, build_schedule
from wattcast.runs.gate_choice import first_issued_from
from wattcast.runs.state_file import restore_engine, save_engine
from wattcast.settings import PATH_SETTINGS, from_arguments

# A datetime or an ISO text, either with a UTC offset, or a `datetime64`, which is taken as UTC.
Time = datetime | np.datetime64 | str
MessageT = TypeVar("MessageT", bound=Message)
# A pickled forecaster: its settings, its state file, and the schedules that wait for `tick`.
_PickledState = tuple[dict[str, Any], bytes, list[Schedule]]

_MAX_PENDING_SCHEDULES = 100_000  # If `tick` is never called, older ones are dropped.
_BOOK_ENTRY_TYPES: dict[str, type[BookEntry]] = {
    "membership": Membership,
    "losses": Losses,
    "override": Override,
    "event": Event,
}


class Forecaster:
    """Learn meters from their readings and forecast them, exactly as a worker would.

    The arguments are the meter settings of the TOML file. None leaves a setting at its default.
    Threads may share a forecaster, and it can be pickled. If an unexpected error or Ctrl-C cuts
    an update short, every later call raises `StateError`, since some meters may be half updated.

    Methods take a time as a `datetime` or an ISO text with a UTC offset, or as a `numpy.datetime64`
    in UTC.

    Parameters
    ----------
    config
        A TOML file of settings, such as a desk's `wattcast.toml`. Arguments override it.
    timezone
        The time zone of the meters' calendar, such as `"Europe/Paris"`. By default UTC.
    holidays
        The code of the public holidays, such as `"DE"` or `"AU-VIC"`.
    calendars
        The user's own calendars, as `{"shutdown": ["2025-08-04..2025-08-15"]}` or as a file.
        See docs/concepts/calendars.md.
    load_clock
        What the load does when the clocks change: `"local"` if it follows them, `"standard"` if it
        stays on UTC or standard time, or `"learned"`, which is the default under `"precise"`.
    unit
        The unit of the readings: Wh, kWh, MWh, GWh, W, kW, MW or GW. By default kWh.
    interval
        Minutes per reading. By default 30.
    horizon
        Intervals in each forecast, up to seven days. By default one day.
    preset
        `"precise"`, which is the default, `"compact"` for fleets of homes, or `"member"` for meters
        that only count in a portfolio.
    prior
        Whether to mix in the model that was pretrained on other meters. By default true.
    over_price, under_price
        What a surplus and a shortfall cost, per MWh. By default 80 and 600.
    price_bands
        Other prices for parts of the day, each a dict with `start`, `end` and the prices.
    station
        The weather station, or several as `"north+south"`. By default the meter's id.
    gate
        The local time, such as `"12:00"`, by which the next day's schedule must be placed.
    inputs
        The names of the user's own inputs, which are known ahead.
    price_inputs
        Those of the inputs that are prices, which the load may follow by their rank within the day.
        By default, those with `price`, `tariff`, `spot` or `day_ahead` in their names.
    blend
        The names of outside forecasts to mix in, which `outside_forecast` gives.
    challenger
        Settings to try beside these, as `{"blend": "vendor"}`. See `compare` and `promote`.
    quantiles
        More quantiles to forecast, from 0.01 to 0.99.
    min_value, max_value
        The lowest and the highest reading that is possible, in the meter's unit.
    min_level, max_level
        The range of the order's quantile level, when imbalance prices set it. By default 0.1 to
        0.9.
    restate_days
        For how many days a late reading or price still corrects past scores, up to 28.
    publish
        Which forecasts to publish: `"all"`, which is the default, `"gate"` for schedules only,
        `"none"`, or one every few hours, as `"6h"`.
    kind
        `"load"`, which is the default, or `"generation"`.
    capacity
        The most that a meter of generation can give, in its unit.
    curtail_below
        The value of the input `price` below which a meter of generation stops.
    market
        Whose trading day the gate is for: `"gb"`, `"nordpool"` or `"epex"`.
    ready_minutes
        How long before the gate its schedule is issued. By default 0.
    gates
        Several gates, in place of `gate`. Each is the name of a built-in one, such as `"sdac"` or
        `"ida3"`, or a dict that defines one. See docs/concepts/gates.md.
    working_days
        The days on which gates close: `"all"`, which is the default, `"weekdays"`, or the code of
        a holiday calendar, such as `"GB"`. Friday's gate then buys until Monday.
    dead_band_mw, trading_cost
        The smallest open position that is traded, and what each MWh costs to trade at a later gate.
    groups
        Settings for some meters, by the group's name. Each has `meters`, a list of ids or patterns.
    portfolios
        Sums of meters to forecast, by name, each with its own settings. `{}` sums all meters.
    max_gap_days
        A reading further ahead of its meter than this is rejected. By default 400.
    max_meters
        The most meters to hold. By default 200,000.
    record_meters, record_leads
        Which other meters and which leads the SQL record keeps. A forecaster writes no record.
    checks
        Thresholds of the checks on every schedule, as `{"max_share": 0.1}`.
        See docs/reference/checks.md.
    **unknown
        Any other keyword raises `SettingsError`.

    Raises
    ------
    SettingsError
        If a setting is unknown or invalid.

    Examples
    --------
    >>> forecaster = Forecaster(unit="kWh", timezone="Europe/Paris", preset="compact")
    >>> forecast = forecaster.update("shop", "2024-03-01T00:00+01:00", 2.5)
    >>> forecast.start.isoformat(), len(forecast.order), forecast.status
    ('2024-03-01T00:30:00+01:00', 48, 'warming_up')
    >>> bool(forecast.order[0] > forecast.expected[0])
    True
    """

    def __init__(
        self,
        *,
        config: str | PathLike[str] | None = None,
        timezone: str | None = None,
        holidays: str | None = None,
        calendars: Any = None,
        load_clock: str | None = None,
        unit: str | None = None,
        interval: int | None = None,
        horizon: int | None = None,
        preset: str | None = None,
        prior: bool | None = None,
        over_price: float | None = None,
        under_price: float | None = None,
        price_bands: Sequence[Mapping[str, Any]] | None = None,
        station: str | None = None,
        gate: str | time_of_day | None = None,
        inputs: Sequence[str] | None = None,
        price_inputs: Sequence[str] | None = None,
        blend: str | Sequence[str] | None = None,
        challenger: Mapping[str, Any] | None = None,
        quantiles: Sequence[float] | None = None,
        min_value: float | None = None,
        max_value: float | None = None,
        min_level: float | None = None,
        max_level: float | None = None,
        restate_days: int | None = None,
        publish: str | None = None,
        kind: str | None = None,
        capacity: float | None = None,
        curtail_below: float | None = None,
        market: str | None = None,
        ready_minutes: int | None = None,
        gates: str | Sequence[str | Mapping[str, Any]] | None = None,
        working_days: str | None = None,
        dead_band_mw: float | None = None,
        trading_cost: float | None = None,
        groups: Mapping[str, Mapping[str, Any]] | None = None,
        portfolios: Mapping[str, Mapping[str, Any]] | None = None,
        max_gap_days: int | None = None,
        max_meters: int | None = None,
        record_meters: Sequence[str] | None = None,
        record_leads: Sequence[int] | None = None,
        checks: Mapping[str, Any] | None = None,
        **unknown: Any,
    ) -> None:
        """Validate the settings, and create an engine with no meters."""
        arguments = merge_config(locals())
        if unread := [name for name in PATH_SETTINGS if arguments.get(name)]:
            warn_caller(
                f"A Forecaster does not read the {', '.join(unread)} that {config} names. It has"
                " only those in its state, and those that `prices` and `enter` give it."
            )
        self._settings = select_fleet_settings(arguments)
        fleet = from_arguments(Fleet, **self._settings, **unknown)
        self._unchecked_engine = Engine(fleet, ReferenceData())
        self._failure: str | None = None  # What has left the engine half updated.
        self._lock = threading.RLock()
        self._pending_schedules: deque[Schedule] = deque(maxlen=_MAX_PENDING_SCHEDULES)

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
        received: Time | None = None,
    ) -> Forecast | None:
        """Learn a reading, or a run of consecutive readings, and forecast what follows.

        Parameters
        ----------
        meter
            The meter's id. A new id creates a meter.
        time
            The start of the reading's interval, or of the run's first.
        value
            The reading in the meter's unit, or a run in which NaN is a gap.
        temperature, irradiance, wind
            The observed weather, in °C, W/m² and m/s. An impossible value is left out with a
            warning, and the load is still learned.
        inputs
            The user's own inputs, by the names in the setting `inputs`.
        quality
            `"actual"`, or `"estimated"` for a reading that is neither learned nor scored.
        interval_minutes
            The length of the interval. If it is not the meter's, readings are added up or split.
        received
            When the reading became known. By default, at the newest `tick`.

        Returns
        -------
        Forecast or None
            The forecast after the last reading. None if the reading was late, revised or repeated,
            or if the setting `publish` leaves this forecast out.

        Raises
        ------
        RejectedError
            If the reading is refused. Its `reason` says why.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact")
        >>> forecaster.update("shop", "2024-03-01T00:00Z", [2.5, 2.4, 2.6]).start.isoformat()
        '2024-03-01T01:30:00+00:00'
        >>> forecaster.update("shop", "2024-03-01T00:30Z", 2.3) is None  # A revision.
        True
        """
        fields: dict[str, Any] = _without_missing(
            {"temperature": temperature, "irradiance": irradiance, "wind": wind}
        )
        if np.ndim(value):
            fields["values"] = [
                None if np.isnan(item) else item for item in np.asarray(value, float)
            ]
        else:
            fields["value"] = value
        reading = _build_message(
            Reading,
            meter=meter,
            time=time,
            inputs=_without_missing(inputs or {}),
            quality=quality,
            interval_minutes=interval_minutes,
            received=received,
            **fields,
        )
        with self._lock:
            forecasts = self._process(reading.to_series()).forecasts
        for name in reading.header().dropped_fields:
            warn_caller(f"{meter}: an impossible {name} is left out")
        if not forecasts or forecasts[-1].statuses[-1] == NO_FORECAST:
            return None
        newest = forecasts[-1]
        status = STATUSES[newest.statuses[-1]]
        return build_forecast(meter, newest.spec, newest.start_epoch_s, newest.curves[-1], status)

    def tick(self, time: Time, reissue: bool = False) -> list[Schedule]:
        """Advance the engine's clock, which closes the gates that are due and sums portfolios.

        Parameters
        ----------
        time
            The time now.
        reissue
            Whether to issue each meter's next schedule at once, ahead of its gate.

        Returns
        -------
        list of Schedule
            The schedules issued since the last call, including those whose gate a reading closed.

        Raises
        ------
        RejectedError
            If the time is over a week ahead of the clock and of every reading. Such a time is
            accepted once a second tick confirms it.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact", gate="12:00")
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", [2.5] * 20)
        >>> forecaster.tick("2024-03-01T11:00Z")
        []
        >>> [str(schedule.date) for schedule in forecaster.tick("2024-03-01T12:00Z")]
        ['2024-03-02']
        """
        tick_type = events.ReissueTick if reissue else events.ClockTick
        tick = tick_type(_to_epoch_s(time))
        with self._lock:
            self._process(tick)
            schedules = list(self._pending_schedules)
            self._pending_schedules.clear()
        return schedules

    def forecast(self, meter: str, as_of: Time | None = None) -> Forecast:
        """Return a meter's forecast from its newest reading, without changing any state.

        Parameters
        ----------
        meter
            The meter's id.
        as_of
            Only the weather and prices issued by this time are used. By default, it is the time of
            the newest tick or of the meter's newest reading, whichever is later.

        Returns
        -------
        Forecast
            The expected load, the order and the quantiles at every lead, in the meter's unit.

        Raises
        ------
        SettingsError
            If the meter has had no reading, or `as_of` is earlier than its default.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact", horizon=4)
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", 2.5)
        >>> len(forecaster.forecast("shop").order)
        4
        """
        with self._lock:
            known_meter = self._find_meter(meter)
            rows, model = self._engine.forecast(meter, self._resolve_as_of(known_meter, as_of))
            return build_forecast(
                meter, known_meter.spec, known_meter.newest_epoch_s, rows, model.status
            )

    def schedule(
        self, meter: str, as_of: Time | None = None, *, for_gate: str | None = None
    ) -> Schedule:
        """Return a meter's schedule for the gate that closes next, without issuing it.

        If that gate buys several days, this is the first one's. `schedules` gives them all.

        Parameters
        ----------
        meter
            The meter's id.
        as_of
            The time at which to draw it up. By default, when the next gate issues it.
        for_gate
            The name of the gate. By default, whichever is next.

        Returns
        -------
        Schedule
            The order for each interval that the gate buys, in the meter's unit, and its findings.

        Raises
        ------
        SettingsError
            If the meter has had no reading or has no such gate, or `as_of` is before its newest
            reading or the newest tick.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact", gate="12:00")
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", [2.5] * 20)
        >>> schedule = forecaster.schedule("shop")
        >>> str(schedule.date), schedule.issued.isoformat()
        ('2024-03-02', '2024-03-01T12:00:00+00:00')
        """
        return self.schedules(meter, as_of, for_gate=for_gate)[0]

    def schedules(
        self, meter: str, as_of: Time | None = None, *, for_gate: str | None = None
    ) -> list[Schedule]:
        """Return a schedule for each day that a meter's next gate buys, without issuing them.

        Parameters
        ----------
        meter, as_of, for_gate
            As for `schedule`.

        Returns
        -------
        list of Schedule
            The schedules, in order of their days.

        Raises
        ------
        SettingsError
            As for `schedule`.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact", gates=["n2ex"], working_days="GB")
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", [2.5] * 16)  # A Friday.
        >>> [(item.gate, f"{item.date:%A}") for item in forecaster.schedules("shop")]
        [('n2ex', 'Saturday'), ('n2ex', 'Sunday'), ('n2ex', 'Monday')]
        """
        with self._lock:
            known_meter = self._find_meter(meter)
            return [
                build_schedule(drafting.to_published(known_meter, draft.schedule))
                for draft in self._draft_next_schedules(known_meter, as_of, for_gate)
            ]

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
        """Add a weather forecast for one time. Of several for that time, the newest issue is used.

        Parameters
        ----------
        station
            The weather station. A meter's is its id, unless `station` is set. `"*"` serves all.
        time
            The time that the forecast is about.
        temperature, irradiance, wind
            The weather, in °C, W/m² and m/s.
        inputs
            The user's own inputs, by name. A plant also takes `wind_direction`, `availability` and
            `available_capacity` here.
        issued
            When the forecast became known. No load forecast from before then uses it.

        Raises
        ------
        RejectedError
            If no value is given, or one is impossible.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact")
        >>> forecaster.weather("*", "2024-03-02T12:00Z", 11.5, issued="2024-03-01T06:00Z")
        """
        message = _build_message(
            Weather,
            station=station,
            time=time,
            issued=issued,
            temperature=temperature,
            irradiance=irradiance,
            wind=wind,
            inputs=inputs and dict(inputs),
        )
        with self._lock:
            self._engine.reference.add(message)

    def outside_forecast(
        self,
        meter: str,
        forecast: str,
        time: Time,
        values: float | Sequence[float] | Array,
        *,
        issued: Time,
        interval_minutes: int | None = None,
        unit: str | None = None,
    ) -> None:
        """Add someone else's forecast of a meter, to mix in where the setting `blend` names it.

        Parameters
        ----------
        meter
            The id of the meter or portfolio.
        forecast
            The forecast's name.
        time
            The start of the first interval.
        values
            The expected load of one interval, or of consecutive ones. NaN leaves an earlier issue
            in force.
        issued
            When the forecast became known. No forecast or schedule from before then uses it.
        interval_minutes
            The length of its intervals. By default, the meter's.
        unit
            The unit of `values`. By default, the meter's.

        Raises
        ------
        SettingsError
            If no setting `blend` names the forecast.
        RejectedError
            If an argument is invalid.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact", gate="12:00", blend="vendor")
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", [2.5] * 20)
        >>> "blend_missing" in [finding.code for finding in forecaster.schedule("shop").checks]
        True
        >>> forecaster.outside_forecast(
        ...     "shop", "vendor", "2024-03-02T00:00Z", [2.4] * 48, issued="2024-03-01T09:00Z"
        ... )
        >>> "blend_missing" in [finding.code for finding in forecaster.schedule("shop").checks]
        False
        """
        with self._lock:
            engine = self._engine
            if forecast not in engine.fleet.all_blends:
                raise SettingsError(f"no meter blends {forecast!r}; name it in blend=")
            if interval_minutes is None:
                known = engine.meters.get(meter)
                spec = known.spec if known else engine.spec_for(meter, SeriesMetadata())
                interval_minutes = spec.interval
            run = np.atleast_1d(np.asarray(values, float)).tolist()
            message = _build_message(
                OutsideForecast,
                kind="forecast",
                meter=meter,
                forecast=forecast,
                time=time,
                issued=issued,
                values=[None if np.isnan(value) else value for value in run],
                interval_minutes=interval_minutes,
                unit=unit,
            )
            engine.reference.add(message)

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
        """Add the prices of a period, per MWh. Intervals that were already scored are repriced.

        Parameters
        ----------
        time
            The start of the period.
        over_price, under_price
            What a surplus and a shortfall cost. One that is left out stays the tariff's.
        minutes
            The length of the period.
        day_ahead
            The price at which the order is bought.
        imbalance
            The price at which an error settles. Without `issued`, it is known a day later.
        imbalance_short, imbalance_long
            The imbalance prices of a shortfall and of a surplus, in a market where they differ.
        issued
            When the prices became known. No order from before then uses them.

        Raises
        ------
        RejectedError
            If no price is given, or one is impossible.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact")
        >>> forecaster.prices("2024-03-01T16:00Z", under_price=1500, minutes=240)
        """
        message = _build_message(
            Prices,
            time=time,
            interval_minutes=minutes,
            issued=issued,
            over_price=over_price,
            under_price=under_price,
            day_ahead=day_ahead,
            imbalance=imbalance,
            imbalance_short=imbalance_short,
            imbalance_long=imbalance_long,
        )
        with self._lock:
            self._engine.reference.add(message)
            self._process(events.PricesChanged(from_epoch_s=int(message.time.timestamp())))

    def enter(
        self,
        *,
        kind: str = "membership",
        meter: str | None = None,
        portfolio: str | None = None,
        periods: Sequence[Mapping[str, Any]] | None = None,
        since: Time | None = None,
        until: Time | None = None,
        reason: str | None = None,
        set: float | None = None,
        add: float | None = None,
        scale: float | None = None,
        issued: Time | None = None,
        **other_fields: Any,
    ) -> None:
        """Add an entry to the book: a membership, loss factors, an override or an event.

        A membership replaces the meter's last one in that portfolio, and loss factors replace all
        that the meter had. An override or an event replaces the meter's last one of its kind with
        the same start. An event unlearns the readings that it covers, if they have come already.

        Parameters
        ----------
        kind
            `"membership"`, `"losses"`, `"override"`, which changes schedules, or `"event"`, which
            marks readings that are scored but not learned.
        meter
            The id of the meter or portfolio that the entry is about.
        portfolio
            For a membership: the portfolio, which the settings must have.
        periods
            For a membership: dicts that may have the dates `since` and `until`, a `weight`, an
            `annual_volume`, and the meter that this one `succeeds`. By default the meter is always
            a member, and with `[]` never. For losses: dicts that have a `factor`, and may have
            `since`, `until`, the times of day `start` and `end`, and `days`.
        since, until
            For an override or an event: the start of its first interval and the end of its last.
        reason
            For an override or an event: a note.
        set, add, scale
            For an override, exactly one: the value that replaces each interval's, the amount to add
            to it, or the factor to multiply it by. Amounts are in the meter's unit.
        issued
            For an override: no schedule from before this time has it.
        **other_fields
            Other fields of the message, such as `from` for `since`. Unknown ones are ignored, as
            they are on the topic.

        Raises
        ------
        SettingsError
            If `kind` is unknown.
        RejectedError
            If the entry is invalid, names a portfolio that the settings lack, or would put a
            portfolio inside itself.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact", gate="12:00")
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", [2.5] * 20)
        >>> day = {"since": "2024-03-02T00:00Z", "until": "2024-03-03T00:00Z"}
        >>> forecaster.enter(kind="override", meter="shop", set=0.5, reason="closed", **day)
        >>> float(forecaster.schedule("shop").order.max())
        0.5
        """
        arguments = dict(locals())
        if kind not in _BOOK_ENTRY_TYPES:
            raise SettingsError(f"kind is one of {', '.join(_BOOK_ENTRY_TYPES)}")
        entry_type = _BOOK_ENTRY_TYPES[kind]
        entry = _build_message(entry_type, **select_settings(arguments, entry_type), **other_fields)
        with self._lock:
            self._engine.reference.add(entry, self._engine.fleet)
            self._process()  # An event may cover readings that have been learned.

    def explain(
        self,
        meter: str,
        as_of: Time | None = None,
        *,
        for_gate: str | None = None,
        weights: bool = False,
    ) -> dict[str, Array]:
        """Split the orders of `schedule`, or without a gate those of `forecast`, into components.

        Parameters
        ----------
        meter
            The meter's id.
        as_of
            As for `schedule` and `forecast`.
        for_gate
            As for `schedule`.
        weights
            Whether to add `weight_NAME` for each expert that the forecast mixes: `own`,
            `long_memory` and each outside forecast. In each interval, those add up to 1.

        Returns
        -------
        dict of str to Array
            Each component's value in each interval, in the meter's unit. They add up to the order.

            - `usual`: the usual load at that time.
            - `calendar`, `temperature`, `sun`, `wind`, `inputs`: the effect of each of those.
              Outside forecasts count among the inputs.
            - `recent`: the effect of recent readings, which is the rest of the expected load.
            - `prior`: the correction by the pretrained model.
            - `margin`: what the model's order adds to its expected load, given the prices.
            - `members`: the change to a portfolio by its members' overrides, or by taking the sum
              of its sub-portfolios' schedules.
            - `overrides`: the change by the meter's own overrides.

        Raises
        ------
        SettingsError
            If the meter has had no reading, or `as_of` is before its newest reading or the newest
            tick.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact", gate="12:00")
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", [2.5] * 20)
        >>> day = {"since": "2024-03-02T00:00Z", "until": "2024-03-03T00:00Z"}
        >>> forecaster.enter(kind="override", meter="shop", add=1.0, **day)
        >>> round(float(forecaster.explain("shop")["overrides"].mean()), 3)
        1.0
        >>> float(forecaster.explain("shop", weights=True)["weight_own"].mean())
        1.0
        """
        with self._lock:
            known_meter = self._find_meter(meter)
            if known_meter.spec.has_gates or for_gate is not None:
                draft = self._draft_next_schedules(known_meter, as_of, for_gate)[0]
                components = drafting.attribute_schedule(draft)
                expert_weights = drafting.weigh_experts(draft)
            else:
                rows, model = self._engine.forecast(meter, self._resolve_as_of(known_meter, as_of))
                components = drafting.attribute_forecast(model, rows)
                expert_weights = model.expert_weights(rows.shape[1])
        return components | drafting.label_weights(expert_weights) if weights else components

    def mdc(self, meter: str, lead: int = 1, policy: str = "order") -> float | None:
        """Return the mean daily cost of a meter's errors so far, or None if none has been scored.

        Parameters
        ----------
        meter
            The meter's id.
        lead
            How many intervals ahead the amounts were chosen. With a gate, 0 is the schedule.
        policy
            Which amounts to cost: the `"order"`, the `"expected"` load, or `"last_week"`'s load.

        Returns
        -------
        float or None
            The cost per day, in the currency of the prices. It includes the warm-up.

        Raises
        ------
        SettingsError
            If the meter has had no reading, or has no such lead or policy.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact", unit="MWh", over_price=10, under_price=10)
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", 2.5)
        >>> forecaster.mdc("shop") is None
        True
        >>> _ = forecaster.update("shop", "2024-03-01T00:30Z", 2.0)
        >>> forecaster.mdc("shop") > 0
        True
        """
        with self._lock:
            known_meter = self._find_meter(meter)
            lowest_lead = SCHEDULE if known_meter.spec.has_gates else 1
            if policy not in POLICIES or not lowest_lead <= lead <= known_meter.spec.leads:
                raise SettingsError(
                    f"give a lead from {lowest_lead} to {known_meter.spec.leads}, and a policy of"
                    f" {POLICIES}"
                )
            return known_meter.model.mdc(lead, policy)

    def compare(self, meter: str) -> dict[str, Any]:
        """Return what a meter's orders and its challenger's have cost on the same intervals.

        Parameters
        ----------
        meter
            The id of the meter or portfolio.

        Returns
        -------
        dict
            `settings` are those in which the challenger differs. `days` and `n` count the days and
            the intervals that were compared. `champion_mdc` and `challenger_mdc` are the mean daily
            costs without overrides, or None before the first day. `champion_cost`,
            `challenger_cost`, `champion_losses` and `challenger_losses` are sums over those days.

        Raises
        ------
        SettingsError
            If the meter has had no reading, or has no challenger.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact", challenger={"prior": False})
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", 2.5)
        >>> forecaster.compare("shop")["settings"]
        {'prior': False}
        """
        with self._lock:
            description = describe_comparison(self._find_meter(meter))
        if description is None:
            raise SettingsError(f"meter {meter!r} has no challenger; give one with challenger=")
        return description

    def promote(self) -> None:
        """Make every challenger its meter's model, with all that it has learned.

        The forecaster goes on with the challengers' settings, so give those to a later `load`.

        Raises
        ------
        SettingsError
            If the settings have no challenger.

        Examples
        --------
        >>> forecaster = Forecaster(preset="compact", challenger={"preset": "precise"})
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", 2.5)
        >>> forecaster.promote()
        """
        with self._lock, tempfile.TemporaryDirectory() as folder:
            settings = promote_settings(self._engine.fleet)
            path = Path(folder, "state")
            self.save(path)
            self._unchecked_engine = Forecaster.load(path, **settings)._engine
            self._settings = settings

    def save(self, path: str | PathLike[str]) -> None:
        """Write all that has been learned to a file, for `load` or `wattcast state import`.

        Parameters
        ----------
        path
            The file to write. If it exists, it is replaced in one step.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> forecaster = Forecaster(preset="compact")
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", 2.5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "meters.wcst")
        ...     forecaster.save(path)
        ...     path.is_file()
        True
        """
        with self._lock:
            save_engine(Path(path), self._engine)

    @classmethod
    def load(
        cls,
        path: str | PathLike[str],
        *,
        config: str | PathLike[str] | None = None,
        timezone: str | None = None,
        holidays: str | None = None,
        calendars: Any = None,
        load_clock: str | None = None,
        unit: str | None = None,
        interval: int | None = None,
        horizon: int | None = None,
        preset: str | None = None,
        prior: bool | None = None,
        over_price: float | None = None,
        under_price: float | None = None,
        price_bands: Sequence[Mapping[str, Any]] | None = None,
        station: str | None = None,
        gate: str | time_of_day | None = None,
        inputs: Sequence[str] | None = None,
        price_inputs: Sequence[str] | None = None,
        blend: str | Sequence[str] | None = None,
        challenger: Mapping[str, Any] | None = None,
        quantiles: Sequence[float] | None = None,
        min_value: float | None = None,
        max_value: float | None = None,
        min_level: float | None = None,
        max_level: float | None = None,
        restate_days: int | None = None,
        publish: str | None = None,
        kind: str | None = None,
        capacity: float | None = None,
        curtail_below: float | None = None,
        market: str | None = None,
        ready_minutes: int | None = None,
        gates: str | Sequence[str | Mapping[str, Any]] | None = None,
        working_days: str | None = None,
        dead_band_mw: float | None = None,
        trading_cost: float | None = None,
        groups: Mapping[str, Mapping[str, Any]] | None = None,
        portfolios: Mapping[str, Mapping[str, Any]] | None = None,
        max_gap_days: int | None = None,
        max_meters: int | None = None,
        record_meters: Sequence[str] | None = None,
        record_leads: Sequence[int] | None = None,
        checks: Mapping[str, Any] | None = None,
        **unknown: Any,
    ) -> Self:
        """Create a forecaster that goes on from a saved state.

        Give the settings again: a meter remembers only its unit, interval and time zone.

        Parameters
        ----------
        path
            A file that `save` or `wattcast state export` wrote, or the folder of `--state`.
        config
            A TOML file of settings, as for `Forecaster`.
        timezone, unit, interval, preset, kind
            As for `Forecaster`. These cannot change once a meter has learned.
        holidays, horizon, prior, station, inputs, quantiles, min_value, max_value
            Settings of the model, as for `Forecaster`.
        capacity, curtail_below
            Settings of a plant, as for `Forecaster`.
        over_price, under_price, price_bands, min_level, max_level, gate, market, ready_minutes
            Settings of the prices and the gate, as for `Forecaster`.
        gates, working_days, dead_band_mw, trading_cost
            Several gates, and how to trade at them, as for `Forecaster`.
        restate_days, publish, groups, portfolios, max_gap_days, max_meters
            More settings, as for `Forecaster`.
        calendars, load_clock, price_inputs
            What is known ahead, as for `Forecaster`.
        record_meters, record_leads, checks, blend, challenger
            As for `Forecaster`.
        **unknown
            Any other keyword raises `SettingsError`.

        Returns
        -------
        Forecaster
            A new forecaster with the saved meters.

        Raises
        ------
        SettingsError
            If a setting is unknown or invalid.
        InputError
            If the file cannot be read.
        StateError
            If it is damaged, or a setting that cannot change has changed.

        Examples
        --------
        >>> import pathlib, tempfile
        >>> forecaster = Forecaster(preset="compact")
        >>> _ = forecaster.update("shop", "2024-03-01T00:00Z", 2.5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     forecaster.save(pathlib.Path(folder, "meters.wcst"))
        ...     restored = Forecaster.load(pathlib.Path(folder, "meters.wcst"), preset="compact")
        >>> restored.forecast("shop").start.isoformat()
        '2024-03-01T00:30:00+00:00'
        """
        forecaster = cls(config=config, **select_settings(locals(), Fleet), **unknown)
        restore_engine(Path(path), forecaster._engine)
        return forecaster

    def __getstate__(self) -> _PickledState:
        """Return the state to pickle. The meters are in the versioned format that `save` writes."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "state")
            self.save(path)
            return self._settings, path.read_bytes(), list(self._pending_schedules)

    def __setstate__(self, state: _PickledState) -> None:
        """Restore a forecaster from what `__getstate__` returned."""
        settings, state_file, pending_schedules = state
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "state")
            path.write_bytes(state_file)
            vars(self).update(vars(Forecaster.load(path, **settings)))
        self._pending_schedules.extend(pending_schedules)

    @property
    def _engine(self) -> Engine:
        """Return the engine, or raise `StateError` if an update has been cut short."""
        if self._failure:
            raise StateError(
                f"this Forecaster can no longer be used or saved, because {self._failure} cut an"
                " update short and may have left meters half updated; load the last saved state"
            )
        return self._unchecked_engine

    def _process(self, *incoming: events.Event) -> Outbox:
        """Have the engine process events, and return its output. The lock must be held.

        Schedules are kept for `tick` to return. Earlier readings that turn out to be unusable give
        a warning each. If an event itself is refused, its `RejectedError` is raised.
        """
        engine = self._engine
        try:
            outbox = engine.process(incoming)
        except BaseException as error:
            self._failure = type(error).__name__
            raise
        self._pending_schedules.extend(map(build_schedule, outbox.schedules))
        for retraction in outbox.retractions:
            start = zones.format_iso(retraction.start_epoch_s)
            warn_caller(f"{retraction.meter}, {start}: {retraction.error}")
        if outbox.refusals:
            raise outbox.refusals[0].error
        return outbox

    def _find_meter(self, name: str) -> Meter:
        """Return the meter with an id. Raise `SettingsError` if it has had no reading."""
        if name not in self._engine.meters:
            raise SettingsError(f"there has been no reading of meter {name!r}")
        return self._engine.meters[name]

    def _resolve_as_of(self, meter: Meter, as_of: Time | None) -> int:
        """Return `as_of` in epoch seconds, or by default the latest time known to a meter.

        An earlier time raises `SettingsError`, because learning cannot be undone.
        """
        latest_epoch_s = max(meter.last_heard_epoch_s, self._engine.now_epoch_s)
        if as_of is None:
            return latest_epoch_s
        as_of_epoch_s = _to_epoch_s(as_of)
        if as_of_epoch_s < latest_epoch_s:
            raise SettingsError(
                f"as_of is before {zones.format_iso(latest_epoch_s, meter.spec.timezone)}, which"
                " has been learned already; `wattcast.forecast` takes a frame back to any time"
            )
        return as_of_epoch_s

    def _draft_next_schedules(
        self, meter: Meter, as_of: Time | None, gate_name: str | None
    ) -> list[drafting.Draft]:
        """Draft the schedules of the first gate after `as_of`, without issuing them.

        They are drafted as of that time or, by default, as of the time at which the gate issues
        them. With `gate_name`, only that gate counts.
        """
        all_gates = meter.spec.all_gates
        if not all_gates:
            raise SettingsError(f"meter {meter.name!r} has no gate; give one, as gate='12:00'")
        gates = [gate for gate in all_gates if gate_name in (None, gate.name)]
        if not gates:
            names = ", ".join(gate.name for gate in all_gates)
            raise SettingsError(f"meter {meter.name!r} has no gate {gate_name!r}; it has {names}")
        now_epoch_s = self._resolve_as_of(meter, as_of)
        closures = first_issued_from(gates, now_epoch_s)
        issued_epoch_s = closures[0].issue_epoch_s if as_of is None else now_epoch_s
        return [self._engine.draft_schedule(meter.name, item, issued_epoch_s) for item in closures]


def _build_message(message_type: type[MessageT], /, **fields: Any) -> MessageT:
    """Build a message, converting its fields' types. Raise `RejectedError` if it is invalid."""
    for name, value in fields.items():
        if isinstance(value, np.datetime64):  # It has no zone, and NumPy takes it as UTC.
            epoch_s = int(value.astype("datetime64[s]").astype(int))
            fields[name] = datetime.fromtimestamp(epoch_s, UTC)
    try:
        return message_type.model_validate(fields, strict=False)
    except ValidationError as error:
        raise rejection_from(error) from None


def _to_epoch_s(time: Time) -> int:
    """Convert a time to epoch seconds, with the checks that a tick's time gets."""
    return int(_build_message(Tick, tick=time).tick.timestamp())


def _without_missing(values: Mapping[str, float | None]) -> dict[str, float]:
    """Drop the values that are None, or NaN, which is the only value that differs from itself."""
    return {name: value for name, value in values.items() if value is not None and value == value}
