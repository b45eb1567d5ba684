"""A portfolio is forecast as a meter of its members' sum, wherever those members are."""

import random

import numpy as np
import pytest

from stream.core.errors import RejectedError
from stream.core.forecast_codes import EXPECTED
from stream.messages.events import ClockTick
from stream.messages.outbox import Outbox
from tests.support.synthetic import (
    DAY,
    START,
    STEP,
    by_origin,
    forecasts_for,
    load,
    new_engine,
    process,
    series,
)

SETTINGS = {"horizon": 4, "portfolios": {"all": {"wait_minutes": 60, "leave_after_days": 2}}}


def owners_outbox(meters, partition_count=1):
    """Return the outbox of the portfolio's owner. Partial aggregates reach it with random delays."""
    engines = [new_engine((n, partition_count), **SETTINGS) for n in range(partition_count)]
    outboxes = [Outbox() for _ in engines]
    chance = random.Random(0)

    def deliver_from(sender):
        messages = sender.partial_aggregates
        sender.partial_aggregates = []
        engines[0].process(messages, outboxes[0])

    for index in range(len(next(iter(meters.values())))):
        for number, (name, values) in enumerate(meters.items()):
            if not np.isnan(values[index]):
                home = number % partition_count
                engines[home].process([series(values[index], index, name)], outboxes[home])
        for engine, outbox in zip(engines, outboxes, strict=True):
            engine.process([ClockTick(START + (index + 1) * STEP)], outbox)
        deliver_from(chance.choice(outboxes))
    for outbox in outboxes:
        deliver_from(outbox)
        assert not outbox.refusals
    return outboxes[0]


@pytest.mark.long
def test_a_portfolio_is_forecast_as_a_meter_of_the_members_sum_however_they_are_partitioned():
    meters = {f"m{n}": load(5, n) for n in range(5)}
    on_one = by_origin(owners_outbox(meters, 1).forecasts, 5 * DAY, "all")
    on_three = by_origin(owners_outbox(meters, 3).forecasts, 5 * DAY, "all")
    np.testing.assert_array_equal(on_one, on_three)
    as_meter = process(new_engine(horizon=4), series(sum(meters.values()), meter="all")).forecasts
    np.testing.assert_allclose(on_one, by_origin(as_meter, 5 * DAY, "all"), rtol=1e-4)


def test_a_missing_member_counts_at_its_expected_load_and_the_forecast_says_so():
    meters = {"a": load(9), "b": load(9, 1)}
    true_sums = meters["a"] + meters["b"]
    meters["b"][400:406] = np.nan
    forecasts = [made for made in owners_outbox(meters, 2).forecasts if made.meter == "all"]
    assert [made.completeness for made in forecasts[399:407]] == [1] + [0.5] * 6 + [1]
    sums = [made.readings[0] for made in forecasts[400:406]]
    assert sums == pytest.approx(true_sums[400:406], abs=0.7)


@pytest.mark.long
@pytest.mark.parametrize(
    "absent", [slice(30 * DAY), slice(28 * DAY, None)], ids=["joins", "leaves"]
)
def test_a_member_that_joins_or_leaves_is_not_mistaken_for_a_change_in_demand(absent):
    meters = {"a": load(44), "b": load(44, 1)}
    meters["b"][absent] = np.nan
    total = np.nansum(list(meters.values()), axis=0)
    outbox = owners_outbox(meters)

    def error_after_the_change(rows):
        return np.abs(total[4:] - rows[:-4, EXPECTED, 3])[31 * DAY + 4 :].mean()

    as_portfolio = error_after_the_change(by_origin(outbox.forecasts, len(total), "all"))
    as_plain_meter = error_after_the_change(forecasts_for(total, horizon=4))
    assert not outbox.drifts
    assert as_portfolio < min(0.4, 0.7 * as_plain_meter)


def test_no_meter_can_have_a_portfolios_name():
    with pytest.raises(RejectedError, match="portfolio's name"):
        process(new_engine(**SETTINGS), series(1.0, meter="all"))


def test_a_portfolios_schedules_do_not_depend_on_how_late_its_partial_aggregates_arrive():
    def schedules(delivers_at_once):
        engine = new_engine((0, 1), portfolios={"all": {"gate": "12:00"}})
        outbox = Outbox()
        for index, value in enumerate(load(4)):
            engine.process([series(value, index), ClockTick(START + (index + 1) * STEP)], outbox)
            if delivers_at_once or index == 4 * DAY - 1:
                engine.process(list(outbox.partial_aggregates), outbox)
                outbox.partial_aggregates.clear()
        return [(schedule.day, schedule.curves.tobytes()) for schedule in outbox.schedules]

    prompt = schedules(delivers_at_once=True)
    assert len(prompt) == 4
    assert schedules(delivers_at_once=False) == prompt
