"""The settings that say how to reach Kafka, and the clients that are opened with them.

Every command loads these settings, and most never talk to Kafka. So kafka-python, which is slow to
import, is imported only inside the methods that need it.
"""

import logging
import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

from pydantic import Field, FilePath, SecretStr, field_validator

from stream.core.errors import BrokerError, PermanentBrokerError
from stream.meters.setting_types import FrozenSettings

# The short names of Wattcast's topics, in the order in which they are created.
TOPICS = (
    "readings",
    "weather",
    "prices",
    "forecasts",
    "scores",
    "schedules",
    "rejected",
    "state",
    "book",
    "details",
)

SaslMechanism = Literal[
    "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "GSSAPI", "OAUTHBEARER", "AWS_MSK_IAM"
]
WebAddress = Annotated[str, Field(pattern=r"^https?://[^\s/@]+(/\S*)?$")]
ResultT = TypeVar("ResultT")

# A host name, an IPv4 address or a bracketed IPv6 address, with an optional port.
_BROKER_ADDRESS = re.compile(r"(?:[\w.-]+|\[[\da-f:]+\])(?::(?P<port>\d{1,5}))?")
_MAX_PORT = 65_535
_MAX_RECONNECT_BACKOFF_MS = 1000  # So that a broker that comes back is found within a second.
_RETRY_PAUSE_S = 0.1
_MAX_RESPONSE_BYTES = 2**31 - 1  # Kafka's own limit. The demo's broker sends all that it has.


class _OptionalDependency(NamedTuple):
    """A module that a SASL mechanism needs, and the extra of Wattcast that installs it."""

    module: str
    extra: str


_DEPENDENCY_BY_MECHANISM = {
    "GSSAPI": _OptionalDependency(module="gssapi", extra="kerberos"),
    "AWS_MSK_IAM": _OptionalDependency(module="botocore", extra="msk"),
}


