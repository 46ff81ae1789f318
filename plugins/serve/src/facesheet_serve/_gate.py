"""What every request must pass before a route sees it."""

from __future__ import annotations

import asyncio
import contextlib
import hmac
import json
import time
from collections.abc import Callable, Collection

from starlette.datastructures import Headers
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from facesheet_serve._address import Address
from facesheet_serve._turns import Refusal

BODY_LIMIT = 16_000_000
_DRAIN_S = 2.0
_SHARE, _BURST_S, _LONGEST_S = 0.025, 0.5, 1.0
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-frame-options", b"DENY"),
    (b"x-content-type-options", b"nosniff"),
    (b"cross-origin-opener-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"referrer-policy", b"same-origin"),
    (b"cache-control", b"no-store"),
]


def refused(status: int, cause: str) -> Response:
    headers = {"www-authenticate": "Bearer"} if status == 401 else None
    return Response(json.dumps({"detail": cause}), status, headers, "application/json")


class Pacer:
    """This thread and the loop share one interpreter, so onlookers wait to keep its share small."""

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._spent = self._due = 0.0

    async def turn(self, request: Request) -> bool:
        """False if its sender has gone, and so needs none."""
        async with self._lock:
            if await request.is_disconnected():
                return False
            now, spent = time.monotonic(), time.thread_time()
            due = max(self._due, now - _BURST_S) + (spent - self._spent) / _SHARE
            self._due, self._spent = min(due, now + _LONGEST_S), spent
            await asyncio.sleep(max(self._due - now, 0.0))
            return True

    def forgive(self) -> None:
        """What was spent on commands, or with the loop open, is not theirs to repay."""
        self._spent = time.thread_time()


class Gate:
    def __init__(
        self,
        app: ASGIApp,
        address: Address,
        token: str,
        public: Collection[str],
        looping: Callable[[], bool],
    ) -> None:
        self._app, self._address, self._public, self._looping = app, address, public, looping
        self._token, self._pacer = token.encode(), Pacer()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
            await send(message)

        headers, reads = Headers(scope=scope), scope["method"] in ("GET", "HEAD")
        try:
            self._check_origin(headers)
            if not (reads and scope["path"] in self._public):
                self._check_token(headers)
            _check_size(headers)
        except Refusal as refusal:
            if "expect" not in headers:
                await _drain(receive)
            await refused(refusal.status, str(refusal))(scope, receive, send_guarded)
            return
        paced = reads and self._looping()
        if paced and not await self._pacer.turn(Request(scope, receive)):
            return
        # Every body is JSON, though curl and LabVIEW call it something else unless told.
        kept = [pair for pair in scope["headers"] if pair[0] != b"content-type"]
        scope["headers"] = [*kept, (b"content-type", b"application/json")]
        await self._app(scope, receive, send_guarded)
        if not paced:
            self._pacer.forgive()

    def _check_origin(self, headers: Headers) -> None:
        host = headers.get("host", "")
        if not self._address.answers_to(host):
            raise Refusal(403, "this server does not go by that Host. Call it by its address.")
        if headers.get("origin") not in (None, f"http://{host}", f"https://{host}"):
            raise Refusal(403, "a page of another Origin may not use this server.")

    def _check_token(self, headers: Headers) -> None:
        scheme, _, given = headers.get("authorization", "").partition(" ")
        right = hmac.compare_digest(given.strip().encode("latin-1"), self._token)
        if not (right and scheme.lower() == "bearer"):
            raise Refusal(
                401, "the token is wrong or missing. Send it as `Authorization: Bearer TOKEN`."
            )


def _check_size(headers: Headers) -> None:
    if "transfer-encoding" in headers:
        raise Refusal(411, "a chunked body is refused. Send it whole, with a Content-Length.")
    if int(headers.get("content-length", 0)) > BODY_LIMIT:
        raise Refusal(413, f"the body is over the limit of {BODY_LIMIT // 10**6} MB.")


async def _drain(receive: Receive) -> None:
    """A client that is still sending would see a broken connection, and never the reason."""

    async def discard() -> None:
        while (await receive()).get("more_body"):
            pass

    with contextlib.suppress(asyncio.TimeoutError):
        await asyncio.wait_for(discard(), _DRAIN_S)
