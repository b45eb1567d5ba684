"""Previews of overrides and submissions, their warnings, and repeated requests, through the API."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.record import read_all_rows

pytestmark = pytest.mark.long

DAY = "2024-03-31"
START_EPOCH_S = 1_711_843_200  # The first interval of that day.
HOUR_S = 3600
DAY_S = 86_400
TWO_HOURS = {
    "meter": "all",
    "since": START_EPOCH_S,
    "until": START_EPOCH_S + 2 * HOUR_S,
    "action": "add",
    "amount": 5,
}
on_sqlite = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


def test_a_preview_writes_nothing_and_shows_what_the_entry_then_gives(desk, daily_runs):
    override = TWO_HOURS | {"meter": "bakery", "action": "scale", "amount": 1.2}
    rows_before = read_all_rows(daily_runs.store)
    before = desk.get("schedule", meter="all")
    preview = desk.preview_override(**override).json()
    assert desk.preview_submission(meter="all", day=DAY, version=1).status == 200
    assert read_all_rows(daily_runs.store) == rows_before

    assert desk.enter_override(**override).status == 201
    after = desk.get("schedule", meter="all")
    [effect] = preview["schedules"]
    assert (preview["interval_count"], preview["warnings"]) == (4, [])
    assert (effect["meter"], effect["day"], effect["version"]) == ("all", DAY, 1)
    assert effect["order_before"] == before["curves"]["order"]
    assert effect["order"] == after["curves"]["order"] != before["curves"]["order"]
    assert effect["position"] == desk.get("schedule/position", meter="all")
    assert after["is_overridden"] == [True] * 4 + [False] * 42


@on_sqlite
def test_a_preview_is_refused_for_the_same_cause_as_the_entry(desk):
    desk.enter_override(**TWO_HOURS)
    later = START_EPOCH_S + 5 * HOUR_S
    for changes, cause in (
        ({"amount": 6}, "it overlaps"),
        ({"since": later + 60, "until": later + 1200}, "it covers no interval"),
        ({"since": later, "until": later}, "`until` must be after `since`"),
        ({"since": START_EPOCH_S - HOUR_S}, "closed at"),
        ({"meter": "nobody"}, "no schedule of nobody"),
    ):
        preview = desk.preview_override(**TWO_HOURS | changes)
        entry = desk.enter_override(**TWO_HOURS | changes)
        assert (preview.status, preview.json()) == (entry.status, entry.json())
        assert cause in entry.json()["error"]
    assert len(desk.get("log")) == 1
    assert desk.request("api/overrides/preview", body=TWO_HOURS).status == 401


@on_sqlite
def test_a_preview_warns_of_slips_and_not_of_usual_corrections(desk):
    order_kwh = np.array(desk.get("schedule", meter="all")["curves"]["order"])
    peak_kwh = order_kwh.max()
    next_week = {"since": START_EPOCH_S + 7 * DAY_S, "until": START_EPOCH_S + 8 * DAY_S}
    for changes, warning in (
        ({"action": "scale", "amount": 1.1}, None),
        ({"amount": 0.4 * peak_kwh}, None),
        ({"action": "set", "amount": order_kwh[0]}, None),
        ({"action": "set", "amount": order_kwh.mean()} | next_week, None),
        ({"action": "scale", "amount": 110}, "For 110%, the factor is 1.1."),
        ({"action": "scale", "amount": 0.1} | next_week, "It multiplies the order by 0.1."),
        ({"amount": -3 * peak_kwh}, "by 300% of the forecast's peak."),
        ({"action": "set", "amount": 11 * peak_kwh} | next_week, "by 1,000% of"),
        ({"meter": "bakery", "amount": 0.4 * peak_kwh}, "of the forecast's peak."),
        ({"until": START_EPOCH_S + 31 * DAY_S}, "It lasts for 31 days."),
        ({"until": START_EPOCH_S + 7 * DAY_S + 3600}, None),
        ({"until": START_EPOCH_S + 7 * DAY_S + 11 * 3600}, "It lasts for 7.5 days."),
    ):
        warnings = desk.preview_override(**TWO_HOURS | changes).json()["warnings"]
        assert [warning in text for text in warnings] == ([True] if warning else []), changes


@on_sqlite
def test_an_implausible_write_is_refused_only_if_its_request_asks_for_that(desk):
    slip = TWO_HOURS | {"action": "scale", "amount": 110}
    refusal = desk.enter_override(**slip, refuse_warnings=True)
    assert refusal.status == 409
    assert "It multiplies the order by 110" in refusal.json()["error"]
    assert desk.get("log") == []
    assert desk.enter_override(**slip).status == 201

    submission = {"meter": "all", "day": DAY, "version": 2}
    refusal = desk.submit(**submission, refuse_warnings=True)
    assert refusal.status == 409
    assert "Its overrides move an interval" in refusal.json()["error"]
    assert desk.get("submissions/log") == []
    assert desk.submit(**submission).status == 201


@on_sqlite
def test_the_preview_of_a_submission_says_what_needs_a_second_look(desk):
    order_kwh = np.array(desk.get("schedule", meter="all")["curves"]["order"])

    def preview(**fields):
        """Return the preview of a submission for the book's day."""
        return desk.preview_submission(meter="all", day=DAY, **fields).json()

    assert preview(version=1)["warnings"] == []
    assert preview(version=1)["submission"]["energy"] == pytest.approx(order_kwh.sum())
    assert preview(volumes=(1.05 * order_kwh).tolist())["warnings"] == []
    [in_wrong_unit] = preview(volumes=(order_kwh / 1000).tolist())["warnings"]
    assert in_wrong_unit == "Its volumes move an interval by 100% of the forecast's peak."

    desk.enter_override(**TWO_HOURS)
    assert preview(version=1)["warnings"] == ["Version 2 is newer."]
    desk.submit(meter="all", day=DAY, version=1)
    assert (preview(version=1)["is_repeat"], preview(version=1)["warnings"]) == (True, [])
    assert preview(version=2)["warnings"] == ["It replaces what counts as traded at this gate."]


def test_requests_that_are_sent_twice_at_once_both_succeed_and_count_once(desk):
    def send_twice(send, *arguments, **fields):
        """Send a request from two threads, and return the answer, which must be the same."""
        with ThreadPoolExecutor(2) as pool:
            first, second = pool.map(lambda _: send(*arguments, **fields), range(2))
        assert first.status == second.status < 300
        assert first.json() == second.json()
        return first.json()

    override_id = send_twice(desk.enter_override, **TWO_HOURS, accept_repeat=True)["id"]
    by_another = desk.enter_override(**TWO_HOURS, accept_repeat=True, author="Desk 2")
    assert by_another.status == 409
    send_twice(desk.withdraw_override, override_id, accept_repeat=True)
    send_twice(desk.submit, meter="all", day=DAY, version=3, refuse_warnings=True)
    assert [entry["action"] for entry in desk.get("log")] == ["withdraw", "enter"]
    assert len(desk.get("submissions/log")) == 1
