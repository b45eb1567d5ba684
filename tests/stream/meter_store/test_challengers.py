"""A challenger is scored beside its meter, changes nothing that counts, and can be promoted."""

import numpy as np
import pytest
from pydantic import ValidationError

from stream.core.errors import StateError
from stream.core.tallies import ORDER_POLICY, SCHEDULE
from stream.messages.book import Override
from stream.messages.events import (
    ClockTick,
    FinalTick,
    PricesChanged,
    ReadingBatch,
    ReissueTick,
    TickSource,
)
from stream.messages.incoming import Prices
from stream.messages.outbox import OptionalOutputs
from stream.messages.outgoing import encode_outbox
from stream.meter_store.challengers import promote_settings
from stream.meters.fleet import Fleet, SeriesMetadata
from stream.storage.restore import restore
from stream.storage.snapshot import unpack_meter
from tests.support.state_topic import commit, load_partition, load_with_changes
from tests.support.synthetic import (
    DAY,
    START,
    STEP,
    fingerprint,
    iso,
    load,
    new_engine,
    process,
    series,
)

GATED = {"gate": "12:00", "horizon": 4}
PRECISE = {"preset": "precise"}
VALUES = load(16)
FIRST_DAY = START // 86_400


def restarted(engine, **settings):
    """Return a new engine that goes on from another's snapshots, and whom that has promoted."""
    other = new_engine(**settings)
    states = [unpack_meter(snapshot).state for snapshot in fingerprint(engine).values()]
    return other, restore(other, states, None)


def schedule_costs(outbox, meter="m"):
    """Return what a meter's schedule cost on each day, by its newest score."""
    cells = {s.day: s.tally[SCHEDULE, ORDER_POLICY] for s in outbox.scores if s.meter == meter}
    return {day: float(cell["cost"]) for day, cell in cells.items() if cell["n"]}


def compared_costs(outbox, field, meter="m"):
    """Return one field of a meter's newest comparison of each day."""
    return {d.day: getattr(d.costs, field) for d in outbox.comparisons if d.meter == meter}


def portfolio_feed(days):
    """Return the readings of two members, of which one is a few hours late, and their ticks."""
    members = {"a": load(days), "b": load(days, seed=1)}
    events = []
    for index in range(0, days * DAY, 8):
        events.append(series(members["a"][index : index + 8], index, "a"))
        if index:
            events.append(series(members["b"][index - 8 : index], index - 8, "b"))
        events.append(ClockTick(START + (index + 8) * STEP, TickSource.REPLAY))
    return [*events, FinalTick(START + days * DAY * STEP, TickSource.REPLAY)]


def portfolio_engine(**own_settings):
    """Return an engine with a gated portfolio of all its meters."""
    portfolio = {"preset": "compact", "wait_minutes": 600, **GATED, **own_settings}
    outputs = OptionalOutputs(for_record=True, member_errors=True)
    return new_engine(outputs=outputs, preset="member", portfolios={"book": portfolio})


def test_each_model_costs_what_it_would_have_cost_alone():
    both = process(new_engine(**GATED, challenger=PRECISE), series(VALUES))
    champion = schedule_costs(process(new_engine(**GATED), series(VALUES)))
    challenger = schedule_costs(process(new_engine(**GATED, **PRECISE), series(VALUES)))

    assert len(champion) == 15
    assert champion != pytest.approx(challenger)
    assert compared_costs(both, "champion_cost") == pytest.approx(champion)
    assert compared_costs(both, "challenger_cost") == pytest.approx(challenger)


@pytest.mark.long
def test_a_portfolios_challenger_costs_what_it_would_have_cost_alone():
    both = process(portfolio_engine(challenger=PRECISE), *portfolio_feed(8))
    alone = schedule_costs(process(portfolio_engine(**PRECISE), *portfolio_feed(8)), "book")

    assert len(alone) == 7
    assert compared_costs(both, "challenger_cost", "book") == pytest.approx(alone)


def test_a_challenger_changes_no_published_message_and_no_groups_cost():
    published = []
    costs = []
    for settings in ({}, {"challenger": PRECISE}):
        engine = portfolio_engine(**settings)
        records = encode_outbox(process(engine, *portfolio_feed(5)), engine.fleet)
        published.append([record for record in records if b'"comparison"' not in record.value])
        costs.append([tally.tolist() for tally in engine.group_tallies.values()])
        assert sorted(engine.meters) == ["a", "b", "book"]

    assert {"schedules", "scores", "forecasts"} <= {record.topic for record in published[0]}
    assert published[1] == published[0]
    assert costs[1] == costs[0]


