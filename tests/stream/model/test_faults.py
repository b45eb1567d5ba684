"""Each kind of fault in a feed, alone and mixed."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wattcast
from stream.core.forecast_codes import EXPECTED, ORDER, P10, P90, STATUSES
from tests.support.commands import run
from tests.support.synthetic import (
    DAY,
    STEP,
    costs,
    forecasts_for,
    iso,
    load,
    new_engine,
    process,
    series,
    write_csv,
)

# From the true values of a span to those that a faulty feed reports.
FAULTS = {
    "sentinels": lambda values: np.full(len(values), 99_999.0),
    "negative sentinels": lambda values: np.full(len(values), -999.0),
    "zeros": np.zeros_like,
    "stuck": lambda values: np.full(len(values), values[0]),
    "wrong unit": lambda values: values * 1000,
    "zero glitches": lambda values: np.where(np.arange(len(values)) % 11, values, 0.0),
    "gap": lambda values: values * np.nan,
}
ONSET = 50 * DAY + 13


def with_fault(values, fault, start, length):
    """Return a copy of some values with one of `FAULTS` in a span."""
    values = values.copy()
    values[start : start + length] = FAULTS[fault](values[start : start + length])
    return values


def forecaster_after(values, **options):
    """Return a forecaster that has learned some values."""
    forecaster = wattcast.Forecaster(preset="compact", **options)
    forecaster.update("m", iso(0), values)
    return forecaster


@pytest.mark.long
@pytest.mark.parametrize("length", [1, 3, DAY, 7 * DAY])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_has_ended_is_forgotten(fault, length):
    values = load(86)
    scored = slice(ONSET + length + DAY, ONSET + length + 28 * DAY)
    clean = forecasts_for(values)
    faulty = forecasts_for(with_fault(values, fault, ONSET, length))
    for lead in (1, 48):
        clean_cost = costs(values, clean, lead)[scored].mean()
        assert np.nanmean(costs(values, faulty, lead)[scored]) < 1.3 * clean_cost
    if (fault, length) != ("wrong unit", 7 * DAY):  # A week in Wh is a new level.
        assert np.nanmax(faulty[ONSET:]) < 2 * values.max()


def test_a_net_load_comes_back_from_a_week_in_the_wrong_unit():
    values = load(86) - 9.5
    scored = slice(ONSET + 8 * DAY, None)
    clean = forecasts_for(values)
    faulty = forecasts_for(with_fault(values, "wrong unit", ONSET, 7 * DAY))
    assert costs(values, faulty, 1)[scored].mean() < 1.3 * costs(values, clean, 1)[scored].mean()


@pytest.mark.parametrize("factor", [1.4, 0.4, 1000])
def test_a_lasting_step_is_followed_from_its_third_day(factor):
    values = load(56)
    values[ONSET:] *= factor
    expected = forecasts_for(values)[ONSET + DAY + 8 : -DAY, EXPECTED, DAY - 1]
    assert np.abs(expected / values[ONSET + 2 * DAY + 8 :] - 1).mean() < 0.05


def last_published_after(tail):
    """Return the last forecasts of a meter whose forty normal days are followed by `tail`."""
    return process(new_engine(), series(np.append(load(40), tail))).forecasts[-1]


@pytest.mark.parametrize(
    ("status", "tail"),
    [("suspect", [90.0]), ("flat", np.full(2 * DAY, 7.0)), ("changing", 2 * load(42)[40 * DAY :])],
)
def test_the_status_names_a_suspect_a_flat_and_a_changing_meter(status, tail):
    assert STATUSES[last_published_after(tail).statuses[-1]] == status


def test_a_meter_that_has_long_been_flat_is_forecast_at_its_flat_value():
    assert last_published_after(np.full(2 * DAY, 7.0)).curves[-1] == pytest.approx(7.0)


def test_stated_limits_hold_from_the_first_reading():
    rows = forecasts_for(np.append([500.0, 500.0], load(3)), min_value=1, max_value=20)
    assert 1 <= rows.min() <= rows.max() <= 20


def test_estimates_fill_the_window_and_are_not_learned():
    values = load(31)
    last_day = values[29 * DAY : 30 * DAY]
    clean = forecaster_after(values[: 30 * DAY]).update("m", iso(30 * DAY), values[30 * DAY])
    distances = {}
    for quality in ("estimated", "actual"):
        forecaster = forecaster_after(values[: 29 * DAY])
        forecaster.update("m", iso(29 * DAY), 1.08 * last_day, quality=quality)
        assert forecaster.update("m", iso(29 * DAY), last_day) is None
        revised = forecaster.update("m", iso(30 * DAY), values[30 * DAY])
        distances[quality] = np.abs(revised.order - clean.order).mean()
    assert distances["estimated"] < min(0.1, distances["actual"])


@pytest.mark.filterwarnings("ignore")
def test_two_readings_from_next_year_do_not_lock_the_meter_out():
    values = load(12)
    forecaster = forecaster_after(load(10))
    for index in (375 * DAY, 375 * DAY + 1):
        forecaster.update("m", iso(index), 10.0)
    forecasts = [forecaster.update("m", iso(i), values[i]) for i in range(10 * DAY, 12 * DAY)]
    assert all(forecasts[4:])
    assert forecasts[-1].start.isoformat() == iso(12 * DAY)


def test_an_impossible_temperature_is_dropped_and_the_load_kept():
    with pytest.warns(UserWarning, match="impossible temperature"):
        assert forecaster_after(load(2)).update("m", iso(2 * DAY), 10.0, temperature=-999)


def test_a_day_in_fahrenheit_is_not_believed():
    positions = np.arange(62 * DAY)
    celsius = 18 + 6 * np.sin(positions / 150) + 4 * np.sin(2 * np.pi * positions / DAY)
    values = load(62) + 0.3 * celsius
    reported = celsius.copy()
    reported[60 * DAY : 61 * DAY] = 1.8 * celsius[60 * DAY : 61 * DAY] + 32
    engine = new_engine()
    readings = series(values)
    engine.reference.add_weather("m", readings.start + STEP * positions, {"temperature": reported})
    outbox = process(engine, readings._replace(covariates={"temperature": reported}))
    highest = max(published.curves[-3 * DAY :].max() for published in outbox.forecasts)
    assert highest < 1.15 * values.max()
    assert outbox.dropped_inputs["temperature"] > 0


def test_the_expected_load_of_a_car_charger_is_a_mean():
    random = np.random.default_rng(3)
    values = np.zeros(240 * DAY)
    for day in np.flatnonzero(random.random(239) < 0.35):
        values[day * DAY + 46 :][: random.integers(3, 10)] = 3.6
    values += random.lognormal(-1.5, 0.4, len(values))
    expected = forecasts_for(values)[99 * DAY : -DAY, EXPECTED, DAY - 1]
    assert expected.sum() / values[100 * DAY :].sum() == pytest.approx(1, abs=0.1)


def test_a_meter_that_turns_to_quarter_hours_goes_on_at_half_hours(tmp_path):
    flags = ("--state", tmp_path / "state", "--preset", "compact", "--json")
    values = load(10)
    half_hours = write_csv(tmp_path / "a.csv", {"m": values[: 9 * DAY]})
    assert run("replay", half_hours, *flags).status == 0
    quarters = np.append(np.full(18 * DAY, np.nan), np.repeat(values[9 * DAY :] / 2, 2))
    result = run("replay", write_csv(tmp_path / "b.csv", {"m": quarters}, step=900), *flags).json
    assert result["rejected"] == {}
    assert result["scores"][0]["n"] == DAY
    assert result["scores"][0]["mape"] < 5


def test_a_portfolio_counts_a_suspect_member_at_its_expected_load(tmp_path):
    meters = {"a": with_fault(load(14), "sentinels", 12 * DAY, 3), "b": load(14, 1)}
    flags = ["--preset", "compact", "--portfolio", "all", "--out", "-", "--leads", "1,48"]
    rows = run("replay", write_csv(tmp_path / "in.csv", meters), *flags).rows
    assert max(float(row["order"]) for row in rows if row["meter"] == "all") < 35


FAULT_SPANS = st.tuples(
    st.sampled_from(sorted(FAULTS)), st.integers(8 * DAY, 38 * DAY), st.integers(1, 5 * DAY)
)


@pytest.mark.long
@settings(max_examples=60)
@given(st.lists(FAULT_SPANS, max_size=5), st.integers(0, 9))
def test_any_mix_of_faults_leaves_every_number_finite_ordered_and_bounded(faults, seed):
    clean = load(40, seed)
    values = clean
    for fault, start, length in faults:
        values = with_fault(values, fault, start, length)
    rows = forecasts_for(values)[~np.isnan(values)]
    assert np.isfinite(rows).all()
    assert (np.diff(rows[:, [P10, ORDER, P90]], axis=1) >= 0).all()
    largest_load = clean.max()
    if any(fault == "wrong unit" for fault, _, _ in faults):
        largest_load = max(largest_load, np.nanmax(np.abs(values)))
    assert np.abs(rows).max() < 4 * largest_load
