"""Tokens for OAUTHBEARER, by the client credentials grant of RFC 6749, section 4.4."""

import threading
import time
from functools import cache
from urllib.parse import quote_plus

import urllib3
from kafka.net.sasl.oauth import AbstractTokenProvider

from stream.basics.errors import BrokerError, LastingError

_RENEW_AT = 0.8  # Of a token's life.
_ASSUMED_LIFE_SECONDS = 300


class ClientCredentials(AbstractTokenProvider):  # type: ignore[misc]
    """Keeps one token for all connections, and renews it before it expires."""

    def __init__(
        self, url: str, client: str, secret: str, scope: str | None, extensions: dict[str, str]
    ) -> None:
        self._url, self._extensions = url, extensions
        self._headers = urllib3.make_headers(
            basic_auth=f"{quote_plus(client)}:{quote_plus(secret)}"
        )
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._token, self._renew_at, self._lock = "", 0.0, threading.Lock()

    def token(self) -> str:
        """A token that is valid now."""
        with self._lock:
            if time.monotonic() >= self._renew_at:
                self._token, life = self._fetch()
                self._renew_at = time.monotonic() + _RENEW_AT * life
            return self._token

    def extensions(self) -> dict[str, str]:
        """What some services want beside the token, such as a cluster's id."""
        return self._extensions

    def _fetch(self) -> tuple[str, float]:
        retries = urllib3.Retry(
            2,
            redirect=False,
            backoff_factor=0.2,
            allowed_methods=None,
            status_forcelist=(429, 500, 502, 503, 504),
        )
        try:
            with urllib3.PoolManager(timeout=5, retries=retries) as web:
                reply = web.request_encode_body(
                    "POST", self._url, self._form, self._headers, encode_multipart=False
                )
        except urllib3.exceptions.HTTPError as error:
            raise BrokerError(f"sasl_oauth_token_url does not answer: {error}") from None
        try:
            body = reply.json()
            return str(body["access_token"]), float(body.get("expires_in", _ASSUMED_LIFE_SECONDS))
        except (ValueError, TypeError, KeyError):
            raise LastingError(
                f"sasl_oauth_token_url gave no token, but status {reply.status}; check it, and"
                " sasl_oauth_client_id, sasl_oauth_client_secret and sasl_oauth_scope"
            ) from None


@cache
def shared_provider(
    url: str, client: str, secret: str, scope: str | None, extensions: tuple[tuple[str, str], ...]
) -> ClientCredentials:
    """The one provider of a process for these credentials."""
    return ClientCredentials(url, client, secret, scope, dict(extensions))
