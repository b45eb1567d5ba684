"""Cache the file of hedges that the desk's settings name, for views that are refreshed often."""

import time
from collections import defaultdict
from collections.abc import Collection
from functools import lru_cache

from producers.feeds.book_entries import Hedge
from wattcast.settings import Settings
from wattcast.trading.files import read_hedges

_MAX_CACHED_PARSES = 32  # The file is parsed once for each zone that the books' gates are in.


class HedgeFile:
    """A cache of the hedges, which is renewed when their file or the set of books changes."""

    def __init__(self, settings: Settings) -> None:
        """Keep the settings, which name the file."""
        self._settings = settings
        self._read_cached = lru_cache(_MAX_CACHED_PARSES)(self._read)

    def find(self, book: str, timezone: str, book_names: frozenset[str]) -> list[Hedge]:
        """Return one book's hedges.

        Parameters
        ----------
        book
            The book's name.
        timezone
            The zone of the file's times that have no offset: that of the book's gate.
        book_names
            The names of all the books, which are those that a hedge may have.

        Raises
        ------
        InputError, SettingsError
            If the file cannot be read, or a hedge is invalid.
        """
        hedges = self._read_cached(timezone, book_names, self._find_stamp())
        return [*hedges.get(book, ()), *hedges.get(None, ())]

    def _find_stamp(self) -> tuple[int, int]:
        """Return the file's modification time in nanoseconds and its size, as a key of the cache.

        For a folder or a glob pattern, the key is the current second, so those hedges are read
        again at most once a second.
        """
        path = self._settings.hedges
        if path is None or not path.is_file():
            return int(time.monotonic()), -1
        status = path.stat()
        return status.st_mtime_ns, status.st_size

    def _read(
        self, timezone: str, book_names: Collection[str], _stamp: tuple[int, int]
    ) -> dict[str | None, list[Hedge]]:
        """Read the hedges, by the book that each names. The stamp is only a key of the cache."""
        by_book = defaultdict(list)
        for hedge in read_hedges(
            self._settings,
            self._settings.files,
            gate_zone_by_book=dict.fromkeys(book_names, timezone),
            meter_names=book_names,
        ):
            by_book[hedge.meter].append(hedge)
        return dict(by_book)
