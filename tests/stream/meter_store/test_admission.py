"""The verdict on each kind of reading, and what the store then does with it."""

import numpy as np
import pytest

import wattcast
from stream.meter_store.admission import Arrival, Verdict, admit
from stream.meters.fleet import SeriesMetadata
from tests.support.synthetic import (
    DAY,
    START,
    STEP,
    fingerprint,
    iso,
    load,
    new_engine,
    process,
    series,
)

VALUES = load(30)
VALUES[-5] = np.nan
END = len(VALUES)
ESTIMATE = np.ones(1, np.int8)
REFUSED_CASES = [
    (Verdict.TOO_OLD, series(9.0, 3)),
    (Verdict.OFF_GRID, series(9.0, END, start=START + 420)),
    (Verdict.REFUSED, series(9.0, END + 500 * DAY)),
    (Verdict.REFUSED, series(9.0, END)._replace(metadata=SeriesMetadata(unit="MW"))),
]
ADMITTED_CASES = [
    (Verdict.NEW, series(9.0, END)),
    (Verdict.NEW, series(9.0, END + 7)),
    (Verdict.LATE, series(9.0, END - 5)),
    (Verdict.REVISED, series(9.0, END - 6)),
    (Verdict.REPEATED, series(VALUES[-6], END - 6)),
    (Verdict.REPEATED, series(9.0, END - 6)._replace(quality=ESTIMATE)),
    (Verdict.STRAY, series(9.0, END - 1, start=START + 900)),
    (Verdict.FAR_AHEAD, series(9.0, END + 5 * DAY)),
    (Verdict.OTHER_INTERVAL, series(9.0, END)._replace(metadata=SeriesMetadata(interval=15))),
]


def trained(**settings):
    """Return an engine whose meter has learned `VALUES`."""
    engine = new_engine(**settings)
    process(engine, series(VALUES))
    return engine


def value_at(engine, position):
    """Return the reading that the meter's window has at a position of the series."""
    return engine.meters["m"].model.readings_at(np.array([START // STEP + position])).values[0]


@pytest.mark.parametrize(("verdict", "readings"), ADMITTED_CASES + REFUSED_CASES)
def test_each_kind_of_reading_gets_its_verdict_without_any_change_of_state(verdict, readings):
    engine = trained(gate="12:00")
    before = fingerprint(engine)
    assert admit(readings, engine.meters["m"], Arrival(0), 400).verdict == verdict
    assert fingerprint(engine) == before


@pytest.mark.parametrize(("verdict", "readings"), REFUSED_CASES)
def test_a_refused_reading_changes_nothing_even_if_it_brings_a_new_covariate(verdict, readings):
    engine = trained(gate="12:00")
    before = fingerprint(engine)
    with_wind = readings._replace(covariates={"wind": np.float32([3])})
    outbox = engine.process([with_wind])
    assert [refusal.source is with_wind for refusal in outbox.refusals] == [True]
    assert outbox.journal == []
    assert fingerprint(engine) == before


def test_a_refused_first_reading_creates_no_meter():
    engine = new_engine()
    with pytest.raises(wattcast.RejectedError, match="does not start"):
        process(engine, series(1.0, start=START + 60))
    assert not engine.meters


def test_a_lone_stray_reading_is_retracted_and_leaves_no_trace():
    engine = trained()
    clean = trained()
    following = [series(10.0 + position % 2, position) for position in range(END, END + 3)]
    outbox = process(engine, series(9.0, END - 1, start=START + 900), *following)
    process(clean, *following)
    assert fingerprint(engine) == fingerprint(clean)
    assert len(outbox.forecasts) == 3
    retracted = [
        (retraction.error.reason, retraction.start_epoch_s) for retraction in outbox.retractions
    ]
    assert retracted == [("off_grid", START + END * STEP - 900)]


def test_a_feed_that_turns_to_quarter_hours_without_saying_so_is_added_up():
    engine = trained()
    quarters = [series(4.0 + n / 8, n, step=900, start=START + END * STEP) for n in range(8)]
    outbox = process(engine, *quarters)
    assert [value_at(engine, END + n) for n in range(4)] == [8.125, 8.625, 9.125, 9.625]
    assert not outbox.retractions


@pytest.mark.parametrize("actual", [10.0, 35.0], ids=["believed", "suspect"])
def test_an_estimate_never_replaces_an_actual_reading(actual):
    engine = trained()
    process(engine, series(actual, END), series(9.0, END)._replace(quality=ESTIMATE))
    assert value_at(engine, END) == actual


@pytest.mark.parametrize("publish", ["all", "none"])
def test_an_older_version_that_comes_again_does_not_replace_a_newer(publish):
    engine = trained(publish=publish)
    now = START + (END + DAY) * STEP
    older = series(10.0, END)._replace(received=now)
    newer = series(11.0, END)._replace(received=now + 60)
    process(engine, older, newer, older)
    assert value_at(engine, END) == 11.0


@pytest.mark.parametrize("word", ["E", "Estimated", "substituted", "geschätzt"])
def test_a_message_can_mark_an_estimate_with_the_words_that_files_use(word):
    forecaster = wattcast.Forecaster(preset="compact")
    forecaster.update("m", iso(0), 1.0)
    forecaster.update("m", iso(1), 2.0, quality=word)
    assert forecaster.mdc("m") is None


def test_a_reading_that_is_marked_as_invalid_is_refused():
    with pytest.raises(wattcast.RejectedError, match="void"):
        wattcast.Forecaster(preset="compact").update("m", iso(2), 0.0, quality="invalid")


@pytest.mark.parametrize("preset", ["compact", "precise"])
@pytest.mark.parametrize(
    ("first_values", "days"),
    [([1_000_001.0], 9), ([5000.0, 5100.0], 9), ([0.0, 777_777.0], 44)],
    ids=str,
)
def test_outliers_among_the_first_readings_are_forgotten(first_values, days, preset):
    """A first reading of 0 is believed, so it fades only as slowly as any unusual reading."""
    clean = load(days)
    with_outliers = np.append(first_values, clean[len(first_values) :])
    order = wattcast.Forecaster(preset=preset).update("m", iso(0), with_outliers).order
    clean_order = wattcast.Forecaster(preset=preset).update("m", iso(0), clean).order
    assert order == pytest.approx(clean_order, rel=0.03)
