"""Forecasts from outside are mixed with a meter's own, as far as they have lately paid."""

import numpy as np
import pytest

from stream.core.forecast_codes import EXPECTED, ORDER, P10, P90
from stream.model.meter_model import MeterModel
from tests.support.bare_model import BareModel
from tests.support.synthetic import DAY, costs, load

DAYS = 200
SCORED = slice(30 * DAY, None)
ORDER_LEVEL = 600 / 680
LOADS = load(DAYS + 1)  # The last day is only forecast.
READINGS = LOADS[: DAYS * DAY]
OWN_DEVIATION = 0.21  # The standard error of the own forecast of these loads, a day ahead.


def vendor(relative_error, seed=1):
    """Return the loads plus independent errors, whose size is relative to the own forecast's."""
    return LOADS + np.random.default_rng(seed).normal(0, relative_error * OWN_DEVIATION, len(LOADS))


def learned(days, **outside):
    """Return a model that has learned some days beside outside forecasts."""
    bare = BareModel(LOADS[0], outside)
    bare.learn(READINGS[: days * DAY])
    return bare


def day_ahead_cost(**outside):
    """Return the mean cost of the orders a day ahead, after the first month."""
    rows = BareModel(LOADS[0], outside).learn(READINGS)
    return costs(READINGS, rows, DAY)[SCORED].mean()


def cost_with_best_margin(forecast):
    """Return the mean cost of ordering a forecast plus the margin that is best in hindsight."""
    errors = (READINGS - forecast[: len(READINGS)])[SCORED]
    shortfalls = errors - np.quantile(errors, ORDER_LEVEL)
    return np.maximum(600 * shortfalls, -80 * shortfalls).mean()


@pytest.fixture(scope="module")
def cost_alone():
    return day_ahead_cost()


def test_a_much_better_forecast_costs_about_what_it_does_alone():
    forecast = vendor(0.2)
    assert day_ahead_cost(vendor=forecast) < 1.05 * cost_with_best_margin(forecast)


def test_a_constant_and_a_proportional_bias_are_removed():
    forecast = vendor(0.2)
    assert day_ahead_cost(vendor=0.85 * forecast + 0.4) < 1.1 * cost_with_best_margin(forecast)


@pytest.mark.long
def test_an_equally_good_independent_forecast_cuts_the_cost(cost_alone):
    assert day_ahead_cost(vendor=vendor(1.0)) < 0.8 * cost_alone


def test_a_useless_forecast_costs_next_to_nothing(cost_alone):
    noise = np.random.default_rng(2).normal(LOADS.mean(), LOADS.std(), len(LOADS))
    assert day_ahead_cost(vendor=noise) < 1.01 * cost_alone


def test_independent_forecasts_are_weighed_by_their_precision():
    weights = learned(DAYS, good=vendor(0.5), fair=vendor(1.0, seed=3)).model.expert_weights(DAY)
    assert list(weights) == ["own", "good", "fair"]
    day_ahead = [values[-1] for values in weights.values()]
    assert day_ahead == pytest.approx([1 / 6, 4 / 6, 1 / 6], abs=0.06)
    assert sum(weights.values()) == pytest.approx(np.ones(DAY))


def test_the_own_forecast_counts_for_more_at_short_leads():
    own_weights = learned(DAYS, vendor=vendor(1.0)).model.expert_weights(DAY)["own"]
    assert own_weights[0] > own_weights[-1] + 0.1


def test_the_band_covers_as_it_should_with_and_without_the_forecast():
    forecast = vendor(0.2)
    is_absent = np.arange(len(LOADS)) // DAY % 4 == 0
    forecast[is_absent] = np.nan
    rows = BareModel(LOADS[0], {"vendor": forecast}).learn(READINGS)[:-DAY, :, -1]
    is_inside = (rows[:, P10] <= READINGS[DAY:]) & (READINGS[DAY:] <= rows[:, P90])
    was_absent = is_absent[DAY : len(READINGS)]
    assert is_inside[SCORED][was_absent[SCORED]].mean() == pytest.approx(0.8, abs=0.04)
    assert is_inside[SCORED][~was_absent[SCORED]].mean() == pytest.approx(0.8, abs=0.04)


