"""List all that a program can rely on, one fact a line.

At a release, keep the list with `python tests/support/public_surface.py > tests/stored/FILE`.
"""

import contextlib
import inspect
import io
import json
import os
import re
import tempfile
from importlib import metadata
from pathlib import Path

import attrs
import numpy as np
from scipy.io import whosmat

import facesheet
import facesheet.cli
import facesheet.testing
from facesheet._cli import main
from facesheet._contract.hooks import Hooks
from facesheet._plugins.catalogue import is_bundled
from facesheet._plugins.registry import installed
from facesheet._profile.layers import TABLES, TOP_LEVEL_KEYS, load_profile, tomllib
from facesheet._profile.options import option_fields, plain
from facesheet._profile.tables import CORE_TABLES

DEMANDS = "demands "
"""Begins a fact that a program must supply, so that a new one breaks it as a lost one would."""

_SMALL = ["mirror.across=4", "mirror.field_px=[64, 64]", "mirror.pitch_px=10", "window.size=32"]
_SMALL += ["basis.modes=8", "target.smoothing_px=3", "run.iterations=2"]
_DEFAULTS = [*_SMALL, "unset=calibration"]
_PROTOCOL = {"__enter__", "__exit__", "__len__", "__call__"}


def facts():
    with tempfile.TemporaryDirectory() as folder:
        before = Path.cwd()
        os.chdir(folder)
        try:
            found = [*python_facts(), *_command_line(), *_profiles(), *_outputs()]
        finally:
            os.chdir(before)
    return sorted(set(found))


def python_facts():
    for module in (facesheet, facesheet.cli, facesheet.testing):
        for name in module.__all__:
            yield from _object(f"{module.__name__}.{name}", getattr(module, name))
    for name, hook in vars(Hooks).items():
        if name.startswith("facesheet_"):
            yield f"hook {name}"
            yield from _arguments(f"hook {name}", hook)
    for distribution in metadata.distributions():
        if is_bundled(distribution.name):
            yield f"distribution {distribution.name}"


def _object(name, value):
    yield name
    if inspect.isfunction(value):
        yield from _arguments(name, value)
    if not (inspect.isclass(value) and value.__module__.startswith("facesheet")):
        return
    is_protocol = getattr(value, "_is_protocol", False)
    ours = [base for base in value.__mro__ if base.__module__.startswith("facesheet")]
    if issubclass(value, BaseException):
        yield from (f"{name} is a {base.__name__}" for base in value.__mro__)
        yield f"{name} exits with {getattr(value, 'exit_status', None)}"
    if not is_protocol and inspect.isfunction(value.__init__):
        yield from _arguments(name, value.__init__)
    for member in {member for base in ours for member in vars(base)}:
        if not member.startswith("_") or member in _PROTOCOL:
            found = inspect.getattr_static(value, member)
            yield f"{name}.{member}"
            if is_protocol and not name.endswith("Guide"):  # the core supplies a guide
                yield f"{DEMANDS}{name}: {member}"
            if inspect.isfunction(function := getattr(found, "__func__", found)):
                yield from _arguments(f"{name}.{member}", function)


def _arguments(name, function):
    for place, (word, argument) in enumerate(inspect.signature(function).parameters.items()):
        if word in ("self", "cls") or word.startswith("_"):
            continue
        yield f"{name}({word})"
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{name}({word}) is argument {place}"
        if argument.default is argument.empty:
            yield f"{DEMANDS}{name}: {word}"
        elif isinstance(argument.default, bool | int | float | str):
            yield f"{name}({word}={argument.default!r})"


def _printed(*words):
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
        main(list(words))
    return text.getvalue()


