"""Surfaces, commands and plain arrays from users' files."""

import logging
from pathlib import Path

from facesheet._contract.formats import FileData
from facesheet._contract.layout import Layout
from facesheet._contract.types import Array
from facesheet._files import command
from facesheet._files.loading import Wanted, about, load
from facesheet._files.surface import heights_um

log = logging.getLogger("facesheet")

_COMMAND_TEXT_LIMIT_BYTES = 2_000_000


def read_array(path: str | Path, name: str | None = None) -> FileData:
    """The array called `name` in a file, or its only one, in the type that it is stored in."""
    return load(Path(path), Wanted(name))[0]


def read_surface(path: str | Path, unit: str | None = None, name: str | None = None) -> Array:
    """A 2-D surface in µm, NaN where there is no data. `unit` is that of the file's values."""
    data = read_array(path, name)
    with about(Path(path)):
        return heights_um(data, unit, lambda remark: log.warning("%s: %s", path, remark))


def read_command(path: str | Path, layout: Layout) -> Array:
    """One value in [0, 1] for each actuator, from a column, a row or the mirror's grid."""
    wanted = Wanted(
        fits=lambda shape: command.fits(shape, layout),
        usual_name="command",
        how_to_choose="Call the right one `command`, or save it alone.",
        layout=layout,
        text_limit_bytes=_COMMAND_TEXT_LIMIT_BYTES,
    )
    data, title = load(Path(path), wanted)
    with about(Path(path)):
        return command.in_actuator_order(data, layout, title)
