"""Lookups of weather and prices use only what had been issued by their time."""

from datetime import UTC, datetime

import numpy as np

from stream.messages.incoming import Prices
from stream.meters.spec import MeterSpec
from stream.reference.data import ReferenceData
from stream.reference.market import Market
from stream.reference.timeline import ForecastOrigins

HOUR_S = 3600
DAY_S = 24 * HOUR_S
START_EPOCH_S = 20_000 * DAY_S
HOURLY = MeterSpec(interval=60)


def time_at(hours):
    """Return the time that is some hours after the start."""
    return datetime.fromtimestamp(START_EPOCH_S + hours * HOUR_S, UTC)


def add_temperatures(reference, station, by_hour, issued_hours=0):
    """Add temperatures, keyed by hours after the start, as issued some hours after the start."""
    times_epoch_s = START_EPOCH_S + HOUR_S * np.array(list(by_hour))
    temperatures = {"temperature": np.array(list(by_hour.values()), float)}
    reference.add_weather(
        station, times_epoch_s, temperatures, START_EPOCH_S + issued_hours * HOUR_S
    )


def temperatures_a_day_ahead(reference, count):
    """Return the temperature at station "s" a day after each of some hourly origins."""
    origins = ForecastOrigins(START_EPOCH_S, HOUR_S)
    return reference.weather_days_ahead("s", [("temperature", 0)], origins, count, days=1)[:, 0, 0]


def test_weather_is_interpolated_across_three_hours_but_no_more():
    reference = ReferenceData()
    add_temperatures(reference, "s", {24: 0, 27: 9, 31: 9})
    np.testing.assert_array_equal(temperatures_a_day_ahead(reference, 5), [0, 3, 6, 9, np.nan])


def test_an_origin_uses_the_newest_weather_issued_by_the_end_of_its_interval():
    reference = ReferenceData()
    add_temperatures(reference, "s", {24: 20, 25: 20, 26: 20}, issued_hours=2)
    add_temperatures(reference, "s", {24: 10, 25: 10, 26: 10})
    assert temperatures_a_day_ahead(reference, 3).tolist() == [10, 20, 20]


def test_weather_for_every_station_fills_only_the_gaps_in_a_stations_own():
    reference = ReferenceData()
    add_temperatures(reference, "*", {24: 1, 25: 1})
    add_temperatures(reference, "s", {24: 7})
    assert temperatures_a_day_ahead(reference, 2).tolist() == [7, 1]


def test_prices_within_an_interval_are_averaged_by_time():
    market = Market()
    market.add(Prices(time=time_at(0), interval_minutes=15, under_price=100))
    market.add(Prices(time=time_at(0.25), interval_minutes=45, under_price=200))
    prices = market.scoring_prices(HOURLY, START_EPOCH_S, count=1)
    np.testing.assert_array_equal(prices, [[np.nan, 175]])


def test_a_revised_price_is_used_for_scoring_but_not_for_an_earlier_order():
    market = Market()
    market.add(Prices(time=time_at(0), interval_minutes=60, under_price=100))
    market.add(Prices(time=time_at(0), interval_minutes=60, under_price=900, issued=time_at(-1)))
    ordering = market.ordering_prices(HOURLY, START_EPOCH_S, 1, START_EPOCH_S - 2 * HOUR_S)
    assert ordering[0, 1] == 100
    assert market.scoring_prices(HOURLY, START_EPOCH_S, count=1)[0, 1] == 900


def test_a_settled_error_costs_the_spread_between_the_imbalance_and_day_ahead_prices():
    market = Market()
    market.add(Prices(time=time_at(0), interval_minutes=60, day_ahead=70, imbalance=100))
    assert market.scoring_prices(HOURLY, START_EPOCH_S, count=1).tolist() == [[-30, 30]]


def test_expected_imbalance_costs_on_one_grid_do_not_depend_on_lookups_on_another():
    def market_with_a_settlement():
        """Return a market in which the first half of one hour has settled."""
        market = Market()
        market.add(Prices(time=time_at(0), day_ahead=50.0, imbalance=90.0))
        return market

    on_the_hour = HOURLY, START_EPOCH_S + 3 * DAY_S, 24, START_EPOCH_S + 3 * DAY_S
    on_the_half_hour = HOURLY, START_EPOCH_S + 3 * DAY_S + 1800, 24, START_EPOCH_S + 3 * DAY_S
    alone = market_with_a_settlement().ordering_prices(*on_the_half_hour)
    market = market_with_a_settlement()
    assert not np.array_equal(market.ordering_prices(*on_the_hour), alone)
    np.testing.assert_array_equal(market.ordering_prices(*on_the_half_hour), alone)


def test_consecutive_short_runs_each_get_the_weather_that_their_own_origins_knew():
    hours = np.arange(400)
    times_epoch_s = START_EPOCH_S + HOUR_S * hours
    reference = ReferenceData()
    reference.add_weather("s", times_epoch_s, {"temperature": hours * 1.0})
    # Before hour 150, each reissue comes an hour too late for the origin that is a day earlier.
    issued_epoch_s = times_epoch_s - HOUR_S * np.where(hours < 150, 22, 23)
    reference.add_weather("s", times_epoch_s, {"temperature": -1.0 * hours}, issued_epoch_s)

    found = []
    for count in [5, 24, 1, 48, 30, 49, 7, 24, 24, 24]:
        origins = ForecastOrigins(START_EPOCH_S + HOUR_S * len(found), HOUR_S)
        table = reference.weather_days_ahead("s", [("temperature", 0)], origins, count, 1)
        found += table.ravel().tolist()

    assert found == [*range(24, 150), *range(-150, -260, -1)]


def test_a_stored_feed_that_has_stopped_keeps_its_last_value_for_four_weeks():
    reference = ReferenceData()
    add_temperatures(reference, "*", {0: 5.0, 1: 6.0})
    kept_by_age_days = {}
    for age_days in (3, 27, 29):
        restored = ReferenceData()
        restored.restore(reference.to_stored(START_EPOCH_S + age_days * DAY_S))
        kept_by_age_days[age_days] = restored.newest_values("*", "temperature")[1].tolist()
    assert kept_by_age_days == {3: [6.0], 27: [6.0], 29: []}
