"""One client's sole right to the mirror, for as long as it keeps saying that it is alive."""

from __future__ import annotations

import secrets
from collections import deque

from facesheet_serve._turns import Refusal

LAPSE_S = 2.0


class Lease:
    def __init__(self) -> None:
        self.holder: str | None = None
        self._silent_s = 0.0
        self._ended: deque[tuple[str, str]] = deque(maxlen=16)

    @staticmethod
    def new_name() -> str:
        return secrets.token_hex(8)

    def grant(self, name: str) -> None:
        self._silent_s, self.holder = 0.0, name

    def admit(self, claimed: str | None) -> None:
        """Refuse others while it is held, and whoever has lost it."""
        if claimed == self.holder:
            return
        if claimed is None:
            raise Refusal(
                409, "another program holds the mirror's lease. End that program, or park."
            )
        why = dict(self._ended.copy()).get(claimed, "this server did not grant it")
        raise Refusal(409, f"the lease is lost: {why}.")

    def renew(self, claimed: str) -> None:
        self.admit(claimed)
        self._silent_s = 0.0

    def lapses_after(self, seconds: float) -> bool:
        """Count so much more silence, and say whether that is too much."""
        self._silent_s += seconds
        return self.holder is not None and self._silent_s >= LAPSE_S

    def end(self, why: str) -> None:
        if (holder := self.holder) is not None:
            self._ended.append((holder, why))
            self.holder = None
