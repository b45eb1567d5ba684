"""The worker's own settings."""

import re

from pydantic import Field, field_validator

from stream.meters.spec import Frozen


class WorkerOptions(Frozen):
    """None of these changes a forecast."""

    http: str = Field(
        default="127.0.0.1:9464", description="HOST:PORT for the page, metrics and health."
    )
    instance_id: str | None = Field(
        default=None,
        pattern=r"^[\w.-]{1,200}$",
        description="Static group membership: unique, and stable.",
    )
    batch_size: int = Field(default=8000, ge=1, description="The most messages in one transaction.")
    session_seconds: float = Field(
        default=45, ge=1, description="Silence after which a worker is dead."
    )
    poll_seconds: float = Field(default=300, ge=1, description="Kafka's max.poll.interval.")
    stall_seconds: float = Field(
        default=120, gt=0, description="Time without progress that is unhealthy."
    )
    silent_hours: float = Field(
        default=26, gt=0, description="How far a silent meter is behind the newest."
    )
    wall_clock: bool = Field(
        default=True, description="Whether workers tick when the feed does not."
    )
    accept_loss: bool = Field(default=False, description="Go on past lost offsets or state, once.")

    @field_validator("http")
    @classmethod
    def _is_address(cls, address: str) -> str:
        found = re.fullmatch(r"(?:[\w.-]*|\[[\da-f:]+\]):(\d{1,5})", address)
        if not found or int(found[1]) > 65_535:
            raise ValueError("give HOST:PORT")
        return address
