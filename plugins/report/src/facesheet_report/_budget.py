"""What limits a run's result: its squared error, shared out among the causes.

What stands still is beyond the mirror, unless the calibration says that a step would remove it.
What moves is judged by the spectrum that it would have with the loop open, since the loop
leaves slow air as white as noise. There, a rise toward low frequencies is drift, and a peak is
vibration. The flat rest is vibration in piston and tilt, and the sensor's noise in other shapes.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from facesheet import Array

REACH, NOISE, VIBRATION, DRIFT, UNSETTLED = CAUSES = (
    "The mirror's reach",
    "Sensor noise",
    "Vibration",
    "Drift and moving air",
    "Not yet removed",
)
_SEGMENT_FRAMES = 256
_FEWEST_FRAMES = 8  # to tell slow from fast
_PEAK = 15.0  # times the background, which one noisy shape passes at one frequency in 30,000
_LEANS = (1.0, 1.5, 2.0)  # from a random walk to a smooth wind


class Spectrum(NamedTuple):
    """Each power is in nm² for its band, so that they add up to the variance."""

    frequencies: Array
    closed: Array
    open: Array


class Budget(NamedTuple):
    frames: int
    causes_nm: dict[str, float]
    """They add in quadrature."""
    spectrum: Spectrum
    hum: float | None
    """The frequency of the strongest peak, in cycles a frame."""


def budget(trace: Mapping[str, Any]) -> Budget:
    modal = np.asarray(trace["modal_nm"], dtype=float) ** 2
    # A loop that was still converging is judged by where it got to.
    ending = np.mean(modal[-max(len(modal) // 2, 1) :])
    first = min(int(np.argmax(modal <= 4 * ending)), len(modal) - 2)
    closed, opened = (np.asarray(trace[name][first:], float) for name in ("closed_nm", "open_nm"))
    rigid, whole = int(trace["rigid_channels"]), float(np.mean(trace["rms_nm"][first:] ** 2))
    in_modes = min(float(modal[first:].mean()), whole)
    # The mixtures are right only on average, and the sum that they stand for is known.
    energies = np.mean(closed**2, axis=0)
    scale = max(in_modes - energies[:rigid].sum(), 0.0) / (energies[rigid:].sum() or 1.0)

    squares = dict.fromkeys(CAUSES, 0.0)
    squares[NOISE] = min(float(trace["fine_noise_nm"]) ** 2, whole - in_modes)
    fine = whole - in_modes - squares[NOISE]
    spectra, peaks = [], []
    for channels, weight, flat in (
        (slice(rigid), 1.0, VIBRATION),
        (slice(rigid, None), scale, NOISE),
    ):
        frequencies, left = _power(closed[:, channels] * weight**0.5)
        before = _power(opened[:, channels] * weight**0.5)[1]
        white, slow, peak = _kinds(frequencies, before, len(closed))
        for cause, part in ((flat, white), (DRIFT, slow), (VIBRATION, peak)):
            squares[cause] += float(left @ (part / (white + slow + peak + 1e-300)))
        spectra.append((left, before))
        peaks.append((peak, slow))
    peak, slow = np.sum(peaks, axis=0)
    standing = max(whole - sum(squares.values()), 0.0)
    grown = min(_grown(np.asarray(trace["rms_nm"][first:], float)), standing)
    in_reach = max(standing - fine, 0.0) * float(trace["removable_share"])
    removable = min(in_reach, standing - grown)
    squares[DRIFT] += grown
    squares[REACH] += standing - grown - removable
    # A loop lags behind a steady drift by a steady error.
    squares[DRIFT if slow.sum() > removable else UNSETTLED] += removable
    return Budget(
        len(closed),
        {cause: max(square, 0.0) ** 0.5 for cause, square in squares.items()},
        Spectrum(frequencies, *np.sum(spectra, axis=0)),
        float(frequencies[peak.argmax()]) if peak.sum() > 0.01 * whole else None,
    )


def _grown(rms: Array) -> float:
    """What a steady rise has added to the squared error since the run began."""
    frames, slope = len(rms), float(_slopes(rms))
    if frames < _FEWEST_FRAMES:
        return 0.0
    times = np.arange(frames) - (frames - 1) / 2
    sure = slope - 3 * np.std(rms - slope * times) / np.linalg.norm(times)  # standard errors
    start = max(rms.mean() - 1.5 * frames * max(sure, 0.0), 0.0)  # these are the later half
    return float(rms.mean() ** 2 - start**2)


def _slopes(series: Array) -> Array:
    times = np.arange(len(series)) - (len(series) - 1) / 2
    slopes: Array = times @ series / (times @ times)
    return slopes


def _power(series: Array) -> tuple[Array, Array]:
    """Welch's spectrum, summed over the channels. Its lowest band holds trends and all slower."""
    variance, length = float(series.var(axis=0).sum()), min(len(series), _SEGMENT_FRAMES)
    starts = np.linspace(0, len(series) - length, 2 * len(series) // length - 1).astype(int)
    pieces = np.array([series[start : start + length] for start in starts])
    pieces -= np.array([np.outer(np.arange(length), _slopes(piece)) for piece in pieces])
    pieces -= pieces.mean(axis=1, keepdims=True)
    window = np.hanning(length + 2)[1:-1, None]
    power = np.sum(np.abs(np.fft.rfft(pieces * window, axis=1)) ** 2, axis=(0, 2))[1:]
    within = min(float(pieces.var(axis=1).mean(axis=0).sum()), variance)
    power *= within / (power.sum() or 1.0)
    power[0] += variance - within
    return np.fft.rfftfreq(length)[1:].astype(float), power


def _kinds(frequencies: Array, power: Array, frames: int) -> tuple[Array, Array, Array]:
    """A spectrum's flat part, its rise toward low frequencies, and its peaks above both."""
    nothing = np.zeros(len(power))
    if frames < _FEWEST_FRAMES or not power.all():
        return power, nothing, nothing
    # Rivals for the background, each judged by Whittle's likelihood, with a cap on a peak's vote.
    rise = np.sin(np.pi * frequencies) ** -2.0
    knees = np.concatenate([[0.0], np.geomspace(0.1 / rise[0], 30, 40)])
    slows = np.array([(knee * rise) ** lean for lean in _LEANS for knee in knees])
    shapes = 1 + slows
    levels = np.median(power / shapes, axis=1, keepdims=True)
    ratios = power / (levels * shapes)
    best = np.argmin(np.sum(np.minimum(ratios - np.log(ratios), _PEAK), axis=1))
    white, slow = levels[best] + nothing, levels[best] * slows[best]
    excess = np.where(ratios[best] > _PEAK, power - white - slow, 0.0)
    lowest = np.arange(len(power)) < 2  # a peak there is a trend
    return white, slow + excess * lowest, excess * ~lowest
