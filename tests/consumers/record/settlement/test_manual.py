"""The commands and queries of the how-to pages on invoices and costs work as they are written."""

import re

import pytest

from tests.support import settled_book as book
from tests.support.commands import run
from tests.support.record import query, running_desk
from tests.support.synthetic import DAY, iso
from tests.wattcast.cli.test_guide import (
    FIRST_RUN,
    INIT,
    MORNING,
    code_blocks,
    run_line,
    write_site_files,
)

pytestmark = pytest.mark.long

PAGE = "how-to/reconcile-an-invoice.md"
COSTS_PAGE = "how-to/find-what-caused-a-cost.md"
INVOICED_DAYS = book.FIRST_DAY, "2024-10-28"
NUMBER = r"-?[\d,]+\.\d+"


def list_words(text):
    """Return the words of each line that has any, without the amounts."""
    lines = (re.findall(r"[\w-]+", re.sub(NUMBER, "", line)) for line in text.splitlines())
    return [words for words in lines if words]


@pytest.fixture
def printed(book_store, tmp_path, monkeypatch):
    """Run the page's commands on the book, and return what the last one printed."""
    monkeypatch.chdir(tmp_path)
    daily = f"[daily]\ninbox = 'exports'\nstate = 'state'\nstore = '{book_store}'\n"
    (tmp_path / "wattcast.toml").write_text(book.CONFIG + daily)
    book.write_volumes("october.csv", book.on_days(book.FINAL_KWH, *INVOICED_DAYS))
    prices = book.on_days(book.make_imbalance_prices(), *INVOICED_DAYS)
    book.write_prices("october-prices.csv", prices)
    return [run_line(command) for command in code_blocks(PAGE, "sh")][-1].out


def test_the_commands_print_what_is_shown_and_the_queries_find_rows(printed, book_store):
    shown = list_words(code_blocks(PAGE, "text")[0])
    assert list_words(printed)[: len(shown)] == shown
    queries = code_blocks(PAGE, "sql") + code_blocks(COSTS_PAGE, "sql")
    for statement in "".join(queries).split(";")[:-1]:
        assert query(book_store, statement), statement


@pytest.mark.usefixtures("printed")
def test_the_python_example_prints_the_books_charge(book_store, capsys):
    [example] = code_blocks(PAGE, "python")
    exec(example.replace('"record.db"', repr(book_store)), {})
    assert re.search(rf"^all {NUMBER} {NUMBER}", capsys.readouterr().out, re.MULTILINE)


def test_a_daily_jobs_desk_has_shares_that_add_up_and_can_settle(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_site_files(tmp_path / "exports", "", range(21 * DAY))
    run_line(INIT)
    run_line(FIRST_RUN)
    # The night brings only a quarter of a day.
    write_site_files(tmp_path / "exports", "-2024-01-24", range(21 * DAY, 21 * DAY + 12))
    assert "The readings end at" in run(*MORNING.split()[1:]).out
    rows = "".join(
        f"{iso(index)},{0.02 + index % 3 / 1000}\n" for index in range(19 * DAY, 20 * DAY)
    )
    (tmp_path / "invoice.csv").write_text("time,MWh\n" + rows)

    [total] = run("settle", "invoice.csv", "--meter", "all", "--json").json["books"]
    assert total["volume_mwh"] == pytest.approx(DAY * 0.021)
    with running_desk("record.db") as desk:
        past = desk.get("past", meter="all")
    statuses = [day["cost_status"] for day in past["days"]]
    assert statuses[-3:] == ["settled", "read", "incomplete"]
    shared_cost = sum(member["cost"] for member in past["members"])
    assert shared_cost == pytest.approx(sum(day["cost"] or 0 for day in past["days"]))
