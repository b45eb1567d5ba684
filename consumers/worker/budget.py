"""How much one transaction may hold, so that it commits in time however slow the broker is."""

from math import inf

from stream.engine.engine import Engine
from stream.meters.series import Series
from stream.pipeline.upkeep.layout import Layout, size_bytes

MOST_BYTES, LEAST_BYTES = 16 << 20, 256 << 10
TARGET_SECONDS = 2.0  # Far inside Kafka's transaction timeout, which is 60.
TICK_MESSAGE_BYTES = 8000  # A schedule, or a day's score.
_FIRST_BYTES = 1 << 20
_FORECAST_BYTES, _VALUE_BYTES, _JOURNAL_BYTES = 300, 11, 50


class Budget:
    """Starts small, doubles while commits are quick, and shrinks to fit when one is slow."""

    def __init__(self) -> None:
        self.limit = _FIRST_BYTES
        self.most_messages = inf
        self.spent = self.messages = 0
        self._snapshots: set[str] = set()

    @property
    def left(self) -> int:
        """Bytes that the coming transaction still has room for."""
        return self.limit - self.spent

    @property
    def has_room(self) -> bool:
        """Whether the coming transaction can take another message."""
        return self.spent < self.limit and self.messages < self.most_messages

    def charge(self, engine: Engine, series: Series) -> None:
        """Count what readings will write: a forecast, and a snapshot if they end a chunk."""
        meter = engine.meters.get(series.meter)
        spec = meter.spec if meter else engine.spec_for(series)
        forecast = _FORECAST_BYTES + _VALUE_BYTES * len(spec.curves) * spec.leads
        self.spent += _JOURNAL_BYTES * len(series.values)
        self.spent += spec.publish_every and forecast // spec.publish_every
        end = series.start + 60 * spec.interval * len(series.values)
        if (not meter or end >= meter.chunk_end) and series.meter not in self._snapshots:
            self._snapshots.add(series.meter)
            self.spent += meter.size_bytes if meter else size_bytes(Layout(spec))

    def close(self) -> int:
        """Start on the next transaction, and say what this one was charged."""
        spent, self.spent, self.messages, self._snapshots = self.spent, 0, 0, set()
        return spent

    def adapt(self, spent: int, seconds: float) -> None:
        """Learn from how long a transaction took."""
        if seconds > TARGET_SECONDS:
            self.limit = max(int(min(spent, self.limit) * TARGET_SECONDS / seconds), LEAST_BYTES)
        elif 2 * spent > self.limit and 2 * seconds < TARGET_SECONDS:
            self.limit = min(2 * self.limit, MOST_BYTES)
