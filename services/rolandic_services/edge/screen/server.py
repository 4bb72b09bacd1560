"""Sends scenes to the participant's browser, and hears back when each cue was drawn."""

import contextlib
import socket
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources

import msgspec
from pylsl import local_clock

from rolandic.study.conducting import Scene
from rolandic_services.runtime.loopback import PAGE_HEADERS, is_own_host, is_own_page

_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/screen.css": ("screen.css", "text/css"),
    "/screen.js": ("screen.js", "text/javascript"),
}
# Well within the marker lag, so a cue's marker is in time also when no report comes.
_REPORT_S = 0.3
_HEARTBEAT_S = 1.0
_MOST_BYTES = 200


class _Drawn(msgspec.Struct):
    number: int
    time_s: float


class Screen:
    def __init__(self, listener: socket.socket) -> None:
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        self.scene = Scene("idle")
        self.viewers = 0
        self._number = 0
        self._drawn: _Drawn | None = None
        self._closed = False
        self._changed = threading.Condition()
        screen = self

        class Handler(_Handler):
            owner = screen

        self._server = ThreadingHTTPServer(listener.getsockname(), Handler, bind_and_activate=False)
        self._server.socket.close()
        self._server.socket = listener
        threading.Thread(target=self._server.serve_forever, name="screen", daemon=True).start()

    def show(self, scene: Scene) -> None:
        with self._changed:
            self.scene = scene
            self._number += 1
            self._changed.notify_all()

    def show_timed(self, scene: Scene) -> float | None:
        """The LSL time at which a screen drew the scene; None if none said so in time."""
        asked_at = local_clock()
        with self._changed:
            self._drawn = None
            self.show(scene)
            self._changed.wait_for(lambda: self._drawn or not self.viewers, _REPORT_S)
            drawn = self._drawn
        return min(max(drawn.time_s, asked_at), local_clock()) if drawn else None

    def hear(self, drawn: _Drawn) -> None:
        with self._changed:
            if drawn.number == self._number and self._drawn is None:
                self._drawn = drawn
                self._changed.notify_all()

    def count_viewer(self, change: int) -> None:
        with self._changed:
            self.viewers += change

    def next_scene(self, after: int) -> tuple[int, Scene] | None:
        """The same again after a quiet second, so that the page knows the edge is there."""
        with self._changed:
            self._changed.wait_for(lambda: self._number != after or self._closed, _HEARTBEAT_S)
            return None if self._closed else (self._number, self.scene)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._server.shutdown()
        self._server.server_close()


class _Handler(BaseHTTPRequestHandler):
    owner: Screen
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, format: str, *args: object) -> None:
        pass

    def _is_foreign(self) -> bool:
        is_entrance = (self.command, self.path) == ("GET", "/")
        own_page = is_own_page(self.headers, "http", is_entrance)
        return not (own_page and is_own_host(self.headers["Host"]))

    def do_GET(self) -> None:
        if self._is_foreign():
            self.send_error(HTTPStatus.FORBIDDEN)
        elif self.path == "/clock":
            self._send(repr(local_clock()).encode(), "application/json")
        elif self.path == "/scenes":
            self._stream()
        elif file := _FILES.get(self.path):
            self._send(resources.files(__package__).joinpath(file[0]).read_bytes(), file[1])
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        length = self.headers["Content-Length"] or ""
        if self._is_foreign():
            self.send_error(HTTPStatus.FORBIDDEN)
        elif self.path != "/drawn" or not length.isdecimal() or int(length) > _MOST_BYTES:
            self.send_error(HTTPStatus.BAD_REQUEST)
        else:
            try:
                self.owner.hear(msgspec.json.decode(self.rfile.read(int(length)), type=_Drawn))
            except msgspec.DecodeError:
                self.send_error(HTTPStatus.BAD_REQUEST)
            else:
                self._send(b"{}", "application/json")

    def _send(self, body: bytes | None, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        length = {"Connection": "close"} if body is None else {"Content-Length": str(len(body))}
        for name, value in {**PAGE_HEADERS, "Content-Type": kind, **length}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body or b"")

    def _stream(self) -> None:
        self.owner.count_viewer(1)
        with contextlib.suppress(OSError):
            self._send(None, "text/event-stream")
            self.wfile.write(b"retry: 500\n\n")
            number = -1
            while latest := self.owner.next_scene(number):
                number, scene = latest
                event = msgspec.json.encode({"number": number, "scene": scene})
                self.wfile.write(b"data: %b\n\n" % event)
        self.owner.count_viewer(-1)
