"""Follow a page of the manual as its reader would: run each code block in order, in one folder.

| Block | What is done with it |
|---|---|
| `sh` | Each command is run, and must exit with 0. A server is left running until the page ends |
| `python` | It is run. The blocks of a page share their variables |
| `sql` | It is run on the SQLite record `record.db` |
| `promql` | It is sent to the Prometheus that the page has started, until the answer is as shown |
| `text` | It must show the output of the block before it: see `page_blocks.shows` |

A comment on the line before a block, which readers do not see, changes that:

| Comment | Meaning |
|---|---|
| `<!-- test: save FILE -->`, `<!-- test: append FILE -->` | The block is written to a file |
| `<!-- test: exit 3 -->` | The block's last command must exit with that status |
| `<!-- test: retry -->` | The block is run again until its output is as shown |

Any other block fails the test. Two things differ from a reader's session. The well-known ports are
replaced with free ones, and the commands in `CHECKS_OF_UNRUN_COMMANDS` are only checked.

`python -m tests.support.page_runner PAGE` prints what each block really outputs, and copies the
pictures that the page's code makes to where the page links to them.
"""

import io
import json
import os
import re
import shlex
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.parse
import urllib.request
from contextlib import ExitStack, chdir, closing, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

from tests.support.apache_kafka import find_free_port
from tests.support.commands import ROOT, run
from tests.support.page_blocks import read_blocks, shows, split_commands

KAFKA_PORT = 9092
WORKER_PORT = 9464
DESK_PORT = 9465
PROMETHEUS_PORT = 9090
# A command that starts with these words runs until Ctrl-C, and is ready when its port is open.
PORT_BY_SERVER = {
    "wattcast broker": KAFKA_PORT,
    "wattcast serve": WORKER_PORT,
    "wattcast desk": DESK_PORT,
    "prometheus": PROMETHEUS_PORT,
}
_PORT_BY_VARIABLE = {
    "WATTCAST_BROKERS": KAFKA_PORT,
    "WATTCAST_HTTP": WORKER_PORT,
    "WATTCAST_DESK_HTTP": DESK_PORT,
}
_TIMEOUT_S = 120
_RETRY_S = 0.5


