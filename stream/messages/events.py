"""The events that the engine processes. `Event` is the closed set of them.

Files, frames, `Forecaster` and the worker all drive the engine by passing these to
`Engine.process`, in order of arrival. Weather, prices and the book are not events: they go into
the `ReferenceData` that all engines of a process share. Times are epoch seconds.

The *engine* learns from readings and makes forecasts. The *feed* is whatever sends the readings,
and a *run* is one execution of a command over files. A *tick* tells the engine the time. A *gate*
is a recurring deadline by which a meter's *schedule*, the amounts to buy for a delivery day, must
be placed. The *book* says which meters are in which portfolio, and holds the *overrides* by which
traders change schedules. A meter's *open day* is the local day whose score is still being added up,
and its *retained days* are the past days that can still be scored again.

The *record* is the SQL database of schedules and costs, and the *recorder* is the process that
fills it. The *desk* is the trader's web page and API, and its *log* has a numbered entry for each
override that is entered or withdrawn.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from stream.core import zones
from stream.core.compiled import Array
from stream.messages.desk import DeskNotice
from stream.messages.incoming import Tick as TickMessage
from stream.messages.portfolio import PartialAggregate, Settlement
from stream.messages.readings import DecodedReading
from stream.messages.results import ScheduleMessage
from stream.meters.closures import GateClosure
from stream.meters.series import Series

# A tick that moves a clock ahead by more than this may be wrong, and can be taken back.
REVERSIBLE_JUMP_S = 2 * zones.SECONDS_PER_DAY

# Readings. One meter's readings are a `Series`, which is an event by itself.


@dataclass(slots=True)
class ReadingBatch:
    """Readings of several meters that differ only in their values, or in their covariates too.

    The result is the same as that of one `Series` for each meter, but it takes less time.

    Attributes
    ----------
    meters : sequence of str
        The meters' ids. No meter may be named twice.
    series : Series
        The fields that the meters share. Its `meter` and `values` are not used.
    values : Array
        float64 `[meter, interval]`.
    own_covariates : mapping of str to Array
        Each covariate as `[meter, interval]`, in place of the covariates of `series`. Only a replay
        of files gives these, because the stored journal has one table of covariates for a batch.
    """

    meters: Sequence[str]
    series: Series
    values: Array
    own_covariates: Mapping[str, Array] = field(default_factory=dict)

    def series_of(self, position: int) -> Series:
        """Return the readings of the meter at a position."""
        own = {name: table[position] for name, table in self.own_covariates.items()}
        return self.series._replace(
            meter=self.meters[position],
            values=self.values[position],
            covariates=own or self.series.covariates,
        )

    def select(self, positions: list[int]) -> "ReadingBatch":
        """Return the readings of the meters at some rising positions."""
        if len(positions) == len(self.meters):
            return self
        return ReadingBatch(
            [self.meters[position] for position in positions],
            self.series,
            self.values[positions],
            {name: table[positions] for name, table in self.own_covariates.items()},
        )


@dataclass(slots=True)
class ConcurrentReadings:
    """Readings of many meters, which may be learned at the same time, on every core.

    Each meter takes its own readings in the order given, and gets the same results as if they were
    events of their own. The meters may differ in anything, such as their settings, weather, first
    interval and gaps. A refused `Series` appears in `Outbox.refusals` by itself.
    """

    readings: Sequence[Series | ReadingBatch]


@dataclass(slots=True)
class DecodedReadings:
    """Reading messages by meter, each meter's in order of arrival.

    The engine joins a meter's consecutive messages. It learns meters as a batch if their messages
    differ only in the meter and the values. A refused message appears in the engine's output, in
    `Outbox.refusals`, with the source that it was given with, such as its Kafka record.
    """

    by_meter: Mapping[str, Sequence[DecodedReading]]


# Ticks. A tick moves the engine's clock and closes gates, but never updates a meter's model.


class TickSource(StrEnum):
    """Who sent a tick. The values appear in messages and in stored state."""

    FEED = "feed"  # The producer of the readings. One tick an interval is enough.
    WORKER = "worker"  # A worker, every minute by its wall clock, while no feed ticks.
    REPLAY = "replay"  # A run over files. Its ticks are always right, and never late.


@dataclass(frozen=True, slots=True)
class ClockTick:
    """The time has reached `epoch_s`."""

    epoch_s: int
    source: TickSource = TickSource.FEED


@dataclass(frozen=True, slots=True)
class FinalTick:
    """The feed ends at `epoch_s`: open days are scored, and portfolios stop waiting for members."""

    epoch_s: int
    source: TickSource = TickSource.FEED


@dataclass(frozen=True, slots=True)
class ReissueTick:
    """The time has reached `epoch_s`, and every next schedule is wanted now, ahead of its gate."""

    epoch_s: int
    source: TickSource = TickSource.FEED


@dataclass(frozen=True, slots=True)
class OverrideTick:
    """Every next schedule is wanted again at `epoch_s`, as after a change in the book topic.

    The event moves the clock forward like any tick, but keeps the clock's source and whether the
    feed is paused. If the clock is already later than `epoch_s`, the clock's time is used.
    """

    epoch_s: int


@dataclass(frozen=True, slots=True)
class RewindTick:
    """The user says that the clock was wrongly ahead, and that the time is `epoch_s`.

    The clock is set back, and the gates after that time are reopened. An ordinary tick does the
    same only when `Clock.undoes_jump` finds that a recent jump of the clock was wrong.
    """

    epoch_s: int
    source: TickSource = TickSource.REPLAY


AnyTick = ClockTick | FinalTick | ReissueTick | OverrideTick | RewindTick


def tick_events(message: TickMessage) -> list[AnyTick]:
    """Return the events that a tick message on the readings topic stands for.

    A message that both ends the feed and asks for a reissue gives two events. The second is an
    `OverrideTick`, which reissues the schedules and leaves the feed ended.
    """
    epoch_s = int(message.tick.timestamp())
    if message.source == "desk":
        return [OverrideTick(epoch_s)]
    source = TickSource(message.source)
    if message.last and message.reissue:
        return [FinalTick(epoch_s, source), OverrideTick(epoch_s)]
    if message.last:
        return [FinalTick(epoch_s, source)]
    if message.reissue:
        return [ReissueTick(epoch_s, source)]
    return [ClockTick(epoch_s, source)]


# The desk


@dataclass(frozen=True, slots=True)
class AdoptRevision:
    """Adopt a revision from the SQL record as its meter's schedule, without forecasting again.

    A *revision* is one forecast with the overrides that were in force. With `is_published`, it goes
    out as the day's next version. Otherwise it only replaces the schedule, under its own number.
    """

    revision: ScheduleMessage
    is_published: bool = False


@dataclass(frozen=True, slots=True)
class AcknowledgeEntry:
    """Tell the record that the reference data has an entry of the desk's log about a meter."""

    meter: str
    entry: int


