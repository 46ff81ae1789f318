"""How a provider builds other providers from tables of its own."""

from __future__ import annotations

from typing import Any, Generic, TypeVar, cast

import attrs

from facesheet._contract.errors import OptionError
from facesheet._contract.provider import Context

T = TypeVar("T")


@attrs.frozen(kw_only=True)
class Nested(Generic[T]):
    """An option that is a table with `use` and that provider's keys, as in `Nested[Mirror]`.

    The fields of an attrs subclass are further keys of the table, which the provider never sees.
    """

    use: str
    _choice: Any = attrs.field(default=None, init=False, repr=False, eq=False)

    def build(self, context: Context) -> T:
        """A new part, whose faults name its table. Whoever builds a device opens and closes it."""
        if self._choice is None:
            raise OptionError("a nested provider must come from a profile's table.")
        return cast(T, self._choice.build(context).named())
