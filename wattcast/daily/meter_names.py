"""Derive a stable meter id from the file's name, for files of readings that contain no id.

On its own, the reader calls such a meter after its files. That would make `shop-2024-01-24.csv` a
new meter beside `shop`, and the shop would be bought for twice. A file's *base name* is its name
without its dates, and without what marks a copy.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from pathlib import PurePath

from producers.files.containers.unpacking import file_stem
from producers.files.raw_data import Origin
from stream.core import limits
from stream.core.errors import InputError
from stream.core.spellings import Spellings, compose
from wattcast.daily_options import READINGS

_YEAR = r"(?:19|20)\d\d"
_MONTH = r"(?:0[1-9]|1[0-2])"
_DAY = r"(?:0[1-9]|[12]\d|3[01])"
_SEPARATORS = "-_. "
# A year alone, or a year and a month run together, could as well be the number of a meter.
_DATE = re.compile(
    rf"[{_SEPARATORS}]*(?<!\d)"
    rf"(?:{_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY}(?:T\d\d(?:[-:.]?\d\d){{1,2}}Z?)?"
    rf"|{_DAY}[-_.]{_DAY}[-_.]{_YEAR}|{_YEAR}[-_.]{_MONTH})(?!\d)"
)
_PART_OF_DATE = re.compile(rf"{_YEAR}|\d\d")  # As in the folders `2024/01/24`.
_COPY_MARK = re.compile(r"(?i)\s*\(\d+\)$|[-_ ]+copy$|^copy of ")
# What may follow a known meter's id in a file's name: a year, or some other long number.
_NUMBER_SUFFIX = re.compile(rf"[{_SEPARATORS}]+\d{{4}}[{_SEPARATORS}\d]*$")


def base_name(stem: str) -> str:
    """Return a file's stem without its dates and without what marks a copy.

    Examples
    --------
    >>> base_name("shop_2024-01-24 (1)"), base_name("20240124-home-12")
    ('shop', 'home-12')
    """
    return _COPY_MARK.sub("", _DATE.sub("", stem)).strip(_SEPARATORS)


class MeterNamer:
    """Names the meters of one run's files of readings, where those name none.

    Attributes
    ----------
    named
        The meters that have been named after a file, each with the first such file.
    has_met_unnamed
        Whether any file has named no meter.
    """

    def __init__(self, known_meters: Collection[str], inbox: PurePath) -> None:
        """Prepare to name files. `known_meters` are those in the state, which a first run lacks."""
        self._known = known_meters
        self._spellings = Spellings(known_meters)
        self._inbox = inbox
        self._meter_folders: set[str] = set()
        self._has_dated_files = False
        self.named: dict[str, str] = {}
        self.has_met_unnamed = False

    def expect(self, locations: Iterable[str]) -> None:
        """Inspect the paths of all the files to be read, to find the folders named after meters.

        Where several folders each hold one base name, and it is the same, the folders are meters.
        """
        bases_by_folder = defaultdict(set)
        for location in locations:
            stem = file_stem(location)
            self._has_dated_files |= bool(_DATE.search(stem))
            bases_by_folder[self._folder_of(location)].add(base_name(stem))
        folders_by_base = defaultdict(list)
        for folder, bases in bases_by_folder.items():
            if folder and len(bases) == 1:
                folders_by_base[bases.pop()].append(folder)
        for base, folders in folders_by_base.items():
            if len(folders) > 1 or not base:
                self._meter_folders.update(folders)

    def name_meter(self, origin: Origin) -> str | None:
        """Return the meter of a table that names none, or None to leave that to the reader.

        The reader compares the files' readings, which only a first run has enough of.

        Raises
        ------
        InputError
            If the file's name is only a date, and there are several meters that it could be.
        """
        self.has_met_unnamed = True
        folder = self._folder_of(origin.name)
        meter = self._find_known(origin.stem, folder)
        if meter is None and folder in self._meter_folders:
            meter = folder
        if meter is None and (self._known or self._has_dated_files):
            meter = base_name(origin.stem) or self._only_known_meter(origin)
        if not meter:
            return None
        meter = meter[: limits.MAX_ID_LENGTH]
        self.named.setdefault(meter, origin.name)
        return meter

    def are_different_meters(self, first_name: str, second_name: str) -> bool:
        """Return whether two paths in the inbox are named after two different known meters."""
        meters = {
            self._find_known(file_stem(name), PurePath(name).parent.name)
            for name in (first_name, second_name)
        }
        return len(meters) == 2 and None not in meters

    def _find_known(self, stem: str, folder: str) -> str | None:
        """Return the known meter that a file, or else its folder, is named after."""
        candidates = (stem, base_name(stem), _NUMBER_SUFFIX.sub("", stem), folder)
        names = map(self._spellings.resolve, candidates)
        return next((name for name in names if name in self._known), None)

    def _only_known_meter(self, origin: Origin) -> str | None:
        """Return the known meter, or None if there is none. Raise `InputError` for several."""
        if len(self._known) > 1:
            raise InputError(
                f"{origin.name} names no meter; give it a column `meter`, or put the meter's id in"
                " its name"
            )
        return next(iter(self._known), None)

    def _folder_of(self, location: str) -> str:
        """Return the name of a file's folder if that could be a meter's, and else an empty text."""
        folder = PurePath(location).parent
        if folder == self._inbox or folder.name.casefold() == READINGS:
            return ""
        is_date = not base_name(folder.name) or _PART_OF_DATE.fullmatch(folder.name)
        return "" if is_date and folder.name not in self._known else compose(folder.name)
