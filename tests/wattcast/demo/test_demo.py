import re
import signal
import socket
import subprocess
import urllib.request

import pytest

from tests.support.commands import WATTCAST, spawn


def assert_stopped(announcement):
    for port in re.findall(r"127\.0\.0\.1:(\d+)", announcement):
        with pytest.raises(ConnectionRefusedError), socket.socket() as probe:
            probe.connect(("127.0.0.1", int(port)))


def test_the_demo_shows_forecasts_and_cost_and_stops_what_it_started():
    result = spawn("demo", "--days", "5")
    assert result.status == 0, result.err
    assert "Forecast 240" in result.out
    assert "mean daily cost" in result.out
    assert "AEMO" in result.err
    assert_stopped(result.err)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_watched_demo_serves_its_page_until_a_signal(number):
    command = [*WATTCAST, "demo", "--watch", "--days", "2"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as demo:
        announcement = next(line for line in demo.stderr if "Live page" in line)
        with urllib.request.urlopen(announcement.split()[-1]) as page:
            assert b"Wattcast" in page.read()
        demo.send_signal(number)
        try:
            assert "Traceback" not in demo.communicate(timeout=120)[1]
        finally:
            demo.terminate()
    assert demo.returncode == (0 if number == signal.SIGINT else 143)
    assert_stopped(announcement)
