"""Every block of the tutorials runs as it is written, and prints what its page shows."""

import pytest

from tests.support.commands import ROOT
from tests.support.page_runner import PageRunner, list_pictures
from tests.support.prometheus import needs_prometheus

TUTORIALS = ROOT / "docs/tutorials"

pytestmark = pytest.mark.long


def read_tutorial(name):
    """Return the Markdown of a tutorial."""
    return (TUTORIALS / name).read_text("utf-8")


def test_each_tutorial_has_a_test_here():
    names = {page.name for page in TUTORIALS.glob("*.md")}
    assert names == {"first-backtest.md", "desk-week.md", "streaming.md"}


def test_the_first_backtest_runs_and_draws_its_own_pictures(tmp_path):
    with PageRunner(tmp_path) as reader:
        reader.follow(read_tutorial("first-backtest.md"))
    assert reader.unrun_commands == ["pip install . pandas matplotlib"]
    shown_pictures = {path.name for path in list_pictures(TUTORIALS / "first-backtest.md")}
    assert shown_pictures == {path.name for path in tmp_path.glob("*.png")}
    assert (tmp_path / "report.html").is_file()
    # The text says that the order beats every baseline, and covers three hours in four.
    assert reader.variables["savings"]["saving"].min() > 0
    assert reader.variables["score"]["over_share"].item() == pytest.approx(0.75, abs=0.04)


def test_the_desks_week_runs(tmp_path):
    with PageRunner(tmp_path) as reader:
        reader.follow(read_tutorial("desk-week.md"))
    assert reader.unrun_commands == ["pip install ."]


@needs_prometheus
def test_the_streaming_tutorial_runs_on_the_broker_that_it_starts(tmp_path):
    with PageRunner(tmp_path) as reader:
        reader.follow(read_tutorial("streaming.md"))
    assert reader.unrun_commands == ['pip install ".[demo]"']


@needs_prometheus
def test_the_streaming_tutorial_runs_on_apache_kafka(tmp_path, kafka):
    with PageRunner(tmp_path, brokers=kafka.address) as reader:
        reader.follow(read_tutorial("streaming.md"))
    assert (tmp_path / "record.db").is_file()
