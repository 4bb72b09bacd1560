"""The web application around the API: the console's files, errors in words, and who may ask."""

import threading
import time
from http import HTTPStatus
from importlib import metadata
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from rolandic.errors import NotFoundError, RolandicError
from rolandic.study.source import MOST_BYTES
from rolandic_services import metrics
from rolandic_services.coordinator.api import routes
from rolandic_services.coordinator.api_models import model_routes
from rolandic_services.coordinator.board import Board
from rolandic_services.coordinator.core import Coordinator
from rolandic_services.home import Home
from rolandic_services.loopback import PAGE_HEADERS, is_own

_METHODS = ("GET", "POST", "PUT")


def _problem(status: HTTPStatus, cause: str, remedy: str) -> JSONResponse:
    return JSONResponse({"cause": cause, "remedy": remedy}, status)


class _Door:
    """Refuses other web pages and oversized requests, before anything of them is read."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._latency = {method: metrics.API_LATENCY.labels(method) for method in _METHODS}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers, began = Headers(scope=scope), time.perf_counter()
        answer = self._app
        if not is_own(headers.get("host"), headers.get("origin")):
            cause = "This request comes from another web page."
            answer = _problem(HTTPStatus.FORBIDDEN, cause, "Open the console's own address.")
        elif "transfer-encoding" in headers or int(headers.get("content-length", 0)) > MOST_BYTES:
            cause = f"A request must state its length, of at most {MOST_BYTES // 1024} KB."
            answer = _problem(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, cause, "Send less.")

        async def send_marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                for name, value in PAGE_HEADERS.items():
                    MutableHeaders(scope=message).setdefault(name, value)
                if latency := self._latency.get(scope["method"]):
                    latency.observe(time.perf_counter() - began)
            await send(message)

        await answer(scope, receive, send_marked)


def application(core: Coordinator, home: Home, board: Board, stop: threading.Event) -> ASGIApp:
    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(
        title="Rolandic",
        version=metadata.version("rolandic"),
        openapi_url="/api/openapi.json",
        docs_url=None,
        redoc_url=None,
    )

    @app.exception_handler(RolandicError)
    def refused(_request: Request, error: RolandicError) -> JSONResponse:
        missing = isinstance(error, NotFoundError)
        status = HTTPStatus.NOT_FOUND if missing else HTTPStatus.BAD_REQUEST
        return _problem(status, error.cause, error.remedy)

    @app.exception_handler(RequestValidationError)
    def malformed(_request: Request, error: RequestValidationError) -> JSONResponse:
        first = error.errors()[0]
        unprintable = first["type"] == "string_pattern_mismatch"
        fault = "It has characters that cannot be used" if unprintable else first["msg"]
        cause = f"The request's {first['loc'][-1]} is wrong: {fault}."
        return _problem(HTTPStatus.BAD_REQUEST, cause, "Correct it and try again.")

    app.include_router(routes(core, home, board, stop))
    app.include_router(model_routes(core))
    app.mount("/", StaticFiles(directory=Path(__file__).with_name("console"), html=True))
    return _Door(app)
