"""Random series, written in random dialects, read back exactly."""

import csv
import gzip
import io
import zipfile
from datetime import UTC, datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import orjson
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wattcast

EXCEL_ZERO = datetime(1899, 12, 30)
TIME_FORMATS = {  # Each gives one cell, or a date and a time.
    "offset": lambda time: [time.isoformat()],
    "utc": lambda time: [time.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%S.000Z")],
    "local": lambda time: [time.strftime("%Y-%m-%d %H:%M")],
    "day first": lambda time: [
        f"{time.day}/{time.month:02}/{time.year} {time.hour}:{time.minute:02}"
    ],
    "month first, AM/PM": lambda time: [time.strftime("%m/%d/%y %I:%M:%S %p")],
    "dotted, two columns": lambda time: [time.strftime("%d.%m.%y"), time.strftime("%H:%M")],
    "month names": lambda time: [time.strftime("%d-%b-%Y %H:%M")],
    "written out": lambda time: [time.strftime("%a, %B %d, %Y %H:%M")],
    "compact": lambda time: [time.strftime("%Y%m%d"), time.strftime("%H%M")],
    "epoch": lambda time: [str(int(time.timestamp()))],
    "epoch milliseconds": lambda time: [str(1000 * int(time.timestamp()))],
    "serial": lambda time: [f"{(time.replace(tzinfo=None) - EXCEL_ZERO) / timedelta(1):.6f}"],
}
NUMBER_FORMATS = {
    "plain": lambda value: f"{value:.2f}",
    "grouped": lambda value: f"{value:,.2f}",
    "comma": lambda value: f"{value:.2f}".replace(".", ","),
    "grouped comma": lambda value: f"{value:,.2f}".translate(str.maketrans(",.", ".,")),
    "spaced": lambda value: f"{value:,.2f}".translate(str.maketrans(",.", "\xa0,")),
}
FIRST_DAYS = {  # Each is two days before a clock change, where the zone has any.
    "Europe/Berlin": ["2023-03-24", "2023-10-27"],
    "America/New_York": ["2016-03-11", "2021-11-05"],
    "Australia/Adelaide": ["2019-10-04", "2020-04-03"],
    "Asia/Kathmandu": ["2024-02-27"],
}


class SampleFile(NamedTuple):
    """A file's bytes, the options that it needs, and the readings that it was written from."""

    content: bytes
    options: dict
    starts_epoch_s: np.ndarray
    values: np.ndarray


def zipped(content):
    """Return a zip archive of one file in a folder, with the clutter that macOS adds."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/usage.csv", content)
        archive.writestr("__MACOSX/export/._usage.csv", b"\0\5\x16\7")
    return buffer.getvalue()


def save_in_random_dialect(rows, pick):
    """Return readings as a file's bytes. `pick` chooses its header, CSV dialect and packing."""
    time_names = ["Date", "Time"] if len(rows[0]) == 4 else ["Timestamp"]
    change_case = pick(str, str.upper, str.lower)
    header = [change_case(name) for name in (*time_names, "Usage (kWh)", "Meter")]
    titles = pick([], [["Usage report"], ["Printed", "2024-05-13"], []])
    blank_row = []
    padding = pick("", " ")
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=pick(*",;\t|"),
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    for row in (*titles, header, *rows[:9], blank_row, *rows[9:]):
        writer.writerow([padding + cell + padding for cell in row])
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    pack = pick(bytes, gzip.compress, zipped)
    return pack(text.getvalue().encode(encoding))


@st.composite
def sample_files(draw):
    """Draw four days of random readings with a few gaps, written in a random dialect."""

    def pick(*choices):
        """Draw one of the choices."""
        return draw(st.sampled_from(choices))

    zone_name = pick(*FIRST_DAYS)
    zone = ZoneInfo(zone_name)
    interval_s = 60 * pick(15, 30, 60)
    stamp = pick("start", "end")
    midnight = datetime.fromisoformat(pick(*FIRST_DAYS[zone_name])).replace(tzinfo=zone)
    starts_epoch_s = int(midnight.timestamp()) + np.arange(0, 4 * 86_400, interval_s)
    random = np.random.default_rng(draw(st.integers(0, 99)))
    values = random.integers(-50_000, 900_000, len(starts_epoch_s)) / 100
    gaps = draw(st.sets(st.integers(1, 20), max_size=3))

    format_time = TIME_FORMATS[pick(*TIME_FORMATS)]
    format_number = NUMBER_FORMATS[pick(*NUMBER_FORMATS)]
    placeholder = pick("N/A", "-", "", "null")
    stamps_epoch_s = starts_epoch_s + interval_s if stamp == "end" else starts_epoch_s
    rows = []
    for row, epoch_s in enumerate(stamps_epoch_s.tolist()):
        value = placeholder if row in gaps else format_number(values[row])
        rows.append([*format_time(datetime.fromtimestamp(epoch_s, zone)), value, "Café 7"])
    is_newest_first = draw(st.booleans())
    if is_newest_first:
        rows.reverse()

    kept = [row for row in range(len(rows)) if row not in gaps]
    options = {"timezone": zone_name, "stamp": stamp}
    return SampleFile(
        save_in_random_dialect(rows, pick), options, starts_epoch_s[kept], values[kept]
    )


@pytest.mark.long
@settings(max_examples=250)
@given(sample=sample_files())
def test_any_dialect_reads_back_exactly(tmp_path, sample):
    path = tmp_path / "export"
    path.write_bytes(sample.content)
    [readings] = wattcast.read(path, **sample.options)
    assert readings.meter == "Café 7"
    assert readings.unit == "kWh"
    assert readings.times.astype(int).tolist() == sample.starts_epoch_s.tolist()
    assert readings.values.tolist() == sample.values.tolist()


def write_workbook(path, records):
    """Save records as the second sheet of a workbook, after a sheet of notes."""
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes about this export"])
    sheet = workbook.create_sheet("Data")
    sheet.append(list(records[0]))
    for record in records:
        sheet.append(list(record.values()))
    workbook.save(path)


def write_workbook_with_split_times(path, records):
    """Save records as a workbook that has the date and the time of day in separate columns."""
    split_records = [
        {"meter": meter, "date": time.date(), "time": time.time(), "kWh": value}
        for meter, time, value in map(dict.values, records)
    ]
    write_workbook(path, split_records)


CONTAINER_WRITERS = {
    "xlsx": write_workbook,
    "xlsx, two columns": write_workbook_with_split_times,
    "parquet": lambda path, records: pq.write_table(pa.Table.from_pylist(records), path),
    "jsonl": lambda path, records: path.write_bytes(b"\n".join(map(orjson.dumps, records))),
    "json": lambda path, records: path.write_bytes(orjson.dumps(records)),
}


@pytest.mark.parametrize("container", CONTAINER_WRITERS)
def test_other_containers_read_back_exactly(tmp_path, container):
    times = [datetime(2024, 1, 1) + timedelta(minutes=30 * row) for row in range(100)]
    values = [row / 8 for row in range(100)]
    records = [
        {"meter": "007", "time": time, "kWh": value}
        for time, value in zip(times, values, strict=True)
    ]
    path = tmp_path / "file"
    CONTAINER_WRITERS[container](path, records)
    [readings] = wattcast.read(path, timezone="UTC")
    assert readings.meter == "007"
    assert readings.unit == "kWh"
    assert readings.times.tolist() == times
    assert readings.values.tolist() == values
