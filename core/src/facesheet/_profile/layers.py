"""Read a profile, the profiles that it extends and `--set`, and merge them."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Mapping
from itertools import permutations
from pathlib import Path
from typing import Any

import attrs

from facesheet._contract.errors import InputError, suggest
from facesheet._files.text import read_text
from facesheet._plugins.registry import Registry
from facesheet._profile.secrets import masked

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT = 1
TABLES = (
    *("mirror", "drive", "sensor", "sensor.camera", "window", "reference", "basis"),
    *("estimator", "controller", "calibration", "target", "run"),
)
TOP_LEVEL_KEYS = ("format", "extends", "unset", "seed")
SHAPE_KEYS = ("terms_um", "terms_file", "file")  # a target has one of them
LIMIT_BYTES = 1_000_000
_BACKSLASH_HINT = (
    "In double quotes a backslash starts an escape. Write a Windows path in single quotes "
    "('C:\\data\\shape.npy') or with forward slashes."
)

Overrides = Mapping[str, object] | Iterable[str]


@attrs.frozen
class Setting:
    """A key's value, and where it was given."""

    value: Any
    source: str
    folder: Path
    typed: str | None = None
    """The text after `--set key=`, for a key that wants text though it looks like a number."""
    typed_within: Mapping[str, str] = attrs.Factory(dict)
    """The same for the keys inside a table, dotted."""
    replaced: Setting | None = None
    """The inherited table that this one took the place of."""
    optional: bool = False
    """It was given for another method of calibration, so this one need not know it."""

    def merged(self) -> Table:
        """This table and those that it replaced, key by key. Only the options know when to."""
        table = _kept({} if self.replaced is None else self.replaced.merged(), self.value)
        _lay(table, self.value, self.source, self.folder, self.typed_within)
        return table


Table = dict[str, Setting]


@attrs.define
class Profile:
    """Merged tables by name. The top-level keys are in the table ""."""

    name: str
    source: str
    tables: dict[str, Table] = attrs.Factory(lambda: {"": {}})
    layers: dict[str, bool] = attrs.Factory(dict)
    """The sources in the order that they were merged, and whether each is bundled."""

    def table(self, name: str) -> Table:
        return self.tables.get(name, {})

    def where(self, name: str) -> str:
        """The files, and `--set`, that gave a table its keys."""
        return sources(self.table(name)) or self.source


def sources(table: Table) -> str:
    return " and ".join(dict.fromkeys(setting.source for setting in table.values()))


def load_profile(name: str | Path, overrides: Overrides | None, registry: Registry) -> Profile:
    path = _locate(str(name), Path(), registry)
    profile = Profile(path.stem, _label(path, registry))
    _merge_file(profile, path, registry, ())
    if overrides:
        _merge_overrides(profile, overrides)
    if len(profile.tables) == 1:
        raise InputError(f"{profile.source} has no table. Add a [mirror], or `extends` a profile.")
    return profile


def _label(path: Path, registry: Registry) -> str:
    return path.name if path in registry.profiles.get(path.stem, ()) else str(path)


def _locate(name: str, folder: Path, registry: Registry) -> Path:
    path = folder / Path(name).expanduser()
    if path.is_file():
        return path
    if name in registry.profiles:
        return registry.profiles[name][0]
    if Path(name).suffix or len(Path(name).parts) > 1:
        raise InputError(f"there is no profile file {path}. Check the path.")
    if (folder / f"{name}.toml").is_file():
        return folder / f"{name}.toml"
    cure = (
        suggest(name, sorted(registry.profiles))
        if registry.profiles
        else "The bundled profiles come with the `facesheet` distribution: install it."
    )
    raise InputError(f"{name!r} is neither a file nor a bundled profile. {cure}")


def _merge_file(profile: Profile, path: Path, registry: Registry, chain: tuple[Path, ...]) -> None:
    source = _label(path, registry)
    if path.resolve() in chain:
        raise InputError(f"{source} extends itself. Remove an `extends` from the circle.")
    text = read_text(path, LIMIT_BYTES)
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
        shown = f" The line is: {masked(line)[:120]}" if line.isprintable() and line else ""
        hint = f"\n{_BACKSLASH_HINT}" if "\\" in (line or text) else ""
        raise InputError(f"{source} is not valid TOML: {error}.{shown}{hint}") from error
    number = document.pop("format", FORMAT)
    if type(number) is not int:
        raise InputError(f"{source}: format must be a whole number without quotes, not {number!r}.")
    if not 1 <= number <= FORMAT:
        raise InputError(
            f"{source}: format = {number!r}, and this facesheet reads format {FORMAT}. "
            "Correct it, or upgrade facesheet."
        )
    for parent in _names(document.pop("extends", []), "extends", source):
        try:
            found = _locate(parent, path.parent, registry)
        except InputError as error:
            raise InputError(f"{source}: extends: {error}") from None
        _merge_file(profile, found, registry, (*chain, path.resolve()))
    _merge(profile, document, source, path.resolve().parent, {})
    profile.layers[source] = path in registry.profiles.get(path.stem, ())


