"""`wattcast broker`. The streaming tutorial's test runs a worker on it."""

import os
import signal
import socket
import subprocess

import pytest

from tests.support.commands import WATTCAST, spawn
from wattcast.demo.broker import free_port


def test_ctrl_c_stops_the_broker_and_deletes_its_data(tmp_path):
    port = free_port()
    command = [*WATTCAST, "broker", "--port", str(port)]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as broker:
        try:
            assert f"127.0.0.1:{port}" in broker.stderr.readline()
            socket.create_connection(("127.0.0.1", port)).close()
            assert list(tmp_path.iterdir())
        finally:
            broker.send_signal(signal.SIGINT)
            broker.communicate()
    assert broker.returncode == 0
    assert not list(tmp_path.iterdir())
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_a_port_that_is_in_use_is_refused():
    with socket.create_server(("127.0.0.1", 0)) as other_server:
        port = other_server.getsockname()[1]
        assert f"127.0.0.1:{port} is in use" in spawn("broker", "--port", port).refusal
