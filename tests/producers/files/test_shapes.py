from itertools import pairwise

import pytest

from tests.support.commands import run, spawn

HALF_HOURS = [f"{i // 2:02}:{i % 2 * 30:02}" for i in range(49)]
DAY = ",".join(map(str, range(48)))
FIRST = "2024-01-15T00:00:00+00:00"


@pytest.fixture
def read(tmp_path):
    def reader(text, *flags):
        (path := tmp_path / "usage.csv").write_text(text, "utf-8")
        return run("read", path, *flags)

    return reader


def cells(result, *names):
    return [tuple(row[name] for name in names) for row in result.rows]


@pytest.mark.parametrize(
    "header",
    [
        HALF_HOURS[:48],
        HALF_HOURS[1:],
        [*HALF_HOURS[1:48], "00:00"],
        [f"{a}-{b}" for a, b in pairwise(HALF_HOURS)],
        [f"T{time.replace(':', '')}" for time in HALF_HOURS[:48]],
        [f"HH{n}" for n in range(1, 49)],
    ],
    ids=lambda header: header[-1],
)
def test_a_day_per_row(read, header):
    rows = read(f"Date,{','.join(header)},Total\n2024-01-15,{DAY},1128\n", "--timezone", "UTC").rows
    assert [(row["time"][11:16], row["value"]) for row in rows] == [
        (HALF_HOURS[i], str(i)) for i in range(48)
    ]


def test_a_meter_per_column(read):
    result = read(
        "time,Shop (kW),Bakery (kW),temperature\n2024-01-15T00:00Z,1,,5\n2024-01-15T00:30Z,2,3,6\n"
    )
    assert cells(result, "meter", "value", "unit", "temperature") == [
        ("Bakery", "3", "kW", "6"),
        ("Shop", "1", "kW", "5"),
        ("Shop", "2", "kW", "6"),
    ]
    assert "a meter per column" in result.err


@pytest.mark.parametrize(
    "text",
    [
        "time,Import (kWh),Export (kWh)\n2024-01-15T00:00Z,0.3,0.1\n2024-01-15T00:30Z,0,2\n",
        "time,direction,kWh\n2024-01-15T00:00Z,Import,0.3\n2024-01-15T00:00Z,Export,0.1\n"
        "2024-01-15T00:30Z,Export,2\n2024-01-15T00:30Z,Import,0\n",
    ],
)
def test_import_and_export_give_net_load_or_the_channel_that_is_picked(read, text):
    assert cells(read(text), "value") == [("0.2",), ("-2",)]
    assert cells(read(text, "--channel", "export"), "value") == [("0.1",), ("2",)]
    assert "there is no channel 'gas'" in read(text, "--channel", "gas").refusal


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
def test_ways_to_give_the_time(read, text):
    assert cells(read(text, "--timezone", "UTC"), "time", "value") == [
        (FIRST, "1"),
        (FIRST.replace("00:00:00", "00:30:00"), "2"),
    ]


def test_24_00_shows_that_times_are_interval_ends(read):
    text = "date,time,kWh\n" + "".join(f"2024-01-15,{time},1\n" for time in HALF_HOURS[1:])
    assert [time for (time,) in cells(read(text, "--timezone", "UTC"), "time")][::47] == [
        FIRST,
        "2024-01-15T23:30:00+00:00",
    ]


@pytest.mark.parametrize(("unit", "value"), [("kWh", "6"), ("kW", "2")])
def test_a_longer_interval_sums_energy_averages_power_and_drops_an_incomplete_one(
    read, unit, value
):
    text = f"time,{unit}\n" + "".join(f"2024-01-15T00:{i}0Z,{i + 1}\n" for i in range(5))
    result = read(text, "--interval", "30")
    assert cells(result, "time", "value") == [(FIRST, value)]
    assert "1 incomplete" in result.err


def test_a_meter_that_changes_its_interval_is_read_at_the_longer_one(read):
    minutes = [*range(30, 1441, 30), *range(1445, 2881, 5)]
    text = "interval end,kWh\n" + "".join(
        f"{1705276800 + 60 * m},{6 if m <= 1440 else 1}\n" for m in minutes
    )
    rows = read(text).rows
    assert (len(rows), rows[0]["time"], {row["value"] for row in rows}) == (96, FIRST, {"6"})


def test_duplicates_are_counted_and_conflicts_are_reported_with_their_lines(read):
    result = read(
        "time,kWh\n2024-01-15T00:00Z,1\n2024-01-15T00:30Z,2\n2024-01-15T00:00Z,1\n2024-01-15T00:30Z,5\n"
    )
    assert cells(result, "value") == [("1",), ("5",)]
    assert "1 equal, 1 conflicting" in result.err
    assert "line 3 has 2" in result.err
    assert "line 5 has 5, which is used" in result.err


def test_several_files_of_one_meter_in_any_order_and_standard_input(tmp_path):
    paths = [tmp_path / f"usage-{day}.csv" for day in (15, 16)]
    for path in paths:
        path.write_text(
            "time,kWh\n" + "".join(f"2024-01-{path.stem[-2:]}T{t}Z,1\n" for t in HALF_HOURS[:48])
        )
    result = run("read", *paths)
    assert (len(result.rows), {row["meter"] for row in result.rows}) == (96, {"usage"})
    assert run("read", *paths[::-1]) == result == run("read", tmp_path)
    assert spawn("read", "-", input=result.out).out == result.out


def test_files_that_name_no_meter_and_disagree_are_a_meter_each(tmp_path):
    for value, name in enumerate(("shop", "bakery")):
        (tmp_path / f"{name}.csv").write_text(
            "time,kWh\n" + "".join(f"2024-01-15T{t}Z,{value}\n" for t in HALF_HOURS[:48])
        )
    assert set(cells(run("read", tmp_path), "meter", "value")) == {("shop", "0"), ("bakery", "1")}


def test_an_id_that_looks_like_a_formula_is_guarded_and_reads_back(read):
    first = read("meter,time,kWh\n=1+1,2024-01-15T00:00Z,1\n")
    assert first.rows[0]["meter"] == "'=1+1"
    assert "(=1+1)" in read(first.out).err


def test_a_day_per_row_in_any_column_order(read):
    times, values = HALF_HOURS[:48][::-1], range(47, -1, -1)
    text = f"{','.join(times)},Date\n{','.join(map(str, values))},2024-01-15\n"
    rows = read(text, "--timezone", "UTC").rows
    assert [(row["time"][11:16], int(row["value"])) for row in rows] == list(
        zip(HALF_HOURS, range(48), strict=False)
    )


def test_a_legacy_code_page_can_be_named(tmp_path):
    (path := tmp_path / "usage.csv").write_text(
        "meter,time,kWh\nŁódź,2024-01-15T00:00Z,1\n", "cp1250"
    )
    assert run("read", path, "--encoding", "cp1250").rows[0]["meter"] == "Łódź"


def test_nan_in_json_lines_is_a_gap(read):
    text = (
        '{"time": "2024-01-15T00:00Z", "value": 1}\n{"time": "2024-01-15T00:30Z", "value": NaN}\n'
    )
    assert cells(read(text), "value") == [("1",)]


def test_nem12_saved_with_decimal_commas(read):
    text = "200;N;E1;1;E1;N1;S;kWh;30;\n300;20240115;" + "1,250;1.250;" * 24 + "A\n"
    assert set(cells(read(text), "value")) == {("1.25",)}
