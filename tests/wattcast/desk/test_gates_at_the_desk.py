"""The desk's API and the screen of a book, for books that have several gates.

It is 14:00 in Paris on 16 January 2024. For tomorrow, `sdac` has closed and `ida1` is open.
"""

import csv
import io
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browsing import DESK_VIEWPORT, assert_fits_a_phone, enter_override
from tests.support.commands import run
from tests.support.record import TOKEN, running_desk
from tests.support.synthetic import DAY, load, write_csv

pytestmark = pytest.mark.long

CONFIG = """
timezone = "Europe/Paris"
unit = "MW"
preset = "compact"
publish = "gate"
over_price = 40
under_price = 60
trading_cost = 2
gates = ["sdac", "ida1", "ida3"]
[groups.plants]
meters = ["hydro"]
kind = "generation"
gates = ["sdac", { name = "hourly", minutes_before = 60, product_minutes = 60 }]
"""
TOMORROW = "2024-01-17"
TOMORROW_EPOCH_S = 1_705_446_000
LOT_MW = 0.1
LOADS_MW = {"town": load(16, 1, level=100), "hydro": load(16, 2, level=30)}


@pytest.fixture(scope="module")
def traded_record(tmp_path_factory):
    """Return a record after the run for `sdac` at 11:00, and the run at 14:00."""
    folder = tmp_path_factory.mktemp("gates")
    (folder / "desk.toml").write_text(CONFIG)
    flags = ["--config", folder / "desk.toml", "--state", folder / "state"]
    flags += ["--store", folder / "record.db"]
    for hour, choice in ((11, ("--for-gate", "sdac")), (14, ())):
        reading_count = 15 * DAY + 2 * (hour - 1)  # The loads start at 01:00 in Paris.
        loads = {meter: values[:reading_count] for meter, values in LOADS_MW.items()}
        path = write_csv(folder / "in.csv", loads)
        result = run("forecast", path, *flags, *choice, "--as-of", f"2024-01-16T{hour}:00")
        assert result.status == 0, result.err
    return folder / "record.db"


@pytest.fixture
def desk(traded_record, tmp_path):
    """Yield a desk on a test's own copy of the record."""
    with running_desk(str(shutil.copy(traded_record, tmp_path)), currency="EUR") as client:
        yield client


def read_order(desk, gate, day=TOMORROW):
    """Return the town's order at a gate, in MW."""
    return np.array(desk.get("schedule", meter="town", day=day, gate=gate)["curves"]["order"])


def test_a_schedule_lists_the_days_gates_and_defaults_to_the_next(desk):
    schedule = desk.get("schedule", meter="town")
    assert (schedule["day"], schedule["gate_name"]) == (TOMORROW, "ida1")
    states = [
        (gate["gate_name"], gate["is_open"], gate["version"] is not None)
        for gate in schedule["gates"]
    ]
    assert states == [("sdac", False, True), ("ida1", True, True), ("ida3", True, False)]
    for route in ("schedule", "schedule/position", "schedule/like-days", "schedule/file"):
        refusal = desk.request(f"api/{route}", meter="town", day=TOMORROW, gate="ida3")
        assert (refusal.status, "at the gate ida3" in refusal.json()["error"]) == (404, True)


def test_an_override_changes_only_the_open_gate_which_then_bids_for_it(desk):
    day_ahead_mw = read_order(desk, "sdac")
    hour = {"since": TOMORROW_EPOCH_S, "until": TOMORROW_EPOCH_S + 3600}
    override = {"meter": "town", "action": "add", "amount": 20} | hour
    [effect] = desk.preview_override(**override).json()["schedules"]
    assert effect["gate_name"] == "ida1"
    desk.enter_override(**override)
    assert read_order(desk, "sdac").tolist() == day_ahead_mw.tolist()

    position = desk.get("schedule/position", meter="town", gate="ida1")
    assert position["position_mw"] == pytest.approx(day_ahead_mw, abs=LOT_MW)
    correction_mw = read_order(desk, "ida1") - position["position_mw"]
    assert position["open_mw"] == pytest.approx(correction_mw, abs=LOT_MW)
    bids_file = desk.request("api/schedule/file", meter="town", gate="ida1", format="bids.csv")
    rows = csv.DictReader(io.StringIO(bids_file.data.decode("utf-8-sig")))
    assert [float(row["mw"]) for row in rows] == position["bids"]["mw"]


def test_a_submission_closes_the_open_volume_of_its_own_gate(desk):
    version = desk.get("schedule", meter="town", gate="ida1")["version"]
    bids_before = desk.get("schedule/position", meter="town")["bids"]
    submission = {"meter": "town", "day": TOMORROW, "version": version}
    assert desk.submit(**submission, gate="sdac").status == 404
    assert desk.submit(**submission, gate="ida1").status == 201

    position = desk.get("schedule/position", meter="town")
    assert position["open_mwh"] == {"buy": 0, "sell": 0}
    assert position["bids"] == bids_before
    assert [len(desk.get("submissions/log", gate=gate)) for gate in ("sdac", "ida1")] == [0, 1]


