"""A merged profile with every key checked, from which parts can be built."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import attrs
import tomli_w

from facesheet._contract.errors import InputError, PluginError
from facesheet._contract.hooks import PROVIDER_HOOKS
from facesheet._contract.provider import Context
from facesheet._plugins.discovery import Plugin
from facesheet._plugins.part import Part, blamed
from facesheet._plugins.registry import Offer, Registry, with_extras
from facesheet._profile import tables
from facesheet._profile.layers import (
    FORMAT,
    TABLES,
    Overrides,
    Profile,
    Setting,
    Table,
    load_profile,
)
from facesheet._profile.options import build_options, option_fields, plain
from facesheet._profile.secrets import withhold

PART_TABLES = {
    "mirror": "mirror",
    "sensor.camera": "camera",
    "sensor": "sensor",
    "basis": "basis",
    "estimator": "estimator",
    "controller": "controller",
}


@attrs.define
class Choice:
    """The provider that a table names, with its checked options."""

    offer: Offer
    options: object
    table: Table
    where: str
    within: str | None = None
    paths: dict[str, Path] = attrs.Factory(dict)

    def build(self, context: Context) -> Part:
        offer = self.offer
        part = Part(
            offer.kind, offer.provider.name, offer.plugin.distribution, None, within=self.within
        )
        context = attrs.evolve(context, resolve=self._resolve)
        try:
            built = blamed(part.label, "build()", offer.provider.build, self.options, context)
        except InputError as error:
            if not error.__dict__.get("_placed"):  # by a nested provider, which knows better
                error.args, error.__dict__["_placed"] = (f"{self.where}: {error}",), True
            raise
        part = attrs.evolve(part, instance=built)
        part.check_members()
        return part

    def _resolve(self, text: str) -> Path:
        holders = [s for s in self.table.values() if text in (s.typed, *_texts(s.value))]
        folder = (holders or [self.table["use"]])[0].folder
        self.paths[text] = folder / Path(text).expanduser()
        return self.paths[text]

    def resolved(self) -> dict[str, Any]:
        """The table with its defaults filled in and its paths absolute."""

        def absolute(value: Any) -> Any:
            if isinstance(value, list):
                return [absolute(item) for item in value]
            return str(self.paths.get(value, value)) if isinstance(value, str) else value

        keys = {key: absolute(value) for key, value in plain(self.options).items()}
        return {"use": self.table["use"].value, **keys}


def _texts(value: object) -> list[str]:
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [text for item in value for text in _texts(item)]
    return [str(value)]


class Settings:
    """Checks the tables in `only`, or all of them, and passes over the rest."""

    def __init__(
        self, profile: Profile, registry: Registry, only: Collection[str] | None = None
    ) -> None:
        self.profile, self.registry = profile, registry
        self.plugins: list[Plugin] = []
        """Those whose providers the profile names, at any depth."""
        self._present = [t for t in TABLES if t in profile.tables and (only is None or t in only)]
        self._core: dict[str, Any] = {
            name: build_options(
                options,
                profile.table(name) if name in ("", "run") or name in self._present else {},
                name,
                profile.where(name),
            )
            for name, options in tables.CORE_TABLES.items()
        }
        self.seed: int = self._core[""].seed
        self.drive: tables.DriveTable = self._core["drive"]
        self.window: tables.WindowTable = self._core["window"]
        self.reference: tables.SurfaceFile = self._core["reference"]
        self.target: tables.TargetTable = self._core["target"]
        self.run: tables.RunTable = self._core["run"]
        self.choices = {
            kind: self._choose(kind, name, profile.table(name))
            for name, kind in PART_TABLES.items()
            if name in self._present
        }
        if self.has("calibration") or self.has("basis"):
            self.choices["calibration"] = self._choose_method()
        self.target_basis: Choice | None = None
        if self.target.basis is not None:
            given = profile.table("target")["basis"]
            keys = given.value if isinstance(given.value, dict) else {"use": given.value}
            table = {key: Setting(value, given.source, given.folder) for key, value in keys.items()}
            self.target_basis = self._choose("basis", "target.basis", table)

    @classmethod
    def load(
        cls,
        profile: str | Path,
        overrides: Overrides | None,
        plugins: Iterable[object],
        only: Collection[str] | None = None,
    ) -> Settings:
        registry = with_extras(plugins)
        return cls(load_profile(profile, overrides, registry), registry, only)

    def has(self, table: str) -> bool:
        return table in self._present

    @property
    def asks_for_heights(self) -> bool:
        """False if the target is only a flat."""
        table, stated = (
            self.target,
            self.has("target") and "offset_um" in self.profile.table("target"),
        )
        return bool(table.file or table.terms_um or table.terms_file or stated)

    def require(self, *names: str) -> None:
        for name in names:
            if not self.has(name):
                cure = self._offers(PART_TABLES[name]) if name in PART_TABLES else ""
                raise InputError(
                    f"{self.profile.source}: this needs a [{name}] table. Add one{cure}."
                )

    def complain(self, table: str, message: str) -> InputError:
        return InputError(f"{self.profile.where(table)}: {message}")

    def choose_by_name(self, kind: str, name: str, /, **keys: object) -> Choice:
        """A provider with its default options, but for these `keys`."""
        values = {"use": name, **keys}.items()
        table = {key: Setting(value, self.profile.source, Path.cwd()) for key, value in values}
        return self._choose(kind, kind, table)

    def as_toml(self) -> str:
        """One file that repeats this run, with nothing inherited and no default left unsaid."""
        document: dict[str, Any] = {"format": FORMAT, "seed": self.seed}
        for name in TABLES:
            if name == "sensor.camera" and self.has(name):
                document.setdefault("sensor", {})["camera"] = self.choices["camera"].resolved()
            elif name in PART_TABLES and self.has(name):
                document[name] = self.choices[PART_TABLES[name]].resolved()
            elif name == "calibration" and name in self.choices:
                keys = self.choices[name].resolved()
                document[name] = {"method": keys.pop("use"), **keys}
            elif name in ("drive", "run") or self.has(name):
                document[name] = plain(self._core[name])
        if not self.asks_for_heights:  # a stated zero would ask for that height
            document.get("target", {}).pop("offset_um", None)
        advice = "".join(
            f"# {key!r} is secret. To repeat this run, give it again, as with --set.\n"
            for key in withhold(document)
        )
        return advice + tomli_w.dumps(document)

    def _offers(self, kind: str) -> str:
        names = " or ".join(f'"{offer.provider.name}"' for offer in self.registry.of_kind(kind))
        return f", with use = {names}" if names else f", and install a plugin with a {kind}"

    def _choose_method(self) -> Choice:
        """[calibration] names its provider by `method`, and need not name one."""
        keys = dict(self.profile.table("calibration")) if self.has("calibration") else {}
        method = keys.pop("method", Setting("random", self.profile.source, Path.cwd()))
        if "use" in keys:
            raise self.complain("calibration", "[calibration] has no key 'use'. Write `method`.")
        try:
            known = option_fields(
                self.registry.find("calibration", str(method.value)).provider.options
            )
        except InputError as error:
            reason = str(error).replace("use = ", "method = ")
            raise InputError(f"{method.source}: calibration.method: {reason}") from None
        keys = {key: given for key, given in keys.items() if key in known or not given.optional}
        return self._choose("calibration", "calibration", {"use": method, **keys}, also=["method"])

    def _choose_nested(
        self, kind: str, name: str, table: Table, where: str, also: Collection[str]
    ) -> Choice:
        if kind not in PROVIDER_HOOKS:
            raise TypeError(f"{name} must name a kind of part, as in Nested[facesheet.Mirror]")
        return attrs.evolve(self._choose(kind, name, table, where, also), within=name)

    def _choose(
        self, kind: str, name: str, table: Table, where: str = "", also: Collection[str] = ()
    ) -> Choice:
        where = where or self.profile.where(name.removesuffix(".basis"))
        use = table.get("use")
        if use is None or not isinstance(use.value, str):
            raise InputError(f"{where}: [{name}] must name its provider{self._offers(kind)}.")
        try:
            offer = self.registry.find(kind, use.value)
        except InputError as error:
            raise InputError(f"{use.source}: {name}.use: {error}") from None
        keys = {key: setting for key, setting in table.items() if key != "use"}
        try:
            options: object = build_options(
                offer.provider.options, keys, name, where, self._choose_nested, also
            )
        except (InputError, PluginError):
            raise
        except Exception as error:
            part = Part(kind, offer.provider.name, offer.plugin.distribution, None)
            raise part.breach(f"its options raised {type(error).__name__}: {error}") from error
        self.plugins.append(offer.plugin)
        return Choice(offer, options, table, where)
