"""Limit the size of a partition's transactions, so that each commits in time on a slow broker.

A transaction's size must be known before its messages are processed, since processing cannot be
undone. So each reading is charged an estimate of the bytes that it will cause to be written.

A *snapshot* is one meter's whole stored state, and the *journal* holds the changes since. A
snapshot is due at the end of a *chunk*, which is a day's worth of readings, but may be deferred for
some chunks. A *daily message* is a *schedule*, the amounts to buy for one delivery day, or a
*score*, the summary of one day's errors. A late reading *restates* a score, which is then published
again. A meter's *costs* here are sizes in bytes, and not money.
"""

from dataclasses import dataclass
from math import inf

from stream.core.zones import SECONDS_PER_DAY
from stream.messages.readings import ReadingHeader
from stream.meters.fleet import SeriesMetadata
from stream.meters.spec import MeterSpec
from stream.model.meter_model import MeterModel
from stream.storage.checkpoints import Checkpoints

MAX_LIMIT_BYTES = 16 << 20
_MIN_LIMIT_BYTES = 256 << 10
_INITIAL_LIMIT_BYTES = 1 << 20
_TARGET_COMMIT_S = 2.0  # Far inside Kafka's transaction timeout, which is 60 s.

# Estimates of what is written.
_DAILY_MESSAGE_BYTES = 8000  # A schedule, or a day's score.
_FORECAST_OVERHEAD_BYTES = 300  # A forecast without its curves.
_FORECAST_VALUE_BYTES = 11  # One number of a curve (expected load, order or quantile), as JSON.
_JOURNAL_BYTES_PER_READING = 50


class AdaptiveLimit:
    """A size limit that doubles while commits are quick, and shrinks to fit when one is slow."""

    def __init__(self, size_bytes: int = _INITIAL_LIMIT_BYTES) -> None:
        """Set the first limit."""
        self.size_bytes = size_bytes

    def adapt(self, committed_bytes: int, duration_s: float) -> None:
        """Adjust the limit to the time that a transaction of a given size has taken."""
        if duration_s > _TARGET_COMMIT_S:
            bytes_in_target = min(committed_bytes, self.size_bytes) * _TARGET_COMMIT_S / duration_s
            self.size_bytes = max(int(bytes_in_target), _MIN_LIMIT_BYTES)
        elif committed_bytes > self.size_bytes / 2 and duration_s < _TARGET_COMMIT_S / 2:
            self.size_bytes = min(2 * self.size_bytes, MAX_LIMIT_BYTES)


@dataclass(slots=True)
class _MeterCosts:
    """What one meter's readings cost in the open transaction."""

    forecast_bytes: int  # Charged for each message of readings.
    snapshot_bytes: int  # 0 once it has been charged, as a transaction holds one snapshot at most.
    interval_s: int
    snapshot_due_epoch_s: float  # Readings that reach this time make the meter write a snapshot.
    restated_before_epoch_s: float  # A reading from before this time restates a day's score.


class TransactionBudget:
    """Counts the estimated bytes and the messages of a partition's open transaction.

    Attributes
    ----------
    limit
        The size at which the transaction is full. The commit's thread adapts it.
    max_messages
        The number of input messages at which the transaction is full.
    spent_bytes, message_count
        What the transaction holds. Callers add to these directly.
    """

    def __init__(self, checkpoints: Checkpoints) -> None:
        """Start an empty transaction for the engine that `checkpoints` stores."""
        self.limit = AdaptiveLimit()
        self.max_messages = inf
        self.spent_bytes = 0
        self.message_count = 0
        self._checkpoints = checkpoints
        self._costs_by_meter: dict[str, _MeterCosts] = {}

    @property
    def remaining_bytes(self) -> int:
        """Return the room that is left. It is negative if the last message went over the limit."""
        return self.limit.size_bytes - self.spent_bytes

    @property
    def has_room(self) -> bool:
        """Return whether the transaction can take another message."""
        return self.spent_bytes < self.limit.size_bytes and self.message_count < self.max_messages

    @property
    def max_daily_messages(self) -> int:
        """Return how many schedules or scores fill the transaction. That is at least one."""
        return max(self.remaining_bytes, 0) // _DAILY_MESSAGE_BYTES + 1

    def charge_daily_messages(self, count: int) -> None:
        """Charge for some schedules or scores, or for outputs of about their size."""
        self.spent_bytes += count * _DAILY_MESSAGE_BYTES

    def charge_readings(self, meter: str, header: ReadingHeader) -> None:
        """Charge for one message of readings: its forecast, journal entry, scores and snapshot.

        Raises
        ------
        RejectedError
            If the meter is new, and the message's metadata contradict its settings.
        """
        costs = self._costs_by_meter.get(meter)
        if costs is None:
            costs = self._costs_by_meter[meter] = self._estimate_costs(meter, header.metadata)
        start_epoch_s = header.start
        duration_s = header.length * costs.interval_s
        self.spent_bytes += costs.forecast_bytes + _JOURNAL_BYTES_PER_READING * header.length
        if start_epoch_s < costs.restated_before_epoch_s:
            self.spent_bytes += _DAILY_MESSAGE_BYTES * (1 + duration_s // SECONDS_PER_DAY)
            # More late readings from about the same day restate the same scores.
            costs.restated_before_epoch_s = start_epoch_s - SECONDS_PER_DAY
        if start_epoch_s + duration_s >= costs.snapshot_due_epoch_s:
            self.spent_bytes += costs.snapshot_bytes
            costs.snapshot_bytes = 0

    def reset(self) -> None:
        """Start on the next transaction."""
        self.spent_bytes = 0
        self.message_count = 0
        self._costs_by_meter = {}

    def _estimate_costs(self, name: str, metadata: SeriesMetadata) -> _MeterCosts:
        """Estimate the bytes that a meter's readings cause. A new meter always needs a snapshot."""
        engine = self._checkpoints.engine
        meter = engine.meters.get(name)
        if meter is None:
            spec = engine.spec_for(name, metadata)
            model_specs = filter(None, (spec, spec.challenger))
            return _MeterCosts(
                forecast_bytes=_forecast_bytes(spec),
                snapshot_bytes=sum(map(MeterModel.initial_size_bytes, model_specs)),
                interval_s=60 * spec.interval,
                snapshot_due_epoch_s=-inf,
                restated_before_epoch_s=-inf,
            )
        model = meter.model
        spec = model.spec
        deferred_intervals = self._checkpoints.deferrable_chunks(meter) * spec.intervals_per_day
        return _MeterCosts(
            forecast_bytes=_forecast_bytes(spec),
            snapshot_bytes=meter.size_bytes,
            interval_s=60 * spec.interval,
            snapshot_due_epoch_s=model.calendar.start_of(
                model.chunk_end_index + deferred_intervals
            ),
            restated_before_epoch_s=model.newest_epoch_s,
        )


def _forecast_bytes(spec: MeterSpec) -> int:
    """Return the mean size of the forecasts that one message of a meter's readings causes."""
    if not spec.publish_every:
        return 0
    curve_bytes = _FORECAST_VALUE_BYTES * len(spec.curves) * spec.leads
    return (_FORECAST_OVERHEAD_BYTES + curve_bytes) // spec.publish_every
