"""The prior and its share, special days, and weather that is no fault."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pytest

from stream.core.forecast_codes import EXPECTED, STATUS_CHANGING
from stream.model.meter_model import MeterModel
from stream.model.stages import prior, window
from stream.model.training_interface import network_shapes
from tests.support.synthetic import (
    DAY,
    START,
    STEP,
    by_origin,
    costs,
    load,
    new_engine,
    process,
    series,
)
from training import network
from training.episodes import TrainingRows


class Replay(NamedTuple):
    """A model after some readings, with the forecasts and statuses that it published."""

    model: MeterModel
    rows: np.ndarray
    statuses: np.ndarray


def replay(values, temperatures_by_station=None, start=START, **settings):
    """Run some readings through a new engine."""
    engine = new_engine(**settings)
    times = start + STEP * np.arange(len(values))
    for station, temperatures in (temperatures_by_station or {}).items():
        engine.reference.add_weather(station, times, {"temperature": temperatures})
    forecasts = process(engine, series(values, start=start)).forecasts
    statuses = np.concatenate([published.statuses for published in forecasts])
    return Replay(
        engine.meters["m"].model, by_origin(forecasts, len(values), start=start), statuses
    )


def winter_temperatures(days, seed):
    """Return temperatures that wander about 4 °C."""
    noise = np.random.default_rng(seed).normal(size=days * DAY)
    return 4.0 + 0.25 * np.convolve(noise, 0.99 ** np.arange(400))[: len(noise)]


def predict_without_prior(model):
    """Return a model's forecast of the next day, by its own stages alone."""
    return model._predict_own(DAY, prior_share=0.0)


def set_prior_weights(model, weights):
    """Give one model other weights of the prior."""
    model._constants = model._constants.copy()
    model._constants.prior_weights[:] = weights
    widths = model._constants.prior_widths
    model._constants.prior_day_weights[:] = prior.arrange_day_weights(widths, weights)


def test_the_weights_are_plain_arrays_of_under_a_megabyte():
    assert prior.WEIGHTS_PATH.stat().st_size < 1e6
    for preset in ("precise", "compact"):
        _, weights = prior.load_network(preset)
        assert np.abs(weights).mean() > 0.01


@pytest.mark.long
@pytest.mark.parametrize("preset", ["compact", "precise"])
def test_compiled_code_runs_the_network_that_training_fits(preset, monkeypatch):
    celsius = winter_temperatures(9, 1)[:-7]
    model = replay(load(9)[:-7] * (2 - celsius / 20), {"m": celsius}, preset=preset).model
    examples = model.prior_examples(DAY, np.arange(1, DAY + 1))
    errors = np.random.default_rng(0).normal(size=(DAY, 3)).astype(np.float32)
    rows = TrainingRows(examples.inputs, examples.candidates, errors)
    shape = network_shapes()[preset]
    monkeypatch.setattr(network, "_BATCH_ROWS", DAY)
    layers = network.fit(np.random.default_rng(0), rows, shape.hidden_widths, epochs=30)
    adjustments = errors - network.forward(layers, rows).errors
    assert np.abs(adjustments).mean() > 1e-3

    set_prior_weights(model, network.to_stored(layers, shape.lead_input_count).weights)
    adjusted = model._predict_own(DAY, prior_share=1.0)[list(prior.ADJUSTED_CURVES)].T
    assert adjusted - examples.forecasts == pytest.approx(adjustments, abs=1e-4)


@pytest.mark.parametrize("preset", ["compact", "precise"])
def test_the_prior_cuts_the_cost_of_a_cold_start(preset):
    values = load(14, 3)
    cost_with = costs(values, replay(values, preset=preset, prior=True).rows, DAY)
    cost_without = costs(values, replay(values, preset=preset, prior=False).rows, DAY)
    assert cost_with[4 * DAY :].sum() < 0.9 * cost_without[4 * DAY :].sum()


@pytest.mark.parametrize("preset", ["compact", "precise"])
def test_the_priors_component_is_the_difference_from_a_model_without_it(preset):
    values = load(14, 3)
    model = replay(values, preset=preset, prior=True).model
    rows_without = predict_without_prior(replay(values, preset=preset, prior=False).model)
    assert np.array_equal(predict_without_prior(model), rows_without)
    rows = model.predict(DAY)
    component = model.attribute(rows)["prior"]
    assert component == pytest.approx(rows[EXPECTED] - rows_without[EXPECTED], abs=1e-5)
    assert component.any()


