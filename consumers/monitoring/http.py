"""The worker's read-only HTTP server: metrics, health, the API and the live page."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from typing import Any
from urllib.parse import parse_qs, unquote, urlsplit

import orjson
from prometheus_client import generate_latest

from consumers.monitoring.metrics import Metrics
from consumers.monitoring.views import Views
from stream.basics.errors import SettingsError

MOST_LISTED = 1000
_ASSETS = {
    "/": ("live.html", "text/html"),
    "/live.js": ("live.js", "text/javascript"),
    "/charts.js": ("charts.js", "text/javascript"),
    "/style.css": ("style.css", "text/css"),
    "/uplot.js": ("vendor/uPlot.iife.min.js", "text/javascript"),
    "/uplot.css": ("vendor/uPlot.min.css", "text/css"),
}
_POLICY = "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'"
Reply = tuple[HTTPStatus, str, bytes]


def _json(status: HTTPStatus, data: Any) -> Reply:
    return status, "application/json", orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY)


def _reply(target: str, metrics: Metrics, views: Views) -> Reply:
    url = urlsplit(target)
    query = {name: values[-1] for name, values in parse_qs(url.query).items()}
    if url.path == "/metrics":
        return HTTPStatus.OK, "text/plain; version=0.0.4", generate_latest(metrics.registry)
    if url.path == "/healthz":
        health = metrics.health()
        return _json(
            HTTPStatus.OK if health["status"] == "ok" else HTTPStatus.SERVICE_UNAVAILABLE, health
        )
    if url.path == "/api/meters":
        limit = query.get("limit", "100")
        if not (limit.isdecimal() and len(limit) < 6 and int(limit) <= MOST_LISTED):
            return _json(
                HTTPStatus.BAD_REQUEST, {"error": f"limit must be from 0 to {MOST_LISTED}"}
            )
        return _json(HTTPStatus.OK, views.meters(query.get("q", ""), int(limit)))
    if url.path.startswith("/api/meters/"):
        # A browser would tidy away an id such as `..`, so it can also come as a parameter.
        if view := views.meter(query.get("id") or unquote(url.path.removeprefix("/api/meters/"))):
            return _json(HTTPStatus.OK, view)
        return _json(HTTPStatus.NOT_FOUND, {"error": "this worker holds no such meter"})
    if url.path in _ASSETS:
        name, kind = _ASSETS[url.path]
        return (
            HTTPStatus.OK,
            kind,
            files("consumers.monitoring").joinpath(f"pages/{name}").read_bytes(),
        )
    return _json(HTTPStatus.NOT_FOUND, {"error": "no such path"})


@contextmanager
def serving(address: str, metrics: Metrics) -> Iterator[str]:
    """Serve on threads of its own, and give the address of the page."""
    views = Views(lambda: metrics.partitions)
    host, _, port = address.rpartition(":")

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, kind, body = _reply(self.path, metrics, views)
            self.send_response(status)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Content-Security-Policy", _POLICY)
            self.send_header("X-Content-Type-Options", "nosniff")
            self.send_header("Cache-Control", "no-store")
            with suppress(ConnectionError):
                self.end_headers()
                self.wfile.write(body if self.command == "GET" else b"")

        do_HEAD = do_GET

        def log_message(self, format: str, *args: Any) -> None:
            """A scrape every few seconds is no news."""

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if host.startswith("[") else socket.AF_INET

    try:
        server = Server((host.strip("[]") or "127.0.0.1", int(port)), Handler)
    except OSError as error:
        raise SettingsError(
            f"cannot listen on {address}: {error.strerror}; change --http"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://{host or '127.0.0.1'}:{server.server_port}/"
        finally:
            server.shutdown()
