"""A worker's log says that messages were rejected, and where to find them."""

from collections import Counter

from consumers.worker.rejection_log import RejectionLog


def test_rejections_within_a_minute_of_a_warning_are_added_up_for_the_next(caplog):
    rejections = RejectionLog("p.rejected")
    commits = {0: Counter(invalid=1), 1: Counter(too_old=2), 59: Counter(too_old=1, invalid=1)}
    for second in range(200):
        rejections.add(commits.get(second, Counter(failed=0)))
        rejections.warn_if_due(second)
    assert caplog.messages == [
        "rejected 1 message (invalid: 1); p.rejected has each with its cause",
        "rejected 4 messages (too_old: 3, invalid: 1); p.rejected has each with its cause",
    ]