def test_the_band_widens_in_the_very_interval_where_the_forecast_stops():
    model = learned(40, vendor=vendor(0.2)[: 40 * DAY + 30]).model
    curves = model.predict(DAY)
    widths = curves[P90] - curves[P10]
    assert widths[30] > 3 * widths[29]
    assert model.expert_weights(2, first_lead=30)["vendor"] == pytest.approx([0.96, 0], abs=0.05)


def test_a_forecast_that_returns_has_its_weight_at_once():
    forecast = vendor(0.2)
    forecast[30 * DAY : 90 * DAY] = np.nan
    assert learned(90, vendor=forecast).weight("vendor") > 0.9


def test_a_forecast_that_comes_late_earns_its_weight_within_days():
    forecast = vendor(0.2)
    forecast[: 50 * DAY] = np.nan
    assert learned(55, vendor=forecast).weight("vendor") > 0.75


def test_a_forecast_that_suddenly_fails_is_left_out_within_hours():
    forecast = vendor(0.2)
    forecast[40 * DAY :] *= 0.6
    bare = learned(40, vendor=forecast)
    assert bare.weight("vendor") > 0.9
    bare.learn(READINGS[40 * DAY : 40 * DAY + 6], at=40 * DAY)
    assert bare.weight("vendor") == 0


def test_a_forecast_that_fails_and_then_stops_returns_with_its_weight():
    forecast = vendor(0.2)
    forecast[40 * DAY : 41 * DAY] *= 0.6
    forecast[41 * DAY : 70 * DAY] = np.nan
    weight_at_stop = learned(41, vendor=forecast).model._state.expert_weights[0b10, -1, 1]
    weight_at_return = learned(70, vendor=forecast).weight("vendor")
    assert weight_at_stop > 0.5
    assert weight_at_return == pytest.approx(weight_at_stop, abs=0.05)


@pytest.mark.parametrize("wrong_value", [0.0, 9999.0, 10_000_000.0, -50.0, np.inf])
def test_a_value_that_the_meter_could_not_read_is_ignored(wrong_value):
    forecast = vendor(0.2)
    forecast[41 * DAY - 1] = wrong_value
    bare = learned(40, vendor=forecast)
    assert bare.weight("vendor") == 0
    assert bare.model.predict(DAY)[EXPECTED, -1] == pytest.approx(LOADS[41 * DAY - 1], abs=1.0)


@pytest.mark.parametrize("vendor_knows", [True, False])
def test_the_mix_follows_a_new_level_whether_or_not_the_forecast_knows_of_it(vendor_knows):
    factors = np.where(np.arange(len(LOADS)) < 40 * DAY, 1.0, 1.6)
    loads = (factors * LOADS)[: 70 * DAY]
    forecast = vendor(0.2) * (factors if vendor_knows else 1.0)
    rows = BareModel(LOADS[0], {"vendor": forecast}).learn(loads)
    after_change = slice(44 * DAY, None)
    cost_alone = costs(loads, BareModel(LOADS[0]).learn(loads), DAY)[after_change].mean()
    cost = costs(loads, rows, DAY)[after_change].mean()
    assert cost < (0.5 if vendor_knows else 1.15) * cost_alone


def test_readings_that_come_days_late_teach_the_mix():
    bare = BareModel(LOADS[0], {"vendor": vendor(0.2)}, restate_days=7)
    for at in range(0, 42 * DAY, 3 * DAY):
        last = at + 3 * DAY - 1
        bare.learn(READINGS[at : at + 2], at)
        bare.learn(np.where(np.arange(at + 2, last + 1) % 25 == 0, READINGS[at], np.nan), at + 2)
        bare.revise(READINGS[at : last + 1], at)
    assert bare.model._state.outside_residuals["count"][0] > 35 * DAY


