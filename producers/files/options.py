"""What a person can tell the reader, where a file does not say."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from stream.meters.spec import Frozen, ZoneName

DateOrder = Literal["dmy", "mdy", "ymd"]
Stamp = Literal["start", "end"]
Decimal = Literal["point", "comma"]


def _known_encoding(name: str) -> str:
    try:
        b"a,1".decode(name, "ignore")
    except LookupError:
        raise ValueError(f"unknown text encoding {name!r}") from None
    return name


Encoding = Annotated[str, AfterValidator(_known_encoding)]


class FileOptions(Frozen):
    """Each is needed only where the reader asks for it."""

    column: str | None = Field(default=None, description="The load's column, by name or from 1.")
    stamp: Stamp | None = Field(default=None, description="Which end of its interval a time marks.")
    date_order: DateOrder | None = Field(default=None, description="How to read 03/04/24.")
    decimal: Decimal | None = Field(default=None, description="The decimal mark.")
    channel: str = Field(default="net", description="net, import, export, or a channel's own name.")
    meter: str | None = Field(
        default=None, min_length=1, description="Id for a file that names no meter."
    )
    cumulative: bool | None = Field(
        default=None, description="Whether values are a register's running total."
    )
    block: int | None = Field(
        default=None, ge=1, description="Which of several unlabelled blocks to read."
    )
    sheet: str | None = Field(default=None, description="The worksheet to read.")
    encoding: Encoding | None = Field(default=None, description="A legacy code page, as cp1250.")
    file_timezone: ZoneName | None = Field(
        default=None, description="The clock of the file's times, if it is not the meter's."
    )
