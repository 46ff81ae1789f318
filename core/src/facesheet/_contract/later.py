"""Fields that are worked out only if someone reads them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

T = TypeVar("T")


def later(work: Callable[[], T]) -> T:
    """Stands for the result of `work` in a field that is `deferrable`."""
    return cast(T, work)


def deferrable(*names: str) -> Callable[[type[T]], type[T]]:
    """Let these fields of a slotted class be given as `later(work)`."""

    def decorate(kind: type[T]) -> type[T]:
        for name in names:
            setattr(kind, name, _reading(vars(kind)[name]))
        return kind

    return decorate


def _reading(slot: Any) -> property:
    def read(instance: object) -> object:
        value = slot.__get__(instance)
        if callable(value):
            slot.__set__(instance, value := value())
        return value

    return property(read, slot.__set__)
