"""Every bundled provider passes the conformance kit, with no check skipped."""

import os
from types import SimpleNamespace
from unittest import SkipTest

import numpy as np
import pytest
from PIL import Image

from facesheet._plugins import catalogue
from facesheet._plugins.registry import installed
from facesheet.testing import checks
from facesheet_builtins._scaffold import KINDS
from support import fake_pyspin
from support.bmc_library import SERIAL, BmcLibrary
from support.c_library import CLibrary
from support.served import served

SMALL_FIELD = {"field_px": [81, 79], "pitch_px": 5.0}


def given(**options):
    return lambda request: {"options": options}


def bmc(request):
    library = BmcLibrary()
    options = {"serial": SERIAL, "library": str(library.path)}
    return {"options": options, "read": lambda: library.last_command}


def alpao(request):
    library = CLibrary("alpao_library.c", "libasdk.so")
    options = {"serial": "BAX150", "library": str(library.path)}
    return {"options": options, "read": lambda: library.last_command}


def through(source, name, **settings):
    def arrange(request):
        library = CLibrary(source, name, **settings)
        options = {"library": str(library.path), "settle_s": 0}
        return {"options": options, "read": lambda: library.last_command}

    return arrange


def on_a_terminal(controller):
    def arrange(request):
        pytest.importorskip("termios", reason="there are no pseudo-terminals here")
        from support import serial_devices

        device = getattr(serial_devices, controller)().__enter__()
        request.addfinalizer(device.__exit__)
        return {"options": {"port": device.port, "settle_s": 0}, "read": lambda: device.tilt}

    return arrange


def remote(request):
    serving = served(tables=["mirror"])
    server = serving.__enter__()
    request.addfinalizer(lambda: serving.__exit__(None, None, None))
    options = {"url": server.url, "token": server.token}
    return {"options": options, "read": lambda: server.bench.mirror.command}


def blackfly(request):
    device = fake_pyspin.FakeCamera("1")
    sdk = fake_pyspin.install(request.getfixturevalue("monkeypatch"), device)
    request.addfinalizer(sdk.assert_released)
    return {
        "options": {"serial": "1"},
        "show": lambda counts: setattr(device, "scene", counts.copy),
    }


def pylon(request):
    if os.environ.get("CI") != "true":
        pytest.importorskip("pypylon.pylon", reason="pypylon is not installed")
    from pypylon.pylon import TlFactory

    monkeypatch, folder = map(request.getfixturevalue, ("monkeypatch", "tmp_path"))
    monkeypatch.setenv("PYLON_CAMEMU", "2")
    # All that the driver can reach is the emulator: any other transport may use the network.
    factory = TlFactory.GetInstance()
    transports = {"BaslerCamEmu": lambda: factory.CreateTl("BaslerCamEmu")}
    confined = SimpleNamespace(
        CreateTl=lambda name: transports[name](), ReleaseTl=factory.ReleaseTl
    )
    monkeypatch.setattr(TlFactory, "GetInstance", lambda: confined)

    def show(counts):
        for name in ("0.png", "1.png"):  # with two files, each is read afresh for its frame
            Image.fromarray(counts.astype(np.uint16)).save(folder / name)

    show(np.zeros((24, 32)))
    options = {"serial": "0815-0000", "transport": "BaslerCamEmu", "files": folder}
    return {"options": options, "show": show}


def files(request):
    np.save("frames.npy", np.arange(2 * 6 * 8, dtype=np.uint16).reshape(2, 6, 8))
    return {"options": {"path": "frames.npy", "loop": True}}


def shack_hartmann(request):
    mirror = {"use": "sim-mems", "field_px": [181, 179], "pitch_px": 12.0}
    return {"options": {"camera": {"use": "sim-hartmann"}}, "profile": {"mirror": mirror}}


IDEAL_PAW = {"use": "sim-paw", "gains": [1, 1, 1, 1], "shifts_px": [[0, 0]] * 4, "black_counts": 0}
BENCHES = {
    "mirror sim-mems": given(**SMALL_FIELD),
    "mirror sim-segmented": given(**SMALL_FIELD),
    "mirror sim-piezo": given(**SMALL_FIELD),
    "mirror bmc": bmc,
    "mirror alpao": alpao,
    "mirror dmp40": through("thorlabs_library.c", "TLDFM_64.dll"),
    "mirror dmh40": through("thorlabs_library.c", "TLDFM_64.dll", arms=0),
    "mirror mirao52e": through("mirao_library.c", "mirao52e.dll"),
    "mirror group": given(
        members={use: {"use": use, **SMALL_FIELD} for use in ("sim-mems", "sim-segmented")}
    ),
    "mirror remote": remote,
    "mirror pi-gcs": on_a_terminal("PiController"),
    "mirror mdt693b": on_a_terminal("MdtController"),
    "sensor sim-surface": given(),
    "sensor paw": given(camera=IDEAL_PAW, rim_px=0),
    "sensor paw with-rim": given(camera=IDEAL_PAW, rim_px=10),
    "sensor shack-hartmann": shack_hartmann,
    "camera sim-paw": given(),
    "camera sim-hartmann": given(),
    "camera blackfly": blackfly,
    "camera pylon": pylon,
    "camera files": files,
    "basis walsh": given(),
    "basis polar-walsh": given(),
    "basis zernike": given(),
    "basis pixels": given(),
    "estimator rls tuned": given(),
    "estimator rls paper": given(rule="paper"),
    "estimator fixed": given(),
    "controller dual-update tuned": given(),
    "controller dual-update paper": given(rule="paper"),
    "controller integrator": given(),
    "calibration random": given(),
    "calibration push-pull": given(),
    "calibration hadamard": given(),
    "calibration quick": given(),
    "calibration register": given(),
}
# A recording has no scene that could change.
BEYOND_REACH = {("camera files", "gives_fresh_frames")}


@pytest.mark.parametrize(
    ("bench", "check"),
    [
        (bench, check)
        for bench in BENCHES
        for check in checks(bench.split()[0])
        if (bench, check.__name__) not in BEYOND_REACH
    ],
)
def test_conformance(bench, check, request):
    arguments = BENCHES[bench](request)
    try:
        check(bench.split()[1], **arguments)
    except SkipTest as reason:
        pytest.fail(f"the check could not tell: {reason}")


def test_no_bundled_provider_is_left_out():
    bundled = {
        (offer.kind, offer.provider.name)
        for offer in installed().offers
        if offer.kind in KINDS and catalogue.is_bundled(offer.plugin.distribution)
    }
    assert {tuple(bench.split()[:2]) for bench in BENCHES} == bundled
