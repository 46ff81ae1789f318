"""What requests may say. Nothing is coerced, and a key that is not known is refused."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from facesheet import Array
from facesheet_serve._targets import Targets

Name = Annotated[str, Field(max_length=100)]
Height = Annotated[float, Field(ge=-1000, le=1000)]
Values = Annotated[list[float], Field(fail_fast=True)]
Map = Annotated[list[Annotated[list[Height | None], Field(fail_fast=True)]], Field(fail_fast=True)]
Free = Annotated[list[Literal["piston", "tilt", "defocus"]], Field(fail_fast=True)]


def explained(error: Mapping[str, Any]) -> str:
    """One of pydantic's errors, as a sentence."""
    place = ".".join(map(str, error["loc"][1:]))[:80] or "the body"
    if error["type"] == "missing":
        return f"{place} is required."
    return f"{place}: {error['msg'].removeprefix('Value error, ')}."


class _Body(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _has_its_keys(cls, body: Any) -> Any:
        if isinstance(body, list) and "surface_um" in cls.model_fields:
            return {"surface_um": body}
        keys = ", ".join(cls.model_fields)
        if not isinstance(body, dict):
            raise ValueError(f"it must be a JSON object. Its keys are: {keys}")
        for key in body.keys() - cls.model_fields.keys():
            raise ValueError(f"there is no key {key!a:.40}. The keys are: {keys}")
        return body


class Target(_Body):
    """One of `terms_um` and `surface_um`."""

    terms_um: dict[Name, Height] | None = Field(
        None, description="Heights by mode, as in a profile. An empty table is a flat."
    )
    surface_um: Map | None = Field(
        None, description="The window, row by row. A null leaves its pixel free."
    )
    merge: bool = Field(False, description="Change only these terms of the present target.")
    ignore: Free | None = Field(None, description="Shapes to leave free.")

    @model_validator(mode="after")
    def _is_one_target(self) -> Target:
        if (self.terms_um is None) == (self.surface_um is None):
            raise ValueError("give one of terms_um and surface_um")
        if self.merge and self.terms_um is None:
            raise ValueError("merge is for terms_um")
        if self.surface_um is not None and len(set(map(len, self.surface_um))) != 1:
            raise ValueError("surface_um needs rows, all of one length")
        return self

    def wanted(self, targets: Targets) -> tuple[Array, Collection[str]]:
        if self.terms_um is None:
            surface, free = targets.from_map(np.array(self.surface_um, dtype=float))
        else:
            surface, free = (targets.merged if self.merge else targets.from_terms)(self.terms_um)
        return surface, free if self.ignore is None else self.ignore


class Command(_Body):
    command: Values = Field(description="One value from 0 to 1 for each actuator.")


class Poke(_Body):
    actuator: int = Field(ge=0)
    value: float


class Loop(_Body):
    closed: bool


class Release(_Body):
    keep: bool = Field(False, description="Leave the shape on, where it would be parked.")


class Shape(_Body):
    """A command, with the target that it was for."""

    format: Literal[1]
    identity: str | None = Field(description="The mirror's. Another mirror refuses the shape.")
    command: Values
    target: Target | None
