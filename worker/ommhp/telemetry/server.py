"""/metrics, /healthz and /readyz over HTTP."""

import errno
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http import HTTPStatus
from socketserver import ThreadingTCPServer
from typing import Any

from prometheus_client import MetricsHandler, disable_created_metrics

from ommhp.errors import OmmhpError, UsageError
from ommhp.telemetry.health import Health
from ommhp.telemetry.metrics import Metrics

_STATUS = {True: HTTPStatus.OK, False: HTTPStatus.SERVICE_UNAVAILABLE}


@contextmanager
def serve(listen: str, metrics: Metrics, health: Health) -> Iterator[int]:
    """Answer on `listen` from a background thread. Yields the port; port 0 takes a free one."""
    disable_created_metrics()  # type: ignore[no-untyped-call]
    with _bind(listen, _handler(metrics, health)) as server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def _handler(metrics: Metrics, health: Health) -> type[MetricsHandler]:
    class Handler(MetricsHandler):
        registry = metrics.registry
        timeout = 10

        def handle(self) -> None:
            with suppress(ConnectionError):  # the scraper gave up
                super().handle()

        def do_GET(self) -> None:
            match self.path.partition("?")[0]:
                case "/metrics":
                    super().do_GET()
                case "/healthz":
                    self.answer(_STATUS[health.alive], str(health))
                case "/readyz":
                    self.answer(_STATUS[health.ready], str(health))
                case _:
                    self.answer(HTTPStatus.NOT_FOUND, "try /metrics, /healthz or /readyz")

        def answer(self, status: HTTPStatus, text: str) -> None:
            self.send_response(status)
            self.send_header("Content-Type", "text/plain; charset=utf-8")
            self.end_headers()
            self.wfile.write(f"{text}\n".encode())

    return Handler


def _bind(listen: str, handler: Any) -> ThreadingTCPServer:
    host, colon, port = listen.rpartition(":")
    if not (colon and port.isdecimal() and int(port) < 65536):
        raise UsageError(f"metrics.listen is {listen!r}: write HOST:PORT, as in 127.0.0.1:9464")

    class Server(ThreadingTCPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        allow_reuse_address = True
        daemon_threads = True

    try:
        return Server((host.strip("[]"), int(port)), handler)
    except (OSError, TypeError) as error:  # TypeError: a host name that cannot be encoded
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise OmmhpError(
                f"the metrics port {listen} is taken: stop what holds it, or change metrics.listen"
            ) from None
        raise UsageError(
            f"cannot listen on {listen} ({error}): set metrics.listen to an address of this machine"
        ) from None
