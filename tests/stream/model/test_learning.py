"""What a model learns from synthetic loads: its accuracy, its robustness and its fixed size."""

import numpy as np
import pytest

from stream.core.forecast_codes import P10, P90
from stream.storage.snapshot import pack_meter
from tests.support.synthetic import (
    DAY,
    STEP,
    by_origin,
    costs,
    forecasts_for,
    load,
    new_engine,
    process,
    series,
)


@pytest.mark.long
@pytest.mark.parametrize(
    ("preset", "restate_days", "max_bytes"),
    [
        ("compact", None, 74_000),
        ("member", None, 46_000),
        ("precise", 0, 2_000_000),
        ("precise", None, 3_250_000),
    ],
)
def test_state_is_no_larger_after_three_years_than_after_two_months(
    preset, restate_days, max_bytes
):
    engine = new_engine(preset=preset, restate_days=restate_days)
    values = load(3 * 365)
    sizes = []
    for begin, end in ((0, 60 * DAY), (60 * DAY, len(values))):
        process(engine, series(values[begin:end], begin))
        sizes.append(sum(block.buffer.nbytes for block in engine.meters["m"].model._arrays))
        assert len(pack_meter(engine.meter_state("m"))) < max_bytes
    assert sizes[0] == sizes[1] < max_bytes


@pytest.mark.parametrize("preset", ["compact", "precise"])
def test_the_order_and_the_band_are_calibrated_and_the_error_is_near_the_noise(preset):
    values = load(150)
    actual = values[60 * DAY :]
    rows = forecasts_for(values, preset=preset)
    for lead in (1, 7, 30, 48):
        expected, order, p10, p90 = rows[60 * DAY - lead : -lead, :, lead - 1].T
        assert np.mean(order >= actual) == pytest.approx(15 / 17, abs=0.025)
        assert np.mean((p10 <= actual) & (actual <= p90)) == pytest.approx(0.8, abs=0.035)
        unforeseeable_noise = 0.12 * np.sqrt((1 - 0.64**lead) / 0.36)
        assert np.std(actual - expected) < 1.2 * unforeseeable_noise


AWKWARD_LOADS = {
    "zeros": np.zeros(40 * DAY),
    "constant": np.full(40 * DAY, 3.0),
    "weeks of zeros, then load": np.append(np.zeros(30 * DAY), load(30)),
    "load, then zeros": np.append(load(30), np.zeros(40 * DAY)),
    "solar export": load(40) - 10,
    "tiny": 1e-9 * load(40),
    "huge": 5e10 * load(40),
    "tiny, then huge": np.append(1e-6 * load(20), 5e10 * load(30)),
    "rare bursts": np.where(np.arange(40 * DAY) % 211 == 0, 5.0, 0.0),
    "every other reading": np.where(np.arange(40 * DAY) % 2, np.nan, load(40)),
    "a gap longer than the window": np.concatenate([load(20), np.full(60 * DAY, np.nan), load(20)]),
}


@pytest.mark.parametrize("preset", ["compact", "precise"])
@pytest.mark.parametrize("name", AWKWARD_LOADS)
def test_every_reading_gets_a_finite_forecast_of_a_sane_size(name, preset):
    values = AWKWARD_LOADS[name]
    rows = forecasts_for(values, preset=preset)[~np.isnan(values)]
    assert np.isfinite(rows).all()
    assert np.abs(rows).max() <= 10 * np.nanmax(np.abs(values))
    assert (rows[:, P10] <= rows[:, P90]).all()
    assert rows.min() >= 0 or np.nanmin(values) < 0


@pytest.mark.long
@pytest.mark.parametrize("preset", ["compact", "precise"])
def test_tenfold_spikes_raise_the_cost_of_clean_intervals_by_under_a_tenth(preset):
    values = load(150)
    is_spike = np.random.default_rng(1).random(len(values)) < 0.01
    clean = forecasts_for(values, preset=preset)
    spiked = forecasts_for(np.where(is_spike, 10 * values, values), preset=preset)
    is_scored = ~is_spike & (np.arange(len(values)) > 30 * DAY)
    for lead in (1, 6, 48):
        clean_cost = costs(values, clean, lead)[is_scored].mean()
        assert costs(values, spiked, lead)[is_scored].mean() < 1.1 * clean_cost


@pytest.mark.long
@pytest.mark.parametrize("preset", ["compact", "precise"])
@pytest.mark.parametrize("change", ["up", "down", "solar"])
def test_a_lasting_change_is_counted_once_and_learned_within_two_weeks(preset, change):
    before = load(128)
    sun = 9 * np.maximum(-np.cos(2 * np.pi * np.arange(len(before)) / DAY), 0)
    after = {"up": 1.3 * before, "down": 0.7 * before, "solar": before - sun}[change]
    onset = 100 * DAY + 17
    values = np.append(before[:onset], after[onset:])
    outbox = process(new_engine(preset=preset), series(values))
    assert outbox.drifts == {"default": 1}

    rows = by_origin(outbox.forecasts, len(values))
    rows_if_always_so = forecasts_for(after, preset=preset)
    scored = slice(114 * DAY, None)
    allowed_ratio = 1.5 if change == "solar" else 1.25  # A shape has more to learn than a level.
    for lead in (1, 6, 48):
        best_cost = costs(after, rows_if_always_so, lead)[scored].mean()
        assert costs(values, rows, lead)[scored].mean() < allowed_ratio * best_cost


def test_two_unusual_days_are_no_drift():
    values = load(80)
    values[50 * DAY : 52 * DAY] *= 1.4
    assert not process(new_engine(), series(values)).drifts


@pytest.mark.long
def test_a_weather_forecast_is_used_only_from_when_it_was_issued():
    celsius = 20 + 10 * np.repeat(np.random.default_rng(0).uniform(size=90), DAY)
    values = load(90) + 0.5 * (celsius - 20)
    readings = series(values)
    times = readings.start + STEP * np.arange(len(values))
    mean_costs = {}
    for name, issued_epoch_s in (("ahead", 0), ("too late", 2**40), ("none", None)):
        engine = new_engine(preset="precise")
        if issued_epoch_s is not None:
            engine.reference.add_weather("m", times, {"temperature": celsius}, issued_epoch_s)
        rows = by_origin(process(engine, readings).forecasts, len(values))
        mean_costs[name] = costs(values, rows, 48)[60 * DAY :].mean()
    assert mean_costs["too late"] == mean_costs["none"] > 2 * mean_costs["ahead"]


@pytest.mark.long
def test_chunk_ends_and_refits_are_spread_over_the_day_and_the_week():
    engine = new_engine(horizon=1)
    names = [f"meter-{number}" for number in range(100)]
    process(engine, *(series(load(8, seed), meter=name) for seed, name in enumerate(names)))
    chunk_counts = []
    refit_counts = []
    for hour in range(0, 7 * 24, 6):
        values = load(0.25, hour)
        outbox = process(engine, *(series(values, 8 * DAY + 2 * hour, name) for name in names))
        chunk_counts.append(len(outbox.chunk_seconds))
        refit_counts.append(len(outbox.refit_seconds))
    assert sum(chunk_counts) == 700
    assert max(chunk_counts) < 40
    assert 0 < max(refit_counts) < 12


@pytest.mark.parametrize("preset", ["precise", "compact"])
def test_readings_too_small_to_store_are_forecast_as_zero(preset):
    engine = new_engine(preset=preset)
    process(engine, series(1e-300 * load(3)))
    assert not engine.meters["m"].model.predict(DAY).any()
