"""Starting and stopping `wattcast desk`, and running it behind a real nginx on loopback."""

import re
import subprocess
import sys
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from consumers.record.store import RecordStore
from tests.support.apache_kafka import find_free_port
from tests.support.commands import ROOT
from tests.support.proxies import run_nginx
from tests.support.record import TOKEN, DeskClient, running_desk

# A line on standard input raises SIGINT as Ctrl-C does on Windows before Python 3.14: the signal is
# noted for the main thread, but no wait of that thread is interrupted.
DESK_WITH_WINDOWS_CTRL_C = """
import _thread, sys, threading
from wattcast.cli import main
threading.Thread(target=lambda: (input(), _thread.interrupt_main()), daemon=True).start()
main(["desk", "--http", "127.0.0.1:0", *sys.argv[1:]])
"""
KEEP_HOST = "proxy_set_header Host $host;"
PUBLIC_HOST = {"Host": "trading.example.com"}
EXIT_TIMEOUT_S = 30


@contextmanager
def start_desk(*flags):
    """Yield the process of `wattcast desk`, which is killed if the test leaves it running."""
    command = [sys.executable, "-c", DESK_WITH_WINDOWS_CTRL_C, *flags]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as desk:
        try:
            yield desk
        finally:
            desk.kill()


def press_ctrl_c(desk):
    """Interrupt a desk as Windows does, and return its exit status."""
    desk.communicate("\n", EXIT_TIMEOUT_S)
    return desk.returncode


def read_until(desk, text):
    """Return the first line of a desk's standard error that has some text."""
    return next(line for line in desk.stderr if text in line)


def test_a_desk_waits_for_its_record_then_serves_it_until_ctrl_c(tmp_path, page):
    path = tmp_path / "record.db"
    with start_desk("--store", path) as desk:
        read_until(desk, "no record")
        RecordStore(str(path)).close()
        url = read_until(desk, "http://").split()[-1].partition("#")[0]
        assert DeskClient(url).get("books")["books"] == []
        page.goto(url)
        expect(page.get_by_text("No schedules yet")).to_be_visible()
        page.goto("about:blank")
        assert press_ctrl_c(desk) == 0


@pytest.mark.long
def test_a_waiting_desk_stops_on_ctrl_c_and_has_created_nothing(tmp_path):
    with start_desk("--store", tmp_path / "record.db") as desk:
        read_until(desk, "no record")
        assert press_ctrl_c(desk) == 0
    assert list(tmp_path.iterdir()) == []


def read_documented_directives():
    """Return the directives of the manual's `location` block that follow its `proxy_pass`."""
    manual = (ROOT / "docs/how-to/go-to-production.md").read_text("utf-8")
    block = r"location /desk/ \{\s+proxy_pass http://127.0.0.1:9465/;(.*?)\}"
    return re.search(block, manual, re.DOTALL)[1]


@pytest.fixture
def behind_nginx(find_proxy_program, tmp_path):
    """Return a context manager that serves a desk under `/desk/` of nginx, and yields a client."""

    @contextmanager
    def serve(directives, *, knows_its_address=True, store=None):
        """Start both, with some more directives in nginx's `location`."""
        desk_port = find_free_port()
        proxy_port = find_free_port()
        url = f"http://127.0.0.1:{proxy_port}/desk/"
        location = f"location /desk/ {{ proxy_pass http://127.0.0.1:{desk_port}/; {directives}\n}}"
        settings = {"desk_http": f"127.0.0.1:{desk_port}"}
        if knows_its_address:
            settings["desk_url"] = url
        with (
            running_desk(store or str(tmp_path / "record.db"), **settings) as desk,
            run_nginx(find_proxy_program("nginx"), tmp_path, proxy_port, location),
        ):
            yield desk if knows_its_address else DeskClient(url)

    return serve


@pytest.mark.parametrize("directives", ["", KEEP_HOST], ids=["Host rewritten", "Host kept"])
def test_behind_a_proxy_reads_need_the_token_and_work_with_it(behind_nginx, directives):
    with behind_nginx(directives) as desk:
        assert desk.url.endswith("/desk/")
        assert desk.request("", headers=PUBLIC_HOST).status == 200
        assert desk.request("api/books", headers=PUBLIC_HOST).status == 401
        assert desk.request("api/books", headers=PUBLIC_HOST, token=TOKEN).status == 200


def test_a_desk_that_is_not_told_of_a_proxy_names_the_setting(behind_nginx):
    with behind_nginx(KEEP_HOST, knows_its_address=False) as desk:
        response = desk.request("api/books", headers=PUBLIC_HOST, token=TOKEN)
    assert response.status == 421
    assert "set desk_url" in response.json()["error"]


def test_a_desk_that_is_not_told_of_a_proxy_warns_once_that_reads_are_open(behind_nginx, caplog):
    with behind_nginx(read_documented_directives(), knows_its_address=False) as desk:
        desk.get("status")
        desk.get("status")
    assert caplog.text.count("set desk_url") == 1


@pytest.mark.parametrize("store", ["sqlite"], indirect=True)
def test_behind_the_documented_proxy_a_trader_signs_in_and_writes(behind_nginx, daily_runs, page):
    with behind_nginx(read_documented_directives(), store=daily_runs.store) as desk:
        page.goto(desk.url.removesuffix("/"))
        expect(page.locator("#status")).to_contain_text("needs the desk's token")
        expect(page.locator("#grid")).to_have_count(0)
        page.get_by_label("The desk's token").fill(TOKEN)
        page.keyboard.press("Enter")
        expect(page.locator("#grid .submitted").last).to_have_text("Not yet")

        body = {"meter": "all", "day": "2024-03-31", "version": 1, "author": "Desk 1"}
        assert desk.request("api/submissions", body=body).status == 401
        claimed = {"X-Forwarded-For": "192.0.2.1"}
        written = desk.request("api/submissions", body=body, token=TOKEN, headers=claimed)
        assert written.json()["address"] == "127.0.0.1"  # The proxy has replaced the claim.
        expect(page.locator("#grid .submitted").last).to_contain_text("Submitted")
        page.goto("about:blank")