def notice_events(notice: DeskNotice) -> list[AdoptRevision | AcknowledgeEntry]:
    """Return the events that a recorder's notice on the readings topic stands for."""
    events: list[AdoptRevision | AcknowledgeEntry] = []
    if notice.revision is not None:
        events.append(AdoptRevision(notice.revision, is_published=True))
    if notice.entry is not None:
        events.append(AcknowledgeEntry(notice.notice_for, notice.entry))
    return events


# Prices


@dataclass(frozen=True, slots=True)
class PricesChanged:
    """The reference data has new prices, so the retained days are scored again where they differ.

    Meters whose readings end by `from_epoch_s`, the start of the earliest new price, are skipped.
    """

    from_epoch_s: int = zones.EARLIEST_EPOCH_S


# The course of a run over files


@dataclass(frozen=True, slots=True)
class FeedPaused:
    """A run has ended. Until the next tick, the clock does not say when later readings came."""


@dataclass(frozen=True, slots=True)
class DaysExpired:
    """The record will not keep the days before `first_kept_day`, in days since 1970.

    Their schedules therefore get no attribution, which only the record would have used.
    """

    first_kept_day: int


@dataclass(frozen=True, slots=True)
class GatesUnattended:
    """No run took place from `from_epoch_s` to before `until_epoch_s`.

    Nobody could have submitted the schedule of a gate in that time, so it gets the status "late".
    """

    from_epoch_s: int
    until_epoch_s: int


@dataclass(frozen=True, slots=True)
class AssumeReadingAge:
    """A meter's newest reading is usually `age_s` old at one gate, whatever it has been so far.

    A history that does not say when its readings came is replayed as if they were live. Without
    this event, the first real gate would then take a normal delay for a stale feed.
    """

    meter: str
    gate_name: str
    age_s: int


@dataclass(frozen=True, slots=True)
class IssueSchedule:
    """Issue a meter's schedule for one closure of a gate as of `epoch_s`, without moving the clock.

    Nothing is issued if the delivery period already has readings, if the same schedule has been
    issued, or if the gate has passed and had a schedule in time.
    """

    meter: str
    closure: GateClosure
    epoch_s: int


@dataclass(frozen=True, slots=True)
class SettlePortfolios:
    """Share each portfolio's cost among its members, for each newly scored day and the open day."""


@dataclass(frozen=True, slots=True)
class RetireMeter:
    """Give one meter its final tick at `epoch_s`, and then drop the meter from memory.

    Its due gates are closed and its open day is scored. The meter must be in no portfolio.
    """

    meter: str
    epoch_s: int


# Administration


@dataclass(frozen=True, slots=True)
class ForgetMeter:
    """Drop a meter and its stored state. Its next reading starts it afresh."""

    meter: str


@dataclass(frozen=True, slots=True)
class LimitMeters:
    """Refuse new meters while the engine holds `max_meters`, its share of the process's limit."""

    max_meters: int


@dataclass(frozen=True, slots=True)
class UnpackMeters:
    """Unpack some restored meters now, in place of at their first use. Other ids are ignored."""

    meters: Sequence[str]


Event = (
    Series
    | ReadingBatch
    | ConcurrentReadings
    | DecodedReadings
    | ClockTick
    | FinalTick
    | ReissueTick
    | OverrideTick
    | RewindTick
    | PartialAggregate
    | Settlement
    | AdoptRevision
    | AcknowledgeEntry
    | PricesChanged
    | FeedPaused
    | DaysExpired
    | GatesUnattended
    | AssumeReadingAge
    | IssueSchedule
    | SettlePortfolios
    | RetireMeter
    | ForgetMeter
    | LimitMeters
    | UnpackMeters
)
