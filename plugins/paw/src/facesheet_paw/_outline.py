"""Find the four images in a frame, and the part of the mirror that all of them show."""

import numpy as np
from scipy import ndimage

import facesheet
from facesheet import Array, Mask
from facesheet_paw._subimage import Box, Shape, corners, placed


def find_images(lit: Mask) -> list[Box]:
    """Their boxes, in reading order. Images with no dark gap are taken as equal quarters."""
    labels, _ = ndimage.label(lit)
    areas = np.bincount(labels.ravel())[1:]
    pieces = ndimage.find_objects(labels)
    boxes: list[Box] = [pieces[index] for index in np.flatnonzero(areas > 0.25 * areas.max())]
    if len(boxes) == 4:
        boxes.sort(key=lambda box: box[0].start)
        return [
            box
            for pair in (boxes[:2], boxes[2:])
            for box in sorted(pair, key=lambda box: box[1].start)
        ]
    halves = []
    for profile in (lit.sum(1), lit.sum(0)):
        first, last = map(int, np.flatnonzero(profile > 0.05 * profile.max())[[0, -1]])
        size = (last + 1 - first) // 2
        halves.append([slice(first, first + size), slice(last + 1 - size, last + 1)])
    return [(rows, columns) for rows in halves[0] for columns in halves[1]]


def size_of(box: Box) -> Shape:
    return box[0].stop - box[0].start, box[1].stop - box[1].start


def start_of(box: Box) -> Array:
    return np.array([box[0].start, box[1].start], dtype=float)


def common_part(boxes: list[Box], warps: list[Array]) -> tuple[Shape, Shape]:
    """Its origin and shape in the first image, whose pixels `warps` take to each image's."""
    low, high = np.full(2, -np.inf), np.full(2, np.inf)
    for box, warp in zip(boxes, warps, strict=True):
        back = np.linalg.inv(np.vstack([warp, [0, 0, 1]]))[:2]
        reach = np.sort(placed(back, corners(size_of(box))), axis=0)
        low, high = np.maximum(low, np.ceil(reach[1])), np.minimum(high, np.floor(reach[2]))
    sizes = (high - low + 1).astype(int)
    if np.any(sizes < 0.5 * np.array(size_of(boxes[0]))):
        raise facesheet.DeviceError(
            "the four images share less than half of their field. Check that the camera's frame "
            "holds each of them whole."
        )
    rows, columns = (_quick_length(int(size)) for size in sizes)
    top, left = map(int, low + (sizes - (rows, columns)) // 2)
    return (top, left), (rows, columns)


def _quick_length(size: int) -> int:
    """A large prime factor makes a cosine transform four times slower; a few pixels less won't."""
    rest = size
    for prime in (2, 3, 5, 7, 11, 13, 17, 19, 23):
        while rest % prime == 0:
            rest //= prime
    return size if rest == 1 else _quick_length(size - 1)
