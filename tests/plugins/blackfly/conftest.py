import gc

import pytest

from facesheet_blackfly import _faults
from support import fake_pyspin


@pytest.fixture(autouse=True)
def usbfs_limit(monkeypatch, tmp_path):
    """Stands in for the kernel's file, and is absent as on Windows until a test writes it."""
    monkeypatch.setattr(_faults, "USBFS_LIMIT", tmp_path / "usbfs_memory_mb")
    return _faults.USBFS_LIMIT


@pytest.fixture
def device():
    return fake_pyspin.FakeCamera("1", left_triggered=True, left_cropped=True)


@pytest.fixture
def sdk(monkeypatch, device):
    """Every test must leave Spinnaker released, with no help from the garbage collector."""
    sdk = fake_pyspin.install(monkeypatch, device)
    gc.disable()
    yield sdk
    gc.enable()
    sdk.assert_released()