def test_a_revised_reading_replaces_what_the_wrong_one_has_taught():
    def weight_after(first_readings, *, is_revised):
        """Return the forecast's weight, after four days that first came as `first_readings`."""
        bare = BareModel(LOADS[0], {"vendor": vendor(0.5)}, restate_days=7)
        bare.learn(np.concatenate([READINGS[: 12 * DAY], first_readings]))
        if is_revised:
            bare.revise(READINGS[12 * DAY : 16 * DAY], at=12 * DAY)
        bare.learn(READINGS[16 * DAY : 17 * DAY], at=16 * DAY)
        return bare.model.expert_weights(DAY)["vendor"][12:].mean()

    right = weight_after(READINGS[12 * DAY : 16 * DAY], is_revised=False)
    week_before = READINGS[5 * DAY : 9 * DAY]
    wrong_error = abs(weight_after(week_before, is_revised=False) - right)
    assert abs(weight_after(week_before, is_revised=True) - right) < 0.5 * wrong_error


def test_a_reading_that_is_revised_to_a_suspect_one_and_back_is_not_counted_twice():
    bare = BareModel(LOADS[0], {"vendor": vendor(0.5)}, restate_days=7)
    bare.learn(READINGS[: 16 * DAY])
    count = bare.model._state.outside_residuals["count"][0]
    vendors_squared_gaps = np.s_[0b10, :, 2]  # In the subset that has only the vendor.
    evidence = bare.model._state.expert_statistics[vendors_squared_gaps].copy()
    bare.revise(np.zeros(DAY), at=14 * DAY)
    bare.revise(READINGS[14 * DAY : 15 * DAY], at=14 * DAY)
    assert bare.model._state.outside_residuals["count"][0] == count
    assert evidence.min() > 0
    assert bare.model._state.expert_statistics[vendors_squared_gaps] == pytest.approx(evidence)


def test_a_reading_that_is_revised_to_a_suspect_one_is_unlearned():
    bare = BareModel(LOADS[0], {"vendor": vendor(0.2)}, restate_days=7)
    bare.learn(np.concatenate([READINGS[: 15 * DAY], READINGS[15 * DAY : 16 * DAY] + 0.2]))
    bias = bare.model._state.outside_residuals["daily"][0]
    bare.revise(np.zeros(DAY), at=15 * DAY)
    assert bias > 0.05
    assert abs(bare.model._state.outside_residuals["daily"][0]) < 0.25 * bias


def test_the_pull_of_an_outside_forecast_is_attributed_to_the_inputs():
    forecast = vendor(0.2)
    forecast[41 * DAY - 1] += 2.0
    model = learned(40, vendor=forecast).model
    curves = model.predict(DAY)
    components = model.attribute(curves)
    assert components["inputs"][-1] == pytest.approx(2.0, abs=0.6)
    assert sum(components.values()) == pytest.approx(curves[ORDER], abs=1e-4)


def test_a_stored_model_goes_on_exactly_however_its_readings_are_split():
    whole = learned(20, vendor=vendor(0.5))
    split = BareModel(LOADS[0], {"vendor": vendor(0.5)})
    for at in range(0, 20 * DAY, 80):
        split.learn(READINGS[at : at + 80], at)
        split.model = MeterModel.from_stored({"meter": "m", **split.model.to_stored()}, 4)
    assert split.model.outside_forecasts == ("vendor",)
    assert split.model.to_stored() == whole.model.to_stored()


def test_a_snapshot_with_too_many_outside_forecasts_is_refused():
    snapshot = {"meter": "m", **learned(1).model.to_stored()}
    snapshot["layout"] = (*snapshot["layout"], "a", "b", "c", "d")
    with pytest.raises(ValueError, match="outside forecasts"):
        MeterModel.from_stored(snapshot, 4)
