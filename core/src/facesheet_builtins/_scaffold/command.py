"""facesheet scaffold"""

from __future__ import annotations

import argparse
from pathlib import Path

from facesheet_builtins._scaffold import KINDS, trial, write_plugin


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", metavar="KIND", choices=KINDS, help=", ".join(KINDS))
    parser.add_argument(
        "name", metavar="NAME", help="what a profile or the command line will call it"
    )


def execute(arguments: argparse.Namespace) -> None:
    kind, name = arguments.kind, arguments.name
    source = write_plugin(kind, name, Path())
    folder = source.parts[0]
    print(f"Wrote {folder}. It works as it is; make it yours in {source}.")
    print(f"  pip install -e ./{folder} pytest")
    print(f"  pytest {folder}")
    print(f"  {trial(kind, name)}")
