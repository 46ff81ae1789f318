"""The web server, on a thread of its own."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from functools import partial
from importlib import resources

import uvicorn
from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel

import facesheet
from facesheet_serve._address import Address
from facesheet_serve._bodies import explained
from facesheet_serve._gate import BODY_LIMIT, Gate, refused
from facesheet_serve._onlookers import Onlookers
from facesheet_serve._routes import routes
from facesheet_serve._station import Station
from facesheet_serve._turns import Refusal

log = logging.getLogger("facesheet")

_TICK_S = 0.1
_LAST_ANSWERS_S = 0.5
_QUIET_LINE_S = 86_400  # a plain client that keeps its connection does not expect to lose it
# Windows takes these from its registry, where .js may be plain text.
_KINDS = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


class Problem(BaseModel):
    detail: str


@contextlib.contextmanager
def serving(
    station: Station, listener: socket.socket, address: Address, token: str
) -> Iterator[None]:
    page, onlookers = _page(), Onlookers(station)
    app = _app(routes(station, onlookers), page)
    gate = Gate(partial(onlookers.ahead_of, app), address, token, page)
    # No access log, and no warning for each stray request: they would repeat what clients send.
    config = uvicorn.Config(
        gate,
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=_QUIET_LINE_S,
    )
    server = uvicorn.Server(config)

    def work() -> None:
        try:
            asyncio.run(_serve(server, listener, station))
        finally:
            station.end()  # nobody could park the mirror any more

    thread = threading.Thread(target=work, name="web", daemon=True)
    thread.start()
    try:
        yield
        if not thread.is_alive():
            raise facesheet.FacesheetError("the web server has failed, so the mirror is parked.")
    finally:
        server.should_exit = True
        thread.join(_LAST_ANSWERS_S)


async def _serve(server: uvicorn.Server, listener: socket.socket, station: Station) -> None:
    served = asyncio.ensure_future(server.serve([listener]))
    while not served.done():
        began = time.monotonic()
        await asyncio.sleep(_TICK_S)
        # While this thread was held up, it could not have heard the client either.
        if station.lease.lapses_after(min(time.monotonic() - began, 3 * _TICK_S)):
            station.park("the lease's holder fell silent")
            log.warning("a lease's holder fell silent, so the mirror was parked")
    await served


def _page() -> dict[str, Callable[[], Awaitable[Response]]]:
    """The page's files by their paths. They are read now, so no request opens a file."""

    def giving(content: bytes, kind: str) -> Callable[[], Awaitable[Response]]:
        async def give() -> Response:
            return Response(content, media_type=kind)

        return give

    return {
        "/" + file.name.removesuffix("index.html"): giving(file.read_bytes(), kind)
        for file in (resources.files(__package__) / "page").iterdir()
        if (kind := _KINDS.get(file.name.rpartition(".")[2]))
    }


def _app(api: APIRouter, page: dict[str, Callable[[], Awaitable[Response]]]) -> FastAPI:
    app = FastAPI(
        title="facesheet serve",
        version=facesheet.__version__,
        description=f"Bodies are JSON, of at most {BODY_LIMIT // 10**6} MB.",
        docs_url=None,  # these two load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        responses={"4XX": {"model": Problem, "description": "Refused, and nothing has changed."}},
    )
    app.include_router(api)
    for path, give in page.items():
        app.add_api_route(path, give, methods=["GET", "HEAD"], include_in_schema=False)

    @app.exception_handler(Refusal)
    async def refuse(request: Request, refusal: Refusal) -> Response:
        return refused(refusal.status, str(refusal))

    @app.exception_handler(RequestValidationError)
    async def explain(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        if first["type"] == "json_invalid":
            return refused(400, f"the body is not JSON: {first['ctx']['error']}.")
        return refused(422, explained(first))

    @app.exception_handler(404)
    @app.exception_handler(405)
    async def direct(request: Request, error: Exception) -> Response:
        # The path is not repeated, as someone may have put the token in it.
        if not (methods := app.openapi()["paths"].get(request.scope["path"])):
            return refused(404, "there is no such route. GET /openapi.json describes them all.")
        response = refused(405, f"this route takes {' or '.join(map(str.upper, methods))}.")
        response.headers["allow"] = ", ".join(methods).upper()
        return response

    describe = app.openapi

    def with_the_token() -> dict[str, object]:
        description = describe()
        bearer = {"token": {"type": "http", "scheme": "bearer"}}
        description["components"]["securitySchemes"] = bearer
        return {**description, "security": [{"token": []}]}

    app.openapi = with_the_token  # type: ignore[method-assign]
    return app
