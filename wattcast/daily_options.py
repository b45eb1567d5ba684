"""The settings of the daily job: where its inputs arrive, and where its results go.

A field's description is also the comment above its key in the file that `wattcast init` writes.
"""

from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Final, Literal, get_args
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, SecretStr, field_validator

from producers.feeds.book_headings import TableKind
from stream.meters.setting_types import FrozenSettings

# What a file of the inbox can hold.
READINGS: Final = "readings"
WEATHER: Final = "weather"
PRICES: Final = "prices"
FORECASTS: Final = "forecasts"  # Outside forecasts, which the setting `blend` names.
TRADES: Final = "trades"  # Recognised only so that they are not mistaken for readings.
# Calendars are settings, so their file is named there, and does not come through the inbox.
TABLE_KINDS: tuple[TableKind, ...] = tuple(
    kind for kind in get_args(TableKind) if kind not in (TRADES, "calendars")
)
FILE_KINDS = (READINGS, WEATHER, PRICES, FORECASTS, TRADES, *TABLE_KINDS)
IGNORE: Final = "ignore"  # The key of the patterns of files that are not to be read.
DEFAULT_FOLDERS = {"state": Path("state"), "schedules": Path("schedules"), "bids": Path("bids")}


def _validate_secret_address(address: SecretStr) -> SecretStr:
    """Return a secret web address unchanged, or raise a `ValueError` that does not quote it."""
    text = address.get_secret_value()
    try:
        parts = urlsplit(text)
        is_valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or not text.isprintable() or " " in text:
        raise ValueError("give an address that starts with https:// or http://")
    return address


class DailyOptions(FrozenSettings):
    """The table `[daily]`, which names a desk's folders and its record."""

    inbox: Path = Field(description="The folder in which exports and other files arrive.")
    state: Path = Field(description="The folder that keeps what has been learned and read.")
    store: str | None = Field(
        default=None, repr=False, description="The record: a SQLite file, or postgresql://..."
    )
    schedules: Path | None = Field(
        default=None,
        description="The folder for the schedules, with a file for each delivery day and gate."
        " Without it, none is written.",
    )
    bids: Path | None = Field(
        default=None,
        description="The folder for the bids, with a file for each delivery day and gate. Without"
        " it, none is written.",
    )
    schedule_format: Literal["csv", "xlsx"] = Field(
        default="csv", description="The format of the schedules: csv or xlsx."
    )
    bid_format: Literal["csv", "xlsx", "xml"] = Field(
        default="csv",
        description="The format of the bids: csv, xlsx, or xml for a schedule document.",
    )
    quiet_hours: float = Field(
        default=20,
        gt=0,
        le=24 * 366,
        description="After this many hours with no new readings, or no new weather, a run needs a"
        " look. Raise it if files do not come daily.",
    )
    files: dict[str, tuple[str, ...]] = Field(
        default={},
        description="Patterns of paths in the inbox, by what such files hold, or under `ignore`.",
    )

    @field_validator("files")
    @classmethod
    def _validate_kinds(cls, files: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        """Reject patterns for an unknown kind of file."""
        kinds = (*FILE_KINDS, IGNORE)
        for kind in files:
            if kind not in kinds:
                raise ValueError(f"{kind!r} is no kind of file; the kinds are {', '.join(kinds)}")
        return files

    def matches(self, kind: str, name: str) -> bool:
        """Return whether a file's path in the inbox, or its name, matches a pattern for `kind`."""
        patterns = self.files.get(kind)
        if not patterns:
            return False
        spellings = (name.casefold(), name.rpartition("/")[2].casefold())
        return any(
            fnmatchcase(spelling, pattern.casefold())
            for pattern in patterns
            for spelling in spellings
        )


class WebhookOptions(FrozenSettings):
    """Where `wattcast run` reports its outcome."""

    webhook: Annotated[SecretStr, AfterValidator(_validate_secret_address)] | None = Field(
        default=None, description="An address to which `wattcast run` posts its outcome."
    )
    webhook_when: Literal["always", "needed"] = Field(
        default="always",
        description="Whether to post after every run, or only when one fails or needs a look.",
    )
    webhook_seconds: float = Field(
        default=10, gt=0, le=600, description="How many seconds to wait for the webhook's server."
    )
