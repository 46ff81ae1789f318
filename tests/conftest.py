import os

# Several test processes share few cores, and BLAS threads would only fight over them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PYTHONUTF8", "1")

from types import SimpleNamespace

import pytest
from hypothesis import settings

from facesheet._cli import main
from support import install_toy, thrift
from support.installing import on_the_path

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _thrift(request, monkeypatch):
    monkeypatch.setattr("facesheet_sim._plate.Plate", thrift.remembered_plate)
    if "real_pictures" not in request.fixturenames:
        monkeypatch.setattr("facesheet_report._plots.png", thrift.blank_png)


@pytest.fixture
def real_pictures():
    """Without this, a report that is drawn in the test's own process has blank pictures."""


@pytest.fixture
def installed_toy(tmp_path):
    with on_the_path(install_toy(tmp_path / "site")):
        yield


@pytest.fixture
def cli(capsys):
    """Run the command line in this process, and give its `status`, `out` and `err`."""

    def call(*words):
        capsys.readouterr()
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return call
