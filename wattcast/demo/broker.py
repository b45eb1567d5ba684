"""Run a Kafka-compatible broker on loopback as a child process, for the demo and the tutorial.

The broker is noida-db, which installs from a wheel and starts at once. It does not handle failures
as Kafka does, so it must not serve tests of faults, or production.
"""

import socket
import subprocess
import tempfile
import time
from importlib.resources import files
from pathlib import Path
from typing import Self

from stream.core.errors import BrokerError
from wattcast.demo.stop_signals import collect_stop_signals
from wattcast.output import terminal

_LOOPBACK = "127.0.0.1"
_START_TIMEOUT_S = 60
_START_POLL_S = 0.02
_SIGNAL_POLL_S = 0.2


def free_port() -> int:
    """Return a loopback port that nothing listens on at the moment."""
    with socket.socket() as probe:
        probe.bind((_LOOPBACK, 0))
        return int(probe.getsockname()[1])


def stop_process(process: "subprocess.Popen[bytes]", timeout_s: float = 20.0) -> None:
    """Ask a child process to stop, and kill it if it has not done so within `timeout_s`."""
    process.terminate()
    try:
        process.wait(timeout_s)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


class LocalBroker:
    """A noida-db broker on loopback. As a context manager, it runs for the length of the block.

    Attributes
    ----------
    address
        Its `HOST:PORT`.
    """

    def __init__(self, folder: Path, port: int | None = None) -> None:
        """Prepare a broker on `port`, or else on a free one, that keeps its data in `folder`."""
        self._folder = folder
        self._port = port or free_port()
        self._process: subprocess.Popen[bytes] | None = None
        self.address = f"{_LOOPBACK}:{self._port}"

    def start(self) -> None:
        """Start the broker, and return once it listens. Raise `BrokerError` if it does not."""
        executable = _find_executable()
        if self._is_listening():
            raise BrokerError(f"{self.address} is in use; stop what listens there, or pass --port")
        command = [executable, "start", "--only", "kafka", "--data-dir", str(self._folder)]
        command += ["--host", _LOOPBACK, "--kafka-port", str(self._port)]
        self._process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            # Ctrl-C must not reach the broker, which has to run until the worker has committed.
            start_new_session=True,
        )
        deadline = time.monotonic() + _START_TIMEOUT_S
        while self._process.poll() is None and time.monotonic() < deadline:
            if self._is_listening():
                return
            time.sleep(_START_POLL_S)
        self.stop()
        raise BrokerError(f"the local broker did not start; run {executable} to see why")

    def stop(self) -> None:
        """Stop the broker cleanly, if it is running."""
        if self._process:
            stop_process(self._process)
            self._process = None

    def is_running(self) -> bool:
        """Return whether the broker has been started, and its process has not ended."""
        return self._process is not None and self._process.poll() is None

    def _is_listening(self) -> bool:
        """Return whether the broker's port accepts a connection."""
        with socket.socket() as probe:
            return probe.connect_ex((_LOOPBACK, self._port)) == 0

    def __enter__(self) -> Self:
        """Start the broker."""
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Stop the broker."""
        self.stop()


def serve_broker(port: int) -> None:
    """Run a broker on a loopback port until a stop signal comes, and then delete its data.

    Raises
    ------
    BrokerError
        If the broker is not installed, the port is in use, or the broker ends by itself.
    """
    signals = collect_stop_signals()
    with (
        tempfile.TemporaryDirectory(prefix="wattcast-broker-") as folder,
        LocalBroker(Path(folder), port) as broker,
    ):
        terminal.print_message(
            f"A broker is listening at {broker.address} until Ctrl-C.",
            "It is only for trying Wattcast out, and its messages are deleted when it stops.",
        )
        while not signals:
            if not broker.is_running():
                raise BrokerError("the local broker has stopped unexpectedly")
            time.sleep(_SIGNAL_POLL_S)


def _find_executable() -> str:
    """Return the path of noida-db's program, or raise `BrokerError` if it is not installed."""
    try:
        package_files = files("noida_db").iterdir()
        return str(next(file for file in package_files if file.name.startswith("noida-db")))
    except (ModuleNotFoundError, StopIteration):
        raise BrokerError("the demo's broker is not installed; install wattcast[demo]") from None
