"""Public holidays by country and region."""

from collections.abc import Container
from datetime import date
from functools import cache

from stream.errors import SettingsError


@cache
def holiday_calendar(code: str) -> Container[date]:
    """The holidays of a code such as `DE` or `AU-VIC`."""
    import holidays  # Slow to import, and often not needed.

    country, _, region = code.upper().partition("-")
    try:
        return holidays.country_holidays(country, subdiv=region or None)
    except NotImplementedError:
        raise SettingsError(
            f"unknown holiday calendar {code!r}; use an ISO 3166 code such as DE or AU-VIC"
        ) from None
