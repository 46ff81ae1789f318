"""How a plugin offers a part, and what the core tells it when the part is built."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from facesheet._contract.errors import OptionError

if TYPE_CHECKING:
    from facesheet._contract.types import Mask

API = 1
DEFAULT_MEMORY_LIMIT_GB = 4.0


@attrs.frozen
class Provider:
    """A named way to build one part from the keys of a profile's table.

    `options` is an attrs class, whose annotations the core checks the keys against.
    `build(options, context)` returns the part and touches no hardware.
    """

    name: str
    options: type
    build: Callable[[Any, Context], object]
    api: int = 1


@attrs.frozen(kw_only=True, eq=False)
class Context:
    """What has been built or settled before this part."""

    mirror: Any = None
    camera: Any = None
    shape: tuple[int, int] = (0, 0)
    _aperture: Mask | None = None
    seed: int = 0
    aligning: bool = False
    """`facesheet align` is about to replace the sensor's stored file, so do not load it."""
    memory_limit_gb: float = DEFAULT_MEMORY_LIMIT_GB
    _resolve: Callable[[str], Path] = Path

    @property
    def aperture(self) -> Mask:
        """The pixels of the window that count."""
        import numpy as np

        return np.ones(self.shape, bool) if self._aperture is None else self._aperture.copy()

    def path(self, text: str | Path) -> Path:
        """Resolve a path against the profile that held it."""
        return self._resolve(str(text))

    def reserve(self, size_bytes: float, what: str) -> None:
        """Refuse, before it is allocated, a size beyond the profile's memory limit."""
        if size_bytes > self.memory_limit_gb * 1e9:
            raise OptionError(
                f"{what} would take {size_bytes / 1e9:,.1f} GB of memory, and the limit is "
                f"{self.memory_limit_gb:g} GB. Ask for less, or raise run.memory_limit_gb."
            )
