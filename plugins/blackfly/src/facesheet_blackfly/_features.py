"""Nodes that only some models have, by name. PySpin's attributes know only the newest names."""

from __future__ import annotations

from typing import Any

Value = bool | int | float | str


class Features:
    """The type of a value says which kind of node holds it; text is an enumeration's entry."""

    def __init__(self, spin: Any, camera: Any) -> None:
        self._spin, self._camera, self._map = spin, camera, camera.GetNodeMap()

    def read(self, name: str, kind: type) -> Any:
        """None if this model lacks the node."""
        node = self._node(name, kind)
        if not (self._spin.IsAvailable(node) and self._spin.IsReadable(node)):
            return None
        return self._entry(name, node) if kind is str else kind(node.GetValue())

    def offers(self, name: str, entry: str) -> bool:
        node = self._node(name, str)
        available = self._spin.IsAvailable
        return bool(available(node) and available(node.GetEntryByName(entry)))

    def try_to_set(self, name: str, value: Value) -> bool:
        node = self._node(name, type(value))
        if not (self._spin.IsAvailable(node) and self._spin.IsWritable(node)):
            return False
        if not isinstance(value, str):
            node.SetValue(value)
        elif self.offers(name, value):
            node.SetIntValue(node.GetEntryByName(value).GetValue())
        else:
            return False
        return True

    def _entry(self, name: str, node: Any) -> str:
        """By PySpin's constants where it has them, as the vendor's examples read an enumeration."""
        if hasattr(self._camera, name):
            number = getattr(self._camera, name).GetValue()
            for constant in dir(self._spin):
                if constant.startswith(f"{name}_") and getattr(self._spin, constant) == number:
                    return constant.removeprefix(f"{name}_")
        return str(node.GetCurrentEntry().GetSymbolic())

    def _node(self, name: str, kind: type) -> Any:
        pointer = {bool: "Boolean", int: "Integer", float: "Float", str: "Enumeration"}[kind]
        return getattr(self._spin, f"C{pointer}Ptr")(self._map.GetNode(name))
