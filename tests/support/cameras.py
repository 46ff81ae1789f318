"""Build a camera driver on its own, as the core would."""

from contextlib import contextmanager

import facesheet


def build(plugin, **keys):
    (provider,) = plugin.facesheet_cameras()
    return provider.build(provider.options(**keys), facesheet.Context())


@contextmanager
def opened(plugin, **keys):
    camera = build(plugin, **keys)
    camera.open()
    try:
        yield camera
    finally:
        camera.close()
