"""Follow the guides to their ends, through the steps that install a package."""

import contextlib
import json
import re
import shlex
from pathlib import Path

import pytest

from facesheet.testing import checks
from facesheet_builtins._scaffold import KINDS
from support import ROOT
from support.installing import on_the_path, pip_install, tool

BLOCK = re.compile(r"^(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def page(name):
    return (ROOT / "docs" / name).read_text("utf-8")


@pytest.fixture
def follow(cli, tmp_path):
    """Do what a page says, short of hardware, and give each command's output by its name."""

    def run(program, *words):
        if program == "pip":
            pip_install(tmp_path / "site", *[word for word in words if word.startswith("./")])
            return stack.enter_context(on_the_path(tmp_path / "site"))
        if program == "pytest":
            return tool(program, "-q", "-p", "no:hypothesispytest", *words)
        result = cli(*words, *["--json"] * (words[0] == "run"))
        assert result.status == 0, result.err
        return result.out

    def steps(name):
        outputs = {}
        for note, language, text in BLOCK.findall(page(name)):
            if note.startswith("file: "):
                Path(note.removeprefix("file: ")).write_text(text, "utf-8")
            elif language == "sh" and "hardware" not in note:
                for words in map(shlex.split, text.splitlines()):
                    outputs[words[words[0] == "facesheet"]] = run(*words)
        return outputs

    with contextlib.ExitStack() as stack:
        yield steps


def test_add_a_basis(follow):
    outputs = follow("add-a-basis.md")
    assert f"{len(checks('basis'))} passed in" in outputs["pytest"]
    assert json.loads(outputs["run"])["best_rms_nm"] < 14.1  # the paper's own result
    source = Path("facesheet-legendre/src/facesheet_legendre/__init__.py").read_text("utf-8")
    assert "legvander" in source
    assert len([line for line in source.splitlines() if line]) <= 30


def test_write_a_driver(follow):
    outputs = follow("write-a-driver.md")
    assert f"{len(checks('mirror'))} passed in" in outputs["pytest"]
    assert re.search(r"mirror +acme", outputs["check"])


def test_swap_a_device(follow):
    outputs = follow("swap-a-device.md")
    assert json.loads(outputs["run"])["rms_nm"] < 10
    assert re.search(r"mirror +alpao\n +camera +pylon", outputs["check"])


@pytest.mark.parametrize("kind", KINDS)
def test_the_page_on_testing_names_every_check(kind):
    text = page("testing-plugins.md")
    assert not [check for check in checks(kind) if f"`{check.__name__}`" not in text]
