"""Several mirrors as one."""

from collections.abc import Iterator

import attrs
from attrs.validators import min_len

import facesheet


@attrs.frozen
class _Member(facesheet.Nested["facesheet.Mirror"]):
    drive: facesheet.DriveTable = attrs.Factory(facesheet.DriveTable)


@attrs.frozen
class _Options:
    members: dict[str, _Member] = attrs.field(validator=min_len(1))


def _build(options: _Options, context: facesheet.Context) -> object:
    from facesheet_group._mirror import Group

    return Group(options, context)


@facesheet.hookimpl
def facesheet_mirrors() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("group", _Options, _build)
