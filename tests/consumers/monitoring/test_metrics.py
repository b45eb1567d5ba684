from collections import Counter

import pytest

from consumers.monitoring.batch import Batch
from consumers.monitoring.metrics import Metrics
from consumers.options import WorkerOptions
from stream.meters.fleet import Fleet
from tests.support.synthetic import DAY, load, new_engine, series

VALUES = load(4)


def engine_of(meter):
    engine = new_engine(preset="compact", horizon=2)
    engine.take(series(VALUES[: 2 * DAY], meter=meter))
    engine.drain()
    return engine


def adopt(metrics):
    metrics.adopt(1, engine_of("b"))


def release(metrics):
    metrics.release(0)


def commit(metrics):
    engine = metrics.engines[0]
    engine.take(series(VALUES[2 * DAY : 3 * DAY], at=2 * DAY, meter="a"))
    metrics.committed(0, Batch(engine.drain(), Counter(), engine.ledgers, 100, 1, 0.1, 0.0))


def holding_one():
    metrics = Metrics(Fleet(), WorkerOptions())
    metrics.adopt(0, engine_of("a"))
    return metrics


def summary(families):
    found = {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}
    return [
        found.get(key, 0)
        for key in (
            ("wattcast_readings_total", "learned"),
            ("wattcast_forecasts_total",),
            ("wattcast_cost_total", "default", "1", "order"),
            ("wattcast_cost_to_date", "default", "1", "order"),
            ("wattcast_meters",),
            ("wattcast_partitions",),
        )
    ]


@pytest.mark.parametrize("event", [adopt, release, commit])
def test_a_scrape_shows_all_or_nothing_of_what_happens_while_it_is_written(event):
    metrics = holding_one()
    families = list(metrics.registry.collect())
    before = summary(families)
    event(metrics)
    after = summary(metrics.registry.collect())
    assert before != after
    for written in range(len(families)):
        metrics = holding_one()
        scrape = metrics.registry.collect()
        begun = [next(scrape) for _ in range(written)]
        event(metrics)
        assert summary([*begun, *scrape]) in (before, after)
