"""These tests run Basler's own library, and may reach nothing but its camera emulator."""

import os
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image


@pytest.fixture
def vendor(monkeypatch):
    """`vendor.cameras` are weak references to the vendor's objects that the driver has made."""
    if os.environ.get("CI") == "true":
        from pypylon import genicam, pylon
    else:
        pylon = pytest.importorskip("pypylon.pylon", reason="pypylon is not installed")
        from pypylon import genicam
    monkeypatch.setenv("PYLON_CAMEMU", "2")
    factory, cameras = pylon.TlFactory.GetInstance(), []

    def create_transport(name):
        assert name == "BaslerCamEmu"
        return factory.CreateTl(name)

    def remember(camera, *arguments, original=pylon.InstantCamera.__init__):
        original(camera, *arguments)
        cameras.append(weakref.ref(camera))

    # This factory cannot enumerate, which would broadcast on the network.
    confined = SimpleNamespace(CreateTl=create_transport, ReleaseTl=factory.ReleaseTl)
    monkeypatch.setattr(pylon.TlFactory, "GetInstance", lambda: confined)
    monkeypatch.setattr(pylon.InstantCamera, "__init__", remember)
    return SimpleNamespace(pylon=pylon, genicam=genicam, cameras=cameras)


@pytest.fixture
def film(tmp_path):
    """Write frames for the emulator, and give the keys that play them."""

    def write(*frames):
        folder = tmp_path / "frames"
        folder.mkdir(exist_ok=True)
        for number, frame in enumerate(frames):
            image = Image.fromarray(np.asarray(frame).astype(np.uint16))
            image.save(folder / f"{number:03}.png", compress_level=0)
        return {"serial": "0815-0000", "transport": "BaslerCamEmu", "files": folder}

    return write
