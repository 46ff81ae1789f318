"""The steps of `facesheet align`."""

import datetime
from typing import Any

import attrs
import numpy as np

import facesheet
from facesheet import AlignmentGuide, Array
from facesheet_paw._alignment import Alignment
from facesheet_paw._camera_state import describe
from facesheet_paw._options import Options
from facesheet_paw._outline import common_part, find_images, size_of, start_of
from facesheet_paw._reconstruction import Reconstruction
from facesheet_paw._refine import refined_warps
from facesheet_paw._register import Poke, find_poke, quadrants, rough_warp
from facesheet_paw._slopes import DARK, SATURATED, lit_level
from facesheet_paw._subimage import Box, Image, placed

_DARK_FRAMES, _FLAT_FRAMES, _POKE_FRAMES, _PATTERN_FRAMES = 16, 32, 2, 4
_PATTERNS = 3  # by one alone, a turn is hard to tell from the mirror's resting shape
_POKE, _PATTERN = 0.15, 0.1  # of the allowed range, either side of its middle
# In half-widths of the mirror. Three would do; the others stand in for dead actuators.
_POKE_PLACES = [(-0.5, -0.3), (-0.3, 0.5), (0.5, 0.3), (0.3, -0.5), (0.1, 0.1)]
_LIT = 0.3  # of the usual brightness


def align(guide: AlignmentGuide, options: Options, camera: Any) -> Alignment:
    places = _places(guide.limits.layout)
    full_scale = camera.spec.full_scale
    has_dark = guide.stage("dark")
    dark = guide.average(_DARK_FRAMES) if has_dark else np.zeros(camera.spec.shape)
    guide.stage("mirror")
    probe = _Probe(guide, dark, full_scale)
    alignment = _registered(probe, places, options)

    on_flat = guide.stage("flat")
    if not on_flat:
        guide.stage("mirror")
    frame = guide.average(_FLAT_FRAMES)
    level = _check_light(frame, dark, full_scale, "the reference flat" if on_flat else "the mirror")
    # Before cutting, or a dead pixel would blend into its neighbours and pass for a dim one.
    frame[~((frame < SATURATED * full_scale) & (frame - dark > _LIT * level))] = np.nan
    images = alignment.images()
    darks = np.array([image.cut(dark) for image in images])
    flats = np.array([image.cut(frame) for image in images]) - darks
    levels = np.array([lit_level(flat) for flat in flats])
    if levels.min() <= 1.5 * _LIT * levels.max():
        raise facesheet.DeviceError(
            "the reference lights the four images very unequally. Level it until they are alike."
        )
    shares = ", ".join(f"{share:.3f}" for share in levels / levels.mean())
    guide.say(
        f"flat field on {'the reference flat' if on_flat else 'the resting mirror'}: "
        f"{levels.mean() / full_scale:.0%} of full scale; A to D have {shares} of that"
    )
    info = {
        "created": datetime.datetime.now().astimezone().isoformat(" ", "minutes"),
        "reference": "flat" if on_flat else "mirror",
        "has_dark": has_dark,
        "level": probe.level,
        "camera": describe(camera),
    }
    gain = np.divide(levels.mean(), flats, dtype=np.float32)
    return attrs.evolve(alignment, dark=darks, gain=gain, info=info)


def check(guide: AlignmentGuide, reconstruction: Reconstruction) -> None:
    """Have the mirror put back, and measure it once."""
    guide.stage("mirror")
    surface = reconstruction.surface(guide.average(4))
    heights_nm = 1e3 * surface[np.isfinite(surface)]
    guide.say(
        f"the resting mirror: {heights_nm.std():.1f} nm RMS, {np.ptp(heights_nm):.0f} nm peak to "
        f"valley; {heights_nm.size / surface.size:.1%} of the pixels are valid"
    )


def _places(layout: facesheet.Layout) -> Array:
    """The actuators' positions, from -1 to 1."""
    centred = layout.positions - layout.positions.mean(0)
    if np.linalg.matrix_rank(centred) < 2:
        raise facesheet.InputError(
            "aligning needs a mirror with three actuators that are not in one line."
        )
    return np.asarray(centred / np.abs(centred).max(0))


def _check_light(frame: Array, dark: Array, full_scale: float, what: str) -> float:
    level = lit_level(frame - dark)
    if lit_level(frame) >= 0.9 * full_scale:
        raise facesheet.DeviceError(
            f"{what} saturates the camera. Shorten the exposure until the images are at about "
            "half of full scale."
        )
    if level < 2 * DARK * full_scale:
        raise facesheet.DeviceError(
            f"{what} is dark: {level:.3g} counts of {full_scale:g} above the dark frame. Check "
            "that the light is on now and was off for the dark frame, or lengthen the exposure."
        )
    return level


class _Probe:
    """Moves the mirror either side of its middle, and compares each image with that at rest."""

    def __init__(self, guide: AlignmentGuide, dark: Array, full_scale: float) -> None:
        self.guide, self._dark, self._ceiling = guide, dark, SATURATED * full_scale
        frame = guide.average(4)
        self.frame_shape = (frame.shape[0], frame.shape[1])
        self.level = _check_light(frame, dark, full_scale, "the mirror")
        self.boxes: list[Box] = find_images(frame - dark > _LIT * self.level)
        self._resting = self._images(frame)
        for image in self._resting:
            image[image <= _LIT * self.level] = np.nan

    def swings(self, pattern: Array, frames: int) -> list[tuple[Image, Image]]:
        """Each image's relative change with the pattern added, and with it taken away."""
        return list(zip(self._change(pattern, frames), self._change(-pattern, frames), strict=True))

    def _change(self, pattern: Array, frames: int) -> list[Image]:
        low, high = self.guide.limits.command_range
        self.guide.apply(low + (high - low) * (0.5 + pattern))
        images = self._images(self.guide.average(frames))
        for image, resting in zip(images, self._resting, strict=True):
            image /= resting
        usual = lit_level(np.concatenate([image[::4, ::4].reshape(-1, 1) for image in images]))
        if usual < _LIT:
            raise facesheet.DeviceError("the light failed while the mirror was poked. Check it.")
        return [image / np.float32(usual) - np.float32(1) for image in images]  # the light drifts

    def _images(self, frame: Array) -> list[Image]:
        frame[~(frame < self._ceiling)] = np.nan
        return [(frame[box] - self._dark[box]).astype(np.float32) for box in self.boxes]


