"""The constrained dual-update controller."""

from collections.abc import Iterator
from typing import Literal

import attrs

import facesheet
from facesheet_dual_update._paper import PaperController
from facesheet_dual_update._tuned import TunedController


@attrs.frozen
class _Options:
    rule: Literal["tuned", "paper"] = "tuned"


def _build(options: _Options, context: facesheet.Context) -> facesheet.Controller:
    return PaperController() if options.rule == "paper" else TunedController()


@facesheet.hookimpl
def facesheet_controllers() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("dual-update", _Options, _build)
