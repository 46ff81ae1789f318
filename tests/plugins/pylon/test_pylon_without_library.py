"""What needs no pypylon. The real one is hidden, since these name the USB transport."""

import sys
from types import SimpleNamespace

import pytest

import facesheet
import facesheet_pylon as basler
from support.cameras import build


@pytest.fixture(autouse=True)
def _no_pypylon(monkeypatch):
    for name in ("pypylon", "pypylon.pylon", "pypylon.genicam"):
        monkeypatch.setitem(sys.modules, name, None)


def test_an_absent_library_names_what_to_install():
    with pytest.raises(facesheet.DeviceError, match=r"not installed.* -m pip install pypylon$"):
        build(basler, serial="1").open()


def test_only_the_usb_transport_is_asked_for_by_default(monkeypatch):
    asked = []
    factory = SimpleNamespace(CreateTl=asked.append)
    stub = SimpleNamespace(TlFactory=SimpleNamespace(GetInstance=lambda: factory))
    monkeypatch.setitem(sys.modules, "pypylon.pylon", stub)
    monkeypatch.setitem(sys.modules, "pypylon.genicam", stub)
    with pytest.raises(facesheet.DeviceError, match="no transport 'BaslerUsb'"):
        build(basler, serial="1").open()
    assert asked == ["BaslerUsb"]


def test_the_profile_passes_its_check(cli):
    assert cli("check", "bmc140-paw-basler").status == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["transport=usb"], "BaslerUsb"),
        (["files=."], "only on the emulator"),
        (["transport=BaslerCamEmu", "files=absent"], "does not exist"),
        (["size_px=[0, 4]"], "at least one pixel"),
        (["nodes={Width = 4}"], "use the key size_px"),
        (["nodes={TriggerMode = 'Off'}"], "the driver triggers"),
        (["nodes={PixelFormat = 'BayerRG8'}"], "Mono16, Mono12"),
    ],
)
def test_bad_keys_are_refused_by_check(cli, settings, message):
    words = [word for setting in settings for word in ("--set", f"sensor.camera.{setting}")]
    result = cli("check", "bmc140-paw-basler", *words)
    assert result.status == 2
    assert message in result.err
