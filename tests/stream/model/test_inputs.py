"""Covariates, which are the sun, the wind and the user's own inputs, and the models' input vectors."""

import numba
import numpy as np
import pytest

from stream.model.inputs import band, base, correction, covariates
from stream.model.stages.base import write_inputs
from tests.support.synthetic import DAY, STEP, by_origin, costs, load, new_engine, process, series

# A production plan from 0 to 1, which changes every six hours and drives the load.
PLAN = np.repeat(np.random.default_rng(0).uniform(size=150 * 4), DAY // 4)
VALUES = load(150) + 3 * PLAN
COVARIATE_SCALES = {"irradiance": 800, "wind": 12, "plan": 5000}


def day_ahead_costs(covariate=None, known=slice(None)):
    """Return each interval's cost a day ahead, and the model.

    The model is given the plan as a covariate of some name, over the span in which it is `known`.
    """
    engine = new_engine(inputs=["plan"])
    readings = series(VALUES)
    if covariate:
        times = readings.start + STEP * np.arange(len(VALUES))
        values = COVARIATE_SCALES[covariate] * PLAN
        engine.reference.add_weather("m", times[known], {covariate: values[known]})
    rows = by_origin(process(engine, readings).forecasts, len(VALUES))
    return costs(VALUES, rows, DAY), engine.meters["m"].model


@pytest.mark.parametrize("name", COVARIATE_SCALES)
def test_a_covariate_is_learned_and_takes_memory_only_in_a_meter_that_has_it(name):
    costs_with, model_with = day_ahead_costs(name)
    costs_without, model_without = day_ahead_costs()
    assert costs_with[90 * DAY :].mean() < 0.6 * costs_without[90 * DAY :].mean()
    assert model_with.covariates == (name,)
    assert model_without.covariates == ()
    assert model_with.size_bytes > model_without.size_bytes


def test_a_meter_gains_a_covariate_and_keeps_what_it_has_learned():
    late, _ = day_ahead_costs("plan", slice(80 * DAY, None))
    never, _ = day_ahead_costs()
    assert late[DAY : 78 * DAY] == pytest.approx(never[DAY : 78 * DAY], rel=1e-3, abs=1e-2)
    assert late[80 * DAY : 87 * DAY].mean() < 1.05 * never[80 * DAY : 87 * DAY].mean()
    assert late[130 * DAY :].mean() < 0.7 * never[130 * DAY :].mean()


def test_after_a_covariate_stops_the_meter_does_as_well_as_one_that_never_had_it():
    stopped, _ = day_ahead_costs("plan", slice(80 * DAY))
    never, _ = day_ahead_costs()
    assert stopped[90 * DAY :].mean() < 1.05 * never[90 * DAY :].mean()


@numba.njit
def write_correction_and_band_inputs(state, constants, origin_vector, target_vector, band_vector):
    """Write the three vectors for the forecast of the next interval."""
    origin_index = state.progress[0].newest_index
    target = state.features[0, (origin_index + 1) % state.features.shape[1]]
    correction.write_origin(state, constants, origin_index, origin_vector)
    correction.write_target(state, origin_index, target, target_vector)
    band.write_error_sizes(state.error_scale[0], state.slot_error_scale[0, 0], band_vector)
    modifiers = band_vector[band.ERROR_SIZE_COUNT :]
    band.write_modifiers(
        state.load_level[0], constants.day_harmonics[0], target, 9.0, 10.0, modifiers
    )


@pytest.mark.long
def test_every_declared_input_is_written():
    _, model = day_ahead_costs("plan")
    state = model._state
    base_vector = np.full(base.COUNT + covariates.COUNT, np.nan)
    sizes = (correction.ORIGIN_COUNT, correction.TARGET_COUNT, band.COUNT)
    other_vectors = [np.full(size, np.nan, np.float32) for size in sizes]
    interval = (state.features[0, 0], state.temperatures[0, 0], state.covariates[0, 0])
    write_inputs(state.load_level[0], model._constants.day_harmonics, *interval, base_vector)
    write_correction_and_band_inputs(state, model._constants, *other_vectors)
    for vector in (base_vector, *other_vectors):
        assert np.flatnonzero(np.isnan(vector)).tolist() == []
