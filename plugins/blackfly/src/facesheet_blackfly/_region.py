"""Give exactly the pixels asked for, from a camera that reads out only in coarse steps."""

from __future__ import annotations

from typing import Any

import attrs

import facesheet


@attrs.frozen
class Span:
    """Along one axis: what the camera reads out, and the part of it that was asked for."""

    read_offset: int
    read_size: int
    offset: int
    size: int

    @property
    def crop(self) -> slice:
        margin = self.offset - self.read_offset
        return slice(margin, margin + self.size)


def select(offset_node: Any, size_node: Any, offset: int, size: int | None, unit: str) -> Span:
    """Read out the least that covers `size` pixels from `offset`; by default, all the rest."""
    # The largest size shrinks with the offset that the last program left.
    offset_node.SetValue(0)
    least, step = int(size_node.GetMin()), int(size_node.GetInc())
    whole = least + (int(size_node.GetMax()) - least) // step * step
    if size is None:
        size = max(whole - offset, 1)
    if offset + size > whole:
        raise facesheet.OptionError(
            f"offset_px and size_px ask for {unit} {offset} to {offset + size - 1}, and the "
            f"camera has {whole} {unit}. Both keys give rows first, then columns."
        )
    offset_step = int(offset_node.GetInc())
    for start in range(offset - offset % offset_step, -1, -offset_step):
        length = max(offset + size - start, least)
        length += (least - length) % step
        if start + length <= whole:
            break
    size_node.SetValue(length)
    offset_node.SetValue(start)
    return Span(start, length, offset, size)
