"""`wattcast demo`, as a process of its own."""

import re
import signal
import socket
import subprocess
import urllib.request
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.support.browsing import enter_override
from tests.support.commands import WATTCAST, spawn


@contextmanager
def start_demo(*flags):
    """Yield a running demo whose messages can be read, and stop it after the block."""
    command = [*WATTCAST, "demo", *flags]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as demo:
        try:
            yield demo
        finally:
            demo.terminate()


def wait_for_message(demo, words):
    """Return the demo's first message that has some words."""
    return next(line for line in demo.stderr if words in line)


def assert_ports_are_closed(text):
    """Check that nothing listens at any of the loopback addresses in some of the demo's output."""
    for port in re.findall(r"127\.0\.0\.1:(\d+)", text):
        with pytest.raises(ConnectionRefusedError), socket.socket() as probe:
            probe.connect(("127.0.0.1", int(port)))


@pytest.mark.long
def test_the_demo_shows_forecasts_and_costs_and_stops_its_services():
    result = spawn("demo", "--days", "5")
    assert result.status == 0, result.err
    assert "Forecast 105" in result.out  # One for each hour, up to 09:00 on the fifth day.
    assert "Tomorrow's schedule, 2016-08-06" in result.out
    assert re.search(r"costliest homes.*Home \d+ +\d", result.out, re.DOTALL)
    assert re.search(r"Solar farm \(simulated\) +morning +0:30", result.out)
    assert "  Homes 1 to 8" in result.out
    assert "mean daily cost" in result.out
    assert "CityLearn" in result.err
    assert_ports_are_closed(result.err)


@pytest.mark.long
@pytest.mark.parametrize(("stop_signal", "status"), [(signal.SIGINT, 0), (signal.SIGTERM, 143)])
def test_a_watched_demo_serves_its_page_until_a_signal(stop_signal, status):
    with start_demo("--watch", "--days", "2") as demo:
        addresses = wait_for_message(demo, "Live page")
        with urllib.request.urlopen(addresses.split()[-1]) as page:
            assert b"Wattcast" in page.read()
        demo.send_signal(stop_signal)
        _, stderr = demo.communicate(timeout=120)
    assert "Traceback" not in stderr
    assert demo.returncode == status
    assert_ports_are_closed(addresses)


def test_the_demo_ends_on_an_overview_from_which_a_book_can_be_overridden(page):
    with start_demo("--stay", "--days", "9") as demo:
        page.goto(wait_for_message(demo, "until Ctrl-C").split()[-1])
        books = page.locator("#grid tr.first")
        expect(books.locator("a")).to_have_text(
            ["Solar farm (simulated)", "Fontana", "Homes 1 to 8"]
        )
        expect(books.locator(".kind")).to_have_text(["Generation", "Portfolio", "Portfolio"])
        expect(books.locator(".countdown")).to_have_text(["0:30:00", "1:00:00", "3:00:00"])
        expect(books.last).to_have_attribute("aria-level", "2")
        day_ahead = page.locator("#grid tr", has_text="day-ahead")
        expect(day_ahead.locator(".side")).to_have_text(["Sell", "Buy", "Buy"])

        day_ahead.filter(has_text="Fontana").click()
        expect(page.locator("#name")).to_contain_text("Wed 10 Aug 2016")
        enter_override(page, "2.5", "A heat wave")
        expect(page.locator("#about")).to_contain_text("Version 2, by the desk, issued")
        expect(page.locator("#change")).to_contain_text("+60")
        page.get_by_role("link", name="Overview").click()
        expect(day_ahead.locator(".overridden")).to_have_text(["No", "1 override", "No"])
