"""An event that is reported after its readings came unlearns them, and leaves their scores."""

import numpy as np
import pytest

from stream.core.forecast_codes import EXPECTED
from stream.messages.book import Event
from tests.support.member_feed import Mornings, time_of
from tests.support.partitions import Partitions
from tests.support.synthetic import DAY, fingerprint, load, new_engine, process, series

DAYS = 30
SHUT_DAYS = range(21, 24)
USUAL = load(DAYS)
EVENT = Event(meter="m", since=time_of(SHUT_DAYS.start), until=time_of(SHUT_DAYS.stop))
READ = slice(SHUT_DAYS.stop * DAY)  # Up to the end of the shutdown.


def shut_down(share):
    """Return the load of a site that draws only a share of the usual during the event."""
    values = USUAL.copy()
    values[SHUT_DAYS.start * DAY : SHUT_DAYS.stop * DAY] *= share
    return values


def error_of_the_next_day(engine):
    """Return by what share the forecast is off the usual load of the day after the shutdown."""
    expected = engine.forecast("m").curves[EXPECTED, :DAY]
    return expected.sum() / USUAL[READ.stop : READ.stop + DAY].sum() - 1


@pytest.mark.parametrize("preset", ["compact", "precise"])
@pytest.mark.parametrize("share", [0.85, 0.3, 0.0])
def test_a_meter_forecasts_its_usual_load_once_the_event_is_known(share, preset):
    engine = new_engine(preset=preset, horizon=DAY)
    process(engine, series(shut_down(share)[READ]))
    if share:
        assert error_of_the_next_day(engine) < -0.08
    engine.reference.add(EVENT)
    process(engine)
    assert error_of_the_next_day(engine) == pytest.approx(0, abs=0.03)
    assert engine.meters["m"].model.status == "ok"


def test_the_scores_of_the_readings_stand():
    engine = new_engine()
    process(engine, series(shut_down(0.3)[READ]))
    cost = engine.meters["m"].model.mdc(1)
    engine.reference.add(EVENT)
    outbox = process(engine)
    assert engine.meters["m"].model.mdc(1) == cost
    assert not outbox.day_scores
    assert not outbox.restated_scores


def test_an_event_takes_effect_once_and_is_restored_from_the_journal():
    partitions = Partitions(new_engine().fleet, count=1)
    partitions.send(series(shut_down(0.3)[READ]))
    partitions.reference.add(EVENT)
    partitions.send(series(USUAL[READ.stop], READ.stop))
    unlearned = fingerprint(partitions.engines[0])

    partitions.restore(0)
    partitions.reference.add(EVENT)
    assert not process(partitions.engines[0]).journal
    assert fingerprint(partitions.engines[0]) == unlearned


def test_an_event_that_was_known_in_time_or_covers_no_reading_changes_nothing_later():
    engine = new_engine()
    engine.reference.add(EVENT)
    process(engine, series(shut_down(0.3)))
    for since, until in ((-90, -80), (DAYS, DAYS + 1)):
        engine.reference.add(Event(meter="m", since=time_of(since), until=time_of(until)))
    assert not process(engine).journal


@pytest.mark.long
@pytest.mark.parametrize("share", [0.7, 0.2])
def test_a_portfolio_unlearns_a_members_event_before_its_next_gate(share):
    other = load(DAYS, 1)
    reported_day = SHUT_DAYS.stop + 1  # That night, the last day of the shutdown has come.
    loads = {"other": other, "m": shut_down(share)}
    mornings = Mornings(loads, {reported_day: [EVENT]}, restores=True)
    after = range(reported_day + 1, DAYS)
    if share < 0.5:  # Without the event, a deep dip is taken for a new level.
        assert Mornings(loads).errors(other + USUAL, after)[0] < -0.08
    assert np.abs(mornings.errors(other + USUAL, after)).max() < 0.04
