"""Install plugins for one test, into a folder of its own and never into the environment."""

import contextlib
import os
import subprocess
import sys

import pytest

from facesheet._plugins.registry import installed


def tool(name, *words, **options):
    """Run a Python tool, which must succeed, and return what it printed."""
    command = [sys.executable, "-m", name, *map(str, words)]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def pip_install(site, *folders):
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--disable-pip-version-check"]
    tool("pip", "install", *offline, "--no-cache-dir", "--target", site, *folders)


@contextlib.contextmanager
def on_the_path(site):
    """For this process and its children, with the plugins scanned afresh."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(site)
        patch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
        installed.cache_clear()
        try:
            yield
        finally:
            installed.cache_clear()
            for entry in site.iterdir():
                for name in [name for name in sys.modules if name.split(".")[0] == entry.stem]:
                    del sys.modules[name]
