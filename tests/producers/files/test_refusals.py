"""A file that cannot be read is refused with one line that names the cause, and never crashes."""

import gzip
import io
import sys
import zipfile
from collections.abc import Callable, Sequence
from typing import NamedTuple

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wattcast
from tests.support.commands import run

VALID_CSV = b"time,kWh\n" + b"".join(b"2024-01-15T%02d:00Z,1.5\n" % hour for hour in range(24))
IN_UTC = ["--timezone", "UTC"]


class BadFile(NamedTuple):
    """A file's bytes, or a function that makes them if that is slow, and its flags."""

    content: bytes | Callable[[], bytes]
    flags: Sequence[str] = ()


def zipped(content):
    """Return a zip archive of one file."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", content)
    return buffer.getvalue()


def workbook_with_far_corners():
    """Return a tiny workbook whose two cells span the largest sheet that Excel allows."""
    workbook = openpyxl.Workbook()
    workbook.active["A1"] = 1
    workbook.active["XFD1048576"] = 1
    buffer = io.BytesIO()
    workbook.save(buffer)
    return buffer.getvalue()


BAD_FILES_BY_MESSAGE = {
    "line 26: a byte is not UTF-8": BadFile(VALID_CSV + "é é é é é".encode() + b"\xff\n"),
    "is empty": BadFile(b""),
    "has no readings": BadFile(b"time,kWh\n"),
    "is not text": BadFile(bytes(range(256)) * 9),
    "line 25: the file is cut short": BadFile(VALID_CSV[:-12]),
    "damaged or cut short": BadFile(gzip.compress(VALID_CSV)[:-20]),
    "is damaged or cut short": BadFile(zipped(VALID_CSV)[:-30]),
    "expands to more than 200 times": BadFile(lambda: gzip.compress(b"0" * (1 << 20)) * 4000),
    "more than 200 times its size": BadFile(lambda: zipped(b"0" * (60 << 20))),
    "nested more than 3 deep": BadFile(
        gzip.compress(gzip.compress(gzip.compress(gzip.compress(VALID_CSV))))
    ),
    "spans more than": BadFile(workbook_with_far_corners),
    "line longer than": BadFile(lambda: b"x" * (5 << 20)),
    "declares XML entities": BadFile(
        b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY x "xx">]><feed>&x;</feed>'
    ),
    "nested more than 32 deep": BadFile(b"<a>" * 10_000),
    "not well-formed XML": BadFile(b'<?xml version="1.0"?><feed><entry>'),
    "line 2: not valid JSON": BadFile(b'{"time": "2024-01-15T00:00Z", "value": 1}\n{"time": '),
    "not readable Parquet": BadFile(b"PAR1 and no more"),
    'line 2: "03/04/2024 00:00" could be day first or month first; pass --date-order': BadFile(
        b"time,kWh\n03/04/2024 00:00,1\n03/04/2024 00:30,1\n", flags=IN_UTC
    ),
    'line 4: "01/15/2024 00:00" is not a date in the file\'s order': BadFile(
        b"time,kWh\n13/01/2024 23:00,1\n14/01/2024 23:30,1\n01/15/2024 00:00,1\n", flags=IN_UTC
    ),
    "pass --timezone": BadFile(VALID_CSV.replace(b"Z", b"")),
    "pass --decimal": BadFile(b"time;kWh\n2024-01-15T00:00Z;1,234\n"),
    "pass --column with one of: 'load', 'demand'": BadFile(
        b"time,load,demand\n2024-01-15T00:00Z,1,2\n"
    ),
    "no single column 'x'": BadFile(VALID_CSV, flags=["--column", "x"]),
    'line 3: "1.5.2" is not a number': BadFile(VALID_CSV.replace(b"01:00Z,1.5", b"01:00Z,1.5.2")),
    "more cells than the header has": BadFile(VALID_CSV.replace(b"1.5", b"1,5")),
    "line 3: a quote is left open": BadFile(VALID_CSV.replace(b"01:00Z,1.5", b'01:00Z,"1.5')),
    "2024-03-31 02:30 does not exist in Europe/Paris": BadFile(
        b"start,kWh\n2024-03-31 01:30,1\n2024-03-31 02:30,1\n", flags=["--timezone", "Europe/Paris"]
    ),
    "in kWh, but the settings say kW": BadFile(VALID_CSV, flags=["--unit", "kW"]),
    "cannot make intervals of 30": BadFile(
        VALID_CSV + b"2024-01-16T00:00Z,1\n", flags=["--interval", "30"]
    ),
    "summed or averaged; pass --unit": BadFile(
        b"time,value\n2024-01-15T00:00Z,1\n2024-01-15T00:15Z,1\n", flags=["--interval", "30"]
    ),
    "1440 minutes apart": BadFile(b"date,kWh\n2024-01-15,1\n2024-01-16,2\n", flags=IN_UTC),
    "longer than 200 characters": BadFile(
        b"meter,time,kWh\n" + b"m" * 201 + b",2024-01-15T00:00Z,1\n"
    ),
    "expected 48 values": BadFile(b"200,N,E1,1,E1,N1,S,kWh,30,\n300,20240115,1,2,3"),
}

# Each edit is a position, the number of bytes to remove there, and the bytes to insert.
RANDOM_EDITS = st.lists(
    st.tuples(
        st.integers(0, len(VALID_CSV)),
        st.integers(0, 30),
        st.binary(max_size=3) | st.sampled_from([b",", b'"', b"\n", b"-", b"9", b" ", b"/"]),
    ),
    max_size=4,
)


@pytest.mark.parametrize("message", BAD_FILES_BY_MESSAGE)
def test_an_unreadable_file_gets_one_line_that_names_the_cause(tmp_path, message):
    content, flags = BAD_FILES_BY_MESSAGE[message]
    path = tmp_path / "usage.csv"
    path.write_bytes(content() if callable(content) else content)
    result = run("read", path, *flags)
    assert message in result.refusal
    assert result.out == ""
    assert result.err.count("\n") == 1
    assert "usage.csv" in result.err


@pytest.mark.long
@settings(max_examples=300)
@given(edits=RANDOM_EDITS)
def test_a_corrupted_file_is_read_or_refused_and_never_crashes(tmp_path, edits):
    content = VALID_CSV
    for position, removed_count, inserted in edits:
        content = content[:position] + inserted + content[position + removed_count :]
    path = tmp_path / "usage.csv"
    path.write_bytes(content)
    result = run("read", path, *IN_UTC)
    if result.status == 0:
        assert result.rows
    else:
        assert result.refusal


def test_parquet_without_pyarrow_names_the_extra_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    path = tmp_path / "load.parquet"
    path.write_bytes(b"PAR1")
    with pytest.raises(wattcast.InputError, match=r"wattcast\[parquet\]"):
        wattcast.read(path)