def test_bids_that_an_earlier_gates_correction_has_overtaken_are_marked(desk):
    desk.request("api/schedule/file", meter="town", format="bids.csv")
    served = desk.get("schedule/position", meter="town")["bids"]
    assert served["are_outdated"] is False
    desk.submit(meter="town", day=TOMORROW, gate="sdac", volumes=[50] * DAY)
    assert desk.get("schedule/position", meter="town")["bids"] == served | {"are_outdated": True}

    desk.request("api/schedule/file", meter="town", format="bids.csv")
    renewed = desk.get("schedule/position", meter="town")["bids"]
    assert (set(renewed["submitted_mw"]), renewed["are_outdated"]) == ({50}, False)


def test_past_days_have_the_final_position_and_each_gates_gain(page, desk):
    day = "2024-01-15"
    past = desk.get("past", meter="town", first=day, last=day)
    actual_mw = np.array(past["actual"])
    after_sdac, after_ida1, after_ida3 = (
        np.array(desk.get("schedule/position", meter="town", day=day, gate=gate)["position_mw"])
        for gate in ("sdac", "ida1", "ida3")
    )
    assert past["ordered"] == pytest.approx([*after_ida1[: DAY // 2], *after_ida3])

    def cost(position_mw):
        """Return what a position's errors cost."""
        shortfall_mwh = (actual_mw - position_mw) / 2
        return np.maximum(60 * shortfall_mwh, -40 * shortfall_mwh).sum()

    bids_mw = desk.get("schedule/position", meter="town", day=day, gate="ida1")["bids"]["mw"]
    gain = cost(after_sdac) - cost(after_ida1) - 2 * np.abs(bids_mw).sum() / 4
    assert past["days"][0]["gate_gains"]["ida1"] == pytest.approx(gain, abs=0.01)

    page.goto(f"{desk.url}#meter=town&first={day}&last={day}")
    expect(page.locator("#gate-gains td:first-child")).to_have_text(["sdac", "ida1", "ida3"])
    shown_gain = page.locator("#gate-gains td:last-child").nth(1).inner_text()
    assert float(shown_gain.replace(",", "")) == pytest.approx(gain, abs=0.02)
    expect(page.locator("#days thead")).to_contain_text("Final position")
    assert_fits_a_phone(page)


def test_a_trader_moves_between_gates_and_submits_to_the_open_one(page, desk):
    page.set_viewport_size(DESK_VIEWPORT)
    page.goto(f"{desk.url}#book=town&token={TOKEN}")
    tabs = page.locator("#gates .tab")
    expect(tabs).to_have_text(
        ["sdac Tue 12:00 closed", "ida1 Tue 15:00 open", "ida3 Wed 10:00 to come"]
    )
    tabs.first.click()
    expect(page.locator("#booked")).to_contain_text("stood at the gate")
    expect(page.locator("#open")).to_have_text("Nothing to trade")

    tabs.nth(1).click()
    expect(page.locator("#submission h2")).to_have_text("Submission to ida1")
    expect(enter_override(page, "20", "A fair")).to_have_text("Entered.")
    expect(page.locator("#about")).to_contain_text("by the desk")
    expect(page.locator("#open")).to_contain_text("Buy")
    page.get_by_role("button", name="Bids", exact=True).click()
    expect(page.locator("#orders tbody tr")).to_have_count(96)
    page.get_by_role("button", name="as submitted").click()
    expect(tabs.nth(1)).to_contain_text("submitted")
    expect(page.locator("#open")).to_have_text("Nothing to trade")
    assert_fits_a_phone(page)


def test_a_generator_sells_and_a_rolling_gate_is_shown_by_product(page, desk):
    page.goto(f"{desk.url}#book=hydro&day={TOMORROW}&gate=sdac")
    expect(page.locator("#to-submit")).to_contain_text("Sell")
    expect(page.locator("#to-submit")).not_to_contain_text("Buy")
    assert "load" not in page.locator("main").inner_text().lower().replace("download", "")

    page.get_by_label("The day before").click()
    expect(page.locator("#submission h2")).to_have_text("Submission to hourly")
    page.get_by_label("Product").select_option(label="From 09:00")
    expect(page.locator("#orders td:first-child")).to_have_text(["09:00", "09:30"])


def test_the_screen_warns_that_bids_include_a_missed_gates_volume(page, tmp_path):
    store = str(tmp_path / "record.db")
    path = write_csv(tmp_path / "in.csv", {"town": LOADS_MW["town"][: 2 * DAY]})
    flags = ["--preset", "compact", "--unit", "MW", "--gates", "sdac,ida1"]
    flags += ["--state", tmp_path / "state", "--store", store]
    for as_of in ("2024-01-03T09:00Z", "2024-01-04T13:00Z"):  # No run comes before the next sdac.
        assert run("forecast", path, *flags, "--as-of", as_of).status == 0
    with running_desk(store) as desk:
        page.goto(f"{desk.url}#book=town")
        expect(page.locator("#gates .tab").first).to_contain_text("missed")
        expect(page.locator("#missed")).to_contain_text("Nothing counts as traded at sdac")
