"""Messages in a Schema Registry's framing: a zero, the schema's id in four bytes, then the data."""

import io
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any
from urllib.parse import quote

import orjson
import urllib3

from producers.kafka.connection import Connection
from stream.basics import limits
from stream.basics.errors import BrokerError, LastingError, RejectedError
from stream.messages.incoming import FRAME_BYTES

_RETRY_SECONDS = 5.0  # After no answer, and for an id that the registry does not know.
_MOST_SCHEMAS = 10_000
_DEEPEST_REFERENCE = 10

Decoder = Callable[[bytes], bytes]


class RegistryUnavailableError(BrokerError):
    """The message has to wait, since nothing is known to be wrong with it."""


class Registry:
    """Turns framed messages into plain JSON. With no address, it leaves them to be rejected."""

    def __init__(self, connection: Connection) -> None:
        self._address = (connection.schema_registry or "").rstrip("/")
        login = connection.schema_registry_login
        headers = urllib3.make_headers(basic_auth=login.get_secret_value() if login else None)
        self._web = urllib3.PoolManager(headers=headers, timeout=2, retries=False)
        self._decoders: dict[int, Decoder] = {}
        self._unknown_until: dict[int, float] = {}
        self._down_until = 0.0

    def unframed(self, payload: bytes | None) -> bytes | None:
        """A message as JSON. Raises `RejectedError` if it is not what its frame says."""
        if not (self._address and payload and payload[0] == 0):
            return payload
        if not FRAME_BYTES < len(payload) <= limits.MESSAGE_BYTES:
            return payload
        schema = int.from_bytes(payload[1:FRAME_BYTES])
        if schema not in self._decoders:
            if len(self._decoders) + len(self._unknown_until) > _MOST_SCHEMAS:
                self._decoders, self._unknown_until = {}, {}
            self._decoders[schema] = self._decoder(schema)
        return self._decoders[schema](payload[FRAME_BYTES:])

    def _decoder(self, schema: int) -> Decoder:
        known = time.monotonic() >= self._unknown_until.get(schema, 0.0)
        if not known or (found := self._get(f"schemas/ids/{schema}")) is None:
            if known:
                self._unknown_until[schema] = time.monotonic() + _RETRY_SECONDS
            raise RejectedError("framed", f"the Schema Registry has no schema {schema}")
        kind = found.get("schemaType", "AVRO")
        if kind == "JSON":
            return bytes
        if kind != "AVRO":
            return _refusing(f"schema {schema} is {kind}; only JSON and Avro are read")
        if not find_spec("fastavro"):
            raise LastingError(f"schema {schema} is Avro, which needs the extra wattcast[avro]")
        try:
            return _avro_decoder(self._avro_schema(found, {}, _DEEPEST_REFERENCE), schema)
        except BrokerError:
            raise
        except Exception as error:  # fastavro's errors share no base.
            return _refusing(f"schema {schema} cannot be used: {error}")

    def _avro_schema(self, found: Any, named: dict[str, Any], depth: int) -> Any:
        from fastavro import parse_schema

        for reference in found.get("references", []) if depth else []:
            if reference["name"] not in named:
                subject = quote(reference["subject"], safe="")
                other = self._get(f"subjects/{subject}/versions/{reference['version']}")
                self._avro_schema(other, named, depth - 1)
        return parse_schema(orjson.loads(found["schema"]), named)

    def _get(self, path: str) -> Any:
        """None if the registry itself says that there is no such thing."""
        if time.monotonic() >= self._down_until:
            try:
                reply = self._web.request("GET", f"{self._address}/{path}")
                if reply.status in (401, 403):
                    raise LastingError(
                        "the Schema Registry refuses us; check schema_registry_login"
                    )
                if reply.status == 200:
                    return reply.json()
                if reply.status == 404:
                    if b"4040" in reply.data:  # Its own codes, such as 40403 for no such schema.
                        return None
                    raise LastingError(
                        f"{self._address} is no Schema Registry; check schema_registry"
                    )
            except (urllib3.exceptions.HTTPError, ValueError):
                pass
            self._down_until = time.monotonic() + _RETRY_SECONDS
        raise RegistryUnavailableError(f"the Schema Registry at {self._address} does not answer")


def _refusing(reason: str) -> Decoder:
    def refuse(_: bytes) -> bytes:
        raise RejectedError("framed", reason)

    return refuse


def _avro_decoder(schema: Any, number: int) -> Decoder:
    from fastavro import schemaless_reader

    def decode(data: bytes) -> bytes:
        try:
            fields: Any = schemaless_reader(io.BytesIO(data), schema, None)
            given = {name: value for name, value in fields.items() if value is not None}
            return orjson.dumps(given, default=float)  # A decimal is a number.
        except Exception as error:  # Bad bytes raise errors of many kinds.
            detail = f"the message is no Avro record of schema {number}: {error!r}"
            raise RejectedError("undecodable", detail) from None

    return decode
