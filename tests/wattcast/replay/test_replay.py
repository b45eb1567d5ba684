import signal
import subprocess

import numpy as np
import openpyxl
import pytest

from tests.support.cluster import wait_for
from tests.support.commands import WATTCAST, read_csv, run
from tests.support.synthetic import DAY, iso, load, write_csv

COMPACT = ("--preset", "compact")
METERS = {"a": load(12), "=1+1": load(12, 1)}


@pytest.fixture
def path(tmp_path):
    return write_csv(tmp_path / "in.csv", METERS)


def test_the_scores_are_those_of_the_forecasts_that_it_writes(path, tmp_path):
    flags = [
        "--leads",
        "1,48",
        "--score-from",
        "2024-01-10",
        "--unit",
        "kW",
        "--under-price",
        "900",
    ]
    result = run("replay", path, *COMPACT, *flags, "--json", "--out", tmp_path / "out.csv")
    rows = read_csv(tmp_path / "out.csv")
    assert list(rows[0]) == ["meter", "issued", "time", "lead", "expected", "order", "p10", "p90"]
    assert [(row["issued"], row["time"]) for row in rows[:2]] == [
        (iso(1), iso(1)),
        (iso(1), iso(48)),
    ]
    actual = METERS["a"][9 * DAY :]
    for score in (score for score in result.json["scores"] if score["meter"] == "a"):
        mine = [r for r in rows if (r["meter"], int(r["lead"])) == ("a", score["lead"])]
        expected, order = np.array(
            [
                [r["expected"], r["order"]]
                for r in mine
                if iso(9 * DAY) <= r["time"] < iso(12 * DAY)
            ],
            float,
        ).T
        assert score["n"] == 3 * DAY
        assert score["mdc"] == pytest.approx(
            np.maximum(900 * (actual - order), 80 * (order - actual)).mean() * 24 / 1000, rel=1e-4
        )
        assert score["over_share"] == pytest.approx(np.mean(order >= actual))
        assert score["mape"] == pytest.approx(
            100 * np.mean(np.abs(expected / actual - 1)), rel=1e-4
        )
        week = METERS["a"][2 * DAY : 5 * DAY] - actual
        assert score["last_week_mdc"] == pytest.approx(
            np.maximum(-900 * week, 80 * week).mean() * 24 / 1000, rel=1e-4
        )
    assert len(result.json["scores"]) == 4


def test_the_table_goes_to_standard_output_and_what_was_assumed_to_standard_error(path):
    result = run("replay", path, *COMPACT)
    assert all(word in result.out for word in ("Last week", "Saving", "Costliest meters", "=1+1"))
    assert "kWh is assumed" in result.err


@pytest.mark.parametrize(
    "flags", [[], ["--portfolio", "all", "--gate", "12:00"]], ids=["meters", "desk"]
)
def test_state_lets_a_replay_go_on_where_the_last_one_ended(path, tmp_path, flags):
    def replay(source, name, *more):
        scores = run(
            "replay",
            source,
            *COMPACT,
            *flags,
            "--json",
            "--leads",
            "3",
            "--out",
            tmp_path / name,
            *more,
        )
        return {score["meter"]: score["n"] for score in scores.json["scores"]}, read_csv(
            tmp_path / name
        )

    whole_counts, whole = replay(path, "whole.csv")
    first = write_csv(
        tmp_path / "first.csv", {name: values[:250] for name, values in METERS.items()}
    )
    counts, rows = replay(first, "1.csv", "--state", tmp_path / "state")
    more_counts, more = replay(path, "2.csv", "--state", tmp_path / "state")  # It overlaps.
    assert sorted(map(str, rows + more)) == sorted(map(str, whole))
    assert {meter: counts[meter] + more_counts[meter] for meter in counts} == whole_counts


def test_state_survives_a_kill(path, tmp_path):
    state, out = tmp_path / "state", tmp_path / "out.csv"
    assert run("replay", path, "--state", state).status == 0
    before = (state / "state.wcst").read_bytes()
    long = write_csv(tmp_path / "long.csv", {"a": load(500)})
    with subprocess.Popen(
        [*WATTCAST, "replay", long, "--state", state, "--out", out], stderr=subprocess.DEVNULL
    ) as process:
        wait_for(lambda: any(p.stat().st_size for p in tmp_path.glob(".out.csv*")), "some output")
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert ((state / "state.wcst").read_bytes(), out.exists()) == (before, False)
    assert run("replay", path, "--state", state, "--json").json["readings"]["repeated"] == 24 * DAY


def test_damaged_state_or_other_settings_are_refused_and_the_state_is_left_alone(path, tmp_path):
    state = tmp_path / "state"
    run("replay", path, *COMPACT, "--state", state)
    assert (
        "learned with preset compact"
        in run("replay", path, "--preset", "precise", "--state", state).refusal
    )
    cut = (state / "state.wcst").read_bytes()[:-9]
    (state / "state.wcst").write_bytes(cut)
    assert "cut short" in run("replay", path, *COMPACT, "--state", state).refusal
    assert (state / "state.wcst").read_bytes() == cut


def test_schedules_in_xlsx_have_real_dates_and_numbers_and_ids_stay_text(path, tmp_path):
    book = tmp_path / "schedules.xlsx"
    result = run(
        "replay",
        path,
        *COMPACT,
        "--gate",
        "12:00",
        "--timezone",
        "+01:00",
        "--until",
        "next-gate",
        "--schedules",
        book,
        "--json",
    )
    header, *rows = openpyxl.load_workbook(book).active.iter_rows()
    cells = dict(zip((cell.value for cell in header), rows[0], strict=True))
    assert (cells["meter"].value, cells["meter"].data_type, cells["order"].data_type) == (
        "=1+1",
        "s",
        "n",
    )
    assert [str(cells[name].value) for name in ("issued", "time", "utc_offset_hours")] == [
        "2024-01-01 12:00:00",
        "2024-01-02 00:00:00",
        "1",
    ]
    assert str(rows[-1][2].value) == "2024-01-14 23:30:00"
    assert [score["lead"] for score in result.json["schedules"]] == ["schedule"] * 2


def test_a_file_of_prices_equals_the_same_prices_as_bands(path, tmp_path):
    prices, config = tmp_path / "prices.csv", tmp_path / "bands.toml"
    rows = (f"{iso(i)[:16]};{'1.500,0' if 32 <= i % 48 < 40 else ''}\n" for i in range(14 * DAY))
    prices.write_text("Time;Under price\n" + "".join(rows))
    config.write_text('[[price_bands]]\nstart = "16:00"\nend = "20:00"\nunder_price = 1500\n')
    quoted, banded, flat = (
        run("replay", path, *COMPACT, "--json", *f).json["scores"]
        for f in (["--prices", prices], ["--config", config], [])
    )
    assert quoted == banded != flat
