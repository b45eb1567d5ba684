"""Every real export. The counts and sums come from the plain parsers here, not from the reader."""

import csv
import re
import zipfile
from collections import defaultdict

import openpyxl
import pytest

from tests.support.commands import run


def table(path, skip, delimiter=","):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()[skip:], delimiter=delimiter))


def numbers(cells):
    return [float(cell.replace(",", ".")) for cell in cells if re.search(r"\d", cell)]


def column(at, skip=1, delimiter=",", unless=lambda row: False):
    return lambda path: numbers(row[at] for row in table(path, skip, delimiter) if not unless(row))


def across(first, skip=1, missing_hour=()):
    def values(path):
        rows = table(path, skip)
        return numbers(
            c
            for row in rows
            for i, c in enumerate(row[first:])
            if not (set(row) & set(missing_hour) and i in (4, 5))
        )

    return values


def nem12(path):
    text = (
        zipfile.Path(path, zipfile.ZipFile(path).namelist()[0]).read_text()
        if path.suffix == ".zip"
        else path.read_text()
    )
    net = defaultdict(float)
    for row in filter(None, csv.reader(text.splitlines())):
        if row[0] == "200":
            meter, sign, count = row[1], {"E": 1, "B": -1}.get(row[4][0]), 1440 // int(row[8])
        elif row[0] == "300" and sign:
            for i in range(count):
                net[meter, row[1], i] += sign * float(row[2 + i])
    return list(net.values())


def esb(path):
    rows = table(path, 1)
    exported = sum(float(row[2]) for row in rows if "Export" in row[3])
    values = [float(row[2]) for row in rows if "Import" in row[3]]
    return [values[0] - exported, *values[1:]]


def london(path):
    return numbers({row[1]: row[2] for row in table(path, 1)}.values())


def espi(path):
    return numbers(re.findall(r"<IntervalReading>.*?<value>(\d+)", path.read_text(), re.DOTALL))


def workbook(path):
    rows = openpyxl.load_workbook(path).active.iter_rows(min_row=10, values_only=True)
    return [row[2] for row in rows if row[3] != "-"]


MELBOURNE = "--timezone Australia/Melbourne"
FILES = {
    "PRICE_AND_DEMAND_202410_VIC1.csv": (column(2), "MW 2024-10-01T00:00+10 2024-10-31T23:55+10"),
    "interval_start_end.csv": (
        column(8),
        f"kWh 2018-09-26T00:00+10 2018-11-27T12:30+11 {MELBOURNE}",
    ),
    "Enedis_Conso_Heure_2023_2024.csv": (
        column(1, 3, ";"),
        "W 2023-08-09T00:00+02 2024-07-24T23:30+02",
    ),
    "FI_2022.csv": (column(2), "MW 2022-01-01T00:00+01 2022-09-27T10:00+02"),
    "MK_2019.csv": (column(2), "MW 2019-01-01T00:00+01 2019-12-31T23:00+01"),
    "HDF_kWh_import_export.csv": (esb, "kWh 2023-09-30T23:30+01 2023-11-30T23:00+00"),
    "demanddata_2023_oct_nov.csv": (column(2), "MW 2023-10-01T00:00+01 2023-11-30T23:30+00"),
    "demanddata_2024_mar_apr.csv": (column(2), "MW 2024-03-01T00:00+00 2024-04-30T23:30+01"),
    "datum_periode_ab_kw.csv": (column(2, 1, ";"), "kW 2021-01-01T00:00+01 2021-04-30T23:45+02"),
    "no_header_interval_end.csv": (
        column(2, 0, ";"),
        "kW 2012-08-31T23:45+02 2012-12-31T23:30+01 --timezone Europe/Berlin --unit kW",
    ),
    "15min_saved_by_excel.csv": (
        column(4),
        "kWh 2016-10-22T00:00-07 2016-12-31T23:45-08 --timezone America/Los_Angeles",
    ),
    "peco_hourly_with_preamble.csv": (
        column(4, 5),
        "kWh 2013-04-01T00:00-04 2014-01-15T23:00-05 --timezone America/New_York",
    ),
    "TestGBDataHourlyNineDaysBinnedDaily.xml": (espi, "Wh 2014-01-01T00:00-05 2014-01-09T23:00-05"),
    "sample_coastal_single_family.xml": (espi, "Wh 2011-01-01T00:00-08 2011-01-16T01:00-08"),
    "MAC000002_three_columns.csv": (london, "kWh 2012-10-12T00:30+00 2012-12-31T23:30+00"),
    "MAC000003_kaggle_layout.csv": (london, "kWh 2013-01-01T00:00+00 2013-04-30T23:30+00"),
    "Example_NEM12_month_solar.csv": (nem12, "kWh 2023-03-01T00:00+10 2023-03-31T23:55+10"),
    "Example_NEM12_multiple_meters.csv": (nem12, "Wh 2003-12-04T00:00+10 2003-12-05T23:45+10"),
    "Example_NEM12_multiple_quality.csv": (nem12, "kWh 2004-04-17T00:00+10 2004-04-17T23:30+10"),
    "NEM12_000000000000002_CNRGYMDP_NEMMCO.zip": (
        nem12,
        "kWh 2005-04-01T00:00+10 2005-04-04T23:30+10",
    ),
    "household_no_100_header.csv": (nem12, "kWh 2017-11-24T00:00+10 2020-09-22T23:30+10"),
    "household_saved_by_excel.csv": (nem12, "kWh 2018-11-16T00:00+10 2020-09-28T23:30+10"),
    "consumption_dashboard.csv": (column(0), "kWh 2023-03-01T00:00+00 2023-10-31T23:30+00"),
    "PJME_hourly_2016.csv": (column(1), "MW 2015-12-31T23:00-05 2016-12-31T22:00-05"),
    "hrl_load_metered_2021.csv": (column(5), "MW 2021-01-01T00:00-05 2021-12-31T23:00-05"),
    "rte_2017_three_columns.csv": (
        column(2, 1, ";", unless=lambda row: row[0] == "26/03/2017" and row[1].startswith("02")),
        "MW 2017-03-01T00:00+01 2017-04-30T23:30+02",
    ),
    "au_retailer_48_columns.csv": (
        across(5, 1, ["6/10/19"]),
        f"kWh 2019-06-22T00:00+10 2020-09-28T23:30+10 {MELBOURNE}",
    ),
    "china_96_columns.csv": (
        across(1),
        "MW 2009-01-01T00:00+08 2009-04-30T23:45+08 --timezone Asia/Shanghai --unit MW",
    ),
    "ireland_supplier_48_columns.csv": (
        across(1, 2),
        "kWh 2024-01-01T00:00+00 2024-12-31T23:30+00 --unit kWh",
    ),
    "german_lastgang_2012.xlsx": (workbook, "kW 2012-01-01T00:00+01 2012-12-31T23:45+01"),
}


@pytest.mark.parametrize("name", FILES)
def test_the_count_span_unit_and_sum_are_right(data, name):
    [path], (parse, facts) = (data / "exports").glob(f"*/{name}"), FILES[name]
    unit, first, last, *flags = facts.split()
    rows, values = run("read", path, *flags).rows, parse(path)
    assert (len(rows), {row["unit"] for row in rows}) == (len(values), {unit})
    assert [row["time"][:16] + row["time"][19:22] for row in (rows[0], rows[-1])] == [first, last]
    assert sum(float(row["value"]) for row in rows) == pytest.approx(sum(values), rel=1e-9)
