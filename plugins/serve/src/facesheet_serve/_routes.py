"""The HTTP interface. Whatever touches a device is a job for the thread that owns it."""

import asyncio
import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Header, Request, Response

from facesheet_serve import _bodies as bodies
from facesheet_serve._lease import LAPSE_S, Lease
from facesheet_serve._onlookers import Onlookers
from facesheet_serve._state import State, state_of
from facesheet_serve._station import Station
from facesheet_serve._turns import Job, Refusal

_CHECK_S = 0.25
_PARK_S = 10.0

Held = Annotated[str, Header(alias="Facesheet-Lease")]
MayHold = Annotated[str | None, Header(alias="Facesheet-Lease")]


def routes(station: Station, onlookers: Onlookers) -> APIRouter:
    api, rig, lease = APIRouter(prefix="/api"), station.rig, station.lease

    async def outcome(job: Job, request: Request, patience_s: float = math.inf) -> State:
        done, end = asyncio.wrap_future(job.outcome), time.monotonic() + patience_s
        while not (await asyncio.wait([done], timeout=_CHECK_S))[0]:
            station.hurry()
            if not job.parks and await request.is_disconnected():
                station.turns.withdraw(job)  # it would move the mirror long after it was given up
                raise Refusal(408, "the client has gone.")
            if time.monotonic() > end:
                raise Refusal(504, "the mirror has not confirmed that it is parked.")
        if (refusal := done.result()) is not None:
            raise Refusal(refusal.status, str(refusal))
        return state_of(station)

    async def in_turn(request: Request, work: Callable[[], object], **manner: Any) -> State:
        return await outcome(station.submit(Job(work, **manner)), request)

    def refuse_while_calibrating() -> None:
        if rig.mode == "calibrating":
            raise Refusal(409, "the bench is being calibrated. Wait for that, or park.")

    api.get("/state", response_model=State)(onlookers.read_state)

    @api.get("/bench")
    async def read_bench() -> dict[str, Any]:
        """The mirror's layout, limits, rest and identity, the window, and the leading modes."""
        return rig.description

    @api.put("/target")
    async def set_target(body: bodies.Target, request: Request, held: MayHold = None) -> State:
        """Set the target. With the loop open, the mirror follows by the model, if there is one."""
        return await in_turn(request, lambda: rig.aim(body.wanted), lease=held, between_frames=True)

    @api.put("/command")
    async def send_command(body: bodies.Command, request: Request, held: MayHold = None) -> State:
        """Open the loop and send a command through the guard. It is on when the answer comes."""
        command = np.array(body.command, dtype=float)
        # A client parks by sending the rest, which may lie outside of drive.min to drive.max.
        if held is not None and np.array_equal(command, rig.rest):
            return await in_turn(request, lambda: station.rest("its client asked"), lease=held)
        rig.admit(command)
        # A whole command depends on nothing that a fault has lost, so it may open the bench again.
        return await in_turn(request, lambda: rig.apply(command), lease=held, reopens=held is None)

    @api.put("/poke")
    async def poke(body: bodies.Poke, request: Request, held: MayHold = None) -> State:
        """Open the loop and move one actuator, counted from 0."""
        return await in_turn(request, lambda: rig.poke(body.actuator, body.value), lease=held)

    @api.put("/loop")
    async def set_loop(body: bodies.Loop, request: Request, held: MayHold = None) -> State:
        """Close the loop, or open it and keep the shape.

        If it must calibrate first, it answers once that has begun. Opening it then parks.
        """
        lease.admit(held)
        if body.closed and rig.mode == "calibrating" and rig.closing:
            return state_of(station)
        if body.closed:
            return await in_turn(request, rig.close_loop, lease=held, reopens=True)
        station.cut_short()
        return await in_turn(request, rig.open_loop, lease=held)

    @api.post("/park")
    async def park(request: Request) -> State:
        """Rest the mirror at once. It ends the loop, a calibration, a lease and all that waits."""
        return await outcome(station.park("someone asked"), request, _PARK_S)

    @api.post("/calibrate")
    async def calibrate(request: Request, held: MayHold = None) -> State:
        """Measure a new model. It answers once that has begun: follow `progress` in the state."""
        refuse_while_calibrating()
        return await in_turn(request, rig.calibrate, lease=held, reopens=True)

    @api.get("/calibration")
    def read_calibration() -> Response:
        """The .npz that --calibration takes."""
        if (calibration := rig.bench.calibration) is None:
            raise Refusal(409, "there is no calibration yet. POST /api/calibrate makes one.")
        with tempfile.TemporaryDirectory() as folder:
            calibration.save(file := Path(folder, "calibration.npz"))
            return Response(file.read_bytes(), media_type="application/octet-stream")

    @api.get("/shape")
    async def read_shape() -> bodies.Shape:
        """The command and the target, to be saved."""
        target = None
        if rig.description["window"]:
            rows = np.ma.masked_invalid(rig.bench.target.round(7)).tolist()
            free: Any = list(rig.bench.ignored)
            target = bodies.Target.model_construct(surface_um=rows, ignore=free)
        identity, command = rig.description["identity"], rig.command.tolist()
        return bodies.Shape.model_construct(
            format=1, identity=identity, command=command, target=target
        )

    @api.put("/shape")
    async def load_shape(body: bodies.Shape, request: Request, held: MayHold = None) -> State:
        """A closed loop takes its target. With the loop open, its command goes on too."""
        if body.identity != (own := rig.description["identity"]):
            raise Refusal(422, f"the shape is for the mirror {body.identity!r:.80}, not {own!r}.")
        command, target = np.array(body.command, dtype=float), body.target
        if np.array_equal(command, rig.rest):
            command = rig.limits.confine(command)
        rig.admit(command)
        if target is None or not rig.description["window"]:
            return await in_turn(request, lambda: rig.apply(command), lease=held)
        return await in_turn(request, lambda: rig.aim(target.wanted, command), lease=held)

    @api.post("/open")
    async def open_again(request: Request) -> State:
        """Open the bench again after a fault, parked."""
        return await in_turn(request, lambda: None, reopens=True)

    @api.post("/lease")
    async def take_lease(request: Request) -> dict[str, Any]:
        """Open the loop and take the mirror. Send `lease` as the header Facesheet-Lease."""
        refuse_while_calibrating()
        name = Lease.new_name()
        await in_turn(request, lambda: station.lend(name), reopens=True)
        return {"lease": name, "lapse_s": LAPSE_S, "bench": rig.description, "notes": rig.notes}

    @api.put("/lease", status_code=204)
    async def renew_lease(held: Held) -> None:
        """Unless this comes every `lapse_s`, the mirror is parked."""
        lease.renew(held)

    @api.delete("/lease")
    async def release_lease(
        request: Request, held: Held, body: bodies.Release | None = None
    ) -> State:
        """Give the mirror back, which parks it."""
        lease.admit(held)
        if body is not None and body.keep:
            return await in_turn(request, lambda: lease.end("it was given back"), lease=held)
        return await outcome(station.park("the lease's holder has left"), request, _PARK_S)

    return api
