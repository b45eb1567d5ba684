"""Feed a dataset's readings to the engine in order of arrival, as `wattcast send` feeds a worker.

Both follow `producers.feeds.timetable`, so they get the same results. Without portfolios, meters do
not affect one another, and each is played to its end before the next. With portfolios, all meters
are interleaved. A *delivery* is then the readings that arrive at one time, and each is followed by
a *tick*, which is an event that advances the engine's clock. The engine takes those in long runs:
see `stream.engine.long_runs`.

Covariates that are columns of the readings, such as observed weather, are handed to the engine's
reference data some days ahead of those readings, where they stand in for forecasts.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from producers.feeds.reference_inputs import ReferenceInputs
from producers.feeds.timetable import CovariateFeed, idle_ticks, tick_step_s
from producers.files.loads import Load
from producers.files.series.weather import StationWeather
from stream.core import zones
from stream.engine.engine import Engine
from stream.messages.events import ClockTick, Event, FeedPaused, FinalTick, TickSource
from stream.messages.outbox import Outbox
from stream.messages.recorded_feed import FeedTick, RecordedFeed
from stream.meters.spec import STATION_SEPARATOR
from stream.reference.timeline import NEVER
from wattcast.runs.reading_events import feed_ticks, meter_events


class PlaybackStep(NamedTuple):
    """The engine's output for some readings, and the number of those readings."""

    outbox: Outbox
    reading_count: int
    finished_meter: str | None = None  # An independent meter whose last reading was among them.


def add_reference_inputs(
    engine: Engine, inputs: ReferenceInputs, as_of_epoch_s: int | None
) -> None:
    """Add the files' prices, weather, outside forecasts and book to an engine's reference data.

    Prices that became known after `as_of_epoch_s` are left out. The book is the tables of members,
    overrides and events. Each that is given replaces the one from an earlier run.
    """
    reference = engine.reference
    for message in inputs.prices:
        reference.market.add(message, as_of_epoch_s or NEVER)
    for station, times, issued, runs in inputs.weather:
        reference.add_weather(station, times, runs, issued)
    for forecast in inputs.forecasts:
        reference.outside_forecasts.add(forecast.series)
    for table, entries in (
        (reference.book, inputs.members),
        (reference.book.losses, inputs.losses),
        (reference.overrides, inputs.overrides),
        (reference.events, inputs.events),
    ):
        if entries is not None:
            table.clear()
            for entry in entries:
                reference.add(entry, engine.fleet)


