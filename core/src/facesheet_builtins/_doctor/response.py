"""Does the mirror respond, how late, and does it return? One step up and one down tell."""

from __future__ import annotations

import time
from collections.abc import Callable

import attrs
import numpy as np

from facesheet import Array, Samples
from facesheet_builtins._doctor.filters import FAITHFUL, FILTERS, middle, plane_of
from facesheet_builtins._doctor.findings import Chart, length
from facesheet_builtins._doctor.pokes import FEW, FIRM, GENTLE, Poker
from facesheet_builtins._doctor.sight import Change, Sight, quieter

# A step is watched for at least the first, for the second if nothing moves, and never for longer
# than the third.
LEAST_S, PATIENCE_S, LONGEST_S = 0.2, 2.0, 6.0
_LEAST_FRAMES, _PATIENCE_FRAMES = 8, 16
# Shares of the step.
_SETTLED, _UNSETTLED = 0.05, 0.2
_HYSTERESIS, _STICKING = 0.2, 0.5


@attrs.frozen(eq=False)
class Response:
    actuators: list[int]
    share: float
    change: Change
    firm_um: float
    """The peak that the firm poke gives, or would."""
    wait_s: float
    stale_frames: int

    def after(self, sight: Sight) -> Array:
        """The map once the last command has shown in full."""
        time.sleep(self.wait_s)
        for _ in range(self.stale_frames):
            sight.look()
        return sight.steady()


@attrs.frozen(eq=False)
class _Film:
    """Frames since a command, with the times at which each began."""

    times: list[float]
    maps: list[Array]

    @property
    def end(self) -> Array:
        return middle(self.maps[-3:])


@attrs.frozen(eq=False)
class _Cycle:
    """What a step and its undoing have shown."""

    film: _Film
    """Of whichever shows a delay."""
    levels: Array
    late: int
    """Frames until it settled, of which some may be `stale`."""
    stale: int
    left: float
    """The share of the step that stayed."""


class _Gauge:
    """Reads how far a map has come along a step: 0 before it and 1 after."""

    def __init__(self, sight: Sight, before: Array, after: Array, change: Change) -> None:
        self._where, self._filter, self._before = change.region(0.3), change.filter, before
        self._weights, self._step = change.heights[self._where], self._since(after)
        still = self.read(sight.still)
        self.doubt = 5 * float(np.median(np.abs(still - still[:, None])))

    def _since(self, later: Array) -> Array:
        return self._filter(later - self._before)[self._where]

    def read(self, maps: list[Array]) -> Array:
        moved = self._weights * np.array([self._since(m) for m in maps])
        whole = np.nansum(np.where(np.isnan(moved), 0.0, self._weights * self._step), axis=1)
        levels: Array = np.nansum(moved, axis=1) / np.where(whole == 0, np.inf, whole)
        return levels


def still_sight(new_sight: Callable[[], Sight], chart: Chart) -> Sight:
    """A slow mirror may still be on its way to rest, which must not pass for noise or response."""
    for pause in (LEAST_S, PATIENCE_S / 2, PATIENCE_S):
        sight = new_sight()
        time.sleep(pause)
        drift = sight.change(sight.steady(), middle(sight.still[-3:]))
        if not drift.real:
            break
    else:
        chart.add(
            "drift",
            "warning",
            f"left alone for {pause:g} s, the surface moved by {length(drift.peak)}",
            "Let the mirror and the light warm up, and shield the bench from air and vibration.",
        )
    sight.linger()
    return sight


def settle(sight: Sight) -> None:
    """Let the last command show, on a mirror and a camera that may both be slow."""
    time.sleep(LEAST_S)
    for _ in range(_PATIENCE_FRAMES):
        sight.look()


