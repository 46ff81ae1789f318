"""facesheet profiles"""

from __future__ import annotations

import argparse
from pathlib import Path

from facesheet._contract.errors import InputError, suggest
from facesheet._files.text import read_text
from facesheet._plugins.registry import installed
from facesheet._profile.layers import LIMIT_BYTES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="print this one, to copy or extend")


def execute(arguments: argparse.Namespace) -> None:
    profiles = {name: paths[0] for name, paths in sorted(installed().profiles.items())}
    if arguments.name is not None:
        if arguments.name not in profiles:
            cure = suggest(arguments.name, profiles)
            raise InputError(f"there is no bundled profile {arguments.name!r}. {cure}")
        print(read_text(profiles[arguments.name], LIMIT_BYTES), end="")
        return
    for name, path in profiles.items():
        print(f"{name:<22} {_headline(path)}")
    if not profiles:
        print("No profile is installed. The `facesheet` distribution brings the bundled ones.")


def _headline(path: Path) -> str:
    first = read_text(path, LIMIT_BYTES).partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""
