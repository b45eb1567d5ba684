import gzip
import io
import sys
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wattcast
from tests.support.commands import run

GOOD = b"time,kWh\n" + b"".join(b"2024-01-15T%02d:00Z,1.5\n" % hour for hour in range(24))
UTC = ["--timezone", "UTC"]


def zipped(content, name="a.csv"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


def far_corners():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


CASES = {
    "line 26: a byte is not UTF-8": (GOOD + "é é é é é".encode() + b"\xff\n", []),
    "is empty": (b"", []),
    "has no readings": (b"time,kWh\n", []),
    "is not text": (bytes(range(256)) * 9, []),
    "line 25: the file is cut short": (GOOD[:-12], []),
    "damaged or cut short": (gzip.compress(GOOD)[:-20], []),
    "is damaged or cut short": (zipped(GOOD)[:-30], []),
    "expands to more than 200 times": (lambda: gzip.compress(b"0" * (1 << 20)) * 4000, []),
    "more than 200 times its size": (lambda: zipped(b"0" * (60 << 20)), []),
    "nested more than 3 deep": (
        gzip.compress(gzip.compress(gzip.compress(gzip.compress(GOOD)))),
        [],
    ),
    "spans more than": (far_corners, []),
    "line longer than": (lambda: b"x" * (5 << 20), []),
    "declares XML entities": (
        b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY x "xx">]><feed>&x;</feed>',
        [],
    ),
    "nested more than 32 deep": (b"<a>" * 10_000, []),
    "not well-formed XML": (b'<?xml version="1.0"?><feed><entry>', []),
    "line 2: not valid JSON": (b'{"time": "2024-01-15T00:00Z", "value": 1}\n{"time": ', []),
    "not readable Parquet": (b"PAR1 and no more", []),
    'line 2: "03/04/2024 00:00" could be day first or month first; pass --date-order': (
        b"time,kWh\n03/04/2024 00:00,1\n03/04/2024 00:30,1\n",
        UTC,
    ),
    'line 4: "01/15/2024 00:00" is not a date in the file\'s order': (
        b"time,kWh\n13/01/2024 23:00,1\n14/01/2024 23:30,1\n01/15/2024 00:00,1\n",
        UTC,
    ),
    "pass --timezone": (GOOD.replace(b"Z", b""), []),
    "pass --decimal": (b"time;kWh\n2024-01-15T00:00Z;1,234\n", []),
    "pass --column with one of: 'load', 'demand'": (
        b"time,load,demand\n2024-01-15T00:00Z,1,2\n",
        [],
    ),
    "no single column 'x'": (GOOD, ["--column", "x"]),
    'line 3: "1.5.2" is not a number': (GOOD.replace(b"01:00Z,1.5", b"01:00Z,1.5.2"), []),
    "more cells than the header has": (GOOD.replace(b"1.5", b"1,5"), []),
    "line 3: a quote is left open": (GOOD.replace(b"01:00Z,1.5", b'01:00Z,"1.5'), []),
    "2024-03-31 02:30 does not exist in Europe/Paris": (
        b"start,kWh\n2024-03-31 01:30,1\n2024-03-31 02:30,1\n",
        ["--timezone", "Europe/Paris"],
    ),
    "in kWh, but the settings say kW": (GOOD, ["--unit", "kW"]),
    "cannot make intervals of 30": (GOOD + b"2024-01-16T00:00Z,1\n", ["--interval", "30"]),
    "summed or averaged; pass --unit": (
        b"time,value\n2024-01-15T00:00Z,1\n2024-01-15T00:15Z,1\n",
        ["--interval", "30"],
    ),
    "1440 minutes apart": (b"date,kWh\n2024-01-15,1\n2024-01-16,2\n", UTC),
    "longer than 200 characters": (
        b"meter,time,kWh\n" + b"m" * 201 + b",2024-01-15T00:00Z,1\n",
        [],
    ),
    "expected 48 values": (b"200,N,E1,1,E1,N1,S,kWh,30,\n300,20240115,1,2,3", []),
}


@pytest.mark.parametrize("cause", CASES)
def test_a_file_that_cannot_be_read_gets_one_line_that_names_the_cause(tmp_path, cause):
    content, flags = CASES[cause]
    (path := tmp_path / "usage.csv").write_bytes(content() if callable(content) else content)
    result = run("read", path, *flags)
    assert cause in result.refusal
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert "usage.csv" in result.err


@settings(max_examples=300)
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, len(GOOD)),
            st.integers(0, 30),
            st.binary(max_size=3) | st.sampled_from([b",", b'"', b"\n", b"-", b"9", b" ", b"/"]),
        ),
        max_size=4,
    )
)
def test_a_mangled_file_is_read_or_refused_and_never_crashes(tmp_path, edits):
    content = GOOD
    for at, removed, inserted in edits:
        content = content[:at] + inserted + content[at + removed :]
    (path := tmp_path / "usage.csv").write_bytes(content)
    result = run("read", path, *UTC)
    assert result.rows if result.status == 0 else result.refusal


def test_parquet_without_its_extra_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    (path := tmp_path / "load.parquet").write_bytes(b"PAR1")
    with pytest.raises(wattcast.InputError, match=r"wattcast\[parquet\]"):
        wattcast.read(path)
