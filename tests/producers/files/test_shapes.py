"""Tables of any shape, and several files together, become one series for each meter."""

from itertools import pairwise

import pytest

from tests.support.commands import run, spawn

IN_UTC = ("--timezone", "UTC")
HALF_HOURS = [f"{period // 2:02}:{period % 2 * 30:02}" for period in range(49)]  # To 24:00.
STARTS = HALF_HOURS[:-1]
ENDS = HALF_HOURS[1:]
MIDNIGHT = "2024-01-15T00:00:00+00:00"
HALF_PAST_MIDNIGHT = "2024-01-15T00:30:00+00:00"


def printed_column(result, name):
    """Return one column of what `wattcast read` printed."""
    return [row[name] for row in result.rows]


def printed_columns(result, *names):
    """Return some columns of what `wattcast read` printed, as a tuple for each row."""
    return [tuple(row[name] for name in names) for row in result.rows]


def constant_day(day, value):
    """Return a file of one day in January 2024, with the same value in every half hour."""
    return "time,kWh\n" + "".join(f"2024-01-{day}T{start}Z,{value}\n" for start in STARTS)


def assert_half_hours_count_from_zero(result):
    """Check that a result is one day whose half hours have the values 0 to 47."""
    assert [time[11:16] for time in printed_column(result, "time")] == STARTS
    assert printed_column(result, "value") == [str(period) for period in range(48)]


@pytest.mark.parametrize(
    "names",
    [
        STARTS,
        ENDS,
        [*ENDS[:-1], "00:00"],
        [f"{start}-{end}" for start, end in pairwise(HALF_HOURS)],
        [f"T{start.replace(':', '')}" for start in STARTS],
        [f"HH{period}" for period in range(1, 49)],
    ],
    ids=lambda names: names[-1],
)
def test_a_day_per_row_is_read_however_its_columns_are_named(read_load, names):
    values = ",".join(map(str, range(48)))
    text = f"Date,{','.join(names)},Total\n2024-01-15,{values},1128\n"
    assert_half_hours_count_from_zero(read_load(text, *IN_UTC))


def test_a_day_per_row_is_read_with_its_columns_reversed(read_load):
    values = ",".join(map(str, reversed(range(48))))
    text = f"{','.join(reversed(STARTS))},Date\n{values},2024-01-15\n"
    assert_half_hours_count_from_zero(read_load(text, *IN_UTC))


def test_columns_with_names_of_their_own_are_a_meter_each(read_load):
    result = read_load(
        "time,Shop (kW),Bakery (kW),temperature\n2024-01-15T00:00Z,1,,5\n2024-01-15T00:30Z,2,3,6\n"
    )
    assert printed_columns(result, "meter", "value", "unit", "temperature") == [
        ("Bakery", "3", "kW", "6"),
        ("Shop", "1", "kW", "5"),
        ("Shop", "2", "kW", "6"),
    ]
    assert "a meter per column" in result.err


with_import_and_export = pytest.mark.parametrize(
    "text",
    [
        "time,Import (kWh),Export (kWh)\n2024-01-15T00:00Z,0.3,0.1\n2024-01-15T00:30Z,0,2\n",
        "time,direction,kWh\n2024-01-15T00:00Z,Import,0.3\n2024-01-15T00:00Z,Export,0.1\n"
        "2024-01-15T00:30Z,Export,2\n2024-01-15T00:30Z,Import,0\n",
    ],
    ids=["in columns", "in rows"],
)


@with_import_and_export
def test_load_is_import_less_export(read_load, text):
    assert printed_column(read_load(text), "value") == ["0.2", "-2"]


@with_import_and_export
def test_the_channel_option_selects_one_direction(read_load, text):
    assert printed_column(read_load(text, "--channel", "export"), "value") == ["0.1", "2"]


@with_import_and_export
def test_an_unknown_channel_is_refused(read_load, text):
    assert "there is no channel 'gas'" in read_load(text, "--channel", "gas").refusal


@pytest.mark.parametrize(
    "text",
    [
        "when,kWh\n15.01.2024 00:00 - 15.01.2024 00:30,1\n15.01.2024 00:30 - 15.01.2024 01:00,2\n",
        "date,time,kWh\n15/01/2024,00:00-00:30,1\n15/01/2024,00:30-01:00,2\n",
        "date,end time,kWh\n15/01/2024,00:29,1\n15/01/2024,00:59,2\n",
        "end,start,kWh\n2024-01-15 00:30,2024-01-15 00:00,1\n2024-01-15 01:00,2024-01-15 00:30,2\n",
        "meter,time,value\n-,-,kWh\nm,2024-01-15 00:00,1\nm,2024-01-15 00:30,2\n",
        "2024-01-15,00:00,1\n2024-01-15,00:30,2\n",
        "sep=;\ntime;value\n;kWh\n2024-01-15 00:00;1\n2024-01-15 00:30;2\nTotal;3\n",
    ],
)
def test_each_way_to_write_the_time_gives_the_interval_start(read_load, text):
    result = read_load(text, *IN_UTC)
    assert printed_columns(result, "time", "value") == [(MIDNIGHT, "1"), (HALF_PAST_MIDNIGHT, "2")]


