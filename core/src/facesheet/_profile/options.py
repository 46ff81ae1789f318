"""Check a table's keys against the annotations of an attrs class, and build that class."""

from __future__ import annotations

import enum
import math
import numbers
import re
import types
import typing
from collections import abc
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import attrs

from facesheet._contract.errors import InputError, suggest
from facesheet._contract.nested import Nested
from facesheet._profile.layers import Setting, Table, refuse_escapes, sources
from facesheet._profile.secrets import HIDDEN, is_secret, masked

T = TypeVar("T")
Choose = abc.Callable[[str, str, Table, str, abc.Collection[str]], Any]
"""Checks a nested provider's table, given its kind, name, keys, origin and its holder's keys."""

_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a path",
}
_UNIONS = (typing.Union, types.UnionType)
_LISTS = (list, tuple, set, frozenset, abc.Sequence, abc.Iterable, abc.Collection)
_MAPS = (dict, abc.Mapping)


class _Mismatch(Exception):
    """A value is not of the annotated type."""


def option_fields(options: type) -> dict[str, tuple[Any, attrs.Attribute[Any]]]:
    """Each key of an options class, with its annotation and its field."""
    try:
        hints = typing.get_type_hints(options)
    except NameError:  # postponed annotations that name something local
        hints = {}
    return {
        field.alias or field.name: (hints.get(field.name, _evident(field.type)), field)
        for field in attrs.fields(options)
        if field.init
    }


def _evident(annotation: object) -> object:
    if isinstance(annotation, str):
        return {kind.__name__: kind for kind in _WORDS}.get(annotation, Any)
    return annotation or Any


def build_options(
    options: type[T],
    table: Table,
    name: str,
    where: str,
    choose: Choose | None = None,
    also: abc.Collection[str] = (),
) -> T:
    """`name` is the table's, and `where` is blamed for faults that lie in no one key.

    `also` are the keys that the table takes for someone else, and those of its tables, dotted.
    """
    fields = option_fields(options)
    prefix = f"{name}." if name else ""
    values = {}
    for key, setting in table.items():
        if key not in fields:
            cure = _cure_for(key, [*fields, *also])
            raise InputError(f"{setting.source}: [{name}] has no key {key!r}. {cure}")
        annotation, field = fields[key]
        asks = issubclass(options, Nested) or field.metadata.get("merge")
        by_key = asks and attrs.has(_class_of(annotation))
        if choose is not None and (by_key or _nests(annotation)):
            values[key] = _convert_nested(setting, annotation, prefix + key, choose)
        else:
            values[key] = _convert_setting(setting, annotation, field, prefix + key)
    for key, (annotation, field) in fields.items():
        if key not in values and field.default is attrs.NOTHING:
            raise InputError(
                f"{where}: {prefix}{key} is missing. Give it {describe(annotation)}, "
                f"under [{name}] or with --set {prefix}{key}=VALUE."
            )
    try:
        return options(**values)
    except (ValueError, TypeError) as error:
        reason = str(error.args[0] if error.args else error).rstrip(".")
        secrets = [str(values[key]) for key in values if is_secret(fields[key][1])]
        for secret in filter(None, secrets):
            reason = reason.replace(secret, HIDDEN).replace(repr(secret), HIDDEN)
        cause = None if secrets else error  # a traceback would repeat it
        for key, setting in table.items():
            if re.match(rf"(Length of )?'?{re.escape(key)}\b", reason):
                found = f"{prefix}{key} = {_show(setting.value, fields[key][1])}"
                raise InputError(f"{setting.source}: {found} will not do: {reason}.") from cause
        raise InputError(f"{where}: [{name}]: {reason}.") from cause


def _cure_for(key: str, known: list[str]) -> str:
    if deeper := [name for name in known if name.endswith(f".{key}")]:
        return f"Did you mean {deeper[0]!r}?"
    own = [name for name in known if "." not in name]
    return suggest(key, own) if own else "It takes none but `use`."


def _class_of(annotation: Any) -> Any:
    """Without its parameters, and without `| None`."""
    annotation = _required(annotation)
    return get_origin(annotation) or annotation