def check_pip_install(words):
    """Assert that `pip install` names only this project, its extras and what the tests install."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    for requirement in words[2:]:
        name, _, named_extras = requirement.rstrip("]").partition("[")
        assert name == "." or name in extras["dev"], requirement
        assert set(filter(None, named_extras.split(","))) <= set(extras), requirement


def check_make(words):
    """Assert that make knows how to build a target, without building it."""
    subprocess.run([*words, "--dry-run"], cwd=ROOT, check=True, capture_output=True)


def check_docker_compose(words):
    """Assert that a command only starts the Compose file, which `tests/deploy` checks."""
    assert words[2:] == ["up", "--build"]
    assert (ROOT / "docker-compose.yml").is_file()


# These would change the environment that the tests run in, start the tests again, or need Docker.
CHECKS_OF_UNRUN_COMMANDS = {
    "pip install": check_pip_install,
    "make": check_make,
    "docker compose": check_docker_compose,
}


def _look_up(table, command):
    """Return the entry of a table whose key is the first words of a command, or None."""
    return next((table[key] for key in table if f"{command} ".startswith(f"{key} ")), None)


class PageRunner(ExitStack):
    """A reader's session in an empty folder. Leaving `with` stops its servers.

    Parameters
    ----------
    folder
        The folder to work in. It is the current folder inside `with`.
    brokers
        The address of a Kafka broker to use in place of the one that `wattcast broker` starts.

    Attributes
    ----------
    unrun_commands
        The commands that were only checked. A test lists them, so that none is added unnoticed.
    outputs
        What each block has printed, in order.
    variables
        The variables of the Python blocks.
    """

    def __init__(self, folder, brokers=None):
        """Choose a free port for each well-known one."""
        super().__init__()
        self.folder = Path(folder)
        self.unrun_commands = []
        self.outputs = []
        self.variables = {}
        self._has_own_broker = brokers is None
        self._ports = {port: find_free_port() for port in PORT_BY_SERVER.values()}
        if brokers:
            self._ports[KAFKA_PORT] = int(brokers.rpartition(":")[2])
        self._server_logs = {}  # By well-known port.

    def __enter__(self):
        """Change to the folder, and point Wattcast's default addresses at the free ports."""
        variables = {name: self.address(port) for name, port in _PORT_BY_VARIABLE.items()}
        variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        variables["MPLBACKEND"] = "agg"
        variables["COLUMNS"] = "100"
        self.enter_context(mock.patch.dict(os.environ, variables))
        self.enter_context(chdir(self.folder))
        return self

    def address(self, well_known_port):
        """Return the `HOST:PORT` that stands in for a well-known port."""
        return f"127.0.0.1:{self._ports[well_known_port]}"

    def server_log(self, well_known_port):
        """Return all that the server on a well-known port has printed."""
        return self._server_logs[well_known_port].read_text()

    def follow(self, markdown, *, examples=(), report=None):
        """Run all blocks of some Markdown, and assert that each does what the page says.

        A block with no comment is left out if its language is in `examples`. That is for how-to
        pages, which show the first lines of a file that the reader has and the test provides.

        `report(block, printed, is_as_shown)` is called for each block in place of asserting that
        its output is as shown.
        """
        for port, free_port in self._ports.items():
            markdown = markdown.replace(f"127.0.0.1:{port}", f"127.0.0.1:{free_port}")
        blocks = [
            block
            for block in read_blocks(markdown)
            if block.instruction or block.language not in examples
        ]
        while blocks:
            block = blocks.pop(0)
            has_output = blocks and blocks[0].language == "text" and not blocks[0].instruction
            shown = blocks.pop(0).text if has_output else "..."
            try:
                printed = self._run_until_shown(block, shown)
                self.outputs.append(printed)
                if report:
                    report(block, printed, shows(shown, printed))
                else:
                    assert shows(shown, printed), f"shown:\n{shown}\nprinted:\n{printed}"
            except Exception as error:
                error.add_note(f"In the block at line {block.line}:\n{block.text}")
                raise

    def _run_until_shown(self, block, shown):
        """Run a block, and return its output. Wait for an output that takes time to appear."""
        printed = self._run_block(block)
        port = block.language == "sh" and _look_up(PORT_BY_SERVER, block.text.strip())
        is_server = port in self._server_logs
        is_repeatable = block.instruction == "retry" or block.language == "promql"
        if port and not is_server:  # The broker that prints this was not started.
            return shown
        deadline = time.monotonic() + _TIMEOUT_S
        while (is_server or is_repeatable) and time.monotonic() < deadline:
            if printed and shows(shown, printed):
                break
            time.sleep(_RETRY_S)
            printed = self.server_log(port) if is_server else self._run_block(block)
        return printed

    def _run_block(self, block):
        """Run one block, and return what it prints."""
        match block.language, block.instruction.split():
            case _, ["save" | "append" as action, name]:
                path = self.folder / name
                with path.open("w" if action == "save" else "a", encoding="utf-8") as file:
                    file.write(block.text)
                return ""
            case "sh", ["exit", status]:
                return self._run_script(block.text, last_status=int(status))
            case "sh", ["retry"]:
                with suppress(AssertionError):
                    return self._run_script(block.text)
                return ""
            case "sh", []:
                return self._run_script(block.text)
            case "python", []:
                with redirect_stdout(io.StringIO()) as output:
                    exec(compile(block.text, f"line {block.line}", "exec"), self.variables)
                return output.getvalue()
            case "sql", []:
                return self._query_record(block.text)
            case "promql", []:
                return self._query_prometheus(block.text)
        raise AssertionError("no test runs this block: see tests/support/page_runner.py")

    def _run_script(self, script, last_status=0):
        """Run the commands of a shell block, assert their statuses, and return their output."""
        commands = split_commands(script)
        statuses = [0] * (len(commands) - 1) + [last_status]
        return "".join(map(self._run_command, commands, statuses))

    def _run_command(self, command, expected_status):
        """Run one command, assert its exit status, and return its messages and its results."""
        if check := _look_up(CHECKS_OF_UNRUN_COMMANDS, command):
            check(shlex.split(command))
            self.unrun_commands.append(command)
            return ""
        if port := _look_up(PORT_BY_SERVER, command):
            self._start_server(command.removesuffix("&"), port)
            return ""
        if command.startswith("wattcast ") and not re.search(r"[|<>&;$*`]", command):
            # It needs no shell, and a new process would spend seconds on its imports.
            status, results, messages = run(*shlex.split(command)[1:])
            printed = messages + results
        else:
            shell = ["bash", "-o", "pipefail", "-c", command]
            process = subprocess.run(shell, capture_output=True, text=True, timeout=_TIMEOUT_S)
            status = process.returncode
            printed = process.stderr + process.stdout
        assert status == expected_status, f"`{command}` exited with {status}:\n{printed}"
        return printed

    def _start_server(self, command, well_known_port):
        """Start a server as in a terminal of its own, and wait until it listens."""
        port = self._ports[well_known_port]
        if well_known_port == KAFKA_PORT:
            if not self._has_own_broker:
                return
            command += f" --port {port}"
        log_path = self.folder / f".server-{well_known_port}.log"
        self._server_logs[well_known_port] = log_path
        with log_path.open("w") as log:
            server = subprocess.Popen(["bash", "-c", f"exec {command}"], stdout=log, stderr=log)
        self.callback(_stop_server, server, log_path)
        deadline = time.monotonic() + _TIMEOUT_S
        while not _is_listening(port):
            assert server.poll() is None, log_path.read_text()
            assert time.monotonic() < deadline, log_path.read_text()
            time.sleep(_RETRY_S)

    def _query_record(self, statement):
        """Run a query that must find rows. Return a line of headings, and a line for each row."""
        with closing(sqlite3.connect("file:record.db?mode=rw", uri=True)) as record:
            cursor = record.execute(statement)
            headings = [column[0] for column in cursor.description]
            rows = cursor.fetchall()
        assert rows, "the query finds nothing"
        return "\n".join("  ".join(map(str, row)) for row in (headings, *rows))

    def _query_prometheus(self, expression):
        """Return a line for each series of a query, as Prometheus's own table shows them."""
        query = urllib.parse.urlencode({"query": expression})
        url = f"http://{self.address(PROMETHEUS_PORT)}/api/v1/query?{query}"
        try:
            with urllib.request.urlopen(url, timeout=_TIMEOUT_S) as response:
                all_series = json.load(response)["data"]["result"]
        except OSError:  # It answers 503 while it starts.
            return ""
        lines = []
        for series in all_series:
            labels = ", ".join(f'{name}="{value}"' for name, value in series["metric"].items())
            lines.append(f"{{{labels}}} {series['value'][1]}")
        return "\n".join(lines)


