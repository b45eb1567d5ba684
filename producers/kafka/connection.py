"""How to reach the broker."""

import logging
import re
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypeVar

from pydantic import Field, FilePath, SecretStr, field_validator

from stream.basics.errors import BrokerError
from stream.meters.spec import Frozen

Client = TypeVar("Client")
TOPICS = ("readings", "weather", "prices", "forecasts", "scores", "schedules", "rejected", "state")


class Connection(Frozen):
    """The broker, the topics' names, and the TLS and SASL settings that go to kafka-python."""

    brokers: str = Field(default="127.0.0.1:9092", description="HOST:PORT, or several with commas.")
    topic_prefix: str = Field(
        default="wattcast", pattern=r"^[\w.-]{1,200}$", description="Also names the consumer group."
    )
    partitions: int = Field(default=4, ge=1, le=10_000, description="For topics that are created.")
    replication_factor: int = Field(
        default=-1, ge=-1, description="Likewise; -1 is the broker's default."
    )
    connect_seconds: float = Field(default=10.0, gt=0, description="How long to wait for a broker.")
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = Field(
        default="PLAINTEXT", description="As in kafka-python, like those below."
    )
    ssl_cafile: FilePath | None = Field(default=None, description="Certificates to trust.")
    ssl_certfile: FilePath | None = Field(default=None, description="The client's certificate.")
    ssl_keyfile: FilePath | None = Field(default=None, description="The client's key.")
    ssl_password: SecretStr | None = Field(default=None, description="The key's password.")
    ssl_check_hostname: bool = Field(
        default=True, description="Whether to check the broker's name."
    )
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "GSSAPI"] | None = Field(
        default=None, description="For the SASL protocols."
    )
    sasl_plain_username: str | None = Field(default=None, description="For PLAIN and SCRAM.")
    sasl_plain_password: SecretStr | None = Field(default=None, description="For PLAIN and SCRAM.")

    @field_validator("brokers")
    @classmethod
    def _are_addresses(cls, brokers: str) -> str:
        for address in brokers.split(","):
            found = re.fullmatch(r"(?:[\w.-]+|\[[\da-f:]+\])(?::(\d{1,5}))?", address.strip())
            if not found or int(found[1] or 0) > 65_535:
                raise ValueError("give HOST:PORT, or several with commas")
        return brokers

    def topic(self, name: str) -> str:
        """A topic's full name."""
        return f"{self.topic_prefix.rstrip('.')}.{name}"

    def client_settings(self) -> dict[str, Any]:
        """What every kafka-python client is given."""
        settings: dict[str, Any] = {
            "bootstrap_servers": [address.strip() for address in self.brokers.split(",")],
            "bootstrap_timeout_ms": int(1000 * self.connect_seconds),
            "reconnect_backoff_max_ms": 2000,
        }
        for name, value in self:
            if name.startswith(("security_", "ssl_", "sasl_")) and value is not None:
                plain = value.get_secret_value() if isinstance(value, SecretStr) else value
                settings[name] = plain if isinstance(plain, bool) else str(plain)
        return settings

    def open(self, kind: Callable[..., Client], **settings: Any) -> Client:
        """A connected client. Raises `BrokerError` if there is none to be had."""
        # At its debug level, kafka-python logs its settings, passwords and all.
        log = logging.getLogger("kafka")
        log.setLevel(max(log.level, logging.WARNING))
        with self.explaining("connect to"):
            try:
                return kind(**self.client_settings() | settings)
            except (ValueError, AssertionError, ssl.SSLError) as error:
                raise BrokerError(f"the TLS or SASL settings cannot be used: {error}") from None

    @contextmanager
    def explaining(self, doing: str) -> Iterator[None]:
        """Turn the client's errors into one line that names the broker."""
        from kafka.errors import KafkaError, KafkaTimeoutError

        try:
            yield
        except KafkaTimeoutError:
            raise BrokerError(
                f"cannot {doing} the broker at {self.brokers}: it is unreachable or does not"
                " answer; check --brokers and the TLS and SASL settings"
            ) from None
        except (KafkaError, OSError) as error:
            cause = str(error).partition(" Request '")[0][:300].replace("\n", " ")
            raise BrokerError(f"cannot {doing} the broker at {self.brokers}: {cause}") from None
