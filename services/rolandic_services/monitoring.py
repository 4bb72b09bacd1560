"""Each process's small web server, for ``/metrics`` and ``/health``."""

import json
import threading
import urllib.error
import urllib.request
from collections.abc import Callable
from http import HTTPStatus
from http.server import ThreadingHTTPServer

from prometheus_client import MetricsHandler

from rolandic_services.loopback import direct

Trouble = Callable[[], str | None]
"""Says what is wrong with the process, or None while it is healthy."""


class Monitor:
    """Serves on a free loopback port until it is closed."""

    def __init__(self, trouble: Trouble) -> None:
        class Handler(MetricsHandler):
            def do_GET(self) -> None:
                path = self.path.partition("?")[0]
                if path == "/metrics":
                    super().do_GET()
                elif path == "/health":
                    problem = trouble()
                    self.send_response(HTTPStatus.SERVICE_UNAVAILABLE if problem else HTTPStatus.OK)
                    self.send_header("Content-Type", "application/json")
                    self.end_headers()
                    self.wfile.write(json.dumps({"ok": not problem, "problem": problem}).encode())
                else:
                    self.send_error(HTTPStatus.NOT_FOUND)

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.metrics_url = f"http://127.0.0.1:{self._server.server_port}/metrics"
        threading.Thread(target=self._server.serve_forever, name="monitor", daemon=True).start()

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()


def problem_of(metrics_url: str) -> str | None:
    """What the process that serves ``metrics_url`` says is wrong with it, if anything."""
    try:
        with direct().open(metrics_url.removesuffix("/metrics") + "/health", timeout=2):
            return None
    except urllib.error.HTTPError as refusal:
        with refusal:
            return str(json.load(refusal)["problem"])
    except OSError:
        return "it does not answer"