def test_a_prior_that_is_wrong_loses_its_share():
    values = load(30)
    engine = new_engine()
    outbox = process(engine, series(values[:2]))
    model = engine.meters["m"].model
    weight_count = len(model._constants.prior_weights)
    set_prior_weights(model, np.random.default_rng(0).normal(0, 0.5, weight_count))
    engine.process([series(values[2:], 2)], outbox)
    assert model.prior_share < 0.02
    cost_with = costs(values, by_origin(outbox.forecasts, len(values)), DAY)
    cost_without = costs(values, replay(values, prior=False).rows, DAY)
    assert cost_with[7 * DAY :].sum() < 1.02 * cost_without[7 * DAY :].sum()


def test_a_bridge_day_is_expected_to_be_quiet():
    start = int(datetime(2024, 3, 4, tzinfo=UTC).timestamp())
    ascension_day = 66
    values = load(70)
    values[ascension_day * DAY : (ascension_day + 1) * DAY] -= 1.5
    rows = replay(values, start=start, holidays="FR", prior=False).rows
    ordinary_fridays = [rows[day * DAY - 1, EXPECTED].mean() for day in (53, 60)]
    bridge_day = rows[(ascension_day + 1) * DAY - 1, EXPECTED].mean()
    assert 0.3 < np.mean(ordinary_fridays) - bridge_day < 1.5


def test_a_mild_spell_is_weather_and_no_change_of_regime():
    celsius = winter_temperatures(75, 2)
    celsius += 9 * np.interp(np.arange(len(celsius)) / DAY, [60, 60.4, 67, 67.4], [0, 1, 1, 0])
    values = load(75, 1, 1.0) * (26 - celsius)
    _, rows, statuses = replay(values, {"m": celsius})
    assert STATUS_CHANGING not in statuses
    daily_errors = (rows[:-DAY, EXPECTED, -1] / values[DAY:] - 1).reshape(-1, DAY).mean(axis=1)
    assert np.abs(daily_errors[58:]).max() < 0.2


def test_a_day_without_readings_is_imputed_as_its_weather_says():
    celsius = winter_temperatures(61, 2)
    celsius -= 6 * np.interp(np.arange(len(celsius)) / DAY, [58.9, 59.1], [0, 1])
    true_loads = load(61, 1, 1.0) * (26 - celsius)
    gap = np.arange(59 * DAY, 60 * DAY)
    values = true_loads[: 60 * DAY + 1].copy()
    values[gap] = np.nan
    model = replay(values, {"m": celsius[: len(values)]}, preset="precise").model
    imputed = window.loads_at(model._state, model.last_index - 60 * DAY + gap)
    assert true_loads[gap].mean() > 1.2 * true_loads[gap - 7 * DAY].mean()
    assert imputed.mean() == pytest.approx(true_loads[gap].mean(), rel=0.06)


@pytest.mark.long
def test_a_second_station_gets_its_weight():
    stations = {"a": winter_temperatures(100, 1), "b": winter_temperatures(100, 2)}
    values = load(100, 1, 1.0) * (30 - 0.4 * stations["a"] - 0.6 * stations["b"])
    one = replay(values, stations, preset="precise", station="a")
    both = replay(values, stations, preset="precise", station="a+b")
    assert "temperature@b" in both.model.covariates
    scored = slice(60 * DAY, -DAY)
    cost_with_one = costs(values, one.rows, DAY)[scored].sum()
    assert costs(values, both.rows, DAY)[scored].sum() < 0.6 * cost_with_one


@pytest.mark.long
def test_new_panels_are_believed_and_learned_within_two_weeks():
    positions = np.arange(100 * DAY)
    clearness = np.random.default_rng(0).uniform(0.2, 1, 100).repeat(DAY)
    sun = clearness * np.cos(2 * np.pi * (positions / DAY - 0.5)).clip(0)

    def late_cost(fitted_day):
        """Return the cost from day 84 on, of a load whose panels were fitted on a given day."""
        values = load(100) - 12 * sun * (positions >= fitted_day * DAY)
        engine = new_engine(preset="precise")
        engine.reference.add_weather("m", START + STEP * positions, {"irradiance": 900 * sun})
        rows = by_origin(process(engine, series(values)).forecasts, len(values))
        return costs(values, rows, DAY)[84 * DAY : -DAY].sum()

    assert late_cost(fitted_day=70) < 2 * late_cost(fitted_day=0)