def _required(annotation: Any) -> Any:
    given = [option for option in get_args(annotation) if option is not type(None)]
    return given[0] if get_origin(annotation) in _UNIONS and len(given) == 1 else annotation


def _nested_kind(annotation: Any) -> str | None:
    """The word mirror for `Nested[Mirror]`, and for its subclasses."""
    own = _class_of(annotation)
    if not (isinstance(own, type) and Nested in own.__mro__):
        return None
    bases = [base for parent in own.__mro__ for base in vars(parent).get("__orig_bases__", ())]
    parts = [p for base in (_required(annotation), *bases) for p in get_args(base)]
    # A name in quotes spares a plugin the import of NumPy that the class would cost.
    quoted = [getattr(part, "__forward_arg__", "") for part in parts]
    names = [part.__name__ for part in parts if isinstance(part, type)] + quoted
    return next(filter(None, names), "").rpartition(".")[2].lower()


def _nests(annotation: Any, seen: tuple[type, ...] = ()) -> bool:
    """Whether a provider's table lies anywhere within."""
    if _nested_kind(annotation) is not None:
        return True
    if isinstance(annotation, type) and attrs.has(annotation) and annotation not in seen:
        inner = [kind for kind, _ in option_fields(annotation).values()]
        return any(_nests(kind, (*seen, annotation)) for kind in inner)
    return any(_nests(argument, seen) for argument in get_args(annotation))


def _convert_nested(setting: Setting, annotation: Any, name: str, choose: Choose) -> Any:
    """The tables on the way to a provider's merge key by key, and each key keeps its origin."""
    own, inner = _class_of(annotation), get_args(_required(annotation))
    if not isinstance(setting.value, list | tuple if own in _LISTS else dict):
        wanted = describe(annotation)
        raise InputError(f"{setting.source}: {name} must be {wanted}, not {_show(setting.value)}.")
    if own in _LISTS:
        items = [
            _convert_nested(
                Setting(v, setting.source, setting.folder), inner[0], f"{name}.{i}", choose
            )
            for i, v in enumerate(setting.value)
        ]
        return items if own is list else tuple(items)
    table = setting.merged()
    for key, item in table.items():
        refuse_escapes(item.value, f"{name}.{key}", item.source)
    if own in _MAPS:
        return {k: _convert_nested(s, inner[1], f"{name}.{k}", choose) for k, s in table.items()}
    where = sources(table) or setting.source
    if (kind := _nested_kind(annotation)) is None:
        return build_options(own, table, name, where, choose)
    extra = option_fields(own).keys() - {"use"}
    tables = {key: _class_of(option_fields(own)[key][0]) for key in extra}
    deeper = [f"{key}.{k}" for key, t in tables.items() if attrs.has(t) for k in option_fields(t)]
    keys = {key: item for key, item in table.items() if key not in extra}
    choice = choose(kind, name, keys, where, [*extra, *deeper])
    kept = {key: item for key, item in table.items() if key in extra or key == "use"}
    nested = build_options(own, kept, name, where, choose)
    object.__setattr__(nested, "_choice", choice)
    return nested


def _convert_setting(
    setting: Setting, annotation: Any, field: attrs.Attribute[Any], key: str
) -> Any:
    for candidate in [setting.value] + ([setting.typed] if setting.typed else []):
        try:
            return _convert(candidate, annotation, setting, key)
        except _Mismatch:
            continue
    if field.converter is not None:  # it may take other types than it gives
        return setting.value
    cure = ""
    if get_origin(annotation) is Literal and isinstance(setting.value, str):
        cure = " " + suggest(setting.value, map(str, get_args(annotation)))
    found = _show(setting.value, field)
    raise InputError(
        f"{setting.source}: {key} must be {describe(annotation)}, not {found}."
        + (cure if "Did you" in cure else "")
    )