def _command_line():
    def flags(text):
        return re.findall(r"(?<![\w-])--?[a-z][\w-]*", text.partition("\noptions:")[2])

    overview = _printed("--help")
    yield from (f"flag {flag}" for flag in flags(overview))
    for command in re.findall(r"^    (\w+)", overview, re.MULTILINE):
        text = _printed(command, "--help")
        yield f"command {command}"
        yield from (f"command {command} {flag}" for flag in flags(text))
        usage = re.sub(r"\[[^][]*\]", "", re.sub(r"\[[^][]*\]", "", text.partition("\n\n")[0]))
        words = re.sub(r"\{.*?\}", "CHOICE", usage).split()[3:]
        yield f"{DEMANDS}command {command}: {len(words)} words"


def _keys(name, options):
    for key, (annotation, field) in option_fields(options).items():
        yield f"{name}.{key}"
        if field.default is attrs.NOTHING:
            yield f"{DEMANDS}{name}: {key}"
        elif field.default is not None and not isinstance(field.default, attrs.Factory):
            yield f"{name}.{key} defaults to {json.dumps(plain(field.default))}"
        for kind in (annotation, *getattr(annotation, "__args__", ())):
            if isinstance(kind, type) and attrs.has(kind):
                yield from _keys(f"{name}.{key}", kind)
            elif getattr(getattr(kind, "__origin__", None), "_name", "") == "Literal":
                yield from (f"{name}.{key} takes {choice!r}" for choice in kind.__args__)


def _profiles():
    registry = installed()
    yield from (f"key {name}" for name in (*TABLES, *TOP_LEVEL_KEYS))
    method = tomllib.loads(facesheet.Bench("tuned-256", _DEFAULTS)._settings.as_toml())
    yield "key calibration.method"
    yield f"key calibration.method defaults to {json.dumps(method['calibration']['method'])}"
    for table, options in CORE_TABLES.items():
        yield from _keys(f"key {table}", options)
    for offer in registry.offers:
        name = f"{offer.kind} {offer.full_name}"
        yield name
        yield from _keys(name, offer.provider.options)
        if offer.kind == "calibration":  # its keys stand in that table
            yield f"key calibration.method takes {offer.provider.name!r}"
            yield from _keys("key calibration", offer.provider.options)
    for kind in registry.formats:
        for can in ("read", "write"):
            yield from (f"can {can} {suffix}" for suffix in kind.suffixes if getattr(kind, can))
    for name in registry.profiles:
        yield f"profile {name}"
        for table, keys in load_profile(name, None, registry).tables.items():
            yield from (
                f"{DEMANDS}profile {name}: {table}.{key} = {json.dumps(setting.value)}"
                for key, setting in keys.items()
            )


def _json(name, value):
    yield name
    if isinstance(value, dict) and not name.endswith((".options", ".versions")):
        for key, item in value.items():
            yield from _json(f"{name}.{key}", item)
    elif isinstance(value, list):
        for item in value:
            yield from _json(f"{name}[]", item)


def _outputs():
    bench = ["tuned-256", *(f"--set={key}" for key in _SMALL)]
    for words in (["run", *bench, "--out", "run"], ["doctor", *bench], ["plugins"]):
        yield from _json(f"{words[0]} --json", json.loads(_printed(*words, "--json")))
    np.save("surface.npy", np.outer(np.hanning(9), np.hanning(9)))
    yield from _json("show --json", json.loads(_printed("show", "surface.npy", "--json")))
    for source in ("run", "run/model.npz"):
        _printed("export", source, exported := f"{len(source)}.mat")
        yield from (f"the export of {source} has {name}" for name, *_ in whosmat(exported))
    yield from _json("run.json", json.loads(Path("run/run.json").read_text("utf-8")))
    columns = Path("run/history.csv").read_text("utf-8").splitlines()[1].split(",")
    yield from (f"history.csv column {place} is {name}" for place, name in enumerate(columns))
    for path in Path("run").iterdir():
        yield f"a run has {path.name}"
        if path.suffix == ".npz":
            with np.load(path) as arrays:
                yield from (f"{path.name} has {name}" for name in arrays)
    yield from _json("calibration info", facesheet.Calibration.load("run").info)


if __name__ == "__main__":
    print(*facts(), sep="\n")
