"""The fetcher tells a consumer that has stopped fetching from one that is only busy."""

from contextlib import closing

import pytest

from consumers.monitoring.monitor import WorkerMonitor
from consumers.options import WorkerOptions
from consumers.worker.fetcher import Fetcher
from consumers.worker.ownership import PartitionOwnership
from producers.kafka.topics import ensure_topics
from stream.meters.fleet import Fleet
from stream.reference.data import ReferenceData
from tests.support.cluster import wait_for

END_OFFSETS = {0: 20, 1: 20}
POLL_TIMEOUT_MS = 1000


@pytest.fixture
def ownership_and_fetcher(cluster):
    """Yield two restored partitions with records waiting, and a fetcher that takes one a poll."""
    records = [(None, b"{}", number) for number, end in END_OFFSETS.items() for _ in range(end)]
    cluster.produce("readings", records)
    counts = ensure_topics(cluster.connection, schedules=False)
    options = WorkerOptions(batch_size=1)
    monitor = WorkerMonitor(Fleet(), options)
    ownership = PartitionOwnership(
        cluster.connection, counts, Fleet(), options, ReferenceData(), monitor
    )
    cluster.callback(ownership.assign, set())
    with closing(Fetcher(cluster.connection, options, ownership)) as fetcher:
        wait_for(lambda: fetcher.poll(POLL_TIMEOUT_MS) or ownership.assigned, "an assignment")
        for number in END_OFFSETS:
            ownership.start_restore(number)
        wait_for(lambda: all(each.outcome.done() for each in ownership.restores.values()), "state")
        for partition in ownership.finish_restores():
            fetcher.seek(partition)
        yield ownership, fetcher


@pytest.mark.long
def test_a_partition_that_waits_for_its_turn_in_full_polls_is_not_starved(ownership_and_fetcher):
    ownership, fetcher = ownership_and_fetcher
    starved_checks = []
    for _ in range(sum(END_OFFSETS.values())):
        fetcher.poll(POLL_TIMEOUT_MS)
        for partition in ownership.owned.values():
            if partition.backlog:
                partition.backlog.clear()
                fetcher.resume_if_room(partition)
                starved_checks.append(fetcher.count_starved_checks(END_OFFSETS))
    assert max(starved_checks) == 1
