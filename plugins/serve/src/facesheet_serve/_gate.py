"""What every request must pass before a route sees it."""

from __future__ import annotations

import asyncio
import contextlib
import hmac
import json
from collections.abc import Collection

from starlette.datastructures import Headers
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from facesheet_serve._address import Address
from facesheet_serve._turns import Refusal

BODY_LIMIT = 16_000_000
_DRAIN_S = 2.0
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


class Gate:
    def __init__(self, app: ASGIApp, address: Address, token: str, public: Collection[str]) -> None:
        self._app, self._address, self._public, self._token = app, address, public, token.encode()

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
            body = b"" if reads else await _whole_body(headers, receive)
        except Refusal as refusal:
            if "expect" not in headers:
                await _drain(receive)
            await refused(refusal.status, str(refusal))(scope, receive, send_guarded)
            return
        unread = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        # Every body is JSON, though curl and LabVIEW call it something else unless told.
        kept = [pair for pair in scope["headers"] if pair[0] != b"content-type"]
        scope["headers"] = [*kept, (b"content-type", b"application/json")]
        await self._app(scope, receive_again, send_guarded)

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


async def _whole_body(headers: Headers, receive: Receive) -> bytes:
    """Node and .NET send theirs in chunks, with no length ahead."""
    body, stated = bytearray(), int(headers.get("content-length", 0))
    while max(stated, len(body)) <= BODY_LIMIT:
        message = await receive()
        body += message.get("body", b"")
        if message["type"] == "http.disconnect":
            raise Refusal(408, "the client has gone.")
        if not message.get("more_body") and len(body) <= BODY_LIMIT:
            return bytes(body)
    raise Refusal(413, f"the body is over the limit of {BODY_LIMIT // 10**6} MB.")


async def _drain(receive: Receive) -> None:
    """A client that is still sending would see a broken connection, and never the reason."""

    async def discard() -> None:
        while (await receive()).get("more_body"):
            pass

    with contextlib.suppress(asyncio.TimeoutError):
        await asyncio.wait_for(discard(), _DRAIN_S)
