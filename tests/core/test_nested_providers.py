"""Providers that build providers from tables of their own."""

import json
from pathlib import Path
from types import SimpleNamespace

import attrs
import numpy as np
import pytest

import facesheet
from facesheet import Mirror, Nested
from support import SMALL


@attrs.frozen
class LeafOptions:
    count: int = 2
    serial: str = "none"
    flat: Path | None = None
    table: str | None = None
    fails: str = ""


class Leaf:
    def __init__(self, options, context):
        self.options, self.table = options, options.table and context.path(options.table)
        self.spec = facesheet.MirrorSpec(facesheet.Layout.from_rows([options.count]))
        if options.fails == "build":
            raise facesheet.OptionError("no such model")

    def open(self):
        if self.options.fails == "open":
            raise facesheet.DeviceError("unplugged")

    def apply(self, command):
        if self.options.fails == "apply":
            raise KeyError("oops")

    def close(self): ...


@attrs.frozen
class Range:
    low: float = 0.0
    high: float = 1.0


@attrs.frozen
class Member(Nested[Mirror]):
    range: Range = Range()


@attrs.frozen
class TeamOptions:
    members: dict[str, Member]
    spares: tuple[Nested[Mirror], ...] = ()
    lead: Nested[Mirror] | None = None
    whole: Range | None = None
    merging: Range | None = attrs.field(default=None, metadata={"merge": True})


class Team:
    def __init__(self, options, context):
        self.options = options
        self.members = {name: member.build(context) for name, member in options.members.items()}
        count = sum(member.spec.layout.count for member in self.members.values())
        self.spec = facesheet.MirrorSpec(facesheet.Layout.from_rows([count]))

    def open(self):
        for member in self.members.values():
            member.open()

    def apply(self, command):
        for member in self.members.values():
            member.apply(command)

    def close(self): ...


@attrs.frozen
class Vague:
    inner: Nested


PROVIDERS = [
    facesheet.Provider("leaf", LeafOptions, Leaf),
    facesheet.Provider("team", TeamOptions, Team),
    facesheet.Provider("vague", Vague, Team),
]
PLUGIN = SimpleNamespace(__name__="lab", facesheet_mirrors=facesheet.hookimpl(lambda: PROVIDERS))
BASE = """
[mirror]
use = "team"
whole.low = 0.2
merging.low = 0.2
[mirror.members.a]
use = "leaf"
count = 3
flat = "a.txt"
table = "a.csv"
range = { low = 0.1 }
[mirror.members.b]
use = "leaf"
serial = "B"
"""


@pytest.fixture(autouse=True)
def _profiles():
    Path("hardware").mkdir()
    Path("hardware/base.toml").write_text(BASE)


def bench(*overrides, profile="hardware/base.toml", **keys):
    return facesheet.Bench(profile, overrides, plugins=[PLUGIN], **keys)


def test_layers_merge_key_by_key_and_each_path_is_relative_to_its_own_file():
    Path("own.toml").write_text(
        'extends = "hardware/base.toml"\n'
        '[mirror.members.b]\nflat = "b.txt"\n[mirror.members.a.range]\nhigh = 0.9\n'
    )
    team = bench("mirror.members.a.serial=007", "mirror.members.b.serial=12", profile="own.toml")
    a, b = team.mirror.members.values()
    here = Path.cwd()
    assert a.options == LeafOptions(3, "007", here / "hardware/a.txt", "a.csv")
    assert a.table == here / "hardware/a.csv"
    assert b.options == LeafOptions(2, "12", here / "b.txt")
    assert team.mirror.options.members["a"].range == Range(0.1, 0.9)
    assert not hasattr(a, "power_down")


def test_a_new_provider_starts_its_table_afresh_and_may_nest_again():
    team = bench("mirror.members.a.use=team", "mirror.members.a.members.x.use=leaf").mirror
    assert team.members["a"].members["x"].options == LeafOptions()
    assert team.options.members["a"].range == Range()
    assert team.members["b"].options.serial == "B"


