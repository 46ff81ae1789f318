"""Keep tokens and passwords out of records and messages."""

from __future__ import annotations

import re
from typing import Any

import attrs

HIDDEN = "<secret>"
# Before a table's provider is known, only a key's name can tell.
_BY_NAME = re.compile(r"(token|secret|password)\w*\b.*", re.I | re.S)


def is_secret(field: attrs.Attribute[Any]) -> bool:
    return bool(field.metadata.get("secret"))


def masked(text: str) -> str:
    """A piece of a profile, cut short where it names a secret."""
    return _BY_NAME.sub(rf"\1 {HIDDEN}", text)


def withhold(table: Any, name: str = "") -> list[str]:
    """Take the hidden values out of a document, and give their dotted keys."""
    if isinstance(table, list):
        return [key for n, item in enumerate(table) for key in withhold(item, f"{name}{n}.")]
    keys = []
    for key, value in list(table.items()) if isinstance(table, dict) else ():
        if value == HIDDEN:
            del table[key]
            keys.append(name + key)
        keys += withhold(value, f"{name}{key}.")
    return keys
