"""Public holidays by country and region, and other categories such as school holidays.

The `holidays` library is imported on first use, because it is slow to import and many runs do not
need it.
"""

import threading
from datetime import date
from functools import cache
from typing import TYPE_CHECKING, Any

from stream.core.errors import SettingsError

if TYPE_CHECKING:
    from holidays import HolidayBase

# The library's categories, apart from "public", on whose days a country also stops work.
_EXTRA_CATEGORIES = {"GB": ("bank",), "SE": ("de_facto",)}
# The region to use when a code names none. For GB as a whole, the library has only the days that
# all four nations share, which leaves out Easter Monday.
_DEFAULT_REGIONS = {"GB": "ENG"}
# For these countries, the library can count every Sunday as a holiday.
_COUNTRIES_WITH_SUNDAY_OPTION = ("SE", "NO")
_SAMPLE_YEARS = range(2023, 2027)  # A category with no day in these years is taken to be empty.


class HolidayCalendar:
    """A container of holidays that any thread may test dates against.

    The library works out a year's holidays at the first test of a date in that year, and marks the
    year as known before it has them all. Without a lock, another thread would meanwhile take
    holidays for working days.

    Attributes
    ----------
    country : str
        The country's two-letter code.
    """

    def __init__(self, holidays: "HolidayBase") -> None:
        """Take over a calendar of the library, which nothing else may use from then on."""
        self.country = str(holidays.country)
        self._holidays = holidays
        self._lock = threading.Lock()

    def __contains__(self, day: date) -> bool:
        """Return whether a date is a holiday."""
        with self._lock:
            return day in self._holidays


@cache
def holiday_calendar(code: str) -> HolidayCalendar:
    """Return the holidays of a country or a region, as a container to test dates against.

    Parameters
    ----------
    code : str
        An ISO 3166 code in any case: a country such as ``DE``, or a region such as ``AU-VIC``.

    Raises
    ------
    SettingsError
        If there is no calendar for the code.
    """
    return HolidayCalendar(_public_calendar(code))


def _public_calendar(code: str) -> "HolidayBase":
    """Build the library's calendar of days off for a code, or raise `SettingsError`."""
    import holidays

    country, _, region = code.partition("-")
    try:
        return _regional_calendar(holidays.country_holidays(country.upper()), region)
    # The library looks a code up among all its names, such as "MON", and markets, such as "NYSE".
    except (NotImplementedError, TypeError, AttributeError):
        raise SettingsError(
            f"unknown holiday calendar {code!r}; use an ISO 3166 code such as DE or AU-VIC"
        ) from None


def _regional_calendar(national: "HolidayBase", region: str) -> "HolidayBase":
    """Build the calendar of days off in a region of a country. `region` may be empty."""
    region_names = (*national.subdivisions, *national.subdivisions_aliases)
    spellings = {name.casefold(): name for name in region_names}
    subdivision = spellings.get(region.casefold(), region.upper())
    extra_categories = [
        category
        for category in _EXTRA_CATEGORIES.get(national.country, ())
        if category in national.supported_categories
    ]
    options: dict[str, Any] = {}
    if national.country in _COUNTRIES_WITH_SUNDAY_OPTION:
        options["include_sundays"] = False
    return type(national)(
        subdiv=subdivision or _DEFAULT_REGIONS.get(national.country),
        categories=("public", *extra_categories),
        **options,
    )


@cache
def category_calendar(code: str, category: str) -> HolidayCalendar:
    """Return one category of a country's or a region's holidays, such as `school` or `bank`.

    Raises
    ------
    SettingsError
        If there is no calendar for the code, or it has no such category.
    """
    public = _public_calendar(code)
    if category not in public.supported_categories:
        raise SettingsError(
            f"the holidays of {code} have no category {category!r}, only"
            f" {', '.join(public.supported_categories)}; list the dates instead"
        )
    calendar = type(public)(subdiv=public.subdiv, categories=(category,), years=_SAMPLE_YEARS)
    if not len(calendar):
        raise SettingsError(
            f"no {category} holidays are known for {code}; name one of its regions, as in DE-BY,"
            " or list the dates"
        )
    return HolidayCalendar(calendar)
