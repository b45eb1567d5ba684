"""The screen of one book in a browser: its layout, its previews, and the questions that it asks."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.browsing import (
    DESK_VIEWPORT,
    PHONE_VIEWPORT,
    assert_fits_a_phone,
    enter_override,
    tab_to,
)
from tests.support.record import TOKEN, running_desk

pytestmark = pytest.mark.parametrize("store", ["sqlite"], indirect=True)
at_both_widths = pytest.mark.parametrize(
    "viewport", [DESK_VIEWPORT, PHONE_VIEWPORT], ids=["desk", "phone"]
)

MW_PER_KWH = 0.002  # In a half hour.
HEDGED_MW = 0.05


def open_screen(page, desk, viewport=DESK_VIEWPORT):
    """Open the book `all` with the desk's token, and return its schedule as the API has it."""
    page.set_viewport_size(viewport)
    page.goto(f"{desk.url}#book=all&token={TOKEN}")
    expect(page.locator("#orders tbody tr")).to_have_count(46)
    return desk.get("schedule", meter="all")


def read_column(page, name):
    """Return the texts of one column of the table of intervals."""
    position = page.locator("#orders th").all_text_contents().index(name) + 1
    return page.locator(f"#orders td:nth-child({position})").all_text_contents()


def read_numbers(page, name):
    """Return one column as numbers, with a sale below zero."""
    cells = read_column(page, name)
    return [float(cell.replace("Buy ", "").replace("Sell ", "-")) for cell in cells]


def test_the_whole_screen_fits_a_desks_window_with_its_columns_side_by_side(page, desk):
    start_epoch_s = desk.get("schedule", meter="all")["times"][0]
    for since in range(start_epoch_s, start_epoch_s + 6 * 3600, 3600):
        desk.enter_override(meter="all", since=since, until=since + 3600, action="add", amount=1)
    open_screen(page, desk)
    expect(page.locator("#orders").get_by_label("overridden")).to_have_count(12)

    panels = ("#chart", "#intervals", "#override", "#submission", "#downloads")
    for panel in panels:
        expect(page.locator(panel)).to_be_in_viewport(ratio=0.99)
    chart, table, form = (page.locator(panel).bounding_box() for panel in panels[:3])
    assert chart["x"] + chart["width"] <= table["x"] < table["x"] + table["width"] <= form["x"]
    size = page.locator("html").evaluate("(root) => [root.scrollWidth, root.scrollHeight]")
    assert size == list(DESK_VIEWPORT.values())
    assert_fits_a_phone(page)


def test_a_table_that_is_too_wide_leaves_out_the_band_and_not_the_position(page, desk):
    since = open_screen(page, desk)["times"][0]
    band_heading = page.locator("#orders th", has_text="p10")
    expect(band_heading).to_be_visible()

    desk.enter_override(meter="all", since=since, until=since + 3600, action="add", amount=2000)
    expect(page.locator("#orders tr.overridden")).to_have_count(2)
    expect(band_heading).to_be_hidden()
    table = page.locator("#intervals .scroll")
    assert table.evaluate("(table) => table.scrollWidth <= table.clientWidth")


def test_the_table_has_the_position_and_the_open_volume_in_mw_or_as_energy(page, daily_runs):
    hedges_path = daily_runs.folder / "hedges.csv"
    hedges_path.write_text(f"from,until,mw\n2024-03-31 00:00,2024-04-01 00:00,{HEDGED_MW}\n")
    with running_desk(daily_runs.store, hedges=hedges_path) as desk:
        order_kwh = open_screen(page, desk)["curves"]["order"]
        assert read_numbers(page, "Order") == pytest.approx(order_kwh, abs=0.006)
        assert set(read_numbers(page, "Position")) == {HEDGED_MW / MW_PER_KWH}

        page.get_by_role("button", name="MW", exact=True).click()
        expect(page.locator("#held")).to_have_text(f"{23 * HEDGED_MW:.3f} MWh")
        open_mw = [kwh * MW_PER_KWH - HEDGED_MW for kwh in order_kwh]
        assert min(open_mw) < -0.002 < 0.002 < max(open_mw)
        assert read_numbers(page, "Open") == pytest.approx(open_mw, abs=0.001)  # One lot.
        expect(page.locator("#open")).to_have_text(re.compile(r"Buy .* MWh · Sell .* MWh"))

        expect(enter_override(page, "0.004", "In MW")).to_have_text("Entered.")
        [override] = desk.get("schedule", meter="all")["overrides"]
        assert override["amount"] == 2  # The book's own unit is kWh.

        hedges_path.write_text("from,until,mw\nsoon,later,1\n")
        expect(page.locator("#no-position")).to_contain_text("The open volume is not known")
        expect(page.locator("#orders tbody tr")).to_have_count(46)


