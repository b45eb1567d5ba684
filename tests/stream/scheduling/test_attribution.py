"""Changing one input at a time must move its own component of the order, and no unrelated one.

Two components are remainders, so the components always add up. These tests check where a change
is booked instead.
"""

from datetime import UTC, datetime

import numpy as np
import pytest

from stream.core.forecast_codes import ORDER, ORDER_COMPONENTS
from stream.messages.book import Override
from stream.messages.events import ClockTick
from stream.messages.incoming import Prices
from stream.meters.closures import closures_for_day
from stream.scheduling.drafting import attribute_forecast, attribute_schedule
from tests.support.synthetic import DAY, START, STEP, load, new_engine, process, series

DAYS = 70
NOW = START + DAYS * DAY * STEP
DELIVERY_DAY = START // 86_400 + DAYS + 1
DELIVERY = {
    "since": datetime.fromtimestamp(86_400 * DELIVERY_DAY, UTC),
    "until": datetime.fromtimestamp(86_400 * (DELIVERY_DAY + 1), UTC),
}
TIMES = START + STEP * np.arange((DAYS + 4) * DAY)
IN_DELIVERY = TIMES // 86_400 == DELIVERY_DAY
# For each covariate: its component, its mean, its spread, and the load for each unit of it.
EFFECTS = {
    "temperature": ("temperature", 10.0, 4.0, -0.25),
    "irradiance": ("sun", 400.0, 120.0, -0.008),
    "wind": ("wind", 8.0, 2.5, 0.4),
    "visitors": ("inputs", 50.0, 10.0, 0.1),
}


def closure_of(engine, name):
    """Return the closure of a meter's one gate for `DELIVERY_DAY`."""
    [closure] = closures_for_day(engine.meters[name].spec.all_gates, DELIVERY_DAY)
    return closure


def wandering(seed, mean, spread):
    """Return a covariate that takes a new random value every six hours."""
    knots = np.random.default_rng(seed).normal(mean, spread, len(TIMES) // 12 + 1)
    return np.interp(np.arange(len(TIMES)) / 12, np.arange(len(knots)), knots).clip(0)


COVARIATES = {name: wandering(seed, *EFFECTS[name][1:3]) for seed, name in enumerate(EFFECTS)}


def engine_that_follows_the_covariates():
    """Return an engine whose meter has learned a load with all of `EFFECTS`."""
    values = load(DAYS, level=20.0)
    for name, (_, mean, _, slope) in EFFECTS.items():
        values += slope * (COVARIATES[name][: len(values)] - mean)
    engine = new_engine(preset="precise", prior=False, gate="12:00", inputs=["visitors"])
    engine.reference.add_weather("m", TIMES, COVARIATES)
    observed = {name: column[: len(values)].astype("f4") for name, column in COVARIATES.items()}
    process(engine, series(values)._replace(covariates=observed))
    return engine


def components_of(engine, name="m"):
    """Return the components of the next schedule."""
    return attribute_schedule(engine.draft_schedule(name, closure_of(engine, name), NOW))


def mean_shifts(before, after):
    """Return by how much each component has moved on average."""
    assert tuple(after) == ORDER_COMPONENTS
    return {name: float(np.mean(after[name] - before[name])) for name in ORDER_COMPONENTS}


def only(name, shift):
    """Return the shifts in which just one component has moved."""
    return pytest.approx(dict.fromkeys(ORDER_COMPONENTS, 0.0) | {name: shift}, abs=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("covariate", EFFECTS)
def test_a_change_in_the_forecast_of_a_covariate_is_booked_to_its_own_component(covariate):
    component, _, spread, slope = EFFECTS[covariate]
    engine = engine_that_follows_the_covariates()
    before = components_of(engine)
    raised = COVARIATES[covariate][IN_DELIVERY] + spread
    engine.reference.add_weather("m", TIMES[IN_DELIVERY], {covariate: raised}, NOW)
    shifts = mean_shifts(before, components_of(engine))

    true_effect = slope * spread
    assert shifts.pop(component) == pytest.approx(true_effect, rel=0.4)
    assert max(map(abs, shifts.values())) < 0.25 * abs(true_effect)


def trained(**options):
    """Return an engine with two meters that have learned the same days."""
    engine = new_engine(gate="12:00", **options)
    for day in range(DAYS - 10, DAYS):
        readings = [series(load(1, day), day * DAY, name) for name in ("m", "other")]
        process(engine, *readings, ClockTick(START + (day + 1) * DAY * STEP))
    return engine


def test_an_override_is_booked_to_overrides_alone():
    engine = trained()
    before = components_of(engine)
    engine.reference.add(Override(meter="m", add=100.0, **DELIVERY))
    assert mean_shifts(before, components_of(engine)) == only("overrides", 100.0)


def test_a_members_override_is_booked_to_members_alone_in_its_portfolio():
    engine = trained(portfolios={"all": {}})
    before = components_of(engine, "all")
    engine.reference.add(Override(meter="m", add=3.0, **DELIVERY))
    process(engine, ClockTick(NOW))
    assert mean_shifts(before, components_of(engine, "all")) == only("members", 3.0)


def test_a_higher_price_of_a_shortfall_is_booked_to_the_margin_alone():
    engine = trained(under_price=80)
    before = components_of(engine)
    order_before = engine.draft_schedule("m", closure_of(engine, "m"), NOW).schedule.curves[ORDER]
    engine.reference.add(Prices(time=DELIVERY["since"], interval_minutes=1440, under_price=2000.0))
    rise = np.mean(
        engine.draft_schedule("m", closure_of(engine, "m"), NOW).schedule.curves[ORDER]
        - order_before
    )
    assert rise > 0.1
    assert mean_shifts(before, components_of(engine)) == only("margin", rise)


def test_a_higher_newest_reading_is_booked_to_recent_at_the_next_lead():
    def components_after(newest_value):
        engine = new_engine(prior=False)
        process(engine, series(np.append(load(20)[:-1], newest_value)))
        rows, model = engine.forecast("m")
        return attribute_forecast(model, rows[:, :1])

    shifts = mean_shifts(components_after(load(20)[-1]), components_after(load(20)[-1] + 1))
    assert shifts["recent"] > 0.4
    assert all(abs(shifts[name]) < 0.05 for name in ("usual", "calendar", "temperature", "prior"))
