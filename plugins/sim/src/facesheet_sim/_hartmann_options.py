"""The keys of `sim-hartmann`."""

import attrs


@attrs.frozen
class HartmannOptions:
    pass
