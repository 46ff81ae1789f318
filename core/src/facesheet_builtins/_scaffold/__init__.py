"""Write a working plugin from the templates beside this file."""

from __future__ import annotations

import re
import shutil
from importlib import metadata, util
from pathlib import Path
from string import Template

from facesheet import InputError
from facesheet._plugins import catalogue
from facesheet._plugins.registry import installed

KINDS = ("mirror", "sensor", "camera", "basis", "estimator", "controller", "calibration", "command")

_TEMPLATES = Path(__file__).with_name("templates")
_LONGEST_NAME = 32
_NOT_TEXT = ("true", "false", "inf", "nan")  # after `--set kind.use=`


def write_plugin(kind: str, name: str, parent: Path) -> Path:
    """Make `parent`/facesheet-`name`, and return the path of its main source file."""
    folder, module = parent / f"facesheet-{name}", f"facesheet_{name.replace('-', '_')}"
    _check_spelling(name)
    _check_unused(kind, name, module)
    words = {"kind": kind, "name": name, "module": module, "hook": _hook(kind)}
    words |= {"table": _table(kind), "selector": _selector(kind), "trial": trial(kind, name)}
    package = folder / "src" / module
    templates = {
        folder / "pyproject.toml": _TEMPLATES / "pyproject.toml.in",
        folder / "README.md": _template(kind, "README.md.in"),
        folder / "tests" / f"test_{module}.py": _template(kind, "test.py.in"),
        **{package / source.stem: source for source in (_TEMPLATES / kind).glob("*.in")},
    }
    texts = {
        path: Template(source.read_text("utf-8")).substitute(words)
        for path, source in templates.items()
    }
    try:
        _write_new(folder, {**texts, package / "py.typed": ""})
    except FileExistsError:
        raise InputError(f"{folder} exists already. Move it, or choose another name.") from None
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written: {error.strerror}. Run this in another folder."
        ) from error
    return package / ("_command.py" if kind == "command" else "__init__.py")


def trial(kind: str, name: str) -> str:
    """A command that uses the plugin as generated."""
    if kind == "command":
        return f"facesheet {name} simulated-lab"
    profile = {"camera": "simulated-paw", "basis": "paper-256"}.get(kind, "tuned-256")
    return f"facesheet run {profile} --set {_table(kind)}.{_selector(kind)}={name}"


def _template(kind: str, name: str) -> Path:
    own = _TEMPLATES / f"{kind}.{name}"
    return own if own.exists() else _TEMPLATES / name


def _hook(kind: str) -> str:
    return "facesheet_bases" if kind == "basis" else f"facesheet_{kind}s"


def _selector(kind: str) -> str:
    return "method" if kind == "calibration" else "use"


def _table(kind: str) -> str:
    return "sensor.camera" if kind == "camera" else kind


def _check_spelling(name: str) -> None:
    """The name becomes a folder, a distribution, a module and a value in TOML."""
    spelt_well = re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name)
    if not spelt_well or len(name) > _LONGEST_NAME:
        raise InputError(
            f"{name[:60]!r} cannot name a plugin. Use up to {_LONGEST_NAME} lower-case letters, "
            "digits and single hyphens, starting with a letter, as in acme-dm."
        )
    if name in _NOT_TEXT:
        raise InputError(f"{name!r} would not be read as a name by --set. Choose another.")


def _check_unused(kind: str, name: str, module: str) -> None:
    owner = installed().owner(kind, name)
    if owner or catalogue.install_hint(kind, name):
        owner = owner or "a bundled plugin"
        raise InputError(f"the {kind} name {name!r} is in use by {owner}. Choose another.")
    distribution = module.replace("_", "-")
    if (
        catalogue.is_bundled(distribution)
        or name in ("core", "builtins", "profiles")
        or any(metadata.distributions(name=distribution))
        or util.find_spec(module)
    ):
        raise InputError(
            f"the package name {distribution} is in use, and installing yours would replace it. "
            "Choose another name."
        )


def _write_new(folder: Path, texts: dict[Path, str]) -> None:
    folder.mkdir()
    try:
        for path, text in texts.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
