"""Whatever happens at a day's gates, no served file changes, and no closed gate's trade does.

A seeded sequence of steps goes through a day with four gates. After each step, the record is held
to the test's own notes.
"""

import random
from collections import defaultdict

import pytest

from tests.support.commands import run
from tests.support.gated_book import EUROPEAN_GATES, GatedBook
from tests.support.record import query, running_desk
from tests.support.trader import EIC_CODES

HOUR_S = 3600
STEPS_BEFORE_EACH_GATE = 5
TRADES_SQL = """
    SELECT gate_name, volume - coalesce(volume_before, 0) FROM gate_positions ORDER BY gate, time
"""


class TradingDay:
    """A book, its desk, and notes on what must not change. Each public method is a step."""

    def __init__(self, book, desk, generator, folder):
        """Start before the first gate, with nothing issued."""
        self._book = book
        self._desk = desk
        self._random = generator
        self._folder = folder
        self._open_gates = list(EUROPEAN_GATES)
        self._issued_gates = set()
        self._submitted_gates = set()
        self._free_hours = list(range(12, 24))  # Every gate delivers these.
        self._override_ids = []
        self._files = {}  # By gate, version and format.
        self._fixed_trades = {}  # By gate: those that have closed or been submitted.
        self._now_epoch_s = book.closure("sdac").deadline_epoch_s - HOUR_S

    def issue(self, gate_name=None):
        """Issue a new order for any gate, even one that has closed."""
        gate_name = gate_name or self._random.choice(EUROPEAN_GATES)
        self._book.issue(gate_name, self._random.randint(80, 120) / 10, self._now_epoch_s)
        if gate_name in self._open_gates:
            self._issued_gates.add(gate_name)

    def override(self):
        """Add to an hour that has no override yet, or withdraw an override."""
        if self._override_ids and self._random.random() < 0.3:
            assert self._desk.withdraw_override(self._override_ids.pop()).status == 200
        elif self._free_hours:
            since = self._book.closure("sdac").start_epoch_s + HOUR_S * self._free_hours.pop()
            fields = {"since": since, "until": since + HOUR_S, "action": "add", "amount": 1}
            response = self._desk.enter_override(meter="all", **fields)
            self._override_ids.append(response.json()["id"])

    def download(self):
        """Download a gate's present bids or document, and note its bytes."""
        gate_name = self._random.choice(sorted(self._issued_gates))
        file_format = self._random.choice(["bids.csv", "xml"])
        content = self._book.download(gate_name, file_format, **EIC_CODES)
        version = self._desk.get("schedule", meter="all", gate=gate_name)["version"]
        assert self._files.setdefault((gate_name, version, file_format), content) == content

    def submit(self):
        """Submit a gate's current revision, or import an even trade for it."""
        gate_name = self._random.choice(sorted(self._issued_gates))
        flags = ["--gate", gate_name, "--day", self._book.day, "--reason", "A test"]
        if self._random.random() < 0.5:
            path = self._folder / "trades.csv"
            mw = self._random.randint(-5, 5)
            path.write_text(f"from,until,mw\n2024-02-07 12:00,2024-02-08 00:00,{mw}\n")
            flags += ["--traded", path]
        result = run("submit", "--store", self._book.store, "--author", "Desk 1", *flags)
        assert result.status == 0, result.err
        self._submitted_gates.add(gate_name)
        self._fixed_trades[gate_name] = self._read_trades()[gate_name]

    def close_gate(self):
        """Let the next gate close, after fresh bids, which must leave the order bought."""
        gate_name = self._open_gates[0]
        rows = self._book.bids(gate_name)
        trade_mw = self._read_trades()[gate_name]
        if gate_name not in self._submitted_gates:
            assert trade_mw == pytest.approx([float(row["mw"]) for row in rows[::4]])
            sql = f"SELECT volume FROM gate_positions WHERE gate_name = '{gate_name}' ORDER BY time"
            order = self._desk.get("schedule", meter="all", gate=gate_name)["curves"]["order"]
            assert [mw for (mw,) in query(self._book.store, sql)] == pytest.approx(order)
        self._fixed_trades[gate_name] = trade_mw
        self._book.pass_gate(self._open_gates.pop(0))
        self._now_epoch_s = self._book.closure(gate_name).deadline_epoch_s + 60

    def check(self):
        """Assert that the files and the fixed trades are as noted, and that the trades add up."""
        trades = self._read_trades()
        for gate_name, trade_mw in self._fixed_trades.items():
            assert trades[gate_name] == pytest.approx(trade_mw), gate_name
        padded = [[0] * (24 - len(trade_mw)) + trade_mw for trade_mw in trades.values()]
        assert self._book.position_mw() == pytest.approx(
            [sum(mws) for mws in zip(*padded, strict=True)]
        )
        for (gate_name, version, file_format), content in self._files.items():
            assert self._book.download(gate_name, file_format, version) == content

    def _read_trades(self):
        """Return the MW that each gate trades in each of its hours."""
        trades = defaultdict(list)
        for gate_name, mw in query(self._book.store, TRADES_SQL):
            trades[gate_name].append(mw)
        return trades


@pytest.mark.long
@pytest.mark.parametrize(
    ("store", "seed"),
    [
        ("sqlite", 0),
        *(pytest.param("sqlite", seed, marks=pytest.mark.slow) for seed in range(1, 6)),
        pytest.param("postgresql", 6, marks=pytest.mark.slow),
    ],
    indirect=["store"],
)
def test_no_served_file_and_no_closed_gates_trade_changes(store, seed, tmp_path):
    generator = random.Random(seed)
    book = GatedBook(store)
    with running_desk(store) as desk:
        day = TradingDay(book, desk, generator, tmp_path)
        for gate_name in EUROPEAN_GATES:
            day.issue(gate_name)
            steps = [day.issue, day.issue, day.override, day.download, day.submit]
            for step in [*generator.choices(steps, k=STEPS_BEFORE_EACH_GATE), day.close_gate]:
                print(step.__name__)  # A failure's report then shows the steps that led to it.
                step()
                day.check()
