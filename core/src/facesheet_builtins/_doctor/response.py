"""Does the mirror respond, how late, and does it return? One step up and one down tell."""

from __future__ import annotations

import time

import attrs
import numpy as np

from facesheet import Array
from facesheet._flow.window import Window
from facesheet._plugins.part import Part
from facesheet_builtins._doctor.findings import Chart, length
from facesheet_builtins._doctor.pokes import FIRM, GENTLE, Poker, nearest, spread
from facesheet_builtins._doctor.sight import Change, Sight, middle, quieter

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


class _Gauge:
    """Reads how far a map has come along a step: 0 before it and 1 after."""

    def __init__(self, sight: Sight, before: Array, after: Array, change: Change) -> None:
        self._where = change.region(0.3)
        self._weights, self._before = change.heights[self._where], before[self._where]
        self._step = after[self._where] - self._before
        self.doubt = 5 * float(np.median(np.abs(np.diff(self.read(sight.still)))))

    def read(self, maps: list[Array]) -> Array:
        moved = self._weights * (np.array([m[self._where] for m in maps]) - self._before)
        whole = np.nansum(np.where(np.isnan(moved), 0.0, self._weights * self._step), axis=1)
        levels: Array = np.nansum(moved, axis=1) / np.where(whole == 0, np.inf, whole)
        return levels


def still_sight(sensor: Part, window: Window, chart: Chart) -> Sight:
    """A slow mirror may still be on its way to rest, which must not pass for noise or response."""
    for pause in (LEAST_S, PATIENCE_S / 2, PATIENCE_S):
        sight = Sight(sensor, window)
        time.sleep(pause)
        drift = sight.change(sight.steady(), middle(sight.still[-3:]))
        if not drift.real:
            return sight
    chart.add(
        "drift",
        "warning",
        f"left alone for {pause:g} s, the surface moved by {length(drift.peak)}",
        "Let the mirror and the light source warm up, and shield the bench from air.",
    )
    return sight


def check_response(poker: Poker, sight: Sight, chart: Chart) -> Response | None:
    positions = poker.limits.layout.positions
    order = spread(positions, nearest(positions, positions.mean(axis=0)), 41)
    # Several at once, as some may be dead or out of view; never all, which may be pure piston.
    first = order[: min(9, (len(order) + 1) // 2)]
    before = middle(sight.still[-3:])
    for actuators, share in ((first, GENTLE), (first, FIRM), (order[len(first) :], FIRM)):
        if not actuators:
            continue
        step = float(np.abs(poker.send(actuators, share)).max())
        film = _watch(sight, before)
        change = sight.change(film.end, before)
        if change.real and (share == FIRM or change.peak > 10 * change.floor):
            break
        poker.send()
        if change.real:
            before = _watch(sight, film.end).end
    else:
        _no_response(sight, chart, len(order), poker.limits.layout.count)
        return None

    crest = change.region(0.9)  # smoothing finds the crest, but would also lower it
    height = abs(float(np.nanmean(((film.end - before) * np.sign(change.heights))[crest])))
    chart.facts["response_nm"] = 1e3 * height
    message = f"a step of {step:.1%} of the range moves the surface by {length(height)}"
    chart.add("response", "ok", message)
    gauge = _Gauge(sight, before, film.end, change)
    slower, levels, stale, left = _step_back(poker, sight, gauge, film)
    if not stale and _frames_until_settled(levels, _SETTLED + gauge.doubt) == 1:
        poker.send(actuators, share)  # one odd frame may be a glitch, so see it again
        slower, levels, stale, left = _step_back(poker, sight, gauge, _watch(sight, before))
    wait_s = _check_delay(chart, sight, slower, levels, stale, gauge.doubt)
    _check_return(chart, left, gauge.doubt)
    return Response(actuators, share, change, height * FIRM / step, wait_s, stale)


def _step_back(
    poker: Poker, sight: Sight, gauge: _Gauge, film: _Film
) -> tuple[_Film, Array, int, float]:
    """The film that shows any delay, its levels, the stale frames, and what stays of the step."""
    rising = gauge.read(film.maps)
    late = _frames_until_settled(rising, _SETTLED + gauge.doubt)
    # Left alone for this long, the mirror is back. Frames that say otherwise are old ones.
    poker.send()
    time.sleep(max(LEAST_S, 2 * film.times[late]) if late else 0.0)
    back = _watch(sight, film.end, late + _LEAST_FRAMES)
    left = float(gauge.read([back.end])[0])
    falling = 1 + left - gauge.read(back.maps)
    if not late:  # a mirror may be pulled faster than it relaxes
        return back, falling, 0, left
    return film, rising, min(late, _frames_until_settled(falling, max(0.5, gauge.doubt))), left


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
            change = sight.change(film.end, before)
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


def _check_delay(
    chart: Chart, sight: Sight, film: _Film, levels: Array, stale: int, doubt: float
) -> float:
    """Returns how long to wait after a command."""
    late = _frames_until_settled(levels, _SETTLED + doubt)
    settling_s = film.times[late - stale] if late > stale else 0.0
    frames = stale + max(late - stale, round(settling_s / max(sight.frame_s, 1e-6)))
    delay_s = settling_s + stale * sight.frame_s
    chart.facts.update(stale_frames=stale, delay_frames=frames, delay_s=delay_s)
    if not late:
        chart.add("delay", "ok", "none: the first frame after a command shows it in full")
    if stale:
        words = ("discard", "flush", "buffer", "buffers", "trigger", "stale")
        keys = chart.keys("camera", *words) or chart.keys("sensor", *words)
        chart.add(
            "delay",
            "failed",
            f"frames are stale: however long the wait, a command shows {_frames(stale)} late "
            f"({stale * sight.frame_s:.2g} s)",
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
    elif sight.noise_um > 0.05:
        message += f", or the noise of {length(sight.noise_um)} hides it"
        cure = f"{quieter(chart)} {cure}"
    chart.add("response", "failed", message, cure)