def _merge_overrides(profile: Profile, overrides: Overrides) -> None:
    """All overrides are one layer, so their order does not matter."""
    document: dict[str, Any] = {}
    typed: dict[str, str] = {}
    if isinstance(overrides, Mapping):
        pairs = list(overrides.items())
    else:
        pairs = []
        for text in [overrides] if isinstance(overrides, str) else overrides:
            key, equals, value = (piece.strip() for piece in text.partition("="))
            if not equals:
                raise InputError(
                    f"--set {masked(text)}: write table.key=value, as in run.iterations=10."
                )
            pairs.append((key, _parse_value(value)))
            typed[key] = value
    for key, setting in pairs:
        *parents, last = (piece.strip("\"'") for piece in key.split("."))
        table = document
        for parent in parents:
            table = table.setdefault(parent, {})
            if not isinstance(table, dict):
                raise InputError(f"--set {key}: {parent} is also given a value of its own.")
        table[last] = _copied(setting)
    if {"extends", "format"} & set(document):
        raise InputError("--set: `extends` and `format` can only be given in a profile's file.")
    _merge(profile, document, "--set", Path.cwd(), typed)
    profile.layers["--set"] = False


def _copied(value: object) -> object:
    """Merging alters tables, and these are the caller's."""
    return {k: _copied(v) for k, v in value.items()} if isinstance(value, Mapping) else value


def _parse_value(text: str) -> object:
    if "#" in text and text[0] not in "\"'[{":  # a serial number, not a comment
        return text
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _names(value: object, key: str, source: str) -> list[str]:
    names: list[Any] = value if isinstance(value, list) else [value]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{source}: {key} must be text or a list of texts, not {value!r}.")
    for name in names:
        refuse_escapes(name, key, source)
    return names


def refuse_escapes(value: object, key: str, source: str) -> None:
    for text in value if isinstance(value, list) else [value]:
        if isinstance(text, str) and any(character in text for character in "\b\t\n\f\r\0"):
            found = masked(f"{key} = {text!r}")
            raise InputError(f"{source}: {found} has a control character. {_BACKSLASH_HINT}")


def _merge(
    profile: Profile, document: dict[str, Any], source: str, folder: Path, typed: dict[str, str]
) -> None:
    for dotted in _names(document.pop("unset", []), "unset", source):
        _unset(profile, dotted, source)
    if "seed" in document:
        profile.tables[""]["seed"] = Setting(document.pop("seed"), source, folder)
    if isinstance(document.get("sensor"), dict) and "camera" in document["sensor"]:
        document["sensor.camera"] = document["sensor"].pop("camera")
    for name, keys in document.items():
        if name not in TABLES:
            cure = "Write [sensor.camera]." if name == "camera" else ""
            cure = cure or suggest(name, (*TABLES, *TOP_LEVEL_KEYS))
            raise InputError(f"{source}: there is no table or top-level key {name!r}. {cure}")
        if not isinstance(keys, dict):
            found = masked(repr(keys))
            raise InputError(f"{source}: {name} must be a table, [{name}], not {found}.")
        table = profile.tables[name] = _inherited(profile, name, keys)
        for key, value in keys.items():
            refuse_escapes(value, f"{name}.{key}", source)
        _lay(table, keys, source, folder, _within(typed, name))


def _lay(
    table: Table, keys: dict[str, Any], source: str, folder: Path, typed: Mapping[str, str]
) -> None:
    for key, value in keys.items():
        old = table.get(key)
        both_tables = old is not None and isinstance(old.value, dict) and isinstance(value, dict)
        replaced = old if both_tables else None
        table[key] = Setting(value, source, folder, typed.get(key), _within(typed, key), replaced)


def _within(typed: Mapping[str, str], name: str) -> dict[str, str]:
    prefix = f"{name}."
    return {key.removeprefix(prefix): text for key, text in typed.items() if key.startswith(prefix)}


def _inherited(profile: Profile, name: str, keys: dict[str, Any]) -> Table:
    """The keys that stay when a layer gives a table these new ones."""
    table = profile.table(name)
    if name == "sensor" and "use" in table and _changes(table, keys, "use"):
        profile.tables.pop("sensor.camera", None)
    if name == "calibration" and _changes(table, keys, "method"):
        return {key: attrs.evolve(setting, optional=True) for key, setting in table.items()}
    if name == "target" and any(
        new in keys and old in table for new, old in permutations(SHAPE_KEYS, 2)
    ):
        return {}
    return _kept(table, keys)


def _kept(table: Table, keys: dict[str, Any]) -> Table:
    if "use" in table and _changes(table, keys, "use"):
        return {}
    if _changes(table, keys, "rule"):
        return {key: setting for key, setting in table.items() if key == "use"}
    return table


def _changes(table: Table, keys: dict[str, Any], key: str) -> bool:
    return key in keys and (key not in table or table[key].value != keys[key])


def _unset(profile: Profile, dotted: str, source: str) -> None:
    name, _, key = dotted.rpartition(".")
    if dotted in TABLES and dotted in profile.tables:
        for table in [t for t in profile.tables if t == dotted or t.startswith(f"{dotted}.")]:
            del profile.tables[table]
    elif profile.table(name).pop(key, None) is None and not _unset_within(profile, dotted):
        inherited = [f"{t}.{k}".lstrip(".") for t, keys in profile.tables.items() for k in keys]
        raise InputError(
            f"{source}: unset names {dotted!r}, which is not inherited. "
            + suggest(dotted, inherited)
        )


def _unset_within(profile: Profile, dotted: str) -> bool:
    """Remove a key from a table within a table, in every layer. Whether any had it."""
    name = max((t for t in profile.tables if dotted.startswith(f"{t}.")), key=len, default="")
    outer, *inner = dotted.removeprefix(f"{name}.").split(".")
    setting, found = profile.table(name).get(outer), False
    while setting is not None and inner:
        holder = setting.value
        for key in inner[:-1]:
            holder = holder.get(key) if isinstance(holder, dict) else None
        if isinstance(holder, dict) and inner[-1] in holder:
            del holder[inner[-1]]
            found = True
        setting = setting.replaced
    return found