def test_a_meter_with_no_gate_is_compared_at_its_furthest_lead():
    outbox = process(new_engine(horizon=4, challenger=PRECISE), series(VALUES[: 3 * DAY]))
    assert [(day.lead, day.costs.n) for day in outbox.comparisons] == [(4, 44), (4, 48), (4, 48)]


def test_an_override_counts_for_neither_model():
    plain = process(new_engine(**GATED, challenger=PRECISE), series(VALUES[: 4 * DAY]))
    engine = new_engine(**GATED, challenger=PRECISE)
    override = {"meter": "m", "from": iso(2 * DAY), "until": iso(3 * DAY), "add": 50.0}
    engine.reference.add(Override.model_validate(override, strict=False))
    overridden = process(engine, series(VALUES[: 4 * DAY]))

    day = FIRST_DAY + 2
    assert schedule_costs(overridden)[day] > 5 * schedule_costs(plain)[day]
    for field in ("champion_cost", "challenger_cost"):
        expected = compared_costs(plain, field)
        assert compared_costs(overridden, field) == pytest.approx(expected, rel=1e-3)
    assert compared_costs(overridden, "challenger_losses")[day] == 0


def test_a_revised_reading_and_a_late_price_restate_both_models():
    def restate(engine):
        process(engine, series(VALUES[: 5 * DAY]))
        prices = {"time": iso(2 * DAY), "interval_minutes": 1440, "over_price": 900.0}
        engine.reference.add(Prices.model_validate(prices, strict=False))
        return process(engine, series([14.0], 3 * DAY + 5), PricesChanged())

    both = restate(new_engine(**GATED, challenger=PRECISE))
    alone = schedule_costs(restate(new_engine(**GATED, **PRECISE)))

    assert sorted(alone) == [FIRST_DAY + 2, FIRST_DAY + 3]
    assert compared_costs(both, "challenger_cost") == pytest.approx(alone)
    assert compared_costs(both, "champion_cost") == pytest.approx(schedule_costs(both))


def test_the_totals_count_each_day_once_in_a_state_of_fixed_size():
    engine = new_engine(**GATED, challenger={"prior": False})
    outbox = process(engine, series(load(40)), series([14.0], 30 * DAY))
    comparison = engine.meters["m"].comparison

    assert comparison.totals.days == 39
    assert len(comparison.recent) == 31
    expected = sum(schedule_costs(outbox).values())
    assert comparison.totals.costs.champion_cost == pytest.approx(expected)


def test_meters_that_learn_as_a_batch_have_the_challengers_that_they_would_have_alone():
    values = np.array([load(3, seed) for seed in range(3)])
    names = ["a", "b", "c"]
    batched = new_engine(horizon=4, challenger=PRECISE)
    for index in range(0, 3 * DAY, 6):
        part = values[:, index : index + 6]
        process(batched, ReadingBatch(names, series(part[0], index), part))
    alone = new_engine(horizon=4, challenger=PRECISE)
    process(alone, *(series(row, meter=name) for name, row in zip(names, values, strict=True)))

    assert fingerprint(batched) == fingerprint(alone)


@pytest.mark.long
def test_the_journal_rebuilds_a_challenger_as_it_starts_runs_and_is_promoted():
    topic = {}
    stages = [{}, {"challenger": PRECISE}, {"challenger": PRECISE}, PRECISE]
    for number, settings in enumerate(stages):
        engine = new_engine(partition=(0, 1), **GATED, **settings)
        checkpoints, outbox = load_with_changes(engine, topic)
        commit(checkpoints, outbox, topic)
        for index in range(number * 70, (number + 1) * 70, 10):
            commit(checkpoints, process(engine, series(VALUES[index : index + 10], index)), topic)
            restored = new_engine(partition=(0, 1), **GATED, **settings)
            load_partition(restored, topic)
            assert fingerprint(restored) == fingerprint(engine)
    assert outbox.promotions == ["m"]


def test_a_promoted_challenger_orders_as_if_it_had_always_been_the_champion():
    trial = new_engine(**GATED, challenger=PRECISE)
    always = new_engine(**GATED, **PRECISE)
    for engine in (trial, always):
        process(engine, series(VALUES[: 10 * DAY]))
    promoted, names = restarted(trial, **GATED, **PRECISE, challenger=PRECISE)
    orders = [
        [schedule.curves for schedule in process(engine, series(VALUES[480:], 480)).schedules]
        for engine in (promoted, always)
    ]

    assert names == ["m"]
    assert promoted.meters["m"].challenger is None
    assert len(orders[0]) == 6
    np.testing.assert_allclose(orders[0], orders[1], rtol=1e-6)


