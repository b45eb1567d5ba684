"""Records that are kept in slabs stay whole, and each gives its memory back by itself."""

import mmap
import os
import random
import sys
from pathlib import Path

import pytest

from stream.storage.slabs import Slabs


def test_dropping_some_records_leaves_their_neighbours_whole():
    chance = random.Random(0)
    sizes = [0, 1, mmap.PAGESIZE, mmap.PAGESIZE + 1, 44_000, 600_000] * 5
    records = [chance.randbytes(size) for size in sizes]
    slabs = Slabs()
    kept = [slabs.keep(record) for record in records][::3]
    assert list(map(bytes, kept)) == records[::3]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is told to free pages")
def test_one_record_in_a_slab_does_not_keep_the_memory_of_the_others():
    def resident_bytes():
        return int(Path(f"/proc/{os.getpid()}/statm").read_text().split()[1]) * mmap.PAGESIZE

    slabs = Slabs()
    kept = [slabs.keep(bytes(40_000)) for _ in range(1000)]
    before_bytes = resident_bytes()
    kept = kept[::100]
    assert before_bytes - resident_bytes() > 35e6
