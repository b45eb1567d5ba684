"""Blocks lie in rows of shared pages, and compiled code finds them by their row numbers."""

import copy
import gc
import pickle
import weakref
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from stream.messages.events import ReadingBatch
from stream.model.arrays import pages
from stream.model.arrays.block import Block, BlockSchema
from tests.support.synthetic import DAY, fingerprint, load, new_engine, process, series

_UNUSED_SIZES = count(9_003, 64)


@pytest.fixture
def schema():
    """Give a schema with one array of bytes, whose size no other block has."""
    return BlockSchema([("data", np.dtype("u1"), (next(_UNUSED_SIZES),))])


def test_a_freed_row_is_reused_and_starts_as_zeros(schema):
    kept = Block(schema)
    freed = Block(schema)
    freed.buffer[:] = 7
    row_number = freed.row_number
    del freed
    reused = Block(schema)
    assert reused.row_number == row_number != kept.row_number
    assert not reused.buffer.any()


def test_a_row_is_not_reused_while_a_view_of_it_is_alive(schema):
    block = Block(schema)
    view = block.buffer[3:][:5]
    view[:] = 7
    row_number = block.row_number
    del block
    others = [Block(schema) for _ in range(20)]
    assert row_number not in [other.row_number for other in others]
    assert view.tolist() == [7] * 5


@pytest.mark.long
def test_every_page_is_freed_with_the_last_block(schema):
    blocks = [Block(schema) for _ in range(100)]
    live_pages = pages._DIRECTORY.pages_with_rows_of(schema.pool.row_bytes)
    references = [weakref.ref(page) for page in live_pages]
    assert len(references) > 1
    del blocks, live_pages
    gc.collect()
    assert [reference() for reference in references] == [None] * len(references)


def test_the_page_table_gives_each_row_its_blocks_address(schema):
    for block in [Block(schema) for _ in range(100)]:
        page_number, row = divmod(block.row_number, pages.MAX_ROWS_PER_PAGE)
        address, row_count, row_bytes = pages.page_table()[page_number]
        assert row < row_count
        assert address + row * row_bytes == block.buffer.ctypes.data


def test_threads_that_lease_at_once_never_share_a_row(schema):
    def lease_many(_):
        """Return 300 blocks, with a short-lived copy of each."""
        return [Block(schema).copy() for _ in range(300)]

    with ThreadPoolExecutor(4) as pool:
        blocks = [block for leased in pool.map(lease_many, range(4)) for block in leased]
    assert len({block.address for block in blocks}) == len(blocks)


@pytest.mark.parametrize(
    "duplicate",
    [Block.copy, copy.copy, copy.deepcopy, lambda block: pickle.loads(pickle.dumps(block))],
)
def test_a_duplicate_has_the_same_values_in_its_own_row(duplicate):
    block = Block.from_values(ring=np.arange(3.0), length=3)
    other = duplicate(block)
    block.ring[0] = 9
    assert other.row_number != block.row_number
    assert other.ring.tolist() == [0, 1, 2]
    assert other.length == 3


def test_bytes_of_the_wrong_size_are_refused(schema):
    with pytest.raises(ValueError, match="3 bytes, where"):
        Block(schema, np.zeros(3, np.uint8))


def page_of(block):
    """Return the number of the page that a block lies in."""
    return block.row_number // pages.MAX_ROWS_PER_PAGE


def test_a_batch_that_spans_two_pages_learns_as_its_meters_do_alone():
    names = ["a", "b", "c"]
    values = np.array([load(3, seed) for seed in range(len(names))])
    batched = new_engine(horizon=7)
    alone = new_engine(horizon=7)

    def feed(span):
        """Give both engines a span of the readings."""
        piece = values[:, span].copy()
        process(batched, ReadingBatch(names, series(piece[0], span.start), piece))
        for name, row in zip(names, piece, strict=True):
            process(alone, series(row, span.start, name))

    feed(slice(0, DAY))
    first = batched.meters["a"].model
    second = batched.meters["b"].model
    held_rows = []
    while page_of(second._state) == page_of(first._state):
        held_rows.append(second._state)
        second._state = second._state.copy()
    feed(slice(DAY, 3 * DAY))
    assert fingerprint(batched) == fingerprint(alone)


def test_other_threads_can_find_a_page_only_once_it_has_its_number_and_table_row(monkeypatch):
    addresses_in_table = []

    def publish(page):
        """Note what the table says of a page at the moment that it can first be found."""
        addresses_in_table.append(pages.page_table()[page.number, pages.PAGE_ADDRESS])
        return weakref.ref(page)

    monkeypatch.setattr(pages, "weakref", SimpleNamespace(ref=publish))
    lease = pages.RowPool(123_457).lease()
    assert addresses_in_table == [lease.address]
