"""What a settlement run reports about its files: all that it could not settle, or had to assume."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby

from stream.core.wording import format_count, list_first_few

_NAMED_METERS = 5

# The sentences of the remarks that need a look, by their codes.
_WARNINGS = {
    "unknown_meters": "The record does not know {meters}, so those volumes were not used. If a"
    " file does not name its meter, pass --meter.",
    "unused_volumes": "The volumes of {meters} were not used on {days}: the record has them in no"
    " book with a position then.",
    "no_position": "Nothing counts as bought in some or all intervals of {days}, so those have no"
    " cost.",
    "members_unknown": "The record does not know the members on {days}. Give the volumes of the"
    " book itself.",
    "missing_members": "The files have no volumes of {meters} on {days}. Those stay as the record"
    " had them.",
    "part_covered": "For {meters}, the files cover only a part of {days}. The other intervals stay"
    " as the record had them.",
    "members_differ": "The members do not add up to the book's own volumes on {days}. The book's"
    " own were settled.",
    "missing_prices": "The files lack a price in some intervals of {days}, or give an imbalance"
    " price with no day-ahead price, or the reverse. Those intervals keep the record's prices.",
    "unpriced": "Some intervals of {days} have no imbalance price yet, and are at the expected"
    " one. Give the final prices with --prices.",
}
# The sentences of the remarks that are only worth knowing.
_NOTICES = {
    "estimates": "The files mark some volumes of {meters} as estimates. They are final all the"
    " same.",
    "split_evenly": "The intervals of {meters} are longer than the book's, and each was split"
    " evenly.",
    "tariff_from_settings": "An earlier release recorded it without its tariff, so that of the"
    " settings was used.",
}
_SENTENCES = _WARNINGS | _NOTICES


@dataclass(frozen=True)
class Remark:
    """One thing that a settlement run could not settle, or had to assume.

    Attributes
    ----------
    code
        A stable name for its kind, as `missing_members`.
        docs/reference/settlement.md lists them.
    needs_a_look
        Whether anything was left unsettled or unused.
    book
        The book that it is about, or None if it is about the files as a whole.
    message
        The remark in words.
    days, meters
        All the days and all the meters that it is about, in order.
    """

    code: str
    needs_a_look: bool
    book: str | None
    message: str
    days: list[date]
    meters: list[str]


class Remarks:
    """Gathers a run's remarks, into one for each code and book."""

    def __init__(self) -> None:
        """Start with no remarks."""
        self._days: dict[tuple[str, str | None], set[date]] = defaultdict(set)
        self._meters: dict[tuple[str, str | None], set[str]] = defaultdict(set)

    def add(
        self, code: str, book: str | None, days: Iterable[date] = (), meters: Iterable[str] = ()
    ) -> None:
        """Add some days and some meters to the remark with a code."""
        self._days[code, book].update(days)
        self._meters[code, book].update(meters)

    def to_list(self) -> list[Remark]:
        """Return the remarks, with the warnings first."""
        codes = list(_SENTENCES)
        remarks = []
        for code, book in sorted(self._days, key=lambda key: (codes.index(key[0]), key[1] or "")):
            days = sorted(self._days[code, book])
            meters = sorted(self._meters[code, book])
            message = _SENTENCES[code].format(
                days=describe_days(days), meters=list_first_few(meters, _NAMED_METERS)
            )
            if book is not None:
                message = f"Book {book}: {message}"
            remarks.append(Remark(code, code in _WARNINGS, book, message, days, meters))
        return remarks


def describe_days(days: list[date]) -> str:
    """Describe some sorted days, with consecutive ones joined into ranges.

    Examples
    --------
    >>> describe_days([date(2024, 3, 1), date(2024, 3, 2), date(2024, 3, 9)])
    '3 days (2024-03-01 to 2024-03-02, 2024-03-09)'
    """
    if len(days) == 1:
        return str(days[0])
    stretches = []
    for _, entries in groupby(enumerate(days), key=lambda entry: entry[1] - timedelta(entry[0])):
        first, *others = (day for _, day in entries)
        stretches.append(f"{first} to {others[-1]}" if others else str(first))
    return f"{format_count(len(days), 'day')} ({list_first_few(stretches)})"
