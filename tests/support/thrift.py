"""Stand-ins that spare the suite work which hundreds of its tests would repeat unseen."""

import io
from types import SimpleNamespace

from PIL import Image

from facesheet_sim._plate import Plate

_MOST_PLATES = 8
_plates = {}


def blank_png(figure):
    """A report's figure has been made by then. Only matplotlib's drawing of it is left out."""
    Image.new("1", (1, 1)).save(picture := io.BytesIO(), "png")
    return picture.getvalue()


def remembered_plate(options, layout, field, context):
    """A plate takes half a second to make, and never changes."""
    key = repr((options, vars(field)))
    if key in _plates:
        plate, reserved = _plates.pop(key)
        context.reserve(*reserved)
    else:
        reserved = []

        def reserve(*arguments):
            reserved.extend(arguments)
            context.reserve(*arguments)

        plate = Plate(options, layout, field, SimpleNamespace(reserve=reserve))
    _plates[key] = plate, reserved
    if len(_plates) > _MOST_PLATES:
        del _plates[next(iter(_plates))]
    return plate
