"""Merging and checking profiles."""

import enum
from pathlib import Path
from typing import Literal

import attrs
import pytest

import facesheet
from facesheet._plugins.registry import installed
from facesheet._profile.layers import Setting, load_profile
from facesheet._profile.options import build_options
from support import SMALL, toy


def merged(text, *overrides):
    Path("own.toml").write_text(text)
    tables = load_profile("own.toml", overrides, installed()).tables
    return {name: {key: s.value for key, s in table.items()} for name, table in tables.items()}


def test_tables_merge_by_key_and_values_are_replaced_whole():
    tables = merged('extends = "paper-256"\n[target]\nterms_um = { "4,4" = 1.0 }')
    assert tables["target"]["terms_um"] == {"4,4": 1.0}
    assert tables["target"]["smoothing_px"] == 30


def test_a_new_provider_starts_its_table_afresh_and_the_same_one_does_not():
    assert merged('extends = "paper-256"', "basis.use=zernike")["basis"] == {"use": "zernike"}
    assert merged('extends = "paper-256"', "basis.use=walsh")["basis"]["modes"] == 80


def test_a_new_rule_keeps_only_the_provider():
    table = merged('extends = "paper-256"', "estimator.rule=tuned")["estimator"]
    assert table == {"use": "rls", "rule": "tuned"}


def test_a_new_sensor_drops_the_camera_and_a_new_camera_keeps_the_sensor():
    assert "sensor.camera" not in merged('extends = "bmc140-paw"', "sensor.use=sim-surface")
    tables = merged('extends = "bmc140-paw"', "sensor.camera.use=sim-paw")
    assert tables["sensor.camera"] == {"use": "sim-paw"}
    assert tables["sensor"]["na"] == 0.04


def test_a_file_takes_the_place_of_terms():
    assert merged('extends = "paper-256"', "target.file=a.npy")["target"] == {"file": "a.npy"}


def test_the_order_of_overrides_does_not_matter():
    tables = merged('extends = "paper-256"', "basis.modes=10", "basis.use=zernike")
    assert tables["basis"] == {"modes": 10, "use": "zernike"}


def test_unset_returns_a_key_to_its_default():
    tables = merged('extends = "paper-256"\nunset = ["calibration.spread"]')
    assert tables["calibration"] == {"method": "random", "samples": 200}


def test_hardware_and_experiment_can_be_two_files():
    Path("rig.toml").write_text('[mirror]\nuse = "sim-segmented"')
    tables = merged('extends = ["paper-z6", "rig.toml"]')
    assert (tables["mirror"]["use"], tables["window"]["size"]) == ("sim-segmented", 512)


@pytest.mark.parametrize("serial", ["12345678", "00123", "123#053", "1e5", "true"])
def test_a_serial_number_stays_as_typed(serial):
    Path("own.toml").write_text('[mirror]\nuse = "toy"')
    bench = facesheet.Bench("own.toml", [f"mirror.serial={serial}"], plugins=[toy])
    assert bench.mirror.spec.identity == serial


def test_a_path_is_relative_to_the_profile_that_held_it(tmp_path):
    found = []
    options = attrs.make_class("Options", {"a": attrs.field(type=str), "b": attrs.field(type=Path)})

    class Plugin:
        @facesheet.hookimpl
        def facesheet_mirrors(self):
            def build(values, context):
                found.extend([context.path(values.a), values.b])
                return toy.Mirror(toy.MirrorOptions())

            yield facesheet.Provider("paths", options, build)

    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/rig.toml").write_text('[mirror]\nuse = "paths"\na = "a.txt"\nb = "old.txt"')
    Path("own.toml").write_text('extends = "lab/rig.toml"\n[mirror]\nb = "b.txt"')
    facesheet.check("own.toml", plugins=[Plugin()])
    assert found == [tmp_path / "lab/a.txt", tmp_path / "b.txt"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_profile_as_windows_saves_it(encoding):
    text = '# in µm\r\nextends = "paper-256"\r\nseed = 7\r\n'
    Path("OWN.TOML").write_bytes(text.encode(encoding))
    assert load_profile("OWN.TOML", (), installed()).table("")["seed"].value == 7


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('extends = "own.toml"', "extends itself"),
        ('extends = "paper-265"', "Did you mean 'paper-256'"),
        ("", "has no table"),
        ("format = 2", "upgrade facesheet"),
        ("[windw]\nsize = 3", "Did you mean 'window'"),
        ("window = 3", "must be a table"),
        ('extends = "paper-256"\nunset = ["basis.mode"]', "basis.modes"),
        ('[target]\nfile = "C:\\Users\\shape.npy"', "single quotes"),
        ('[target]\nfile = "C:\\new\\tilt.npy"', "single quotes"),
        ("[mirror]\nserial = 1", "must name its provider"),
        ('[mirror]\nuse = "bmc"', "mirror.serial is missing"),
    ],
)
def test_a_bad_profile_is_named_with_its_cure(cli, text, words):
    Path("own.toml").write_text(text)
    result = cli("check", "own.toml")
    assert result.status == 2
    assert "own.toml" in result.err
    assert words in result.err


class Colour(enum.Enum):
    RED = "red"


@attrs.frozen
class Inner:
    size: int = 1


@attrs.frozen
class Options:
    count: int = 0
    ratio: float = 0.0
    flag: bool = False
    pair: tuple[int, int] | None = None
    names: list[str] = attrs.Factory(list)
    mode: Literal["fast", "slow"] = "fast"
    colour: Colour = Colour.RED
    inner: Inner = Inner()


def options_from(**keys):
    table = {key: Setting(value, "own.toml", Path()) for key, value in keys.items()}
    return build_options(Options, table, "part", "own.toml")


def test_keys_take_the_annotated_types():
    built = options_from(ratio=2, pair=[1, 2], names=["a"], colour="red", inner={"size": 4})
    assert built == Options(ratio=2.0, pair=(1, 2), names=["a"], inner=Inner(4))
    assert type(built.ratio) is float


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("count", value) for value in (1.5, True, "3", 10**30)],
        *[("ratio", value) for value in (float("nan"), float("inf"), True)],
        *[("flag", 1), ("pair", [1]), ("names", "a"), ("mode", "quick"), ("colour", "blue")],
        ("inner", {"size": "big"}),
    ],
)
def test_nothing_is_coerced(key, value):
    with pytest.raises(facesheet.InputError, match=f"own.toml: part.{key}.* must be"):
        options_from(**{key: value})


@pytest.mark.parametrize("name", sorted(installed().profiles))
def test_every_bundled_profile_is_valid_and_listed(cli, name):
    assert cli("check", name).status == 0
    assert f"\n{name} " in "\n" + cli("profiles").out


def test_a_command_needs_only_its_own_tables(cli):
    Path("own.toml").write_text('[mirror]\nuse = "sim-segmented"')
    Path("flat.txt").write_text("0.5\n" * 64)
    assert cli("apply", "own.toml", "flat.txt", "--seconds", 0).status == 0
    assert "needs a [sensor] table" in cli("run", "own.toml").err


def test_the_recorded_profile_repeats_the_run_exactly():
    first = facesheet.run(SMALL, {"run.iterations": 3}, out="first")
    second = facesheet.run("first/profile.toml", out="second")
    assert second.summary()["history"] == first.summary()["history"]
