"""The mirror of a bench that `facesheet serve` keeps open."""

from collections.abc import Iterator

import attrs

import facesheet


@attrs.frozen
class _Options:
    url: str
    token: str | None = attrs.field(default=None, repr=False, metadata={"secret": True})


def _build(options: _Options, context: facesheet.Context) -> object:
    from facesheet_remote._mirror import RemoteMirror

    return RemoteMirror(options.url, options.token)


@facesheet.hookimpl
def facesheet_mirrors() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("remote", _Options, _build)
