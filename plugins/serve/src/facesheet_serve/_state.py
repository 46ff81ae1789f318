"""What the server says of the bench, from what its owner has left to be read."""

from __future__ import annotations

import time

import numpy as np
from pydantic import BaseModel, Field

from facesheet_serve._pictures import finite
from facesheet_serve._rig import Mode
from facesheet_serve._station import Station

_AT_A_LIMIT = 1e-9
_NOTICEABLE_UM = 1e-3
_FREE = "the target's {} is not made, as that shape is left free."
_UNMADE = "the mirror has not followed the target, as there is no calibration. Calibrate first."


class State(BaseModel):
    """The figures are null until a frame has shown the present command and target."""

    mode: Mode
    closed: bool = Field(description="The loop is closed, or will be once it is calibrated.")
    calibrated: bool
    progress: tuple[int, int] | None = Field(description="A calibration's frames: done, planned.")
    leased: bool
    fault: str | None
    parked_because: str | None
    command: list[float]
    saturated: list[int] = Field(description="The actuators at a limit.")
    stuck: list[int]
    rms_nm: float | None = Field(description="Of the surface less the target.")
    true_rms_nm: float | None = Field(description="From a simulated mirror in closed loop.")
    coefficients_um: dict[str, float] | None = Field(
        description="The surface's leading modes, but for those left free."
    )
    source: str | None = Field(description="measured, predicted or no data.")
    age_s: float | None = Field(description="Of the coefficients.")
    target_um: dict[str, float] = Field(description="The target's leading modes.")
    ignore: list[str]
    frames: int = Field(description="In closed loop, since the server started.")
    frame_rate_hz: float | None
    notes: list[str]
    edition: int = Field(description="It changes when GET /api/bench has something new.")


def state_of(station: Station) -> State:
    rig, pictures = station.rig, station.rig.pictures
    mode, command, picture, frame = rig.mode, rig.command, pictures.current, pictures.frame
    low, high = rig.limits.command_range
    at_a_limit = (np.minimum(command - low, high - command) < _AT_A_LIMIT) & (low < high)
    shown, warned = (rig.fault_in_full, *rig.notes), station.warnings.latest.items()
    warnings = [f"At {when}: {text}" for text, when in warned if text not in shown]
    unmade = [_UNMADE] if rig.unmade and mode != "calibrating" else []
    ignored = rig.bench.ignored
    free = [name for name in rig.target_um if name.partition("-")[0] in ignored]
    unmade += [_FREE.format(name) for name in free if abs(rig.target_um[name]) > _NOTICEABLE_UM]
    seen = picture and {
        name: um for name, um in picture.coefficients_um.items() if name not in free
    }
    return State(
        mode=mode,
        closed=mode == "closed" or (mode == "calibrating" and rig.closing),
        calibrated=rig.description["calibrated"],
        progress=station.progress if mode == "calibrating" else None,
        leased=station.lease.holder is not None,
        fault=rig.fault_in_full if mode == "fault" else None,
        parked_because=station.parked_because if mode == "parked" else None,
        command=command.tolist(),
        saturated=np.flatnonzero(at_a_limit).tolist() if mode in ("open", "closed") else [],
        stuck=[] if frame is None else [int(actuator) for actuator in frame.stuck],
        rms_nm=finite(frame.rms_nm) if frame else picture and picture.rms_nm,
        true_rms_nm=finite(frame.true_rms_nm) if frame else None,
        coefficients_um=seen or None,
        source=picture and picture.source,
        age_s=picture and round(time.monotonic() - picture.drawn_at, 3),
        target_um=rig.target_um,
        ignore=list(ignored),
        frames=pictures.frames,
        frame_rate_hz=pictures.frame_rate_hz if mode == "closed" else None,
        notes=[*unmade, *rig.notes, *warnings],
        edition=rig.description["edition"],
    )
