"""The rules for every device, and those for mirrors."""

from __future__ import annotations

from collections.abc import Sequence
from unittest import SkipTest

import numpy as np

from facesheet._contract.types import Array
from facesheet._plugins.part import blamed
from facesheet.testing._rig import Rig
from facesheet.testing._subject import Subject, finite_array, require


def connects_only_in_open(subject: Subject) -> None:
    """Touch no hardware in build() or the constructor: `facesheet check` builds every part, even
    while a run holds the device. Connect in open()."""
    rig = Rig(subject)
    require(not rig.camera_spy.calls, "it used its camera while it was being built.")
    Rig(subject)  # one that has taken its device would lock the other out
    with rig.opened():
        Rig(subject)
        rig.exercise()


def describes_itself(subject: Subject) -> None:
    """Give `spec` a size by the end of open(), and a mirror a `rest` within [0, 1]. A size that is
    not known before then is None. `identity` is text, and `notes` is a list of sentences."""
    rig = Rig(subject)
    promised = rig.size
    with rig.opened():
        spec, notes = rig.part.get("spec"), rig.part.get("notes", ())
        require(
            promised is None or promised == rig.size,
            f"its spec says {promised} before open(), and {rig.size} after.",
        )
        require(isinstance(spec.identity, str | None), f"its identity is {spec.identity!r}.")
        listed = isinstance(notes, Sequence) and not isinstance(notes, str)
        require(listed and all(isinstance(n, str) for n in notes), f"its notes are {notes!r}.")


def closes_twice(subject: Subject) -> None:
    """Let a second close() do nothing: forget the handle once it is released."""
    with Rig(subject).opened() as rig:
        rig.exercise()
    rig.part.call("close")


def reopens(subject: Subject) -> None:
    """Release in close() all that open() took, and take it afresh in open(), so that a bench can
    be opened again. Keep the same spec: stored calibrations are matched on it."""
    rig, specs = Rig(subject), []
    for _ in range(2):
        with rig.opened():
            rig.exercise()
            specs.append(rig.part.get("spec"))
    require(specs[0] == specs[1], f"its spec was {specs[0]}, and is now {specs[1]}.")


def leaves_the_command_alone(subject: Subject) -> None:
    """Do not write to the command. Scale it into a new array: `volts = command * 200`, not
    `command *= 200`."""
    with Rig(subject).opened() as rig:
        rig.exercise()
    require(not rig.mirror_spy.altered, "apply() altered the command.")


def copies_the_command_it_keeps(subject: Subject) -> None:
    """Keep `command.copy()`, not the command or a view of it: the caller may use it again."""
    with Rig(subject).opened() as rig:
        rig.exercise()
    require(not rig.mirror_spy.kept, "it still holds the caller's array after apply().")


def delivers_each_command(subject: Subject) -> None:
    """Send every value to its own actuator, in the layout's order, before apply() returns. Map
    [0, 1] onto the device's whole range, and round only after scaling."""
    with Rig(subject).opened() as rig:
        count, truth = rig.size.count, rig.part.get("ground_truth")
        if subject.read is None and truth is None:
            raise SkipTest("nothing shows what the mirror holds. Pass read= to check that.")

        def state() -> Array:
            if subject.read is not None:
                return finite_array(np.asarray(subject.read()), (count,), "the result of read()")
            return np.array(blamed(rig.part.label, "ground_truth.surface()", truth.surface))

        rest, resting = rig.nudge(0.0), state()
        # The bits of its number tell each actuator from all others in a few commands.
        for bit in range(count.bit_length()):
            moved = rig.nudge((np.arange(1, count + 1) >> bit & 1).astype(float)) - rest
            change = np.abs(state() - resting)
            require(change.max() > 0, "a new command changed nothing.")
            if subject.read is not None:
                asked = np.abs(moved) > np.abs(moved).max() / 2
                require(
                    change[asked].min() > change[moved == 0].max(initial=0),
                    f"a command for the actuators {np.flatnonzero(asked)[:8].tolist()} moved "
                    "others, or left one of those still.",
                )


RULES = [connects_only_in_open, describes_itself, closes_twice, reopens]
MIRROR_RULES = [leaves_the_command_alone, copies_the_command_it_keeps, delivers_each_command]
