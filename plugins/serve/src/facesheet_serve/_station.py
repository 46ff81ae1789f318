"""The one thread that owns the devices: it takes requests in turn, and frames in between."""

from __future__ import annotations

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from pathlib import Path

import facesheet
from facesheet_serve._lease import Lease
from facesheet_serve._rig import Rig
from facesheet_serve._turns import Job, Refusal, Turns

log = logging.getLogger("facesheet")

_IDLE_S = 0.02
# An owner that takes longer than this to park is stuck in a camera or a fit.
_CUT_IN_S = 0.3
# A frame for onlookers would delay a client's next command.
_LEASE_QUIET_S = 0.5


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.latest: dict[str, str] = {}
        """Each with its time, as it may stay on show all day."""

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        earlier = [pair for pair in self.latest.items() if pair[0] != text]
        self.latest = dict([*earlier[-7:], (text, time.strftime("%H:%M:%S"))])


class Station:
    """The owner is the main thread, as that hears signals.

    `submit`, `hurry`, `cut_short`, `park` and `end` are for any thread.
    """

    def __init__(
        self, name: str, make_bench: Callable[[_Progress], facesheet.Bench], out: Path | None
    ) -> None:
        self.turns, self.lease, self.warnings = Turns(), Lease(), _Warnings()
        self.progress = 0, 0
        self.parked_because: str | None = None
        self.rig = Rig(name, make_bench(_Progress(self._calibrating)), self._go_on, out)
        self._between_jobs = self._ended = False
        self._worked_at = 0.0

    def __enter__(self) -> Station:
        log.addHandler(self.warnings)
        try:
            self.rig.open()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._ended = True
        try:
            self.rig.bench.close()
        finally:
            log.removeHandler(self.warnings)
            self.lease.end("the server was stopped")
            self.turns.drop_all(Refusal(503, "the server was stopped."))

    def run(self) -> None:
        """Until a signal, or `end`."""
        while not self._ended:
            for _ in range(len(self.turns)):  # no more, or a busy client would starve the loop
                if (job := self.turns.take()) is not None:
                    self._carry_out(job)
            self.turns.current = None
            quiet = time.monotonic() - self._worked_at > _LEASE_QUIET_S
            if self.rig.mode == "closed":
                self._meanwhile(self.rig.step)
            elif self.rig.wants_a_look and not self.turns and (quiet or not self.lease.holder):
                self._meanwhile(self.rig.look)
            else:
                self.turns.wait(_IDLE_S)

    def end(self) -> None:
        self._ended = True
        self.rig.bench.stop()

    def submit(self, job: Job) -> Job:
        with self.turns.lock:
            if self._ended:
                raise Refusal(503, "the server was stopped.")
            self.lease.admit(job.lease)
            self.turns.put(job)
            self.hurry()
        return job

    def hurry(self) -> None:
        """Have the owner give up waiting for a frame, if a request waits for the owner."""
        with self.turns.lock:
            if self._between_jobs and self.turns:
                self.rig.bench.stop()

    def cut_short(self) -> None:
        with self.turns.lock:
            if self.rig.starting and (job := self.turns.current) is not None:
                job.dropped = Refusal(409, "the loop was opened meanwhile.")
                self.rig.bench.stop()

    def park(self, because: str) -> Job:
        """Ahead of all that waits or is under way, and whoever holds the lease."""
        job = Job(lambda: self.rest(because), parks=True)
        with self.turns.lock:
            self.lease.end(f"the mirror was parked, as {because}")
            self.turns.drop_all(Refusal(409, f"the mirror was parked meanwhile, as {because}."))
            self.turns.put(job)
            self.rig.bench.stop()
        timer = threading.Timer(_CUT_IN_S, self._cut_in, [job, because])
        timer.daemon = True
        job.outcome.add_done_callback(lambda outcome: timer.cancel())
        timer.start()
        return job

    def lend(self, lease: str) -> None:
        self.rig.open_loop()
        with self.turns.lock:
            self._go_on()
            self.lease.grant(lease)

    def rest(self, because: str) -> None:
        if self.rig.mode != "fault":
            self.rig.park()
        elif not self.rig.at_rest:
            self.rig.open()
        self.parked_because = because

    def _cut_in(self, job: Job, because: str) -> None:
        with self.turns.lock:
            if job.outcome.done() or self.turns.current is job or self.rig.mode == "fault":
                return
        with contextlib.suppress(facesheet.FacesheetError):  # the owner's turn will report it
            self.rest(because)
            job.answer()

    def _meanwhile(self, work: Callable[[], None]) -> None:
        try:
            with self.rig.bench.stoppable():
                self._between_jobs = True
                if not self.turns.parking:
                    work()
        except Exception as error:
            self._fail(error)
        finally:
            with self.turns.lock:
                self._between_jobs = False

    def _carry_out(self, job: Job) -> None:
        rig = self.rig
        try:
            self._begin(job)  # outside the block, which the park of an opening would stop
            with rig.bench.stoppable():
                self._go_on()
                job.work()
                job.answer(job.dropped)
        except Refusal as refusal:
            job.answer(refusal)
        except Exception as error:
            if isinstance(error, facesheet.InputError) and rig.mode not in ("calibrating", "fault"):
                job.answer(Refusal(422, str(error)))
            else:
                self._fail(error)
        if rig.mode == "calibrating":  # it was cut short, and its last pattern is no shape to keep
            self._meanwhile(lambda: self.rest("the calibration was cut short"))
        job.answer(job.dropped or Refusal(409, "the mirror was parked meanwhile."))
        self.progress, self._worked_at = (0, 0), time.monotonic()

    def _begin(self, job: Job) -> None:
        if job.parks:
            return
        self._go_on()
        self.lease.admit(job.lease)
        if self.rig.mode == "fault":
            if not job.reopens:
                cure = "Open it again, by POST /api/open."
                raise Refusal(409, f"the bench has a fault: {self.rig.fault_in_full} {cure}")
            self.warnings.latest = {}
            self.parked_because = None
            self.rig.open()

    def _go_on(self) -> None:
        if (job := self.turns.current) is not None and job.dropped is not None:
            raise job.dropped

    def _calibrating(self, done: int, total: int) -> None:
        self.progress = done, total
        if (current := self.turns.current) is not None:
            current.answer()  # it may take longer than any client waits
        while (job := self.turns.take_between_frames()) is not None:
            try:
                job.work()
            except facesheet.InputError as error:
                job.answer(Refusal(422, str(error)))
            except Exception as error:
                job.answer(Refusal(503, str(error)))
                raise
            job.answer()

    def _fail(self, error: Exception) -> None:
        self.rig.fail(error)
        refusal = Refusal(503, self.rig.fault_in_full)
        self.lease.end(f"the bench has a fault: {self.rig.fault_in_full}")
        if (job := self.turns.current) is not None:
            job.answer(refusal)
        self.turns.drop_all(refusal)


class _Progress:
    """An observer of calibrations."""

    def __init__(self, calibrating: Callable[[int, int], None]) -> None:
        self.calibrating = calibrating

    def observe(self, frame: facesheet.Frame) -> None:
        pass
