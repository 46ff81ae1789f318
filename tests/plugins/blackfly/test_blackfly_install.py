"""PySpin absent, broken or shadowed, each as real files on the import path."""

import importlib
import sys

import numpy as np
import pytest

import facesheet
import facesheet_blackfly as blackfly
from support.cameras import build


@pytest.fixture
def complaint(monkeypatch, tmp_path):
    def open_with(**modules):
        for name, source in modules.items():
            (tmp_path / f"{name}.py").write_text(source)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "path", [str(tmp_path)])  # hides a real PySpin
            importlib.invalidate_caches()
            patch.delitem(sys.modules, "PySpin", raising=False)
            with pytest.raises(facesheet.DeviceError) as caught:
                build(blackfly, serial="1").open()
            sys.modules.pop("PySpin", None)
        return str(caught.value)

    return open_with


def test_the_sdk_without_its_wheel(complaint):
    message = complaint()
    assert "not installed" in message
    assert "separate Python wheel, spinnaker_python" in message
    assert "Do not `pip install pyspin`" in message


def test_the_spinner_installed_instead(complaint):
    message = complaint(pyspin="")
    assert "not installed" in message
    assert "pip uninstall pyspin" in message


def test_the_spinner_under_the_same_name(complaint):
    message = complaint(PySpin="def spin(): ...")
    assert "PySpin.py" in message
    assert "pip uninstall pyspin" in message


@pytest.mark.parametrize(
    ("error", "cure"),
    [
        ("ImportError('numpy.core.multiarray failed to import')", "another NumPy"),
        ("AttributeError('_ARRAY_API not found')", "another NumPy"),
        ("ImportError('DLL load failed while importing _PySpin')", "match the installed SDK"),
        ("ModuleNotFoundError('no _PySpin', name='_PySpin')", "match the installed SDK"),
    ],
)
def test_a_wheel_that_does_not_load(complaint, error, cure):
    message = complaint(PySpin=f"raise {error}")
    assert "installed but does not load" in message
    assert error.split("'")[1] in message
    assert cure in message


@pytest.mark.parametrize(("have", "wanted"), [("2.4.0", "numpy==1.26.*"), ("1.26.4", "numpy>=2")])
def test_numpy_is_changed_together_with_what_depends_on_it(
    complaint, monkeypatch, tmp_path, have, wanted
):
    monkeypatch.setattr(np, "__version__", have)
    (tmp_path / "facesheet_formats-1.dist-info").mkdir()
    (tmp_path / "facesheet_formats-1.dist-info/METADATA").write_text("Name: facesheet-formats")
    message = complaint(PySpin="raise AttributeError('_ARRAY_API not found')")
    assert f'pip install "{wanted}" facesheet-formats`' in message
