"""The recursive least-squares estimator."""

from collections.abc import Iterator
from typing import Literal

import attrs
from attrs.validators import gt, le, optional

import facesheet


@attrs.frozen
class _Options:
    rule: Literal["tuned", "paper"] = "tuned"
    forgetting: float | None = attrs.field(default=None, validator=optional([gt(0), le(1)]))
    covariance: float | None = attrs.field(default=None, validator=optional([gt(0.0), le(1e9)]))
    test_actuators: bool = True

    def __attrs_post_init__(self) -> None:
        for key, paper in (("forgetting", 0.98), ("covariance", 0.05)):
            if self.rule == "paper" and getattr(self, key) is None:
                object.__setattr__(self, key, paper)
            elif self.rule == "tuned" and getattr(self, key) is not None:
                raise ValueError(
                    f'{key} belongs to rule = "paper", and the tuned rule has nothing to set. '
                    "Remove it, or name that rule"
                )


def _build(options: _Options, context: facesheet.Context) -> facesheet.Estimator:
    if options.forgetting is not None and options.covariance is not None:
        from facesheet_rls._paper import PaperEstimator

        return PaperEstimator(options.forgetting, options.covariance)
    from facesheet_rls._tuned import TunedEstimator

    return TunedEstimator(options.test_actuators)


@facesheet.hookimpl
def facesheet_estimators() -> Iterator[facesheet.Provider]:
    yield facesheet.Provider("rls", _Options, _build)
