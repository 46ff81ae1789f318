"""facesheet align"""

from __future__ import annotations

import argparse
import contextlib
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np

from facesheet._bench.bench import Bench
from facesheet._cli.common import add_profile
from facesheet._contract.alignment import AlignmentGuide
from facesheet._contract.errors import InputError
from facesheet._contract.limits import DriveLimits
from facesheet._contract.types import Array
from facesheet._files.atomic import set_aside, write_atomically
from facesheet._flow.sensing import with_retries

log = logging.getLogger("facesheet")

_REQUESTS = {
    "dark": "Switch the light source off, and press Enter. (Type skip to go without a dark frame.)",
    "flat": "With the light on, put a reference flat in the mirror's place, and press Enter. "
    "(Type skip to measure shapes relative to the resting mirror.)",
    "mirror": "With the light on and the mirror in its place, press Enter.",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_profile(parser)
    parser.add_argument(
        "--out", metavar="FILE", type=Path, help="where to save (default: where a run looks)"
    )
    parser.add_argument(
        "--no-flat", action="store_true", help="take the resting mirror as the reference"
    )
    parser.add_argument(
        "--yes", action="store_true", help="ask nothing, and skip the steps that need a person"
    )


def execute(arguments: argparse.Namespace) -> None:
    tables = ("mirror", "drive", "sensor", "sensor.camera")
    bench = Bench(arguments.profile, arguments.overrides, tables=tables, _aligning=True)
    bench._settings.require("sensor")
    sensor = bench._assembly.parts["sensor"]
    if not callable(sensor.get("align")):
        raise InputError(f"{sensor.label} has nothing to align. Go on to `facesheet run`.")
    guide: AlignmentGuide = _Guide(bench, arguments.out, arguments.yes, arguments.no_flat)
    if arguments.out is not None:
        guide.destination(arguments.out)
    with bench:
        sensor.call("align", guide)


class _Guide:
    def __init__(self, bench: Bench, out: Path | None, unattended: bool, no_flat: bool) -> None:
        self._bench, self._out, self._unattended, self._no_flat = bench, out, unattended, no_flat
        self._assembly = bench._assembly
        self._camera = self._assembly.parts.get("camera")
        self._scene: str | None = None

    @property
    def limits(self) -> DriveLimits:
        return self._bench.limits

    def say(self, text: str) -> None:
        with contextlib.suppress(OSError):  # a closed pipe must not cost the alignment
            print(text, flush=True)

    def stage(self, scene: str) -> bool:
        if scene not in _REQUESTS:
            raise ValueError(f"the scene must be one of {', '.join(_REQUESTS)}, not {scene!r}")
        if (guard := self._assembly.guard) is not None:
            guard.park()
            guard.settle()
        if scene == "flat" and self._no_flat:
            return False
        if self._camera is not None and callable(self._camera.get("stage")):
            self._camera.call("stage", scene)
        elif self._unattended:
            return scene == "mirror"
        elif scene != self._scene and not _granted(_REQUESTS[scene], may_skip=scene != "mirror"):
            return False
        self._scene = scene
        return True

    def apply(self, command: Array) -> Array:
        guard = self._assembly.known(self._assembly.guard, "mirror")
        applied = guard.send(command)
        guard.settle()
        return applied

    def average(self, frames: int) -> Array:
        camera = self._assembly.known(self._camera, "sensor.camera")
        total = np.zeros(camera.get("spec").shape)
        for _ in range(frames):
            frame = with_retries(lambda: camera.call("grab"))
            if np.shape(frame) != total.shape:
                raise camera.breach(
                    f"grab() gave the shape {np.shape(frame)}, and its spec says {total.shape}."
                )
            total += frame
        total /= frames
        return total

    def destination(self, default: Path) -> Path:
        path = self._out or default
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give --out the name of a file.")
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(
                f"{path} cannot be written: its folder is missing or read-only. "
                "Make the folder, or choose another with --out."
            )
        return path

    def save(self, path: Path, write: Callable[[Path], object]) -> None:
        try:
            with write_atomically(path) as scratch:
                write(scratch)
                earlier = set_aside(path)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}. Choose another with --out.") from error
        if earlier is not None:
            log.info("the earlier %s is kept as %s", path.name, earlier.name)
        self.say(f"alignment: {path}")


def _granted(request: str, may_skip: bool) -> bool:
    """Reads even when standard input is no terminal, as in an IDE or Git Bash it is none."""
    while True:
        print(request, file=sys.stderr, flush=True)
        try:
            answer = input().strip().lower()
        except (EOFError, OSError, RuntimeError):
            raise InputError(
                "nobody is there to answer: standard input has ended. Run this in a terminal, "
                "or add --yes to skip the steps that need a person."
            ) from None
        if not answer or (may_skip and answer in ("s", "skip")):
            return not answer