def test_unset_reaches_a_key_or_a_member_through_every_layer():
    Path("own.toml").write_text('extends = "hardware/base.toml"\n[mirror.members.a]\ncount = 5\n')
    team = bench('unset=["mirror.members.a.count", "mirror.members.b"]', profile="own.toml").mirror
    assert [member.options.count for member in team.members.values()] == [2]


@pytest.mark.parametrize(
    ("override", "says"),
    [
        (
            "mirror.members.a.cont=1",
            "--set: [mirror.members.a] has no key 'cont'. Did you mean 'co",
        ),
        ("mirror.members.a.rang.low=0", "Did you mean 'range'?"),
        ("mirror.members.a.range.lo=0", "[mirror.members.a.range] has no key 'lo'"),
        ("mirror.members.a.count=many", "mirror.members.a.count must be a whole number"),
        ("mirror.members.c.count=1", "--set: [mirror.members.c] must name its provider"),
        ("mirror.members.b.use=lef", "mirror.members.b.use: no installed plugin provides"),
        ("mirror.members.b=leaf", "mirror.members.b must be a table with `use`"),
        ("mirror.members=3", "mirror.members must be a table"),
        ('mirror.spares=[{use="leaf", x=1}]', "[mirror.spares.0] has no key 'x'"),
        ("mirror.lead.count=1", "[mirror.lead] must name its provider"),
        (r'mirror.members.a.flat="C:\new"', "mirror.members.a.flat = 'C:\\new' has a control"),
        ("unset=mirror.members.a.x", "unset names 'mirror.members.a.x', which is not inherited"),
        ("mirror.members.b.fails=build", "--set: mirror 'leaf' (lab) in [mirror.members.b]: no su"),
    ],
)
def test_a_bad_key_names_its_table_before_anything_opens(override, says):
    with pytest.raises(facesheet.InputError) as caught:
        bench(override)
    assert says in str(caught.value)
    assert str(caught.value).count("--set") == 1


@pytest.mark.parametrize(
    ("stage", "says"), [("open", ": unplugged"), ("apply", " failed in apply(): KeyError: 'oops'")]
)
def test_a_fault_is_blamed_on_the_member_alone(stage, says):
    failing = bench(f"mirror.members.b.fails={stage}")
    with pytest.raises(facesheet.FacesheetError) as caught, failing:
        failing.apply(np.zeros(5))
    assert str(caught.value) == f"mirror 'leaf' (lab) in [mirror.members.b]{says}"


def test_a_nested_table_of_no_kind_is_the_plugins_fault():
    with pytest.raises(
        facesheet.FacesheetError, match=r"'vague' \(lab\) broke the plugin contract"
    ):
        bench("mirror.use=vague", "mirror.inner.use=leaf")


def test_the_records_profile_builds_the_same_parts_from_anywhere():
    extra = ['mirror.spares=[{use="leaf", count=4}]', "mirror.lead.use=sim-mems"]
    with bench(*extra, out="deep/run") as first:
        pass
    again = bench(profile="deep/run/profile.toml").mirror
    assert again.options == first.mirror.options
    for name, member in first.mirror.members.items():
        twin = again.members[name]
        assert (twin.options.flat, twin.table) == (member.options.flat, member.table)
    assert again.options.spares[0].build(facesheet.Context()).options.count == 4
    assert "facesheet-sim" in json.loads(Path("deep/run/run.json").read_text())["versions"]


def test_other_tables_are_still_replaced_whole():
    Path("own.toml").write_text(f"extends = '{SMALL}'\n[target]\nterms_um = {{ '3,1' = 0.1 }}\n")
    merged = facesheet.Bench("own.toml", ["target.terms_um.2,1=0.1"]).target
    assert np.array_equal(merged, facesheet.Bench(SMALL, ["target.terms_um={'2,1'=0.1}"]).target)


def test_a_plain_table_merges_only_if_its_field_asks():
    options = bench("mirror.whole.high=0.8", "mirror.merging.high=0.8").mirror.options
    assert (options.whole, options.merging) == (Range(0.0, 0.8), Range(0.2, 0.8))
