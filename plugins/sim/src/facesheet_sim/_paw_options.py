"""The keys of `sim-paw`."""

import attrs


@attrs.frozen
class PawOptions:
    pass
