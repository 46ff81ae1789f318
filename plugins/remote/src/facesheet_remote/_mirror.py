"""The mirror `remote`."""

from __future__ import annotations

import contextlib
import logging
import os
import re
from typing import Any
from urllib.parse import urlsplit

import attrs
import numpy as np

import facesheet
from facesheet_remote._keeper import Keeper
from facesheet_remote._line import Line, Lost

log = logging.getLogger("facesheet")

_VARIABLE = "FACESHEET_TOKEN"
_OPENING_S = 30.0  # the server may have to open its devices again
_COMMAND_S = 120.0  # for a driver that hangs: the keeper finds a lost server long before
_BY_A_THREAD = (
    "this Python can start no second one, so a thread renews the lease. A call that keeps the "
    "interpreter for two seconds will lose it."
)


class RemoteMirror:
    def __init__(self, url: str, token: str | None) -> None:
        self._url, self._token = _checked_url(url), _checked_token(token)
        self.spec = facesheet.MirrorSpec(None)
        self.notes: list[str] = []
        self._line: Line | None = None
        self._keeper: Keeper | None = None
        self._loss: str | None = None

    def open(self) -> None:
        self._loss, self._keeper = None, Keeper()
        try:
            with contextlib.closing(Line(self._url, self._token, _OPENING_S)) as line:
                granted = line.ask("POST", "lease")
            self._line = Line(self._url, self._token, _COMMAND_S, granted["lease"])
            self._keeper.keep(self._url, self._token, granted["lease"], self._lose)
            self.spec = _spec(granted["bench"])
            self.notes = [*granted["notes"], *([] if self._keeper.is_a_process else [_BY_A_THREAD])]
        except BaseException as error:
            with contextlib.suppress(facesheet.DeviceError):
                self.close()
            if isinstance(error, Lost):
                cure = "Check mirror.url, the token, and that the bench is served and free."
                raise facesheet.DeviceError(f"{error} {cure}") from None
            if isinstance(error, KeyError | TypeError):
                cause = f"what answers at {self._url} is not `facesheet serve`."
                raise facesheet.DeviceError(cause) from None
            raise

    def apply(self, command: facesheet.Array) -> None:
        self._ask("PUT", "command", {"command": command.tolist()})

    def keep(self) -> None:
        self._give_back(keep=True)

    def close(self) -> None:
        self._give_back(keep=False)

    def _give_back(self, keep: bool) -> None:
        keeper, self._keeper = self._keeper, None
        try:
            if self._line is not None and (keep or self._loss is None):
                self._ask("DELETE", "lease", {"keep": keep})
        finally:
            if keeper is not None:
                keeper.end()
            if self._line is not None:
                self._line.close()
                self._line = None

    def _ask(self, method: str, route: str, body: object) -> None:
        if self._loss is None and self._line is not None:
            try:
                self._line.ask(method, route, body)
                return
            except Lost as loss:
                raise facesheet.DeviceError(self._loss or str(loss)) from None
        raise facesheet.DeviceError(self._loss or "it is not open.")

    def _lose(self, why: str) -> None:
        """On the keeper's thread. A client that only holds a shape would hear of it too late."""
        if self._keeper is not None and (line := self._line) is not None:
            self._loss = why
            log.warning("the remote mirror may no longer hold its shape: %s", why)
            line.abort()


def _checked_url(url: str) -> str:
    """No complaint repeats it, since the page's link has the token in it."""
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        more = parts.path.strip("/") or parts.query or parts.fragment or "@" in parts.netloc
        named = re.fullmatch(r"[\w.:-]+", parts.hostname or "", re.ASCII)
        if parts.scheme in ("http", "https") and named and parts.port != 0 and not more:
            return f"{parts.scheme}://{parts.netloc}"
    raise facesheet.OptionError(
        'mirror.url must be the server\'s address and no more, as in "http://127.0.0.1:8421". '
        "The token goes in mirror.token."
    )


def _checked_token(given: str | None) -> str:
    token = (os.environ.get(_VARIABLE, "") if given is None else given).strip()
    if not re.fullmatch(r"[!-~]+", token):
        raise facesheet.OptionError(
            "it needs the token that `facesheet serve` printed, which has no spaces. Set the "
            f"environment variable {_VARIABLE} to it, or give mirror.token."
        )
    return token


def _spec(bench: dict[str, Any]) -> facesheet.MirrorSpec:
    """It does not settle, as the server answers only once the mirror has."""
    limits = _limits(bench["limits"])
    return facesheet.MirrorSpec(
        limits.layout,
        limits.exponent,
        np.array(bench["rest"], dtype=float),
        identity=bench["identity"],
        members=limits.members,
        limits=limits,
    )


def _limits(told: dict[str, Any]) -> facesheet.DriveLimits:
    layout = facesheet.Layout.from_positions(told["positions"], told["neighbours"])
    if told["grid"] is not None:
        layout = attrs.evolve(layout, mask=facesheet.Layout.from_mask(told["grid"]).mask)
    plain = ("low", "high", "exponent", "neighbour_step", "max_sum_abs", "max_sum_of_squares")
    return facesheet.DriveLimits(
        layout,
        **{name: told[name] for name in plain},
        fixed={int(actuator): value for actuator, value in told["fixed"].items()},
        members={name: _limits(member) for name, member in told["members"].items()},
    )