def _is_listening(port):
    """Return whether a loopback port accepts a connection."""
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _stop_server(server, log_path):
    """Press Ctrl-C on a server, and assert that it was still running and stops cleanly."""
    was_running = server.poll() is None
    server.send_signal(signal.SIGINT)
    try:
        status = server.wait(_TIMEOUT_S)
    finally:
        server.kill()
    assert was_running, log_path.read_text()
    assert status == 0, log_path.read_text()


def list_pictures(page):
    """Return the paths of the pictures that a page shows."""
    links = re.findall(r"!\[[^\]]*\]\(([^)]+)\)", page.read_text("utf-8"))
    return [page.parent / link for link in links]


def _print_outputs_and_copy_pictures(page):
    """Follow a page, print each block's real output, and replace the pictures that it makes."""

    def print_output(block, printed, is_as_shown):
        """Print one block's output under its line number."""
        print(f"--- Line {block.line}{'' if is_as_shown else ', NOT AS SHOWN'}\n{printed}")

    with tempfile.TemporaryDirectory() as folder, PageRunner(folder) as runner:
        runner.follow(page.read_text("utf-8"), report=print_output)
        for picture in list_pictures(page):
            if Path(picture.name).is_file():
                shutil.copyfile(picture.name, picture)


if __name__ == "__main__":
    _print_outputs_and_copy_pictures(Path(sys.argv[1]).resolve())