def _convert(value: Any, annotation: Any, setting: Setting, key: str) -> Any:
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin in _UNIONS:
        for option in arguments:
            try:
                return _convert(value, option, setting, key)
            except _Mismatch:
                continue
    elif origin is Literal:
        if any(type(value) is type(choice) and value == choice for choice in arguments):
            return value
    elif origin in _LISTS:
        if isinstance(value, list | tuple):
            fixed = origin is tuple and arguments and arguments[-1] is not ...
            kinds = arguments if fixed else (arguments[:1] or (Any,)) * len(value)
            if len(kinds) == len(value):
                items = [_convert(v, k, setting, key) for v, k in zip(value, kinds, strict=True)]
                return origin(items) if origin in (list, set, frozenset) else tuple(items)
    elif origin in _MAPS:
        if isinstance(value, dict):
            kind = arguments[1] if arguments else Any
            return {name: _convert(item, kind, setting, key) for name, item in value.items()}
    elif isinstance(annotation, type) and attrs.has(annotation):
        if isinstance(value, dict):
            table = {k: Setting(v, setting.source, setting.folder) for k, v in value.items()}
            return build_options(annotation, table, key, setting.source)
    else:
        return _convert_scalar(value, annotation, setting.folder)
    raise _Mismatch


def _convert_scalar(value: Any, annotation: Any, folder: Path) -> Any:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if annotation is float:
        if is_number and abs(value) < 1e300 and math.isfinite(value):
            return float(value)
    elif annotation is int:
        if is_number and isinstance(value, numbers.Integral) and abs(int(value)) < 2**64:
            return int(value)
    elif annotation is Path:
        if isinstance(value, str | Path):
            return folder / Path(value).expanduser()
    elif annotation is str and isinstance(value, Path):
        return str(value)
    elif isinstance(annotation, enum.EnumMeta):
        members: list[enum.Enum] = list(annotation)
        for member in members:
            if member.value == value:
                return member
    elif annotation not in (str, bool, type(None)) or isinstance(value, annotation):
        return value
    raise _Mismatch


def describe(annotation: Any) -> str:
    """A type in the words of someone who writes TOML."""
    origin, arguments = get_origin(annotation) or annotation, get_args(annotation)
    if origin in _UNIONS:
        options = [describe(option) for option in arguments if option is not type(None)]
        return ("; or " if any(" or " in words for words in options) else " or ").join(options)
    if kind := _nested_kind(annotation):
        return f"a table with `use` and the keys of that {kind}"
    if origin is Literal:
        return " or ".join(map(_show, arguments))
    if isinstance(annotation, enum.EnumMeta):
        members: list[enum.Enum] = list(annotation)
        return " or ".join(_show(member.value) for member in members)
    if origin is tuple and arguments and arguments[-1] is not ...:
        return f"[{', '.join(map(describe, arguments))}]"
    if origin in _LISTS:
        return f"a list, each {describe(arguments[0])}" if arguments else "a list"
    if origin in _MAPS and arguments and arguments[1] is not Any:
        return f"a table, each value {describe(arguments[1])}"
    if origin in _MAPS or (isinstance(annotation, type) and attrs.has(annotation)):
        return "a table"
    return _WORDS.get(annotation, "any value")


def _show(value: object, field: attrs.Attribute[Any] | None = None) -> str:
    if field is not None and is_secret(field):
        return HIDDEN
    text = f'"{value}"' if isinstance(value, str) else masked(repr(value))
    text = text.lower() if isinstance(value, bool) else text
    return text if len(text) <= 80 else f"{text[:77]}..."


def plain(value: Any) -> Any:
    """An option's value in the types of TOML and JSON. Keys that are None are left out."""
    if attrs.has(type(value)):
        fields = option_fields(type(value)).items()
        theirs = value._choice.resolved() if isinstance(value, Nested) else {}
        own = {key: getattr(value, field.name) for key, (_, field) in fields}
        hidden = {key: HIDDEN for key, (_, field) in fields if is_secret(field) and own[key]}
        value = theirs | own | hidden
    if isinstance(value, abc.Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | set | frozenset):
        return [plain(item) for item in value]
    if isinstance(value, enum.Enum):
        return plain(value.value)
    if hasattr(value, "tolist"):
        return value.tolist()
    return value if value is None or isinstance(value, bool | int | float) else str(value)