class Playback:
    """The feed of readings and ticks for one run.

    Parameters
    ----------
    engine
        The engine to feed.
    loads
        The readings of all the run's meters.
    reference_inputs
        The run's other inputs. Where they have weather forecasts, observed weather is not used as
        a forecast.
    """

    def __init__(
        self, engine: Engine, loads: list[Load], reference_inputs: ReferenceInputs
    ) -> None:
        """Prepare the feed. Nothing is played yet."""
        self._engine = engine
        self._loads = loads
        self._reference_inputs = reference_inputs
        self._tick_step_s = tick_step_s(loads)

    @property
    def are_meters_independent(self) -> bool:
        """Return whether meters can be played in any order, which portfolios rule out."""
        return not self._engine.fleet.portfolios

    def play(self, loads: list[Load]) -> Iterator[PlaybackStep]:
        """Feed readings to the engine, and yield its output step by step.

        `loads` must be all the run's meters, unless they are independent.
        """
        if self.are_meters_independent or not loads:
            return self._play_meter_by_meter(loads)
        return self._play_interleaved(loads)

    def finish(self, now_epoch_s: int, *, is_final: bool) -> Outbox:
        """Move the clock to the time of the run, and pause the feed.

        If the tick `is_final`, open days are scored and portfolios wait for no more readings.
        """
        events = [] if self.are_meters_independent else self._idle_ticks(now_epoch_s)
        tick_type = FinalTick if is_final else ClockTick
        events += [tick_type(now_epoch_s, TickSource.REPLAY), FeedPaused()]
        return self._engine.process(events)

    def _play_meter_by_meter(self, loads: list[Load]) -> Iterator[PlaybackStep]:
        """Feed all of one meter's readings before the next meter's, with no ticks."""
        reference = self._engine.reference
        sharing = self._find_meters_that_share_weather()
        sharing_loads = [load for load in self._loads if load.meter in sharing]
        self._add_all_covariates(sharing_loads)
        for load in loads:
            had_station = load.meter in reference.stations
            if load.meter not in sharing:
                self._add_all_covariates([load])
            step_length = self._readings_per_step([load])
            for skipped in range(0, load.arrival_count, step_length):
                rows = load.arrivals(skipped, step_length)
                outbox = self._engine.process(meter_events(load, rows))
                is_last = skipped + len(rows) == load.arrival_count
                if is_last and not had_station:  # No other meter needs its covariates.
                    reference.forget_station(load.meter)
                yield PlaybackStep(outbox, len(rows), load.meter if is_last else None)

    def _find_meters_that_share_weather(self) -> set[str]:
        """Return the meters that name a weather station, and the stations that they name.

        A station may be another meter's id. So the covariates of all of these must be known before
        any of them is played.
        """
        names: set[str] = set()
        for load in self._loads:
            if station := self._engine.fleet.explicit_settings_for(load.meter).get("station"):
                names |= {load.meter, *station.split(STATION_SEPARATOR)}
        return names

    def _play_interleaved(self, loads: list[Load]) -> Iterator[PlaybackStep]:
        """Feed all meters' readings in order of arrival, in long runs.

        A step ends with the first long run that completes a day, or `_readings_per_step` readings.
        """
        engine = self._engine
        withheld: deque[list[StationWeather]] = deque()
        feed = RecordedFeed(self._ticks_after_covariates(loads, withheld))
        step_length = self._readings_per_step(loads)
        while feed:
            outbox = Outbox()
            played_count = feed.taken_reading_count
            end_epoch_s = engine.now_epoch_s + zones.SECONDS_PER_DAY
            while feed and engine.now_epoch_s < end_epoch_s:
                if next(feed.look_ahead()).changes_reference:
                    self._add_covariates(withheld.popleft())
                engine.replay_long_run(feed, outbox)
                if feed.taken_reading_count - played_count >= step_length:
                    break
            yield PlaybackStep(outbox, feed.taken_reading_count - played_count)

    def _ticks_after_covariates(
        self, loads: list[Load], withheld: deque[list[StationWeather]]
    ) -> Iterator[FeedTick]:
        """Yield the ticks of the feed, and hand out the covariates that come with each delivery.

        The engine looks at ticks before it takes them. Most covariates are added then, since they
        lie beyond the reach of any earlier forecast. Others could change an earlier result: a
        station's first values of a covariate, which can give a portfolio another station, and those
        that follow a silence. They are appended to `withheld`, and their tick `changes_reference`.
        """
        covariates = self._covariate_feed(loads)
        follows_silence = False
        for tick in feed_ticks(loads, self._engine.now_epoch_s):
            blocks = list(covariates.take_due(tick.epoch_s)) if tick.reading_count else []
            # Blocks keep their order, because the later of two values for one time wins.
            if blocks and (withheld or follows_silence or any(map(self._starts_covariate, blocks))):
                withheld.append(blocks)
                yield tick._replace(changes_reference=True)
            else:
                self._add_covariates(blocks)
                yield tick
            follows_silence = not tick.reading_count

    def _starts_covariate(self, block: StationWeather) -> bool:
        """Return whether a block has values of a covariate that its station lacks so far."""
        known = self._engine.reference.stations.get(block.station, {})
        return any(
            name not in known and not np.isnan(values).all() for name, values in block.runs.items()
        )

    def _readings_per_step(self, loads: list[Load]) -> int:
        """Return how many of some meters' readings may share an outbox, which bounds its size."""
        fleet = self._engine.fleet
        return min(fleet.spec_for(load.meter, load.metadata).max_run_length for load in loads)

    def _idle_ticks(self, until_epoch_s: int) -> list[Event]:
        """Return the ticks between the engine's time and a later one, so that no gate is missed."""
        times = idle_ticks(self._engine.now_epoch_s, until_epoch_s, self._tick_step_s)
        return [ClockTick(epoch_s, TickSource.REPLAY) for epoch_s in times]

    def _covariate_feed(self, loads: list[Load]) -> CovariateFeed:
        """Return the feed of the weather, inputs and holidays that some loads have as columns."""
        return CovariateFeed(loads, self._engine.fleet, self._reference_inputs)

    def _add_all_covariates(self, loads: list[Load]) -> None:
        """Add all the covariates that some loads hand out to the engine's reference data."""
        self._add_covariates(self._covariate_feed(loads).take_due(zones.LATEST_EPOCH_S))

    def _add_covariates(self, blocks: Iterable[StationWeather]) -> None:
        """Add blocks of covariates to the engine's reference data."""
        for station, times, _, runs in blocks:
            if "holiday" in runs:  # An interval that is partly a holiday counts as one.
                runs = runs | {"holiday": np.ceil(runs["holiday"])}
            self._engine.reference.add_weather(station, times, runs)
