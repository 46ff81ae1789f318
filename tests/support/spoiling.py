"""What real sensors do to frames, for the toy sensor's `spoil`."""

from collections import deque

import numpy as np

import facesheet


def late(frames):
    queue = deque(maxlen=frames + 1)

    def spoil(frame):
        queue.append(frame)
        return queue[0]

    return spoil


def wrapped(height_um):
    return lambda frame: (frame + height_um / 2) % height_um - height_um / 2


def refusing_beyond(slope_um):
    """Refuses a frame whose slopes differ too much from those of the toy's middle command."""
    from support.toy import Mirror, MirrorOptions

    level = Mirror(MirrorOptions()).shape_of(np.full(16, 0.5))

    def spoil(frame):
        if np.abs(np.diff(frame - level, axis=0)[::4]).max() > slope_um / 4:
            raise facesheet.FrameError("the surface is beyond its range")
        return frame

    return spoil
