"""Array aliases."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def read_only(array: Array) -> Array:
    """A view that cannot be written, to hand to code that must leave it alone."""
    view = array.view()
    view.setflags(write=False)
    return view