@at_both_widths
def test_an_override_is_previewed_and_a_double_click_enters_it_once(page, desk, viewport):
    order_kwh = open_screen(page, desk, viewport)["curves"]["order"]
    rows = page.locator("#orders tbody tr")
    rows.nth(2).click()
    rows.nth(5).click(modifiers=["Shift"])
    form = page.get_by_role("form", name="Enter the override")
    form.get_by_label("Amount").fill("3")
    expect(page.locator("#preview")).to_contain_text(re.compile(r"4 intervals.*\+12 kWh"))
    expect(page.locator("#orders tr.previewed")).to_have_count(4)
    expected_kwh = [kwh + 3 * (2 <= index <= 5) for index, kwh in enumerate(order_kwh)]
    assert read_numbers(page, "Order") == pytest.approx(expected_kwh, abs=0.006)
    assert desk.get("log") == []

    form.get_by_label("Reason").fill("A fair")
    form.get_by_label("Your name").fill("Desk 1")
    form.get_by_role("button").dblclick()
    expect(page.locator("#orders tr.overridden")).to_have_count(4)
    expect(page.locator("#orders tr.previewed")).to_have_count(0)
    expect(form.get_by_role("alert")).to_have_text("Entered.")
    assert read_numbers(page, "Order") == pytest.approx(expected_kwh, abs=0.006)

    submission = page.get_by_role("form", name="Mark version 2 as submitted")
    expect(page.locator("#to-submit")).to_contain_text(
        re.compile(r"Buy [\d,.]+ kWh, in 46 products")
    )
    submission.get_by_role("button").dblclick()
    expect(page.locator("#booked")).to_contain_text("Submitted: Version 2")
    assert "Refused" not in page.locator("main").inner_text()
    assert (len(desk.get("log")), len(desk.get("submissions/log"))) == (1, 1)


@at_both_widths
def test_an_implausible_override_and_its_submission_ask_first_by_keyboard(page, desk, viewport):
    open_screen(page, desk, viewport)
    question = page.get_by_role("alertdialog")
    for label, text in (("Change", "M"), ("Amount", "110"), ("Reason", "Cold"), ("Your", "Ada\n")):
        tab_to(page, label)
        page.keyboard.type(text)
    expect(question).to_contain_text("For 110%, the factor is 1.1.")
    page.keyboard.press("Enter")  # One press too many answers nothing.
    page.keyboard.press("Escape")
    expect(question).to_have_count(0)
    assert desk.get("log") == []

    page.keyboard.press("Enter")
    expect(question).to_be_focused()
    tab_to(page, "Enter it anyway")
    page.keyboard.press("Enter")
    expect(page.locator("#about")).to_contain_text("Version 2")

    tab_to(page, "Mark version 2 as submitted")
    page.keyboard.press("Enter")
    expect(question).to_contain_text("Its overrides move an interval by 10,900%")
    assert desk.get("submissions/log") == []
    tab_to(page, "Submit it anyway")
    page.keyboard.press("Enter")
    expect(page.locator("#booked")).to_contain_text("Submitted: Version 2")
    expect(page.locator("#booked")).to_be_focused()


def test_the_form_says_in_its_own_words_why_an_override_cannot_be_entered(page, desk):
    open_screen(page, desk)
    form = page.get_by_role("form", name="Enter the override")
    for since, until, cause in (
        ("12:05", "12:20", "it covers no interval"),
        ("12:00", "11:00", "the end must be after the start"),
        ("01:30", "03:00", "the clocks skip 2024-03-31 01:30"),
    ):
        form.get_by_label("From").fill(f"2024-03-31T{since}")
        form.get_by_label("Until").fill(f"2024-03-31T{until}")
        expect(enter_override(page, "1", "A test")).to_contain_text(f"Refused: {cause}")
        expect(page.locator("#preview")).to_contain_text(f"It cannot be entered: {cause}")
    assert desk.get("log") == []


def test_an_override_whose_answer_was_lost_can_be_sent_again(page, desk):
    def lose_answer(route):
        """Let the request reach the desk, and drop the answer."""
        route.fetch()
        route.abort()

    open_screen(page, desk)
    page.route(re.compile(r"/api/overrides\?"), lose_answer, times=1)
    expect(enter_override(page, "1", "A fair")).to_contain_text("The desk did not answer")
    expect(enter_override(page, "1", "A fair")).to_have_text("Entered.")
    assert len(desk.get("log")) == 1


def test_a_trader_compares_days_and_keeps_the_bar_on_a_day_without_a_schedule(page, desk):
    open_screen(page, desk)
    last_sunday = desk.get("schedule", meter="all", day="2024-03-24")["actual"]
    page.get_by_label("Compare with").select_option(label="The actual of Sun 24 Mar 2024")
    expect(page.locator("#orders thead")).to_contain_text("Sun 24 Mar")
    # The clocks skip the two half hours from 01:00 on the day on show.
    expected = last_sunday[:2] + last_sunday[4:]
    assert read_numbers(page, "Sun 24 Mar") == pytest.approx(expected, abs=0.006)

    page.get_by_label("Delivery day").fill("2024-05-01")
    expect(page.locator("#schedule")).to_contain_text("no schedule of all for 2024-05-01")
    page.get_by_label("Delivery day").fill("2024-03-24")
    expect(page.locator("#name")).to_have_text("all: Sun 24 Mar 2024")
    assert read_numbers(page, "Actual") == pytest.approx(last_sunday, abs=0.006)
    expect(page.locator("#override")).to_be_hidden()
