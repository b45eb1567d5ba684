from contextlib import closing

from producers.kafka.publisher import Publisher, Record
from producers.kafka.topics import ensure_topics


def test_a_reader_sees_each_commit_that_follows_an_abort_and_nothing_aborted(cluster):
    counts, seen = ensure_topics(cluster.connection, schedules=False), []
    for value in (b"kept", b"lost", b"kept too", b"lost too", b"kept as well", b"and this"):
        with closing(Publisher(cluster.connection, 0, counts)) as publisher:  # Aborts the last.
            publisher.stage([Record("forecasts", "m", value)])
            publisher._producer.flush() if b"lost" in value else publisher.commit(None)
        seen = [record.value for record in cluster.records("forecasts")]
    assert seen == [b"kept", b"kept too", b"kept as well", b"and this"]