def test_24_00_shows_that_times_are_interval_ends(read_load):
    text = "date,time,kWh\n" + "".join(f"2024-01-15,{end},1\n" for end in ENDS)
    times = printed_column(read_load(text, *IN_UTC), "time")
    assert len(times) == 48
    assert times[0] == MIDNIGHT
    assert times[-1] == "2024-01-15T23:30:00+00:00"


@pytest.mark.parametrize(("unit", "value"), [("kWh", "6"), ("kW", "2")])
def test_resampling_sums_energy_averages_power_and_drops_incomplete_intervals(
    read_load, unit, value
):
    text = f"time,{unit}\n" + "".join(f"2024-01-15T00:{row}0Z,{row + 1}\n" for row in range(5))
    result = read_load(text, "--interval", "30")
    assert printed_columns(result, "time", "value") == [(MIDNIGHT, value)]
    assert "1 incomplete" in result.err


def test_a_meter_that_changes_its_interval_is_read_at_the_longer_one(read_load):
    midnight_epoch_s = 1_705_276_800
    first_day = [f"{midnight_epoch_s + 60 * minute},6\n" for minute in range(30, 1441, 30)]
    second_day = [f"{midnight_epoch_s + 60 * minute},1\n" for minute in range(1445, 2881, 5)]
    result = read_load("interval end,kWh\n" + "".join(first_day + second_day))
    assert result.rows[0]["time"] == MIDNIGHT
    assert printed_column(result, "value") == ["6"] * 96


def test_duplicates_are_counted_and_conflicts_are_reported_with_their_lines(read_load):
    result = read_load(
        "time,kWh\n2024-01-15T00:00Z,1\n2024-01-15T00:30Z,2\n2024-01-15T00:00Z,1\n2024-01-15T00:30Z,5\n"
    )
    assert printed_column(result, "value") == ["1", "5"]
    assert "1 equal, 1 conflicting" in result.err
    assert "line 3 has 2" in result.err
    assert "line 5 has 5, which is used" in result.err


@pytest.fixture
def daily_files(tmp_path):
    """Return the paths of two days' files, which name no meter and are alone in their folder."""
    paths = []
    for day in (15, 16):
        path = tmp_path / f"usage-{day}.csv"
        path.write_text(constant_day(day, 1))
        paths.append(path)
    return paths


def test_files_of_different_days_are_one_meter_named_after_them(daily_files):
    assert printed_column(run("read", *daily_files), "meter") == ["usage"] * 96


def test_files_give_the_same_result_in_any_order_and_as_a_folder(daily_files, tmp_path):
    in_order = run("read", *daily_files)
    assert run("read", *reversed(daily_files)) == in_order
    assert run("read", tmp_path) == in_order


@pytest.mark.long
def test_printed_readings_read_back_unchanged_from_standard_input(daily_files):
    printed = run("read", *daily_files).out
    assert spawn("read", "-", input=printed).out == printed


def test_files_that_name_no_meter_and_disagree_are_a_meter_each(tmp_path):
    (tmp_path / "shop.csv").write_text(constant_day(15, 0))
    (tmp_path / "bakery.csv").write_text(constant_day(15, 1))
    result = run("read", tmp_path)
    assert set(printed_columns(result, "meter", "value")) == {("shop", "0"), ("bakery", "1")}


def test_an_id_that_looks_like_a_formula_is_escaped_and_reads_back(read_load):
    result = read_load("meter,time,kWh\n=1+1,2024-01-15T00:00Z,1\n")
    assert result.rows[0]["meter"] == "'=1+1"
    assert "(=1+1)" in read_load(result.out).err


def test_the_encoding_option_names_a_legacy_code_page(read_load):
    text = "meter,time,kWh\nŁódź,2024-01-15T00:00Z,1\n"
    assert read_load(text, "--encoding", "cp1250", encoding="cp1250").rows[0]["meter"] == "Łódź"


def test_nan_in_json_lines_is_a_gap(read_load):
    text = (
        '{"time": "2024-01-15T00:00Z", "value": 1}\n{"time": "2024-01-15T00:30Z", "value": NaN}\n'
    )
    assert printed_column(read_load(text), "value") == ["1"]


def test_nem12_is_read_with_either_decimal_mark(read_load):
    text = "200;N;E1;1;E1;N1;S;kWh;30;\n300;20240115;" + "1,250;1.250;" * 24 + "A\n"
    assert set(printed_column(read_load(text), "value")) == {"1.25"}