def _poke(probe: _Probe, places: Array) -> dict[int, list[Poke]]:
    """The pokes that all four images show, by actuator."""
    tried: list[int] = []
    seen = {}
    for place in _POKE_PLACES[: len(places)]:
        nearest = np.argsort(np.hypot(*(places - place).T))
        tried.append(next(int(actuator) for actuator in nearest if actuator not in tried))
        pattern = _POKE * (np.arange(len(places)) == tried[-1])
        swings = probe.swings(pattern, _POKE_FRAMES)
        pokes = [poke for high, low in swings if (poke := find_poke(high - low))]
        if len(pokes) == 4:
            seen[tried[-1]] = pokes
    if len(seen) < 3 or np.linalg.matrix_rank(np.diff(places[list(seen)], axis=0), 1e-3) < 2:
        raise facesheet.DeviceError(
            f"of pokes on the actuators {', '.join(map(str, tried))}, {len(seen)} showed in all "
            "four images, and three that are not in one line must. Check that the mirror is "
            "powered and in focus, that the frame holds four images of it, and that [drive] "
            "leaves it room to move."
        )
    return seen


def _registered(probe: _Probe, places: Array, options: Options) -> Alignment:
    guide, boxes = probe.guide, probe.boxes
    pokes = _poke(probe, places)
    centres = np.array([[poke.centre for poke in four] for four in pokes.values()])
    directions = np.mean([[poke.direction for poke in four] for four in pokes.values()], axis=0)
    warps = [rough_warp(centres[:, 0], centres[:, index]) for index in range(4)]
    # Along an image's diagonal a pit falls and then rises, so its bright lobe lies ahead.
    ahead = 1 if options.drive_moves == "away" else -1
    diagonals = ahead * np.array([way @ w[:, :2] for way, w in zip(directions, warps, strict=True)])
    names = quadrants(diagonals)

    # Where the actuators lie in the first image.
    known = np.column_stack([places[list(pokes)], np.ones(len(pokes))])
    pixels = placed(np.linalg.lstsq(known, centres[:, 0], rcond=None)[0].T, places)
    pitch_px = float(np.median(np.sort(np.linalg.norm(pixels[:200, None] - pixels, axis=2))[:, 1]))
    inner = np.abs(places).max(1) <= max(0.7, np.abs(places[list(pokes)]).max())
    # Wide enough for the pattern to die away, since diffraction carries it across any edge.
    area = np.array([pixels[inner].min(0) - 2 * pitch_px, pixels[inner].max(0) + 2 * pitch_px])
    area = np.clip(area, 0.05 * np.array(size_of(boxes[0])), 0.95 * np.array(size_of(boxes[0])))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_PATTERNS, len(places)))
    patterns = [probe.swings(pattern, _PATTERN_FRAMES) for pattern in _PATTERN * signs * inner]
    warps, unseen_px = refined_warps(patterns, np.sign(diagonals), warps, area.round(), pitch_px)

    origin, common = common_part(boxes, warps)
    placements = np.empty((4, 2, 3))
    for name, box, warp in zip(names, boxes, warps, strict=True):
        placements[name] = warp
        placements[name, :, 2] = placed(warp, np.array(origin, dtype=float)) + start_of(box)
        guide.say(f"image {'ABCD'[name]}: {_placement_in_words(box, warp, size_of(boxes[0]))}")
    row, column = pixels.mean(0)
    guide.say(
        f"a turn or scale that moves a corner by under {unseen_px:.2f} pixels is ignored\n"
        f"the mirror's centre, for window.centre: [{row:.0f}, {column:.0f}]\n"
        f"its pitch: {pitch_px:.1f} pixels, which sensor.pixel_um makes "
        f"{pitch_px * options.pixel_um:.0f} µm"
    )
    return Alignment(
        frame_shape=probe.frame_shape,
        shape=size_of(boxes[0]),
        origin=origin,
        common=common,
        placements=placements,
    )


def _placement_in_words(box: Box, warp: Array, first_shape: tuple[int, int]) -> str:
    (rows, columns), turn = size_of(box), np.round(warp[:, :2])
    shift = placed(warp, (np.array(first_shape) - 1) / 2) - (np.array([rows, columns]) - 1) / 2
    words = [f"{rows} × {columns} pixels from row {box[0].start}, column {box[1].start}"]
    if turn[0, 0] == 0:
        words.append("transposed")
    if flipped := [name for name, way in zip("yx", turn.sum(1), strict=True) if way < 0]:
        words.append(f"flipped in {' and '.join(flipped)}")
    words.append(f"shifted by [{shift[0]:.2f}, {shift[1]:.2f}]")
    if not np.array_equal(turn, warp[:, :2]):
        rest = turn.T @ warp[:, :2]
        angle = np.degrees(np.arctan2(rest[0, 1] - rest[1, 0], np.trace(rest)))
        words.append(f"turned by {angle:.2f}° and scaled by {np.linalg.det(rest) ** 0.5:.4f}")
    return ", ".join(words)
