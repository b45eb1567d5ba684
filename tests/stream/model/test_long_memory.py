"""The long-memory expert of `precise`, and the calibration of its mix with the own forecast."""

import numpy as np
import pytest

from stream.core.forecast_codes import EXPECTED, P10
from stream.meters.spec import MeterSpec
from stream.model.meter_model import MeterModel
from tests.support.bare_model import FIRST_INDEX, BareModel
from tests.support.synthetic import DAY, load

pytestmark = pytest.mark.long

DAYS = 240
YOUNG_DAYS = 60
_POSITIONS = np.arange((DAYS + 1) * DAY)
_WEATHER = np.random.default_rng(5).normal(size=len(_POSITIONS))
CELSIUS = 8.0 + 0.6 * np.convolve(_WEATHER, 0.99 ** np.arange(400))[: len(_POSITIONS)]
HEATING = 0.4 * np.maximum(15.0 - CELSIUS, 0.0)
LOADS = load(DAYS + 1) + HEATING


def heated_model(loads, **settings):
    """Return a `precise` model that has learned some loads, and its forecasts."""
    bare = BareModel(loads[0], celsius=CELSIUS, preset="precise", **settings)
    return bare, bare.learn(loads)


def next_day_by_expert(bare):
    """Return the expert's forecast of the next day, before its residuals correct it."""
    forecasts = bare.model._state.long_memory_forecasts[0]
    return forecasts[(bare.model.last_index + 1 + np.arange(DAY)) % len(forecasts)].astype(float)


@pytest.fixture(scope="module")
def mature():
    return heated_model(LOADS[: DAYS * DAY], quantiles=(0.05, 0.25, 0.5, 0.75, 0.95))


@pytest.fixture(scope="module")
def young():
    return heated_model(LOADS[: YOUNG_DAYS * DAY])[0]


def test_it_learns_the_load_from_the_calendar_and_the_temperature(mature):
    bare, _ = mature
    positions = _POSITIONS[DAYS * DAY :]
    without_noise = 10 + 3 * np.sin(2 * np.pi * positions / DAY) + HEATING[positions]
    assert next_day_by_expert(bare) == pytest.approx(without_noise, abs=0.35)


def test_it_earns_weight_far_ahead_on_a_load_that_follows_the_weather(mature):
    weights = mature[0].model.expert_weights(DAY)
    assert list(weights) == ["own", "long_memory"]
    assert weights["long_memory"][-1] > 0.4


def test_the_mix_is_more_accurate_than_the_own_forecast():
    bare, _ = heated_model(LOADS[: 100 * DAY])
    own_error = 0.0
    mixed_error = 0.0
    for at in range(100 * DAY, 160 * DAY, DAY):
        loads = LOADS[at : at + DAY]
        own_curves = bare.model._predict_own(DAY, bare.model.prior_share)
        own_error += np.abs(own_curves[EXPECTED] - loads).sum()
        mixed_error += np.abs(bare.model.predict(DAY)[EXPECTED] - loads).sum()
        bare.learn(loads, at)
    assert mixed_error < 0.97 * own_error


def test_every_quantile_covers_its_level_from_the_third_month(mature):
    bare, rows = mature
    origins = np.arange(60 * DAY, (DAYS - 1) * DAY)
    loads = LOADS[origins[:, None] + np.arange(1, DAY + 1)]
    coverage = (loads[:, None] <= rows[origins, P10:]).mean(axis=(0, 2))
    assert coverage == pytest.approx(bare.model.spec.levels, abs=0.02)


def test_the_mixed_quantiles_never_cross(mature):
    bare, rows = mature
    by_level = rows[:, P10:][:, np.argsort(bare.model.spec.levels)]
    assert np.diff(by_level, axis=1).min() >= -1e-5


def test_revised_readings_replace_the_wrong_ones(young):
    wrong = LOADS[: (YOUNG_DAYS - 3) * DAY].copy()
    wrong[-4 * DAY :] += 0.5
    errors = []
    for is_revised in (False, True):
        bare, _ = heated_model(wrong)
        if is_revised:
            bare.revise(LOADS[len(wrong) - 4 * DAY : len(wrong)], at=len(wrong) - 4 * DAY)
        bare.learn(LOADS[len(wrong) : YOUNG_DAYS * DAY], at=len(wrong))
        errors.append(np.abs(next_day_by_expert(bare) - next_day_by_expert(young)).mean())
    assert errors[1] < 0.2 * errors[0]


def test_what_it_has_learned_is_brought_to_an_adopted_level():
    loads = LOADS[: 90 * DAY].copy()
    steady, _ = heated_model(loads)
    loads[70 * DAY :] *= 3
    tripled, _ = heated_model(loads)
    assert tripled.model.drift_count == 1
    assert next_day_by_expert(tripled) == pytest.approx(3 * next_day_by_expert(steady), rel=0.1)


def test_restating_the_past_shifts_it_by_the_new_members_load():
    past = (YOUNG_DAYS - 3) * DAY
    member = 4.0 + np.cos(2 * np.pi * _POSITIONS / DAY)
    unchanged, _ = heated_model(LOADS[: YOUNG_DAYS * DAY])
    bare, _ = heated_model(LOADS[:past])
    last_weeks = member[past - 28 * DAY : past]
    bare.model.restate_history(FIRST_INDEX + past - 28 * DAY, last_weeks, last_weeks)
    bare.learn((LOADS + member)[past : YOUNG_DAYS * DAY], at=past)
    expected = next_day_by_expert(unchanged) + member[:DAY]
    assert next_day_by_expert(bare) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize(
    "settings", [{"preset": "compact"}, {"preset": "member"}, {"kind": "generation"}]
)
def test_other_meters_keep_no_numbers_for_further_experts(settings):
    model = MeterModel.create("m", MeterSpec(**settings), 0, 1.0)
    prefixes = ("long_memory", "outside", "past_outside", "own_trials", "expert_", "term_", "mix_")
    arrays = [array for name, array in model._arrays.by_name().items() if name.startswith(prefixes)]
    assert arrays
    assert sum(array.nbytes for array in arrays) == 0
    assert model.experts == ("own",)
