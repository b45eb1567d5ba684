"""Containers whose columns have names of their own: JSON Lines and Parquet."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import orjson

from producers.files.containers import Source
from producers.files.delimited import lines_of
from producers.files.table import Row, Table, in_blocks
from producers.files.text import open_text
from stream.basics.errors import InputError

MAX_KEYS = 25_000
MAX_PARQUET_CELLS = 5_000_000  # Plus this many per kilobyte of the file.
_PER_KILOBYTE = 50_000


def _loads(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:  # Python's own encoder writes a gap as NaN.
        return orjson.loads(re.sub(r'(?<=":) ?NaN(?=[,}\s])', "null", text))


def _objects(source: Source, encoding: str) -> Iterator[dict[str, Any]]:
    """An object for each line, or for each item where the whole file is one array."""
    with open_text(source, encoding) as file:
        whole = file.read(4096).lstrip().startswith("[")
        file.seek(0)
        lines = [file.read()] if whole else chain.from_iterable(lines_of(file, source.name))
        for number, line in enumerate(lines, 1):
            try:
                parsed = _loads(line.lstrip("\ufeff")) if line.strip() else {}
            except orjson.JSONDecodeError as error:
                place = f"{source.name} line {error.lineno if whole else number}"
                raise InputError(f"{place}: not valid JSON, or cut short: {error.msg}") from None
            for item in parsed if whole else [parsed]:
                if not isinstance(item, dict) or isinstance(item.get("values"), list):
                    raise InputError(f"{source.name} line {number}: expected one reading's object")
                yield item


def read_json(source: Source, encoding: str) -> Table:
    """The keys of all objects are the columns."""
    keys: dict[str, Any] = {}
    for item in _objects(source, encoding):
        keys.update(item)
        if len(keys) > MAX_KEYS:
            raise InputError(f"{source.name} has more than {MAX_KEYS} different keys, the limit")

    def rows() -> Iterator[Row]:
        yield list(keys)
        for item in _objects(source, encoding):
            cells = map(item.get, keys)
            yield [
                "" if cell is None or isinstance(cell, dict | list) else str(cell) for cell in cells
            ]

    return Table(source.name, "JSON Lines", lambda: in_blocks(rows(), 0))


def read_parquet(source: Source) -> Table:
    """Its row numbers stand for lines."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    def rows() -> Iterator[Row]:
        try:
            with pq.ParquetFile(source.path) as file:
                limit = MAX_PARQUET_CELLS + _PER_KILOBYTE * (source.path.stat().st_size >> 10)
                if file.metadata.num_rows * file.metadata.num_columns > limit:
                    raise InputError(f"{source.name} expands past the limit for a file of its size")
                names = [f.name for f in file.schema_arrow if not pa.types.is_nested(f.type)]
                yield names
                for batch in file.iter_batches(20_000, columns=names):
                    texts = (cells.cast(pa.string()).fill_null("") for cells in batch.columns)
                    yield from zip(*(cells.to_pylist() for cells in texts), strict=True)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{source.name} is not readable Parquet: {error}") from None

    return Table(source.name, "Parquet", lambda: in_blocks(rows(), 0))
