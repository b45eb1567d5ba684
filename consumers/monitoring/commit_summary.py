"""What the worker reports to its monitor about each transaction.

An `Outbox` collects what the partition's forecasting engine has produced since the last commit.
A restored meter is *packed* while only its stored records are in memory.
"""

from collections import Counter
from typing import NamedTuple

from consumers.monitoring.partition_statistics import PartitionStatistics
from stream.messages.outbox import Outbox


class CommitSummary(NamedTuple):
    """The contents and the timing of one partition's transaction."""

    outbox: Outbox  # The results that it publishes.
    rejections: Counter[str]  # The number of rejected messages, by reason.
    # The counts and costs of its meters after the commit, or None while some meters are packed.
    statistics: PartitionStatistics | None
    state_bytes: int  # The size of its records for the state topic, keys included.
    next_offset: int  # The offset of the first reading that it does not cover.
    processing_s: float  # The time spent on decoding and processing its messages.
    started_perf_counter_s: float  # When the commit began, by `time.perf_counter`.
