from functools import partialmethod

import pytest

import facesheet


@pytest.fixture
def align_with(cli, monkeypatch):
    """Run `facesheet align` with these plugins besides the installed ones."""

    def call(plugins, *words):
        with monkeypatch.context() as patch:
            building = partialmethod(facesheet.Bench.__init__, plugins=plugins)
            patch.setattr(facesheet.Bench, "__init__", building)
            return cli("align", *words)

    return call
