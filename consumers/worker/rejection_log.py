"""Log how many messages were rejected, at most once a minute however many a producer sends.

A *rejection* quotes an unusable input in the `rejected` topic, and says why it was refused. The log
has only their number by reason, so that whoever reads it knows to look in that topic.
"""

import logging
from collections import Counter
from math import inf

from stream.core.wording import format_count

log = logging.getLogger("wattcast")

_WARNING_INTERVAL_S = 60.0  # The shortest time between two warnings.


class RejectionLog:
    """Counts committed rejections, and warns of them at most once in `_WARNING_INTERVAL_S`."""

    def __init__(self, rejected_topic: str) -> None:
        """Set the full name of the topic to which the warnings refer."""
        self._rejected_topic = rejected_topic
        self._unlogged_by_reason: Counter[str] = Counter()
        self._last_warning_monotonic_s = -inf

    def add(self, count_by_reason: Counter[str]) -> None:
        """Count the rejections of one commit."""
        self._unlogged_by_reason += count_by_reason  # This leaves out a count of zero.

    def warn_if_due(self, now_monotonic_s: float) -> None:
        """Log any rejections since the last warning, unless that warning was too recent."""
        counts = self._unlogged_by_reason
        if not counts or now_monotonic_s < self._last_warning_monotonic_s + _WARNING_INTERVAL_S:
            return
        log.warning(
            "rejected %s (%s); %s has each with its cause",
            format_count(counts.total(), "message"),
            ", ".join(f"{reason}: {count:,}" for reason, count in counts.most_common()),
            self._rejected_topic,
        )
        counts.clear()
        self._last_warning_monotonic_s = now_monotonic_s
