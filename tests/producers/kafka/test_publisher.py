from contextlib import closing

import pytest
from kafka.errors import KafkaError

from producers.kafka.publisher import Publisher, Record
from producers.kafka.topics import ensure_topics


def publish(publisher, value):
    publisher.stage([Record("forecasts", "m", value)])
    publisher.commit(None)


def test_a_fenced_publisher_cannot_fence_its_successor(cluster):
    counts = ensure_topics(cluster.connection, schedules=False)
    with closing(Publisher(cluster.connection, 0, counts)) as old:
        publish(old, b"first")
        old.stage([Record("forecasts", "m", b"aborted")])
        old._producer.flush()
        with closing(Publisher(cluster.connection, 0, counts)) as new:
            with pytest.raises(KafkaError):
                old._producer.send(cluster.connection.topic("forecasts"), b"late", b"m").get(30)
            with pytest.raises(KafkaError):
                old.commit(None)
            for value in (b"second", b"third", b"fourth"):
                publish(new, value)
    seen = [record.value for record in cluster.records("forecasts")]
    assert seen == [b"first", b"second", b"third", b"fourth"]
