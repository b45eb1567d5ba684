"""What the worker tells its metrics of each transaction."""

from collections import Counter
from typing import NamedTuple

from stream.basics.compiled import Array
from stream.messages.outbox import Outbox
from stream.meters.spec import MeterSpec


class Batch(NamedTuple):
    """What one transaction holds."""

    outbox: Outbox
    rejections: Counter[str]  # By reason.
    ledgers: dict[MeterSpec, Array]
    state_bytes: int
    next_offset: int
    learning_seconds: float
    staged_at: float