def test_a_promoted_challenger_is_scored_on_what_its_champion_had_ordered():
    trial = new_engine(**GATED, challenger=PRECISE)
    unchanged = new_engine(**GATED)
    for engine in (trial, unchanged):
        process(engine, series(VALUES[: 10 * DAY]))
    promoted, _ = restarted(trial, **GATED, **PRECISE)
    for engine in (promoted, unchanged):  # The gate of this day closed before the promotion.
        process(engine, series(VALUES[10 * DAY : 11 * DAY], 10 * DAY))

    expected = unchanged.meters["m"].model.mdc(SCHEDULE)
    assert promoted.meters["m"].model.mdc(SCHEDULE) == pytest.approx(expected)


def test_the_former_champion_can_stay_as_the_challenger_with_all_that_it_has_learned():
    trial = new_engine(**GATED, challenger=PRECISE)
    process(trial, series(VALUES[: 10 * DAY]))
    swapped, _ = restarted(trial, **GATED, **PRECISE, challenger={"preset": "compact"})
    later = process(swapped, series(VALUES[10 * DAY :], 10 * DAY))
    alone = schedule_costs(process(new_engine(**GATED), series(VALUES)))

    expected = {day: cost for day, cost in alone.items() if day > FIRST_DAY + 10}
    assert compared_costs(later, "challenger_cost") == pytest.approx(expected)


@pytest.mark.parametrize("challenger", [{"min_level": 0.2, "holidays": "US"}, PRECISE])
def test_a_challenger_that_joins_later_starts_warm_and_is_compared_on_its_own_orders(challenger):
    engine = new_engine(**GATED)
    process(engine, series(VALUES[: 12 * DAY]))
    joined, promoted = restarted(engine, **GATED, challenger=challenger)
    outbox = process(joined, series(VALUES[12 * DAY :], 12 * DAY))

    assert promoted == []
    assert not joined.meters["m"].challenger.model.is_warming_up
    assert [day.day - FIRST_DAY for day in outbox.comparisons] == [13, 14, 15]


def test_another_preset_is_still_refused_unless_it_is_the_challengers():
    engine = new_engine(**GATED, challenger={"prior": False})
    process(engine, series(VALUES[:4]))
    with pytest.raises(StateError, match="was learned with preset compact"):
        restarted(engine, **GATED, **PRECISE, prior=False)


@pytest.mark.parametrize(
    ("challenger", "problem"),
    [
        ({"under_price": 5}, "cannot change under_price"),
        ({"gate": "10:00"}, "cannot change gate"),
        ({"challenger": PRECISE}, "cannot have a challenger"),
        (["precise"], "NAME=VALUE"),
        (["presett=precise"], "presett"),
    ],
)
def test_a_challenger_that_cannot_be_compared_is_refused(challenger, problem):
    with pytest.raises(ValidationError, match=problem):
        Fleet(challenger=challenger)


def test_promoted_settings_give_every_meter_those_of_its_challenger():
    fleet = Fleet(
        challenger={"prior": False},
        groups={
            "own": {"meters": ["a"], "challenger": {"holidays": "FR"}},
            "inherited": {"meters": ["b"], "prior": True},
        },
        portfolios={"book": {}},
    )
    promoted = Fleet(**promote_settings(fleet))
    for name in ("a", "b", "c", "book"):
        metadata = SeriesMetadata()
        assert promoted.spec_for(name, metadata) == fleet.spec_for(name, metadata).challenger


def test_with_several_gates_the_last_gates_order_counts_for_both_models():
    def play(**settings):
        engine = new_engine(gates=["sdac", "ida1", "ida3"], horizon=4, **settings)
        reissue = ReissueTick(START + (3 * DAY + 16) * STEP)
        before = series(VALUES[: 3 * DAY + 16])
        return process(
            engine, before, reissue, series(VALUES[3 * DAY + 16 : 6 * DAY], 3 * DAY + 16)
        )

    both = play(challenger=PRECISE)
    alone = schedule_costs(play(**PRECISE))
    assert len(alone) == 6
    assert compared_costs(both, "challenger_cost") == pytest.approx(alone)
    assert compared_costs(both, "champion_cost") == pytest.approx(schedule_costs(both))


@pytest.mark.parametrize("days", ["working", "off", "holiday"])
def test_a_challenger_may_change_holidays_only_if_no_price_depends_on_them(days):
    def spec_with_band(days):
        bands = [{"days": days, "under_price": 200}]
        fleet = Fleet(**GATED, price_bands=bands, challenger={"holidays": "GB"})
        return fleet.spec_for("m", SeriesMetadata())

    assert spec_with_band("sunday").challenger.holidays == "GB"
    with pytest.raises(ValidationError, match="cannot change holidays"):
        spec_with_band(days)
