"""Requests that only look. They come by the dozen, so they are answered cheaply and in rounds."""

from __future__ import annotations

import asyncio
import time

from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from facesheet_serve._state import state_of
from facesheet_serve._station import Station

# Forty times what a round and an answer cost, which leaves the loop 97.5% of the interpreter.
_ROUND_S, _ANSWER_S = 0.04, 0.02
_BURST_S = 0.5
_LONGEST_S = 3.0  # clients give up after 4 or 5
_FRESH_S, _FRESH_WAIT_S = 0.25, 0.5


class Pacer:
    """All who wait go together, as answers in a row cost a fraction of those that come singly."""

    def __init__(self) -> None:
        self._round: asyncio.Future[None] | None = None
        self._due = 0.0

    async def turn(self) -> None:
        if self._round is None or self._round.done():
            now = time.monotonic()
            wait_s = min(self._due - now, _LONGEST_S)
            self._due = now + max(wait_s, -_BURST_S) + _ROUND_S
            self._round = asyncio.ensure_future(asyncio.sleep(wait_s)) if wait_s > 0 else None
        self._due += _ANSWER_S
        if self._round is not None:
            await asyncio.shield(self._round)


class Onlookers:
    def __init__(self, station: Station) -> None:
        self._station, self._pacer = station, Pacer()
        self._said: str | None = None
        # Routing these two would double their cost.
        self._shortcuts = {"/api/state": self.read_state, "/api/view": self._read_view}

    async def ahead_of(self, app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["method"] == "GET":
            station = self._station
            if station.rig.mode in ("closed", "calibrating") or station.lease.holder:
                await self._pacer.turn()
            if shortcut := self._shortcuts.get(scope["path"]):
                app = await shortcut()
        await app(scope, receive, send)

    async def read_state(self) -> Response:
        """Mode, command, errors and leading coefficients. It waits half a second for a frame."""
        self._look()
        rig, end = self._station.rig, time.monotonic() + _FRESH_WAIT_S
        while rig.description["window"] and rig.mode not in ("calibrating", "fault"):
            picture, now = rig.pictures.current, time.monotonic()
            ages = picture is not None and picture.source == "measured"
            if now > end or (picture and not (ages and now - picture.drawn_at > _FRESH_S)):
                break
            await asyncio.sleep(_FRESH_WAIT_S / 25)
        return Response(self._state(), media_type="application/json")

    async def _read_view(self) -> Response:
        """For the page alone."""
        self._look()
        state, latest = self._state(), self._station.rig.pictures.latest
        plots = "null" if latest is None else latest.plots
        return Response(f'{{"state":{state},"plots":{plots}}}', media_type="application/json")

    def _look(self) -> None:
        self._station.rig.pictures.look()
        self._station.turns.wake()

    def _state(self) -> str:
        """Once for all who wake together."""
        if self._said is None:
            self._said = state_of(self._station).model_dump_json()
            asyncio.get_running_loop().call_soon(setattr, self, "_said", None)
        return self._said
