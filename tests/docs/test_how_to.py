"""The how-to pages name only real commands and flags, and the steps on files run as written.

The pages on invoices and costs are run in `tests/consumers/record/settlement/test_manual.py`, and
the reverse proxy's settings in `tests/wattcast/desk/test_serving.py`.
"""

import re
import shutil
import tomllib
from contextlib import chdir

import pytest

from tests.support.commands import ROOT, read_csv, run
from tests.support.describe_public_api import describe_flags
from tests.support.page_blocks import read_blocks, split_commands
from tests.support.page_runner import PageRunner
from tests.support.record import query
from tests.support.synthetic import DAY, iso, load
from wattcast.settings import load_settings

HOW_TO = ROOT / "docs/how-to"
PAGE_NAMES = sorted(page.name for page in HOW_TO.glob("*.md"))
BOOK_DAYS = 21  # From Monday, 1 January 2024.
BOOK_MW = load(BOOK_DAYS + 3, level=50)


def read_page(name, heading=None):
    """Return a page's Markdown, or only what lies between one heading and the next of any level."""
    markdown = (HOW_TO / name).read_text("utf-8")
    if heading:
        _, markdown = markdown.split(f"# {heading}\n")
        markdown = markdown.partition("\n#")[0]
    return markdown


def follow(folder, name, heading=None):
    """Run the blocks of a page or of one section, and return the reader's session."""
    with PageRunner(folder) as reader:
        reader.follow(read_page(name, heading), examples=("csv", "json", "toml"))
    return reader


def write_book(path, indices):
    """Write some half hours of a book of about 50 MW."""
    path.parent.mkdir(exist_ok=True)
    rows = "".join(f"book,{iso(index, 'Europe/Paris')},{BOOK_MW[index]}\n" for index in indices)
    path.write_text("meter,time,MW\n" + rows)


@pytest.fixture(scope="module")
def flags_by_command():
    """Return the flags of each command."""
    return describe_flags()


@pytest.fixture(scope="module")
def learned_desk(tmp_path_factory):
    """Return the folder of a daily job that has run once, on three homes of the sample."""
    folder = tmp_path_factory.mktemp("desk")
    with chdir(folder):
        run("sample", "exports/history.csv", "--homes", "1,2,3", "--last-day", "2016-08-20")
        night = ("--first-day", "2016-08-21", "--last-day", "2016-08-21")
        run("sample", "exports/2016-08-21.csv", "--homes", "1,2,3", *night)
        members = "portfolio,meter\nall,Home 1\nall,Home 2\nall,Home 3\n"
        (folder / "exports/members.csv").write_text(members)
        assert run("init", "exports", "--timezone", "-07:00").status == 0
        assert run("run", "--as-of", "2016-08-22T09:00").status == 0
    return folder


@pytest.fixture
def desk(learned_desk, tmp_path):
    """Return a copy of that folder."""
    return shutil.copytree(learned_desk, tmp_path / "desk")


@pytest.mark.parametrize("name", PAGE_NAMES)
def test_every_command_and_flag_exists(name, flags_by_command):
    markdown = read_page(name)
    commands = re.findall(r"`(wattcast [^`]+)`", markdown)
    for block in read_blocks(markdown):
        commands += split_commands(block.text) if block.language == "sh" else []
    for command in commands:
        if found := re.match(r"(?:\w+=\S+ )?wattcast\s+(state\s+[a-z]+|[a-z]+)", command):
            flags = {flag.replace("--no-", "--") for flag in re.findall(r"--[a-z-]+", command)}
            assert flags <= set(flags_by_command[" ".join(found[1].split())]), command


def test_the_settings_for_production_are_valid(tmp_path):
    [block] = read_blocks(read_page("go-to-production.md", "2. Write one settings file"))
    (tmp_path / "wattcast.toml").write_text(block.text)
    settings = load_settings(tmp_path / "wattcast.toml", {})
    assert settings.partitions == tomllib.loads(block.text)["partitions"]


@pytest.mark.long
def test_a_refused_file_is_read_with_its_mapping(tmp_path):
    first_lines = read_blocks(read_page("read-a-refused-file.md"))[0].text
    cells = [(day, period) for day in range(15, 32) for period in range(1, 97)]
    rows = [f"2024-01-{day},{period},{400 + period * day % 17}\n" for day, period in cells]
    (tmp_path / "acme-01.csv").write_text(first_lines + "".join(rows[3:]), "utf-8")
    readings = follow(tmp_path, "read-a-refused-file.md").variables["readings"]
    assert (readings.unit, readings.interval, len(readings.values)) == ("Wh", 15, len(cells))


@pytest.mark.long
def test_a_vendors_forecast_is_tried_and_blended(tmp_path):
    write_book(tmp_path / "book.csv", range(BOOK_DAYS * DAY))
    rows = [f"book,{iso(i)},{iso(i - 2 * DAY)},{mw}\n" for i, mw in enumerate(BOOK_MW)]
    (tmp_path / "vendor.csv").write_text("meter,time,issued,vendor (MW)\n" + "".join(rows))
    assert "hallenger" in follow(tmp_path, "blend-a-forecast.md").outputs[0]


@pytest.mark.long
def test_backtests_are_compared_by_a_challenger_and_by_their_schedules(tmp_path):
    write_book(tmp_path / "book.csv", range(BOOK_DAYS * DAY))
    page = "try-a-challenger.md"
    assert "hallenger" in follow(tmp_path, page, "Try it in a backtest").outputs[0]
    assert "Your forecast" in follow(tmp_path, page, "Compare with earlier schedules").outputs[0]