def check_response(poker: Poker, sight: Sight, chart: Chart) -> Response | None:
    # What a few actuators do may be just what vibration does.
    sight.filters = FAITHFUL if poker.layout.count <= FEW else FILTERS
    order = poker.spread(poker.nearest(), 41)
    # Several at once, as some may be dead or out of view; never all, which may be pure piston.
    first = order[: min(9, (len(order) + 1) // 2)]
    for actuators, share in ((first, GENTLE), (first, FIRM), (order[len(first) :], FIRM)):
        if not actuators:
            continue
        before = sight.steady()
        step = float(np.abs(poker.send(actuators, share)).max())
        film = _watch(sight, before)
        change = sight.change(film.end, before, film.times[-1])
        if change.real and (share == FIRM or change.peak > 10 * change.floor):
            break
        poker.send()
        if change.real:
            _watch(sight, film.end)
        else:  # too faint to follow, but a late camera still shows it
            settle(sight)
    else:
        _no_response(sight, chart, len(order), poker.layout.count)
        return None

    # Smoothing finds the crest, but would also lower it. Its top alone would be lucky noise.
    crest = change.region(0.9 - change.floor / change.peak)
    moved = film.end - before
    if change.filter.background_px is not None:
        moved -= plane_of(moved)
    height = abs(float(np.nanmean((moved * np.sign(change.heights))[crest])))
    chart.facts["response_nm"] = 1e3 * height
    message = f"a step of {step:.1%} of the range moves the surface by {length(height)}"
    chart.add("response", "ok", message)
    gauge = _Gauge(sight, before, film.end, change)
    cycle = _step_back(poker, sight, gauge, film)
    if cycle.late:  # a glitch or a gust can look like a delay, but not twice
        before = sight.steady()
        poker.send(actuators, share)
        film = _watch(sight, before)
        again = _step_back(poker, sight, _Gauge(sight, before, film.end, change), film)
        if sight.change(film.end, before).real and again.late < cycle.late:
            cycle = again
    wait_s = _check_delay(chart, sight, cycle, gauge.doubt)
    _check_return(chart, cycle.left, gauge.doubt)
    return Response(actuators, share, change, height * FIRM / step, wait_s, cycle.stale)


def _step_back(poker: Poker, sight: Sight, gauge: _Gauge, film: _Film) -> _Cycle:
    rising, tolerance = gauge.read(film.maps), _SETTLED + gauge.doubt
    late = _frames_until_settled(rising, tolerance)
    # Left alone for this long, the mirror is back. Frames that say otherwise are old ones.
    poker.send()
    time.sleep(max(LEAST_S, 2 * film.times[late]) if late else 0.0)
    back = _watch(sight, film.end, late + _LEAST_FRAMES)
    left = float(gauge.read([back.end])[0])
    falling = 1 + left - gauge.read(back.maps)
    if not late:  # a mirror may be pulled faster than it relaxes
        return _Cycle(back, falling, _frames_until_settled(falling, tolerance), 0, left)
    stale = min(late, _frames_until_settled(falling, max(0.5, gauge.doubt)))
    return _Cycle(film, rising, late, stale, left)


def _watch(sight: Sight, before: Array, least_frames: int = _LEAST_FRAMES) -> _Film:
    """Take frames, ever more slowly, until the surface has moved and stopped."""
    film, start = _Film([], []), time.perf_counter()
    while True:
        film.times.append(time.perf_counter() - start)
        film.maps.append(sight.look())
        if len(film.maps) < least_frames:
            continue
        elapsed = film.times[-1]
        if elapsed >= LEAST_S:
            change = sight.change(film.end, before, elapsed)
            if change.real:
                gauge = _Gauge(sight, before, film.end, change)
                half = max(int(np.searchsorted(film.times, elapsed / 2)) - 1, 0)
                recent = gauge.read(film.maps[min(half, len(film.maps) - 5) :])
                done = np.sort(np.abs(recent - 1))[-2] < _SETTLED / 2 + gauge.doubt
                if done or (elapsed >= LONGEST_S and len(film.maps) >= _PATIENCE_FRAMES):
                    return film
            elif elapsed >= PATIENCE_S and len(film.maps) >= _PATIENCE_FRAMES:
                return film
        time.sleep(max(start + 1.25 * elapsed + LEAST_S / 40 - time.perf_counter(), 0.0))


def _frames_until_settled(levels: Array, tolerance: float) -> int:
    """A lone frame that is off later on is a glitch, and does not count."""
    off = np.abs(levels - 1) > tolerance
    lasting = off & np.concatenate([[True], off[:-1]])
    return min(int(np.flatnonzero(lasting).max(initial=-1)) + 1, len(levels) - 1)


def _check_delay(chart: Chart, sight: Sight, cycle: _Cycle, doubt: float) -> float:
    """Returns how long to wait after a command."""
    film, levels, late, stale = cycle.film, cycle.levels, cycle.late, cycle.stale
    settling_s = film.times[late - stale] if late > stale else 0.0
    frames = stale + max(late - stale, round(settling_s / max(sight.frame_s, 1e-6)))
    delay_s = settling_s + stale * sight.frame_s
    chart.facts.update(stale_frames=stale, delay_frames=frames, delay_s=delay_s)
    if not late:
        chart.add("delay", "ok", "none: the first frame after a command shows it in full")
    if stale:
        words = ("discard", "flush", "buffer", "buffers", "trigger", "stale")
        keys = chart.keys("camera", *words) or chart.keys("sensor", *words)
        allowed = stale <= Samples.LONGEST_DELAY
        outlook = (
            "Calibration measures this delay and the loop allows for it, but it slows the loop's "
            "answer to the room."
            if allowed
            else f"The loop can allow for only {Samples.LONGEST_DELAY}."
        )
        chart.add(
            "delay",
            "warning" if allowed else "failed",
            f"frames are stale: however long the wait, a command shows {_frames(stale)} late "
            f"({stale * sight.frame_s:.2g} s). {outlook}",
            (f"Adjust {keys}, or trigger" if keys else "Trigger")
            + f" each frame, or have the driver discard {_frames(stale)} before it takes one.",
        )
    if late > stale:
        keys = chart.keys("mirror", "settle") or "drive.extra_settle_s"
        moving = film.times[-1] >= LONGEST_S and settling_s > film.times[-1] / 2
        chart.add(
            "delay",
            "failed" if abs(levels[stale] - 1) > _UNSETTLED + doubt else "warning",
            f"the mirror settles slowly: the first frame shows {round(100 * levels[stale])}% of "
            f"a step, and it takes {'more than ' * moving}{settling_s:.2g} s "
            f"({_frames(frames - stale)}) to come within {_SETTLED:.0%}",
            f"Lengthen {keys} by {1.5 * settling_s:.2g} s.",
        )
    return 1.5 * settling_s


def _frames(count: int) -> str:
    return f"{count:,} frame{'s' * (count != 1)}"


def _check_return(chart: Chart, left: float, doubt: float) -> None:
    chart.facts["unreturned_fraction"] = left
    if abs(left) < _HYSTERESIS + doubt:
        chart.add("return", "ok", f"the surface comes back to within {abs(left):.1%} of the step")
    else:
        drifts = any(finding.check == "drift" for finding in chart.findings)
        chart.add(
            "return",
            "failed" if abs(left) > _STICKING and not drifts else "warning",
            f"the surface does not come back: it stays off by {abs(left):.0%} of the step",
            "Let the bench warm up, and test again. If it stays so, actuators are sticking: "
            "power the mirror down, lower drive.max, and ask its maker.",
        )


def _no_response(sight: Sight, chart: Chart, tried: int, count: int) -> None:
    message = f"nothing moved when {tried} of {count} actuators were poked"
    cure = (
        "Check that the mirror's amplifier is on and its cable in, that the sensor looks at this "
        "mirror, and that drive.min, drive.max and drive.neighbour_step leave room to move."
    )
    if np.array_equal(sight.look(), sight.still[0], equal_nan=True):
        message += ", and the frames are all the same to the last bit"
        cure = f"Check that the sensor is live, and is not replaying one frame. {cure}"
    elif (hiding := max(sight.noise_um, sight.vibration_um)) > 0.05:
        cause = "noise" if hiding == sight.noise_um else "vibration"
        message += f", or the {cause} of {length(hiding)} hides it"
        cure = f"{quieter(chart)} {cure}"
    chart.add("response", "failed", message, cure)
