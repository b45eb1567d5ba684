"""The settings of the three services: the worker, the recorder and the desk.

A field's description is also the help text of its flag.
"""

import re
from typing import Annotated

from pydantic import AfterValidator, Field, SecretStr

from producers.kafka.connection import WebAddress
from stream.meters.setting_types import FrozenSettings

# The host is a name, an IPv4 address, an IPv6 address in brackets, or empty.
_ADDRESS_PATTERN = r"(?:[\w.-]*|\[[\da-f:]+\]):(?P<port>\d{1,5})"
_MAX_PORT = 65_535


def _validate_address(address: str) -> str:
    """Return an address unchanged, or raise `ValueError` if it is not of the form HOST:PORT."""
    match = re.fullmatch(_ADDRESS_PATTERN, address)
    if not match or int(match["port"]) > _MAX_PORT:
        raise ValueError("give HOST:PORT")
    return address


Address = Annotated[str, AfterValidator(_validate_address)]


class WorkerOptions(FrozenSettings):
    """The settings of a worker's process. None of them changes a forecast."""

    http: Address = Field(
        default="127.0.0.1:9464",
        description="The HOST:PORT at which a worker serves its page, metrics and health.",
    )
    instance_id: str | None = Field(
        default=None,
        pattern=r"^[\w.-]{1,200}$",
        description="A unique and stable name for static group membership, with which a restart"
        " within the session moves no partition.",
    )
    batch_size: int = Field(default=8000, ge=1, description="The most messages in one transaction.")
    session_seconds: float = Field(
        default=45,
        ge=1,
        description="The seconds of silence after which Kafka takes a worker to be dead.",
    )
    poll_seconds: float = Field(
        default=300,
        ge=1,
        description="The most seconds that Kafka allows between two polls of a worker.",
    )
    stall_seconds: float = Field(
        default=120, gt=0, description="The seconds without progress after which /healthz fails."
    )
    silent_hours: float = Field(
        default=26,
        gt=0,
        description="How many hours behind its worker's newest reading a meter counts as silent.",
    )
    wall_clock: bool = Field(
        default=True,
        description="Whether workers send ticks by the wall clock when the feed sends none.",
    )
    accept_loss: bool = Field(
        default=False,
        description="Whether to go on past lost offsets or state. Give it for one start only.",
    )

    currency: str | None = Field(
        default=None,
        max_length=20,
        description="The currency of the prices, such as EUR, for pages to show.",
    )


class RecordOptions(FrozenSettings):
    """The settings of the SQL record: where it is, and its retention."""

    store: str | None = Field(
        default=None, repr=False, description="The record: a SQLite file, or postgresql://..."
    )
    retain_days: int = Field(
        default=1100, ge=35, description="For how many days the record keeps a day's rows."
    )


class DeskOptions(FrozenSettings):
    """The settings of the desk's server: its addresses, and the token that allows writes."""

    desk_http: Address = Field(
        default="127.0.0.1:9465", description="The HOST:PORT at which the desk is served."
    )
    desk_url: WebAddress | None = Field(
        default=None,
        description="The desk's public address behind a reverse proxy. Reads then need the token"
        " too.",
    )
    desk_token: SecretStr | None = Field(
        default=None,
        min_length=16,
        description="The token that allows writes, and off loopback also reads. It needs 16"
        " characters or more. By default, the desk makes one at each start.",
    )
