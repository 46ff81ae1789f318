"""Where the four images lie in the frame, their dark and flat fields, and the file for these."""

from __future__ import annotations

import hashlib
import json
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

import facesheet
from facesheet import Array, Mask
from facesheet_paw._subimage import Image, Shape, SubImage, corners, placed

FORMAT = 1
_KIND = "facesheet paw alignment"


@attrs.frozen(kw_only=True, eq=False)
class Alignment:
    """The images are in the order A, B, C, D.

    The surface has the `shape` of the frame's first image. All four see the part of it that
    starts at `origin` and has the shape `common`, and the arrays cover that part.
    """

    frame_shape: Shape
    shape: Shape
    origin: Shape = (0, 0)
    common: Shape
    placements: Array
    dark: Image | None = None
    gain: Image | None = None
    """The flat field's inverse, and NaN where it has too little light or too much."""
    info: dict[str, Any] = attrs.Factory(dict)
    """`created`, `reference`, `has_dark`, `level` and `camera`."""

    @classmethod
    def of_quarters(cls, frame_shape: Shape) -> Alignment:
        """A B over C D. An odd frame loses its middle row or column."""
        rows, columns = shape = (frame_shape[0] // 2, frame_shape[1] // 2)
        placements = [
            [[1.0, 0.0, top], [0.0, 1.0, left]]
            for top in (0, frame_shape[0] - rows)
            for left in (0, frame_shape[1] - columns)
        ]
        return cls(
            frame_shape=frame_shape, shape=shape, common=shape, placements=np.array(placements)
        )

    @property
    def region(self) -> tuple[slice, slice]:
        (top, left), (rows, columns) = self.origin, self.common
        return slice(top, top + rows), slice(left, left + columns)

    def images(self) -> list[SubImage]:
        return [SubImage(place, self.common, self.frame_shape) for place in self.placements]

    def lit(self) -> Mask:
        if self.gain is None:
            return np.ones(self.common, bool)
        return np.asarray(np.isfinite(self.gain).all(0))

    def digest(self) -> str:
        digest = hashlib.sha256(self.placements.astype("<f8").tobytes())
        if self.gain is not None:
            digest.update(np.nan_to_num(self.gain[:, ::8, ::8]).astype("<f4").tobytes())
        return digest.hexdigest()[:12]

    def write(self, path: Path) -> None:
        assert self.dark is not None
        assert self.gain is not None
        sizes = {name: getattr(self, name) for name in ("frame_shape", "shape", "origin")}
        text = json.dumps({"kind": _KIND, "format": FORMAT, **sizes, **self.info})
        with path.open("wb") as file:
            np.savez(file, info=text, placements=self.placements, dark=self.dark, gain=self.gain)

    @classmethod
    def read(cls, path: Path, reserve: Callable[[float, str], None]) -> Alignment:
        try:
            with zipfile.ZipFile(path) as archive:
                reserve(sum(member.file_size for member in archive.infolist()), str(path))
            with np.load(path, allow_pickle=False) as file:
                info = json.loads(str(file["info"]))
                if info.pop("kind") != _KIND:
                    raise ValueError("it is of another kind")
                if (number := info.pop("format")) != FORMAT:
                    raise facesheet.InputError(
                        f"{path} has format {number!r}, and this release reads format {FORMAT}. "
                        "Upgrade facesheet-paw, or run `facesheet align` again."
                    )
                return cls._checked(info, file["placements"], file["dark"], file["gain"])
        except facesheet.InputError:
            raise
        except FileNotFoundError:
            raise facesheet.InputError(
                f"there is no alignment file {path}. `facesheet align` writes it."
            ) from None
        except OSError as error:
            raise facesheet.InputError(f"{path}: {error.strerror}. Check the path.") from error
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, MemoryError, RuntimeError),
            *(ValueError, LookupError, TypeError, AttributeError, OverflowError),
        ) as error:
            raise facesheet.InputError(
                f"{path} is damaged, or is no PAW alignment ({error}). Run `facesheet align` again."
            ) from error

    @classmethod
    def _checked(
        cls, info: dict[str, Any], placements: Array, dark: Image, gain: Image
    ) -> Alignment:
        frame_shape, shape, origin = (
            (int(rows), int(columns))
            for rows, columns in map(info.pop, ("frame_shape", "shape", "origin"))
        )
        count, rows, columns = dark.shape
        if count != 4 or gain.shape != dark.shape or placements.shape != (4, 2, 3):
            raise ValueError("its arrays do not hold four images")
        reach = np.array([placed(place, corners((rows, columns))) for place in placements])
        in_frame = np.all((reach >= 0) & (reach <= np.array(frame_shape) - 1))
        if not in_frame or min(origin) < 0 or np.any(np.add(origin, (rows, columns)) > shape):
            raise ValueError("its images lie outside the frame")
        if max(shape) > max(frame_shape) or not np.isfinite(gain).all(0).any():
            raise ValueError("its flat field is empty")
        return cls(
            frame_shape=frame_shape,
            shape=shape,
            origin=origin,
            common=(rows, columns),
            placements=placements.astype(float),
            dark=dark.astype(np.float32, copy=False),
            gain=gain.astype(np.float32, copy=False),
            info={
                **{key: str(info[key]) for key in ("created", "reference")},
                "has_dark": bool(info["has_dark"]),
                "level": float(info["level"]),
                "camera": dict(info["camera"]),
            },
        )
