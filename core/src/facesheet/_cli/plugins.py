"""facesheet plugins"""

from __future__ import annotations

import argparse
import json
import logging
from typing import Any

import attrs

from facesheet._cli.common import add_json, output_reserved, print_json
from facesheet._cli.parsing import set_up
from facesheet._contract.errors import FacesheetError
from facesheet._plugins.discovery import Plugin
from facesheet._plugins.registry import Offer, Registry, installed
from facesheet._profile.options import describe, option_fields, plain

log = logging.getLogger("facesheet")


def configure(parser: argparse.ArgumentParser) -> None:
    add_json(parser)


def execute(arguments: argparse.Namespace) -> None:
    with output_reserved(arguments.json):
        registry = installed()
    providers = [_provider(offer) for offer in registry.offers]
    formats = [{"name": f.name, "suffixes": list(f.suffixes)} for f in registry.formats]
    commands = [
        {"name": name, "summary": c.summary, "distribution": p.distribution, "version": p.version}
        for name, (c, p) in registry.commands.items()
    ]
    broken = [
        {"name": p.name, "distribution": p.distribution, "version": p.version, "error": error}
        for p, error in _broken(registry).items()
    ]
    if arguments.json:
        print_json(
            {"providers": providers, "formats": formats, "commands": commands, "broken": broken}
        )
        return
    for entry in providers:
        print(f"{entry['kind']} {entry['name']}  ({entry['distribution']} {entry['version']})")
        for key, option in entry["options"].items():
            default = option["default"]
            value = "" if default is None else f" = {json.dumps(default, ensure_ascii=False)}"
            print(
                f"    {key + (' (required)' if option['required'] else value):<32} {option['type']}"
            )
    for file_format in registry.formats:
        print(f"format {file_format.name}  ({' '.join(file_format.suffixes)})")
    for entry in commands:
        print(f"command {entry['name']}  ({entry['distribution']} {entry['version']})")
    for fault in broken:
        print(f"broken {fault['name']}  ({fault['distribution']} {fault['version']})")
        print(f"    {fault['error']}")
    plugins = [offer.plugin for offer in registry.offers] + [*registry.broken]
    plugins += [plugin for _, plugin in registry.commands.values()]
    if all(plugin.distribution == "facesheet-core" for plugin in plugins):
        print("No plugin is installed. The `facesheet` distribution brings the bundled ones.")


def _broken(registry: Registry) -> dict[Plugin, str]:
    """With the commands that cannot be set up, which otherwise shows only when one is chosen."""
    broken = {**registry.broken}
    for command, plugin in registry.commands.values():
        try:
            set_up(argparse.ArgumentParser(), command, plugin)
        except FacesheetError as error:
            reason = " ".join(str(error).split())
            if plugin not in broken:
                log.warning("%s", reason)
            broken[plugin] = f"{broken[plugin]}; {reason}" if plugin in broken else reason
    return broken


def _provider(offer: Offer) -> dict[str, Any]:
    options = {}
    for key, (annotation, field) in option_fields(offer.provider.options).items():
        required = field.default is attrs.NOTHING
        default = None if required else _default(field.default)
        options[key] = {"type": describe(annotation), "required": required, "default": default}
    return {
        "kind": offer.kind,
        "name": offer.provider.name,
        "distribution": offer.plugin.distribution,
        "version": offer.plugin.version,
        "options": options,
    }


def _default(value: Any) -> Any:
    """A default as JSON can hold it, or None for one that is known only when it is used."""
    try:
        if hasattr(value, "factory"):
            value = None if value.takes_self else value.factory()
        # JSON has no infinity, so it goes as text.
        return json.loads(json.dumps(plain(value), default=str), parse_constant=str)
    except Exception:  # one plugin's odd default must not cost the whole list
        return None
