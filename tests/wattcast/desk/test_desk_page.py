"""The desk's page, in a browser. Each test is one user's path through it."""

import re
import subprocess
import time
from contextlib import closing
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from consumers.record import progress
from consumers.record.store import RecordStore
from tests.support.browsing import assert_fits_a_phone, enter_override, tab_to
from tests.support.commands import WATTCAST, read_csv, run
from tests.support.record import TOKEN, running_desk
from tests.support.synthetic import load, write_csv

on_sqlite = pytest.mark.parametrize("store", ["sqlite"], indirect=True)


def download_csv(page):
    """Click the schedule's CSV button, and return the download."""
    with page.expect_download() as download:
        page.get_by_role("button", name="CSV", exact=True).click()
    return download.value


def test_init_run_and_desk_lead_from_exports_to_tomorrows_file_and_last_weeks_cost(
    page, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "exports").mkdir()
    for seed, site in enumerate(("bakery", "shop")):
        write_csv(tmp_path / "exports" / f"{site}.csv", {site: load(15, seed)})
    assert run("init", "exports").status == 0
    # As of this time, the exports end with the day before yesterday.
    assert run("run", "--as-of", "2024-01-17T09:00").status == 0

    command = [*WATTCAST, "desk", "--http", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as desk_process:
        try:
            printed_url = desk_process.stderr.readline().split()[-1]
            page.goto(printed_url)
            page.locator("#grid").get_by_role("link", name="all").click()
            expect(page.locator("#name")).to_contain_text("tomorrow, Thu 18 Jan 2024")
            assert "token" not in page.url
            expect(enter_override(page, "1", "A fair")).to_have_text("Entered.")
            expect(page.locator("#about")).to_contain_text("Version 2, by the desk")

            download = download_csv(page)
            assert download.suggested_filename == "all-2024-01-18-v2.csv"
            first_order = float(read_csv(download.path())[0]["order"])
            first_cells = page.locator("#orders tbody tr").first.locator("td").all_inner_texts()
            assert first_cells[:2] == ["00:00", f"{first_order:#.4g}"]

            page.get_by_role("link", name="Past days and their cost").click()
            expect(page.get_by_text("Cost of 7 days")).to_be_visible()
            expect(page.locator("#members tbody tr")).to_have_count(2)
        finally:
            desk_process.terminate()
    assert desk_process.returncode == 0


def test_a_trader_overrides_and_withdraws_by_keyboard_alone(page, desk):
    page.goto(f"{desk.url}#book=all")
    expect(page.locator("#gate")).to_have_text("3:00:00")
    expect(page.locator("#age")).to_have_text("9 h")
    expect(page.locator("#orders tbody tr")).to_have_count(46)
    assert page.locator("#orders tbody td:first-child").all_inner_texts()[1:3] == ["00:30", "02:00"]

    for label, text in (("Amount", "2"), ("Reason", "A match"), ("Your name", "Desk 2\n")):
        tab_to(page, label)
        page.keyboard.type(text)
    expect(page.locator("#override [role=alert]")).to_contain_text("needs the desk's token")
    page.keyboard.type(f"{TOKEN}\n")  # The refusal has moved the focus to the token's field.
    tab_to(page, "Enter the override")
    page.keyboard.press("Enter")
    expect(page.locator("#change")).to_contain_text("Since version 1, the order has changed by +92")
    assert page.evaluate("document.activeElement.textContent") == "Enter the override"

    tab_to(page, "Withdraw")
    page.keyboard.press("Enter")
    tab_to(page, "Why withdraw it")
    page.keyboard.type("Called off\n")
    expect(page.locator("#overrides li")).to_contain_text("Withdrawn: Add 2 kWh")
    expect(page.locator("#about")).to_contain_text("Version 3")

    tab_to(page, "Log")
    page.keyboard.press("Enter")
    expect(page.locator("#entries tbody td:last-child")).to_have_text(["Called off", "A match"])


def submit_version(page, label, note=""):
    """Fill in and send the form of a submission or a correction, which has a label."""
    form = page.get_by_role("form", name=label)
    form.locator("[name=reason]").fill(note)
    form.get_by_label("Your name").fill("Desk 3")
    form.get_by_role("button").click()


@on_sqlite
def test_a_trader_submits_is_warned_of_a_newer_version_and_corrects_it(page, desk, daily_runs):
    page.goto(f"{desk.url}#book=all&token={TOKEN}")
    expect(page.locator("#booked")).to_contain_text("Not submitted yet")
    submit_version(page, "Mark version 1 as submitted")
    expect(page.locator("#booked")).to_contain_text(
        re.compile("Submitted: Version 1, .* by Desk 3")
    )

    enter_override(page, "1", "A fair")
    expect(page.locator("#overtaken")).to_contain_text("Version 2 is newer")
    assert_fits_a_phone(page)

    daily_runs.run(as_of="2024-03-30T13:00")
    page.goto(f"{desk.url}#book=all&day=2024-03-31&version=2")
    submit_version(page, "Correct: version 2 was submitted", "It was sent by telephone")
    expect(page.get_by_role("alertdialog")).to_contain_text("It replaces what counts as traded")
    page.get_by_role("button", name="Submit it anyway").click()
    expect(page.locator("#booked")).to_contain_text("Submitted: Version 2")
    assert_fits_a_phone(page)

    page.get_by_role("link", name="Log").click()
    who = page.locator("#submitted tbody td:nth-child(2)")
    expect(who).to_have_text(["Desk 3 corrected", "Desk 3 submitted"])
    assert_fits_a_phone(page)


@on_sqlite
def test_a_members_override_says_whether_a_run_has_taken_it_in(page, desk, daily_runs):
    page.goto(f"{desk.url}#book=all&token={TOKEN}")
    page.get_by_label("Only this member").fill("bakery")
    enter_override(page, "1", "A large order")
    override = page.locator("#overrides li")
    expect(override).to_contain_text(re.compile("bakery: Add 1.*The next run will take it in"))
    expect(page.locator("#change")).to_contain_text("the order has changed by +46")

    daily_runs.run(as_of="2024-03-30T10:00")
    page.reload()
    expect(override).to_contain_text("The last run had it")


def report_workers(store, worker_count):
    """Write into a record what a recorder that keeps up reports about the workers."""
    counters = {
        progress.RECORDER_SEEN_EPOCH_S: int(time.time()) + 3600,  # So that it never goes stale.
        progress.WORKER_COUNT: worker_count,
    }
    with closing(RecordStore(store)) as record, record.write_transaction() as connection:
        progress.write_counters(connection, counters)


@on_sqlite
def test_the_page_warns_while_no_worker_runs_or_has_acknowledged(page, desk, daily_runs):
    report_workers(daily_runs.store, 0)
    page.goto(f"{desk.url}#book=all&token={TOKEN}")
    expect(page.get_by_text("No worker is running")).to_be_visible()

    report_workers(daily_runs.store, 1)
    enter_override(page, "1", "A fair")
    expect(page.get_by_text("The workers have not acknowledged 1 write")).to_be_visible()
    expect(page.locator("#overrides li")).to_contain_text("no worker has acknowledged it yet")


@on_sqlite
def test_the_page_lists_what_the_checks_found(page, desk, daily_runs):
    daily_runs.run(as_of="2024-04-02T09:00")  # No reading has come for three days.
    checks = desk.get("schedule", meter="all")["checks"]
    assert checks
    page.goto(f"{desk.url}#book=all")
    expect(page.locator("#findings li")).to_contain_text([finding["message"] for finding in checks])
    expect(page.locator("#findings .loss").first).to_contain_text("Needs a look")
    assert_fits_a_phone(page)


def test_every_view_shows_long_markup_as_text_and_fits_a_phone(page, start_daily_runs, tmp_path):
    portfolio = '=1+1</script>"&#x/..'
    members = ["<script>alert(1)</script>", "a&meter=b#c" + "w" * 150]
    reason = "<img src=x onerror=alert(1)>" + "w" * 300
    store = str(tmp_path / "record.db")
    start_daily_runs(store, portfolio, members)
    with running_desk(store, currency="<b>£") as desk:
        page.goto(f"{desk.url}#book={quote(portfolio)}&token={TOKEN}")
        expect(page.locator("#name")).to_contain_text(portfolio)
        enter_override(page, "1", reason, author="<i>Desk</i>")
        expect(page.locator("#overrides q")).to_have_text(reason)
        assert_fits_a_phone(page)
        assert read_csv(download_csv(page).path())[0]["meter"] == f"'{portfolio}"

        page.get_by_role("link", name="Past days").click()
        expect(page.locator("#cost")).to_contain_text("<b>£")
        assert_fits_a_phone(page)
        for member in members:
            page.locator("#members").get_by_role("link", name=member).click()
            expect(page.locator("#past #name")).to_have_text(member)
            assert_fits_a_phone(page)
            page.go_back()

        page.get_by_role("link", name="Log").click()
        expect(page.locator("#entries")).to_contain_text("<i>Desk</i> (127.0.0.1) entered")
        assert_fits_a_phone(page)

        page.goto(f"{desk.url}#meter=nobody")
        message = page.locator("#message")
        expect(message).to_contain_text("The record has no meter or portfolio nobody")
        assert page.locator("main img, main script, main b, main i").count() == 0
