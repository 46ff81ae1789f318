"""The small files in ../shared/cases/files, each with the structure of a real one."""

import pytest

from support import ROOT


def case_file(name):
    path = ROOT.parent / "shared" / "cases" / "files" / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared/cases/files")
    return path
