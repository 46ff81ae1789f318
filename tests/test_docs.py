"""The docs name every hook, key, command and public name, and their examples run."""

import os
import re
import shlex
from pathlib import Path

import pytest

import facesheet
from facesheet._contract.hooks import Hooks
from facesheet._plugins.commands import OWN_COMMANDS
from facesheet._plugins.registry import commands_only, installed
from facesheet._profile.layers import TOP_LEVEL_KEYS, tomllib
from facesheet._profile.options import option_fields
from facesheet._profile.tables import CORE_TABLES
from support import ROOT, public_surface

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^(?:<!-- (file|not run): (.*?) -->\n)?```(\w*)\n((?s:.*?))^```", re.M)


def text(name):
    return (ROOT / name).read_text("utf-8")


def sections_named(name):
    """The text under each heading that has `name` in backticks, down to the next of its rank."""
    for page in PAGES:
        prose = BLOCK.sub("", page.read_text("utf-8"))
        for heading in re.finditer(rf"^(#+) .*`{re.escape(name)}`.*", prose, re.M):
            yield re.split(rf"\n#{{1,{len(heading[1])}}} ", prose[heading.end() :])[0]


def assert_documented(name, keys):
    missing = [[key for key in keys if f"`{key}`" not in part] for part in sections_named(name)]
    assert [] in missing, f"the docs of {name} lack {missing or 'a heading'}"


@pytest.mark.parametrize("offer", installed().offers, ids=lambda offer: offer.provider.name)
def test_every_provider_has_its_keys(offer):
    assert_documented(offer.provider.name, option_fields(offer.provider.options))


@pytest.mark.parametrize("table", [name for name in CORE_TABLES if name])
def test_every_table_has_its_keys(table):
    assert_documented(f"[{table}]", option_fields(CORE_TABLES[table]))


def test_every_hook_name_command_and_profile_is_there():
    def lacking(names, *pages):
        whole = "".join(map(text, pages))
        return [name for name in names if not re.search(rf"`(facesheet[. ])?{name}[`( .]", whole)]

    assert not lacking([n for n in vars(Hooks) if n.startswith("facesheet_")], "docs/plugins.md")
    assert not lacking(TOP_LEVEL_KEYS, "docs/profiles.md")
    assert not lacking(installed().profiles, "docs/profiles.md")
    assert not lacking([*OWN_COMMANDS, *commands_only().commands], "docs/commands.md")
    assert not lacking(facesheet.__all__, "docs/plugins.md", "docs/python.md")


def test_every_member_and_argument_that_no_release_has_is_named():
    released = {
        fact
        for release in ROOT.glob("tests/stored/release-*.txt")
        for fact in release.read_text("utf-8").splitlines()
    }
    pages = "".join(page.read_text("utf-8") for page in PAGES)
    named = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", pages, re.S))))
    named |= {"exit_status", "__len__"}  # what every error, and every sequence, has
    new = set(public_surface.python_facts()) - released
    last = {fact: re.fullmatch(r"facesheet[\w.]*[.(](\w+)\)?", fact) for fact in new}
    assert not sorted(fact for fact, word in last.items() if word and word[1] not in named)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere_and_the_readme_leads_to_every_page():
    for page in PAGES:
        for link, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            there = page.parent / link if link else page
            assert there.exists(), f"{page.name}: {link}"
            assert not anchor or anchor in anchors(there), f"{page.name}: {link}#{anchor}"
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in text("README.md")]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, cli):
    names = {"__name__": "example"}
    for mark, file, language, code in BLOCK.findall(page.read_text("utf-8")):
        if mark == "file":
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_text(code, "utf-8")
            if file.endswith(".toml") and not file.endswith("pyproject.toml"):
                assert (result := cli("check", file)).status == 0, result.err
        elif mark:
            continue
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            tomllib.loads(code)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["cd"]:
                    os.chdir(words[1])
                elif words[:1] == ["facesheet"]:
                    assert (result := cli(*words[1:])).status == 0, f"{line}\n{result.err}"


def test_the_example_script_runs():
    names = {"__name__": "__main__"}
    exec(compile(text("examples/one_target_after_another.py"), "example", "exec"), names)
    assert len(names["exposures"]) == 6
    assert max(frame.true_rms_nm for frame in names["exposures"]) < 10
