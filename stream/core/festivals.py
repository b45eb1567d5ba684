"""The long holidays around which a country's load can dip for days or weeks, and their dates.

A *festival* is such a holiday, as Lunar New Year or Eid al-Fitr is. Most move from year to year. A
day's *offset* is the number of days that it lies after the festival's first day, and is negative
before it. A `day` is a date, in days since 1970.
"""

from dataclasses import dataclass
from datetime import date
from functools import cache

import numpy as np

from stream.core.compiled import Array
from stream.core.holiday_calendar import holiday_calendar

_EPOCH_DATE = date(1970, 1, 1)
_LAST_LUNAR_YEAR = 2099  # The library's table of lunar dates ends about here.
_DAYS_PER_YEAR = 365.2425
_MIN_DAYS_APART = 100  # Holidays of one name that are closer belong to the same year's festival.
_FAR_FROM_FESTIVAL = 1000  # The offset of a day in whose years the library knows no such festival.

# Where much of the country stops work for both Eids.
_EID_COUNTRIES = (
    "AE AF AZ BD BH BN DJ DZ EG GM ID IQ IR JO KG KM KW LB LY MA ML MR MV MY NE NG OM PK PS QA SA"
    " SD SN SO SY TJ TM TN TR UZ YE"
)


@dataclass(frozen=True)
class Festival:
    """One festival.

    Attributes
    ----------
    name : str
        What the festival is called.
    countries : str
        The ISO 3166 codes of the countries that keep it, with spaces between them.
    holiday_names : tuple of str
        Its first day is the first public holiday whose English name starts with one of these.
    offsets : range
        The days on which it can affect the load.
    dated_by : str, optional
        The country whose holidays give its date everywhere. By default, each country's own do.
    """

    name: str
    countries: str
    holiday_names: tuple[str, ...]
    offsets: range
    dated_by: str | None = None

    def offsets_of(self, days: Array, country: str = "") -> Array:
        """Return each day's offset from the nearest such festival in a country.

        Examples
        --------
        >>> LUNAR_NEW_YEAR.offsets_of(np.array(["2024-02-08"], "datetime64[D]").astype(int))
        array([-2])
        """
        years = 1970 + np.unique(days // _DAYS_PER_YEAR).astype(int)
        nearby_years = np.unique(years[:, None] + [-1, 0, 1]).tolist()
        holiday_days = sorted(
            day
            for year in nearby_years
            for day in _days_named(self.dated_by or country, self.holiday_names, year)
        )
        if not holiday_days:
            return np.full(len(days), _FAR_FROM_FESTIVAL)
        is_first = np.append(True, np.diff(holiday_days) >= _MIN_DAYS_APART)
        first_days = np.array(holiday_days)[is_first]
        halfway_days = (first_days[:-1] + first_days[1:]) // 2
        return np.asarray(days - first_days[np.searchsorted(halfway_days, days)])


LUNAR_NEW_YEAR = Festival(
    "Lunar New Year",
    "BN CN HK ID KP KR MO MY SG TW VN",
    ("Chinese New Year (Spring Festival)",),
    range(-21, 29),
    dated_by="CN",
)
# The order, the countries and the offsets size a meter's arrays, so they are part of the state
# format. Where two festivals overlap, the one that comes first here applies.
FESTIVALS = (
    Festival("Eid al-Fitr", _EID_COUNTRIES, ("Eid al-Fitr",), range(-7, 15)),
    Festival("Eid al-Adha", _EID_COUNTRIES, ("Eid al-Adha",), range(-7, 15)),
    LUNAR_NEW_YEAR,
    Festival("China's Golden Week", "CN", ("National Day",), range(-3, 12)),
    Festival("Japan's Golden Week", "JP", ("Constitution Day",), range(-6, 7)),
    Festival("Chuseok", "KP KR", ("Chuseok",), range(-4, 7)),
    Festival(
        "Songkran",
        "KH LA MM TH",
        ("Songkran", "Khmer New Year", "Lao New Year", "Myanmar New Year"),
        range(-4, 10),
    ),
    Festival("Nowruz", "IR", ("Nowruz",), range(-7, 17)),
    Festival("Diwali", "IN", ("Diwali",), range(-4, 10)),
)


def country_of(holiday_code: str) -> str:
    """Return the two-letter code of the country in a code of holidays, such as `cn` or `MY-14`."""
    return holiday_calendar(holiday_code).country


@cache
def festivals_of(holiday_code: str | None) -> tuple[Festival, ...]:
    """Return the festivals that are kept where a code of public holidays applies."""
    if not holiday_code:
        return ()
    country = country_of(holiday_code)
    return tuple(festival for festival in FESTIVALS if country in festival.countries.split())


@cache
def _days_named(country: str, names: tuple[str, ...], year: int) -> tuple[int, ...]:
    """Return the days of a country's holidays in a year whose names start with one of `names`."""
    import holidays

    calendar = holidays.country_holidays(
        country, years=min(year, _LAST_LUNAR_YEAR), observed=False, language="en_US"
    )
    eves = calendar.get_named("New Year's Eve")
    return tuple(
        (holiday - _EPOCH_DATE).days
        for holiday in calendar
        if holiday not in eves
        and any(name.startswith(names) for name in calendar.get_list(holiday))
    )
