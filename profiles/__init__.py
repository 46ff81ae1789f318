"""The bundled hardware profiles."""

from collections.abc import Iterator
from pathlib import Path

import facesheet


@facesheet.hookimpl
def facesheet_profiles() -> Iterator[Path]:
    yield from Path(__file__).parent.glob("*.toml")
