"""A calibration, and its .npz file."""

from __future__ import annotations

import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from facesheet._calibration import health
from facesheet._calibration.curvature import Curvature
from facesheet._calibration.exported import read_exported
from facesheet._contract.control import Model
from facesheet._contract.errors import InputError
from facesheet._contract.layout import Layout
from facesheet._contract.placement import Placement
from facesheet._contract.types import Array, Mask
from facesheet._files.atomic import set_aside, write_atomically

FORMAT = 1
_MAP_PX = 48


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Calibration:
    """A model, with what it was measured on and how well it fitted."""

    model: Model
    exponent: float
    layout: Layout
    valid: Mask
    """The pixels of the window that the sensor had data for."""
    influence_maps: Array
    """A small picture of each actuator's influence as calibrated, in µm for a unit of drive."""
    residuals_nm: Array
    """Each calibration frame's distance from the fit; NaN for a wild one that was left out."""
    info: dict[str, Any]
    """`bench`, `method`, `created`, `signal_nm`, `exponent_measured`, `learned`, `notes`."""
    _curvature: Curvature | None = attrs.field(default=None, alias="_curvature")
    """What the frames showed beyond the linear model, for commands in open loop."""
    _reference: Array | None = attrs.field(default=None, alias="_reference")
    """The map that was taken from its frames, so that it can be shifted to another."""

    @property
    def strengths_um(self) -> Array:
        """The RMS over the window that each actuator makes with a unit of drive."""
        influence = self.model.influence
        squares = np.einsum("ij,ij->j", influence, influence)
        strengths: Array = np.sqrt(np.maximum(squares - self.model.uncertainty**2, 0.0))
        return strengths

    def suspects(self) -> dict[int, str]:
        """Actuators in the pupil that are "dead" or "weak" beside their neighbours."""
        free = ~np.isin(np.arange(self.layout.count), self.info.get("fixed", ()))
        maps, uncertainty = self.influence_maps, self.model.uncertainty
        return health.suspects(self.strengths_um, uncertainty, maps, self.layout, free)

    def placement(self, actuators: Mask | None = None) -> Placement | None:
        """Where the layout lies in the window, if the influences of these actuators show it."""
        among = np.ones(self.layout.count, bool) if actuators is None else actuators
        if (small := health.place(self.influence_maps, self.layout, among)) is None:
            return None
        picked = picked_pixels(self.valid.shape)
        first, stride = np.array([axis.start for axis in picked]), picked[0].step
        return Placement(stride * small.matrix, first + stride * small.offset, small.spacing)

    def save(self, path: str | Path) -> Path | None:
        """Write an .npz. An earlier file is kept under a numbered name, which is returned."""
        with write_atomically(path) as scratch:
            with scratch.open("wb") as file:
                np.savez(file, **self._arrays())
            return set_aside(Path(path))

    def _arrays(self) -> dict[str, Any]:
        model = self.model
        arrays: dict[str, Any] = {
            "format": FORMAT,
            "info": json.dumps(self.info),
            "influence": model.influence,
            "drive": model.drive,
            "response": model.response,
            "offset_weights": model.offset_weights,
            "uncertainty": model.uncertainty,
            "scatter": model.scatter,
            "delay": model.delay,
            "exponent": self.exponent,
            "positions": self.layout.positions,
            "neighbours": self.layout.neighbours,
            "grid": self.layout.mask,
            "valid": self.valid,
            "influence_maps": self.influence_maps.astype(np.float32),
            "residuals_nm": self.residuals_nm,
            "reference": self._reference,
        }
        if self._curvature is not None:
            arrays.update({f"curvature_{k}": a for k, a in attrs.asdict(self._curvature).items()})
        return {name: values for name, values in arrays.items() if values is not None}

    @classmethod
    def load(cls, path: str | Path) -> Calibration:
        """Read a file or an exported model, or from a run's folder the model that it learned."""
        path = Path(path)
        if path.is_dir():
            learned = path / "model.npz"
            path = learned if learned.exists() else path / "calibration.npz"
        if not path.is_file():
            raise InputError(f"there is no calibration {path}. `facesheet calibrate` makes one.")
        try:
            with _opened(path) as stored:
                number = int(stored["format"])
                if number == FORMAT:
                    return cls._from_arrays(stored)
        except InputError:
            raise
        except (
            OSError,
            EOFError,
            KeyError,
            TypeError,
            ValueError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise InputError(
                f"{path} is not a whole calibration ({error}). `facesheet calibrate` makes one."
            ) from error
        raise InputError(
            f"{path} has format {number}, and this facesheet reads {FORMAT}. Upgrade facesheet."
        )

    @classmethod
    def _from_arrays(cls, stored: Any) -> Calibration:
        model = Model(
            stored["influence"],
            stored["drive"],
            stored["response"],
            stored.get("offset_weights"),
            float(stored["uncertainty"]),
            float(stored["scatter"]),
            int(stored.get("delay", 0)),
        )
        layout = Layout(stored["positions"], stored["neighbours"], stored.get("grid"))
        check_model(model, len(model.response), layout.count)
        info, exponent = json.loads(str(stored["info"])), float(stored["exponent"])
        if not (isinstance(info["bench"], dict) and 0 < exponent < 100 and 0 <= model.delay < 100):
            raise ValueError("its description is damaged")
        reference = stored.get("reference")
        if reference is not None and reference.shape != stored["valid"].shape:
            raise ValueError("its reference does not fit its window")
        curvature = None
        if "curvature_weights" in stored:
            curvature = Curvature(*(stored[f"curvature_{k}"] for k in attrs.fields_dict(Curvature)))
            curvature.check(layout.count)
        return cls(
            model=model,
            exponent=exponent,
            layout=layout,
            valid=stored["valid"].astype(bool),
            influence_maps=stored["influence_maps"].astype(float),
            residuals_nm=stored["residuals_nm"],
            info=info,
            _curvature=curvature,
            _reference=reference,
        )


def picked_pixels(shape: tuple[int, ...]) -> tuple[slice, ...]:
    """Those of a window that `influence_maps` hold."""
    stride = math.ceil(max(shape) / _MAP_PX)
    return tuple(slice(min(stride, size) // 2, None, stride) for size in shape)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        if path.suffix.lower() == ".npz" or file.read(2) == b"PK":
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
                yield stored
        else:
            yield read_exported(path)


def check_model(model: Model, modes: int, actuators: int) -> None:
    shapes = model.influence.shape, model.drive.shape, model.response.shape
    if shapes != ((modes, actuators), (actuators,), (modes,)):
        raise ValueError(f"its arrays do not fit {modes} modes and {actuators} actuators")
    if not np.isfinite(model.influence.sum() + model.drive.sum() + model.response.sum()):
        raise ValueError("its model is not finite")