class Connection(FrozenSettings):
    """The brokers, the names of the topics, and the TLS and SASL settings for kafka-python."""

    brokers: str = Field(
        default="127.0.0.1:9092",
        description="A Kafka broker's HOST:PORT, or several with commas between them.",
    )
    topic_prefix: str = Field(
        default="wattcast",
        pattern=r"^[\w.-]{1,200}$",
        description="The start of the names of the topics, of the consumer group PREFIX.workers"
        " and of the transactional ids PREFIX.partition-N.",
    )
    partitions: int = Field(
        default=4,
        ge=1,
        le=10_000,
        description="The number of partitions of a topic that is created.",
    )
    replication_factor: int = Field(
        default=-1,
        ge=-1,
        description="The number of replicas of a topic that is created. -1 means three, or all"
        " brokers if there are fewer.",
    )
    connect_seconds: float = Field(
        default=10.0,
        gt=0,
        description="How many seconds to wait for a broker at the start. A commit gets three"
        " times as long.",
    )
    fast_record_batches: bool = Field(
        default=True,
        description="Whether to encode and decode whole record batches, which is faster and uses"
        " private parts of kafka-python.",
    )
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = Field(
        default="PLAINTEXT", description="Whether the brokers take TLS, SASL, both or neither."
    )
    ssl_cafile: FilePath | None = Field(
        default=None, description="A PEM file of certificate authorities to trust."
    )
    ssl_certfile: FilePath | None = Field(default=None, description="The client's certificate.")
    ssl_keyfile: FilePath | None = Field(default=None, description="The client's private key.")
    ssl_password: SecretStr | None = Field(default=None, description="The private key's password.")
    ssl_check_hostname: bool = Field(
        default=True, description="Whether the broker's certificate must match its host name."
    )
    sasl_mechanism: SaslMechanism | None = Field(
        default=None, description="How to log in, with SASL_PLAINTEXT or SASL_SSL."
    )
    sasl_plain_username: str | None = Field(
        default=None, description="The user name for PLAIN and SCRAM."
    )
    sasl_plain_password: SecretStr | None = Field(
        default=None, description="The password for PLAIN and SCRAM."
    )
    sasl_kerberos_service_name: str = Field(
        default="kafka", description="The brokers' Kerberos service name, for GSSAPI."
    )
    sasl_oauth_token_url: WebAddress | None = Field(
        default=None, description="The endpoint that issues tokens for OAUTHBEARER."
    )
    sasl_oauth_client_id: str | None = Field(default=None, description="The OAuth client's id.")
    sasl_oauth_client_secret: SecretStr | None = Field(
        default=None, description="The OAuth client's secret."
    )
    sasl_oauth_scope: str | None = Field(default=None, description="The OAuth scope to ask for.")
    sasl_oauth_audience: str | None = Field(
        default=None, description="The OAuth audience to ask for."
    )
    sasl_oauth_extensions: dict[str, str] = Field(
        default={}, description="SASL extensions to send with the token, such as a cluster's id."
    )
    schema_registry: WebAddress | None = Field(
        default=None, description="The address of a Schema Registry, for messages in its framing."
    )
    schema_registry_login: SecretStr | None = Field(
        default=None, description="USER:PASSWORD for the Schema Registry."
    )
    schema_registry_cafile: FilePath | None = Field(
        default=None,
        description="The Schema Registry's certificate authority, if ssl_cafile lacks it.",
    )

    @field_validator("brokers")
    @classmethod
    def _check_brokers(cls, brokers: str) -> str:
        """Require a list of hosts with commas between them, each with a valid port or none."""
        for address in brokers.split(","):
            match = _BROKER_ADDRESS.fullmatch(address.strip())
            if not match or int(match["port"] or 0) > _MAX_PORT:
                raise ValueError("give HOST:PORT, or several with commas")
        return brokers

    def topic(self, name: str) -> str:
        """Return the full name of a topic, a consumer group or a transactional id."""
        return f"{self.topic_prefix.rstrip('.')}.{name}"

    def client_settings(self) -> dict[str, Any]:
        """Return the keyword arguments that every kafka-python client gets.

        Raises
        ------
        BrokerError
            If the SASL mechanism cannot work: its package, its settings, its Kerberos ticket or
            its OAuth token is missing. It is a `PermanentBrokerError` unless waiting may help.
        """
        settings: dict[str, Any] = {
            "bootstrap_servers": [address.strip() for address in self.brokers.split(",")],
            "bootstrap_timeout_ms": int(1000 * self.connect_seconds),
            "reconnect_backoff_max_ms": _MAX_RECONNECT_BACKOFF_MS,
            **self._security_settings(),
        }
        dependency = _DEPENDENCY_BY_MECHANISM.get(self.sasl_mechanism or "")
        if dependency and not find_spec(dependency.module):
            raise PermanentBrokerError(
                f"{self.sasl_mechanism} needs the extra wattcast[{dependency.extra}]"
            )
        if self.sasl_mechanism == "OAUTHBEARER":
            settings["sasl_oauth_token_provider"] = self._token_provider()
        elif self.sasl_mechanism == "GSSAPI":
            _check_kerberos_ticket()
        return settings

    def _security_settings(self) -> dict[str, str | bool]:
        """Return the TLS and SASL settings that kafka-python takes under the same names."""
        settings: dict[str, str | bool] = {}
        for name, value in self:
            is_for_client = name.startswith(("security_", "ssl_", "sasl_"))
            if not is_for_client or name.startswith("sasl_oauth_") or value is None:
                continue
            if isinstance(value, SecretStr):
                settings[name] = value.get_secret_value()
            elif isinstance(value, bool):
                settings[name] = value
            else:
                settings[name] = str(value)
        return settings

    def _token_provider(self) -> object:
        """Return the process's OAuth token provider for these settings, holding a valid token."""
        from producers.kafka.oauth import TokenRequest, shared_token_provider

        url = self.sasl_oauth_token_url
        client_id = self.sasl_oauth_client_id
        client_secret = self.sasl_oauth_client_secret
        if not (url and client_id and client_secret):
            raise PermanentBrokerError(
                "OAUTHBEARER needs sasl_oauth_token_url, sasl_oauth_client_id and"
                " sasl_oauth_client_secret"
            )
        request = TokenRequest(
            url=url,
            client_id=client_id,
            client_secret=client_secret.get_secret_value(),
            scope=self.sasl_oauth_scope,
            audience=self.sasl_oauth_audience,
            extensions=tuple(self.sasl_oauth_extensions.items()),
            cafile=self.ssl_cafile,
        )
        provider = shared_token_provider(request)
        provider.token()  # A failure here reaches the caller. In the client, it is only logged.
        return provider

    def open(self, kind: Callable[..., ResultT], **settings: Any) -> ResultT:
        """Open a connected kafka-python client.

        For the whole process, this also raises the level of the `kafka` logger to at least
        WARNING, and applies `fixes.keep_reply_before_disconnect`.

        Parameters
        ----------
        kind
            The client's class, such as `KafkaProducer` or `KafkaAdminClient`.
        **settings
            More arguments for that class. They take precedence over `client_settings`.

        Raises
        ------
        BrokerError
            If no broker answers within `connect_seconds`. It is a `PermanentBrokerError` if
            waiting will not help, as with a wrong password.
        """
        from kafka.errors import KafkaConfigurationError, KafkaTimeoutError

        from producers.kafka import failures
        from producers.kafka.client_internals import fixes

        # At its debug level, kafka-python logs its settings, passwords included.
        client_log = logging.getLogger("kafka")
        client_log.setLevel(max(client_log.level, logging.WARNING))
        fixes.keep_reply_before_disconnect()

        with self.translate_errors("connect to"), fixes.collect_connection_failures() as causes:
            try:
                return self.call_with_retries(lambda: kind(**self.client_settings() | settings))
            except (ValueError, AssertionError, ssl.SSLError, KafkaConfigurationError) as error:
                raise PermanentBrokerError(f"the Kafka settings cannot be used: {error}") from None
            except KafkaTimeoutError:
                # The client reports a wrong password or certificate as a timeout too.
                for cause in causes:
                    if permanent_error := failures.as_permanent_error(cause):
                        raise permanent_error from None
                raise

    def consumer(self, **settings: Any) -> Any:
        """Open a `KafkaConsumer` that reads only committed records, from the oldest on.

        It commits no offsets by itself and creates no topics. `settings` are more arguments for
        the consumer, and errors are those of `open`.
        """
        from kafka import KafkaConsumer

        from producers.kafka.client_internals import fixes, speedups

        fixes.tolerate_empty_control_batches()
        consumer = self.open(
            KafkaConsumer,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            metrics_enabled=False,
            receive_message_max_bytes=_MAX_RESPONSE_BYTES,
            **settings,
        )
        if self.fast_record_batches:
            speedups.read_whole_batches(consumer)
        return consumer

    def call_with_retries(self, call: Callable[[], ResultT]) -> ResultT:
        """Return the result of a call to Kafka, repeating it for up to `connect_seconds`.

        Only errors that the client marks as retriable are retried, as when a request goes to a
        broker that has just died. Any other error is raised at once.
        """
        from kafka.errors import KafkaError

        deadline = time.monotonic() + self.connect_seconds
        while True:
            try:
                return call()
            except KafkaError as error:
                if not error.retriable or time.monotonic() > deadline:
                    raise
                time.sleep(_RETRY_PAUSE_S)

    @contextmanager
    def translate_errors(self, doing: str) -> Iterator[None]:
        """Turn the client's errors inside the block into one line that names the brokers.

        Parameters
        ----------
        doing
            The words that complete "cannot ... the broker", such as "send to".

        Raises
        ------
        BrokerError
            In place of a `KafkaError` or an `OSError`. It is a `PermanentBrokerError`, with the
            cure, if waiting will not help.
        """
        from kafka.errors import KafkaError, KafkaTimeoutError

        from producers.kafka import failures

        what_failed = f"cannot {doing} the broker at {self.brokers}"
        try:
            yield
        except KafkaTimeoutError:
            raise BrokerError(
                f"{what_failed}: it is unreachable or does not answer; check --brokers and"
                " security_protocol"
            ) from None
        except (KafkaError, OSError) as error:
            if permanent_error := failures.as_permanent_error(error):
                raise PermanentBrokerError(f"{what_failed}: {permanent_error}") from None
            raise BrokerError(f"{what_failed}: {failures.summarize_error(error)}") from None


def _check_kerberos_ticket() -> None:
    """Raise `PermanentBrokerError` without a valid ticket, where the client would just time out."""
    import gssapi

    try:
        _ = gssapi.Credentials(usage="initiate").lifetime
    except gssapi.exceptions.GSSError as error:
        raise PermanentBrokerError(
            "Kerberos has no valid ticket; run kinit, or set KRB5_CLIENT_KTNAME to a keytab"
            f" ({error})"
        ) from None
