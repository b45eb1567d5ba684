"""Published quantiles cover as often as their levels say, also where errors are far from normal."""

import numpy as np
import pytest

from stream.core.forecast_codes import ORDER, P10
from tests.support.hourly import HOURS_PER_DAY, Hours
from tests.support.synthetic import by_origin, process

pytestmark = pytest.mark.long

HOURS = Hours("2024-01-01", 300)
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
THIRD_MONTH = 60 * HOURS_PER_DAY


def on_or_off_works():
    """Return a load that idles at almost exactly 4, and runs at about 80 in some working hours."""
    random = np.random.default_rng(0)
    is_shift = HOURS.is_weekday & (HOURS.hour >= 8) & (HOURS.hour < 20)
    draws = random.random(len(is_shift) // 2).repeat(2)
    is_on = draws < np.where(is_shift, 0.7, 0.03)
    return np.where(is_on, random.normal(80, 12, len(is_on)), random.normal(4, 0.3, len(is_on)))


def bursty_home():
    """Return a load that is nearly always small, with a long tail of bursts that peak at dusk."""
    bursts = np.random.default_rng(1).exponential(size=len(HOURS.hour)) ** 2
    return 1 + bursts * (1 + 3 * np.exp(-0.1 * (HOURS.hour - 18) ** 2))


def published(values, covariates=None, **settings):
    """Return a meter's forecasts of a day as `[origin, curve, lead]`, and the quantiles' levels."""
    engine = HOURS.engine(covariates, **{"quantiles": QUANTILES, "horizon": 24} | settings)
    forecasts = process(engine, HOURS.readings(values)).forecasts
    return by_origin(forecasts, len(values), start=HOURS.start), np.array(forecasts[0].spec.levels)


def coverage_at(rows, values, lead):
    """Return the share of the readings from the third month on that each quantile covers."""
    quantiles = rows[THIRD_MONTH - lead : -lead, P10:, lead - 1]
    return (values[THIRD_MONTH:, None] <= quantiles).mean(axis=0)


@pytest.fixture(scope="module", params=["precise", "compact"])
def works(request):
    """Give the works' readings, its forecasts under a preset, and their levels."""
    values = on_or_off_works()
    return values, *published(values, preset=request.param)


@pytest.mark.parametrize("lead", [6, 12, 24])
def test_the_quantiles_of_a_load_that_is_on_or_off_cover_within_2_points(works, lead):
    values, rows, levels = works
    assert coverage_at(rows, values, lead) == pytest.approx(levels, abs=0.02)


def test_corrected_quantiles_never_cross_and_the_order_lies_at_its_level_among_them(works):
    _, rows, levels = works
    in_order = np.argsort([600 / 680, *levels])
    assert (np.diff(rows[THIRD_MONTH:, ORDER:][:, in_order], axis=1) >= -1e-4).all()


def test_a_corrected_quantile_does_not_depend_on_what_else_is_published():
    values = on_or_off_works()
    many, levels = published(values)
    few, _ = published(values, quantiles=(0.25,), publish="6h", horizon=7)
    is_published = ~np.isnan(few[:, 0, 0])
    among_many = many[is_published, P10 + levels.tolist().index(0.25), :7]
    np.testing.assert_allclose(few[is_published, -1], among_many, rtol=1e-4, atol=1e-4)


def test_a_member_that_is_told_to_publish_calibrates_its_quantiles():
    values = 1 + np.random.default_rng(1).exponential(size=len(HOURS.hour)) ** 2
    rows, levels = published(values, preset="member", publish="all")
    assert coverage_at(rows, values, 24) == pytest.approx(levels, abs=0.02)


def worst_miss(values, **settings):
    """Return the largest miss of a quantile's coverage at any lead of a day."""
    rows, levels = published(values, **settings)
    leads = range(1, HOURS_PER_DAY + 1)
    return max(np.abs(coverage_at(rows, values, lead) - levels).max() for lead in leads)


def test_a_compact_meter_with_no_prior_covers_a_bursty_load_within_2_points_at_every_lead():
    assert worst_miss(bursty_home(), preset="compact", prior=False) <= 0.02


def test_a_member_covers_bursts_that_fade_within_2_points_between_its_anchors():
    bursts = bursty_home()
    values = np.convolve(bursts, 0.5 ** np.arange(HOURS_PER_DAY))[: len(bursts)]
    assert worst_miss(values, preset="member", publish="all") <= 0.02


def test_the_mix_does_not_lift_a_low_quantile_off_the_zeros_of_a_home():
    """Check that p5 exceeds at most 2 points more than 5% of readings. It may equal many zeros."""
    values = (bursty_home() - 1.1).clip(0)
    rows, levels = published(values, preset="precise", prior=False)
    p5 = rows[THIRD_MONTH - 24 : -24, P10 + levels.tolist().index(0.05), -1]
    assert np.mean(values[THIRD_MONTH:] < p5) < 0.07


def test_a_solar_plants_high_quantiles_cover_its_standby_readings_but_nothing_is_sold():
    random = np.random.default_rng(2)
    sun = 900 * np.sin((HOURS.hour - 6) / 12 * np.pi).clip(0).round(6)
    standby = 0.01 * random.random(len(sun))
    values = sun / 100 * random.uniform(0.8, 1, len(sun)) + standby
    rows, levels = published(values, {"irradiance": sun}, kind="generation")
    assert coverage_at(rows, values, 24)[levels == 0.9] == pytest.approx(0.9, abs=0.02)
    assert not rows[THIRD_MONTH - 24 : -24, ORDER, -1][sun[THIRD_MONTH:] == 0].any()
