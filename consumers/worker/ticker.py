"""Send the wall clock's time as tick messages, so that gates close on time when the feed is idle.

The engine never reads a clock: only a tick in the readings topic moves its time. A feed may send
its own ticks. If it does not, the workers send one to every partition each minute.

The *engine* holds and forecasts the meters of one partition. A *gate* is a recurring deadline by
which a *schedule*, the amounts to buy for a single delivery day, must be placed. The *feed* is
whatever sends the readings.
"""

import time
from collections.abc import Collection

import orjson

from consumers.worker.partition import Partition
from producers.feeds.sender import Sender
from producers.kafka.connection import Connection
from stream.core import zones
from stream.messages.events import TickSource
from stream.messages.outgoing import OutgoingRecord

_TICK_INTERVAL_S = 60
# Readings further than this from the wall clock are history being replayed, with its own clock.
_LIVE_WITHIN_S = 7 * zones.SECONDS_PER_DAY
# After a tick from the feed, the workers send none for this long.
_FEED_TICK_TIMEOUT_S = 600.0


class Ticker:
    """Sends each minute's tick. Every worker may do so, as a repeated tick changes nothing."""

    def __init__(self, connection: Connection, partition_counts: dict[str, int]) -> None:
        """Connect a producer to the broker."""
        self._sender = Sender(connection, partition_counts)
        self._partition_count = partition_counts["readings"]
        self._last_tick_epoch_s = 0

    def send_tick_if_due(self, owned: Collection[Partition]) -> None:
        """Send this minute's tick once, if the readings are live and the feed sends no ticks.

        This does not wait for the broker, so an offline partition delays only its own ticks. The
        error of a failed send is raised by a later call.
        """
        self._sender.check()
        tick_epoch_s = int(time.time()) // _TICK_INTERVAL_S * _TICK_INTERVAL_S
        if tick_epoch_s <= self._last_tick_epoch_s or any(map(_has_recent_feed_tick, owned)):
            return
        if any(_is_live(partition, tick_epoch_s) for partition in owned):
            self._last_tick_epoch_s = tick_epoch_s
            message = orjson.dumps(
                {"tick": zones.format_iso(tick_epoch_s), "source": TickSource.WORKER}
            )
            numbers = range(self._partition_count)
            self._sender.send(
                [OutgoingRecord("readings", None, message, number) for number in numbers]
            )

    def close(self) -> None:
        """Disconnect from the broker."""
        self._sender.close()


def _has_recent_feed_tick(partition: Partition) -> bool:
    """Return whether the feed has lately sent a tick of its own to a partition."""
    return time.monotonic() - partition.last_feed_tick_monotonic_s < _FEED_TICK_TIMEOUT_S


def _is_live(partition: Partition, now_epoch_s: int) -> bool:
    """Return whether a partition's clock runs on workers' ticks, or it has a recent reading."""
    engine = partition.engine
    if engine.tick_source == TickSource.WORKER:
        return True
    return any(
        abs(now_epoch_s - heard_epoch_s) < _LIVE_WITHIN_S
        for heard_epoch_s in engine.meters.last_heard_times_epoch_s()
    )