@pytest.mark.long
def test_a_live_challenger_is_compared_in_the_record(desk):
    follow(desk, "try-a-challenger.md", "Try it on the live feed")
    with chdir(desk):
        for day in (22, 23, 24):
            night = ("--first-day", f"2016-08-{day}", "--last-day", f"2016-08-{day}")
            run("sample", f"exports/{day}.csv", "--homes", "1,2,3", *night)
            run("run", "--as-of", f"2016-08-{day + 1}T09:00")
    assert "\nall " in follow(desk, "try-a-challenger.md", "Read the comparison").outputs[0]


@pytest.mark.long
def test_a_desk_trades_at_a_later_gate_and_imports_the_result(tmp_path):
    page = "trade-intraday.md"
    write_book(tmp_path / "book.csv", range(BOOK_DAYS * DAY))
    assert "ida3" in follow(tmp_path, page, "1. Find out whether it pays").outputs[0]

    write_book(tmp_path / "exports/book.csv", range((BOOK_DAYS + 1) * DAY))
    with chdir(tmp_path):
        run("init", "exports", "--timezone", "Europe/Paris", "--gate", "12:00")
    gates = read_blocks(read_page(page, "2. Add the gates to the desk"))[0].text
    settings = tmp_path / "wattcast.toml"
    settings.write_text(settings.read_text().replace('gate = "12:00"\n', gates))
    # A correction is a small difference of two orders, so its amounts are far from stable.
    steps = re.sub(r"[\d.,]+ MWh", "... MWh", read_page(page, "2. Add the gates to the desk"))
    with PageRunner(tmp_path) as reader:
        reader.follow(re.sub(r"all: buy .* for", "all: ... for", steps), examples=("toml",))
    follow(tmp_path, page, "3. Tell the record what was traded")

    with chdir(tmp_path):
        run("run", "--for-gate", "ida2", "--as-of", "2024-01-22T21:30")
    first_mw = [float(row["mw"]) for row in read_csv(tmp_path / "bids/2024-01-23-sdac.csv")]
    later_bids = read_csv(tmp_path / "bids/2024-01-23-ida2.csv")
    imported_mw = [-1.5 if 17 * 4 <= quarter < 19 * 4 else 0 for quarter in range(96)]
    expected_mw = [first + imported for first, imported in zip(first_mw, imported_mw, strict=True)]
    assert [float(row["submitted_mw"]) for row in later_bids] == pytest.approx(expected_mw)


@pytest.mark.long
def test_a_gate_with_its_own_lots_books_its_bids(tmp_path):
    write_book(tmp_path / "exports/book.csv", range(8 * DAY))
    [gates] = read_blocks(read_page("run-the-daily-job.md", "Bid in your market's lots"))
    settings = tmp_path / "wattcast.toml"
    with chdir(tmp_path):
        run("init", "exports", "--timezone", "Europe/Paris", "--gate", "12:00")
        settings.write_text(settings.read_text().replace('gate = "12:00"\n', gates.text))
        run("run", "--as-of", "2024-01-09T09:00")
    lots = [int(row["lots"]) for row in read_csv(tmp_path / "bids/2024-01-10.csv")]
    statement = "SELECT sum(ordered) / 2 FROM orders WHERE day = '2024-01-10'"  # Half hours in MW.
    [(position_mwh,)] = query(str(tmp_path / "record.db"), statement)
    assert position_mwh == pytest.approx(0.1 * sum(lots), abs=1e-3)


@pytest.mark.long
def test_a_desks_settings_and_files_serve_a_backtest(desk):
    follow(desk, "run-the-daily-job.md", "Add weather, prices and the book's tables")
    follow(desk, "run-the-daily-job.md", "See what it would have saved")
    assert (desk / "report.html").is_file()
    assert {row["time"][:10] for row in read_csv(desk / "past.csv")} == {"2016-08-19"}


@pytest.mark.long
def test_a_desk_learns_again_under_another_time_zone(desk):
    settings = desk / "wattcast.toml"
    settings.write_text(settings.read_text().replace('"-07:00"', '"America/Los_Angeles"'))
    steps = read_page("fix-a-setting.md", "With the daily job")
    with PageRunner(desk) as reader:
        refusal = run("run", "--as-of", "2016-08-22T10:00").refusal
        assert "was learned with timezone" in refusal
        assert refusal.rstrip().endswith("state away, and run again")
        reader.follow(steps.replace("wattcast run\n", "wattcast run --as-of 2016-08-22T10:00\n"))
    assert "12:00 America/Los_Angeles" in reader.outputs[0]


@pytest.mark.long
def test_a_backup_is_restored_in_each_way(desk, tmp_path):
    page = "back-up-and-restore.md"
    follow(desk, page, "Back up")
    new_machine = tmp_path / "new"
    new_machine.mkdir()
    shutil.copy(desk / "desk.zip", new_machine)
    follow(new_machine, page, "If the daily job's machine is lost")
    assert (new_machine / "record.db").is_file()

    state_file = desk / "state/state.wcst"
    state_file.write_bytes(b"damaged")
    follow(desk, page, "If the state is damaged, or a run has spoiled it")
    assert state_file.read_bytes() == (new_machine / "state/state.wcst").read_bytes()

    (desk / "record.db").unlink()
    follow(desk, page, "If only the record is lost")
    assert (desk / "record.db").is_file()


@pytest.mark.long
def test_meters_are_copied_and_one_is_forgotten(desk):
    follow(desk, "manage-state.md")
    with chdir(desk):
        assert "Home 3" not in run("state", "list").out
        assert "Home 3" in run("state", "list", "--state", "copy").out
