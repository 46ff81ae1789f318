"""The members as one mirror, whose command is theirs in the profile's order."""

from __future__ import annotations

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial

import attrs
import numpy as np

import facesheet
from facesheet_group import _Options
from facesheet_group._layout import side_by_side
from facesheet_group._truth import joint_truth

log = logging.getLogger("facesheet")

_HUNG_S = 1.0


@attrs.frozen
class Member:
    name: str
    use: str
    mirror: facesheet.Mirror
    drive: facesheet.DriveTable

    @property
    def settle_s(self) -> float:
        return self.mirror.spec.settle_s + self.drive.extra_settle_s

    def resolve(self) -> tuple[facesheet.DriveLimits, facesheet.Array]:
        try:
            return facesheet.resolve_drive(self.mirror.spec, self.drive)
        except facesheet.InputError as error:
            raise facesheet.OptionError(f"[mirror.members.{self.name}.drive]: {error}") from None

    def call_if_present(self, method: str) -> None:
        if function := getattr(self.mirror, method, None):
            function()

    def park(self) -> None:
        try:
            rest = self.resolve()[1]
        except facesheet.InputError:  # its table may be why the opening failed
            rest = facesheet.resolve_drive(self.mirror.spec, facesheet.DriveTable())[1]
        self.mirror.apply(rest)
        time.sleep(self.settle_s)


class Group:
    def __init__(self, options: _Options, context: facesheet.Context) -> None:
        self._members = []
        for number, (name, table) in enumerate(options.members.items()):
            mirror = table.build(attrs.evolve(context, seed=context.seed + number))
            self._members.append(Member(name, table.use, mirror, table.drive))
        self.members = {member.name: member.mirror for member in self._members}
        self.ground_truth = joint_truth(self.members)
        self._open: list[Member] = []
        self._unanswered: set[int] = set()
        self._describe()

    @property
    def notes(self) -> list[str]:
        return [
            f"{name}: {note}"
            for name, mirror in self.members.items()
            for note in getattr(mirror, "notes", None) or ()
        ]

    def open(self) -> None:
        try:
            for member in self._members:
                member.mirror.open()
                self._open.append(member)
            self._describe()
        except BaseException:
            # After a failed opening the core neither parks nor closes.
            parks = [member.park for member in self._open]
            try:
                _attempt_all([*parks, self.power_down, self.close])
            except Exception as error:
                log.warning("also, while closing: %s", error)
            raise

    def apply(self, command: facesheet.Array) -> None:
        """Every member gets its part whichever fails, since this may be the command that parks."""
        parts = np.split(np.array(command, dtype=np.float64), self._ends)
        # One that hung or failed in its last command may again, so it must not go first.
        waiting = deque(sorted(range(len(parts)), key=self._unanswered.__contains__))

        def sendings() -> Iterator[Callable[[], None]]:
            with suppress(IndexError):
                while True:
                    number = waiting.popleft()
                    yield partial(self._send, number, parts[number])

        if np.array_equal(command, self.spec.rest):
            _attempt_with_relief(sendings)
        else:
            _attempt_all(sendings())

    def keep(self) -> None:
        for member in self._open:
            member.call_if_present("keep")

    def power_down(self) -> None:
        _attempt_all(partial(member.call_if_present, "power_down") for member in self._open)

    def close(self) -> None:
        members, self._open = self._open, []
        _attempt_all(member.mirror.close for member in reversed(members))

    def _send(self, number: int, part: facesheet.Array) -> None:
        self._unanswered.add(number)
        self._members[number].mirror.apply(part)
        self._unanswered.discard(number)

    def _describe(self) -> None:
        members = self._members
        self.spec = facesheet.MirrorSpec(
            None,
            settle_s=max(member.settle_s for member in members),
            keepable=all(member.mirror.spec.keepable for member in members),
        )
        sized = [member for member in members if self._open or member.mirror.spec.layout]
        resolved = [member.resolve() for member in sized]
        if len(sized) < len(members):
            return
        limits = {member.name: own for member, (own, _) in zip(members, resolved, strict=True)}
        self._ends = np.cumsum([own.layout.count for own in limits.values()])[:-1]
        # A stored calibration holds one exponent, so the members' must be part of who they are.
        identity = "; ".join(
            f"{member.use} {member.mirror.spec.identity or member.name} with exponent "
            f"{limits[member.name].exponent:g}"
            for member in members
        )
        self.spec = attrs.evolve(
            self.spec,
            layout=side_by_side(own.layout for own in limits.values()),
            rest=np.concatenate([rest for _, rest in resolved]),
            identity=identity if self._open else None,
            members=limits,
        )


def _attempt_with_relief(steps: Callable[[], Iterable[Callable[[], object]]]) -> None:
    """If a step hangs, another thread takes those that are left.

    Only then, since some vendors' libraries expect the thread that opened them.
    """
    faults: list[BaseException] = []

    def relieve() -> None:
        try:
            _attempt_all(steps())
        except BaseException as fault:
            faults.append(fault)

    relief = threading.Timer(_HUNG_S, relieve)
    relief.daemon = True
    with suppress(RuntimeError):  # no thread starts while Python exits
        relief.start()
    try:
        _attempt_all(steps())
    finally:
        relief.cancel()
    if relief.is_alive():
        relief.join()
    if faults:
        raise faults[0]


def _attempt_all(steps: Iterable[Callable[[], object]]) -> None:
    """Take every step, and then raise the first fault."""
    first: BaseException | None = None
    for step in steps:
        try:
            step()
        except BaseException as fault:
            if first is not None:
                log.warning("also: %s", fault)
            first = first or fault
    if first is not None:
        raise first
